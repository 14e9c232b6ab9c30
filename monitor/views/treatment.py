"""What is said of a treatment's effect, and of a CPAP's days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from monitor.app.people.cpap_days import Imported
from monitor.events import Summary
from monitor.formats.recording import counted
from monitor.night.assessment import ENOUGH_S, HOUR_S, severity_of
from monitor.night.treatment import Period
from monitor.person.effects import Effect
from monitor.person.profile import Baseline
from monitor.person.trends import Difference
from monitor.store import Entry
from monitor.views.text import day_words, figure, hours_and_minutes, printable
from monitor.views.wording import listed_names, odi3_of, treated_words, wrapped

NOT_MEASURED_ON_CPAP = "This method has not been measured on people who are using CPAP."
LIMITS = (
    "These are estimates, and a difference does not prove its cause. Do not change a treatment without your "
    "doctor."
)


@dataclass(frozen=True)
class Answer:
    name: str
    effect: Difference | None
    sentence: str
    details: str


def answer_of(effect: Effect) -> Answer:
    name = printable(effect.name)
    ours = listed_names(effect.treated[0].summary.treatments) if effect.treated else name
    theirs = _others_words(effect)
    with_it, without = effect.comparison.means
    if (outcome := effect.effect) is None or with_it is None or without is None:
        needs = [
            f"{counted(count, 'more night')} {side}"
            for count, side in zip(effect.needs, (f"with {ours}", theirs), strict=True)
            if count
        ]
        so_far = f"So far your AHI with it is about {with_it:.0f}. " if with_it is not None else ""
        details = f"{so_far}A night counts with {ENOUGH_S // HOUR_S} assessed hours or more."
        return Answer(name, None, f"To tell whether {name} works takes {' and '.join(needs)}.", details)
    details = f"{counted(len(effect.treated), 'night')} against {len(effect.others):,}."
    if outcome == "unclear":
        details += " Nights can differ this much by chance."
    elif outcome == "lower" and (band := severity_of(with_it)) != "normal":
        details += f" That is still in the {band} band."
    sentence = f"With {ours} your AHI was about {with_it:.0f}, and {theirs} about {without:.0f}."
    return Answer(name, outcome, sentence, " ".join([details, *_besides(effect)]))


def _others_words(effect: Effect) -> str:
    names = effect.others[0].summary.treatments if effect.others else ()
    if effect.has_baseline:
        return "at your baseline" + f" {treated_words(names)}" * bool(names)
    if names:
        return f"{treated_words(names)} alone"
    return (
        "without it" if not effect.treated or len(effect.treated[0].summary.treatments) == 1 else "untreated"
    )


def _besides(effect: Effect) -> Iterator[str]:
    for measure, words, against in (
        (odi3_of, "Oxygen fell {:.0f} times an hour", "{:.0f}"),
        (back_pct, "You lay on your back {:.0f}% of the time", "{:.0f}%"),
    ):
        ours, theirs = (
            [value for night in side if (value := measure(night.summary)) is not None]
            for side in (effect.treated, effect.others)
        )
        if ours:
            yield words.format(fmean(ours)) + (
                f", against {against.format(fmean(theirs))}." if theirs else " with it."
            )


def back_pct(night: Summary) -> float | None:
    """Of the time lying down in a known position."""
    minutes = {time.position: time.total_min for time in night.positions if time.position != "upright"}
    return 100 * minutes.get("back", 0.0) / sum(minutes.values()) if sum(minutes.values()) else None


def period_words(period: Period) -> str:
    end = f" to {day_words(period.last)}" if period.last else ""
    return f"from {day_words(period.first)}{end}"


def baseline_words(baseline: Baseline) -> str:
    ends = [
        f"{word} {day_words(day)}" for word, day in (("from", baseline.first), ("to", baseline.last)) if day
    ]
    nights = (
        f"the nights with {printable(baseline.treatment)}"
        if baseline.treatment
        else " ".join(["the nights", *ends])
    )
    return f"Treatments are compared with {nights if baseline else 'the untreated nights'}."


def period_line(period: Period, nights: Sequence[Entry]) -> str:
    """`nights` are the subject's, after the period was added or ended."""
    count = sum(period.name in night.summary.treatments for night in nights if period.holds(night.date))
    return f"{period.name}, {period_words(period)}: {counted(count, 'night')} so far."


def removed_line(periods: Sequence[Period]) -> str:
    return f"Removed {periods[0].name}, {' and '.join(map(period_words, periods))}."


def effect_lines(effects: Sequence[Effect]) -> Iterator[str]:
    for effect in effects:
        answer = answer_of(effect)
        title = [f"{answer.name}: {answer.effect or 'too few nights'}", *map(period_words, effect.periods)]
        yield ", ".join(title)
        yield from wrapped(f"{answer.sentence} {answer.details}", "  ")


def imported_line(subject: str, imported: Imported) -> str:
    first, last = (day_words(imported.days[end].date) for end in (0, -1))
    counts = f"{imported.new:,} new" + f", {imported.updated:,} updated" * bool(imported.updated)
    return (
        f"The card has {counted(len(imported.days), 'day')} for {subject}, from {first} to {last}: {counts}."
    )


def day_lines(imported: Imported) -> Iterator[str]:
    row = "{!s:<10}  {:>11}  {:>6}  {:>13}".format
    yield row("Evening", "Mask on", "Events", "Machine's AHI")
    for day in imported.days:
        events = "-" if day.events_s is None else len(day.events_s)
        used = hours_and_minutes(60 * day.usage_min) if day.usage_min else "not used"
        yield row(day.date, used, events, figure(day.machine_ahi, ".1f"))


def clock_line(slow_min: float) -> str:
    return (
        f"The machine's times are moved {abs(slow_min):g} minutes {'later' if slow_min >= 0 else 'earlier'}."
    )


def forgotten_card_line(subject: str, days: int) -> str:
    return f"Deleted {counted(days, 'day')} of {subject}'s CPAP."


def facts_line(subject: str) -> str:
    return f"This is on the first page of {subject}'s reports."
