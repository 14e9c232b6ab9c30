"""Put a treatment's effect, its dates and the days on a CPAP's card into words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from monitor.app.people.cpap_days import Imported
from monitor.formats.recording import counted
from monitor.night.assessment import ENOUGH_S, HOUR_S
from monitor.night.treatment import CpapDay, Period, is_cpap, mask_wear
from monitor.person.effects import Effect
from monitor.person.means import ADHERENT_H, CpapUse, night_means
from monitor.person.profile import Baseline, SleepStudy
from monitor.person.trends import Comparison, Difference
from monitor.store import Entry
from monitor.views.text import day_words, figure, hours_and_minutes, printable, wrapped
from monitor.views.wording import AHI, band_as_shown, listed_names, treated_words

NOT_MEASURED_ON_CPAP = "This method has not been measured on people who are using CPAP."
CARD_COUNTS = (
    f"Nights with the mask on now count as treated, unless it was hardly worn. {NOT_MEASURED_ON_CPAP}"
)
LIMITS = (
    "These are estimates, and a difference does not prove its cause. Do not change a treatment without your "
    "doctor."
)


@dataclass(frozen=True)
class Answer:
    """The answer to whether one treatment works: a leading sentence, and the details behind it."""

    name: str
    effect: Difference | None
    sentence: str
    details: str
    label: str  # The answer in a word or a few, such as `lower` or `hardly worn`.


def answer_of(effect: Effect, index_name: str = "AHI") -> Answer:
    """Say what the AHI was with a treatment and without it, or how many more nights it takes to tell.

    The details say first what that means, then how a CPAP's mask was worn, and last what it rests on.
    `index_name` is what the leading sentence calls the AHI.
    """
    name = printable(effect.name)
    ours = listed_names(effect.treated[0].summary.treatments) if effect.treated else name
    theirs = _others_words(effect)
    with_it, without = effect.ahis
    outcome = effect.effect
    if outcome is None or with_it is None or without is None:
        needs = [
            f"{counted(count, 'more night')} {side}"
            for count, side in zip(effect.needs, (f"with {ours}", theirs), strict=True)
            if count
        ]
        details = [f"So far your AHI with it is about {with_it:.0f}."] if with_it is not None else []
        details += _mask_sentences(effect)
        details.append(f"A night counts with {ENOUGH_S // HOUR_S} assessed hours or more.")
        is_unworn = effect.needs[0] and len(effect.hardly_worn) > effect.count
        sentence = f"To tell whether {name} works takes {' and '.join(needs)}."
        return Answer(
            name, None, sentence, " ".join(details), "hardly worn" if is_unworn else "too few nights"
        )
    details = [
        _meaning(effect.comparison, with_it),
        *_mask_sentences(effect),
        *_other_measures(effect),
        f"This rests on {counted(len(effect.treated), 'night')} against {len(effect.others):,}.",
    ]
    sentence = f"With {ours} your {index_name} was about {with_it:.0f}, and {theirs} about {without:.0f}."
    return Answer(name, outcome, sentence, " ".join(filter(None, details)), outcome)


def effect_in_brief(effect: Effect) -> str:
    """Give a treatment's answer in two sentences that need no label. It must have enough nights for one."""
    changes = {"lower": "a clear fall", "higher": "a clear rise"}
    change = changes.get(effect.effect or "", "no clear change")
    nights = counted(len(effect.treated), "night")
    return f"{answer_of(effect, AHI).sentence} Over {nights} with it, that is {change}."


def difference_words(comparison: Comparison) -> str:
    """Return the words that go with a comparison's interval, such as `lower` or `too small to matter`."""
    if comparison.outcome != "unclear":
        return comparison.outcome or "too few nights"
    return "too small to matter" if comparison.is_too_small else "no clear difference"


def _meaning(comparison: Comparison, with_it: float) -> str:
    """Say why a difference is not claimed, or which band a lower AHI is still in. Otherwise return ""."""
    if comparison.is_too_small:
        return "The difference is too small to matter."
    if comparison.outcome == "unclear":
        return "Nights can differ this much by chance, or drift this much over weeks."
    if comparison.outcome == "lower" and (band := band_as_shown(with_it)) != "normal":
        return f"An AHI of {with_it:.0f} is still in the {band} band."
    return ""


def _mask_sentences(effect: Effect) -> Iterator[str]:
    """Yield a sentence on the nights when a CPAP's mask was on only in part, and one on those hardly worn."""
    if effect.partly_worn:
        nights = counted(len(effect.partly_worn), "night")
        yield f"On {nights} with CPAP the mask was off part of the time, when it could not help."
        if (ahi := effect.ahi_worn_throughout) is not None:
            yield f"On nights with it on throughout, your AHI was about {ahi:.0f}."
    if effect.hardly_worn:
        nights = counted(len(effect.hardly_worn), "night")
        yield f"The mask was hardly worn on {nights}. That counts as sleep without CPAP, and not against it."


def _others_words(effect: Effect) -> str:
    """Describe the nights that a treatment is compared with, as in `without it` or `with CPAP alone`."""
    names = effect.others[0].summary.treatments if effect.others else ()
    if effect.has_baseline:
        return f"at your baseline {treated_words(names)}" if names else "at your baseline"
    if names:
        return f"{treated_words(names)} alone"
    is_combined = bool(effect.treated) and len(effect.treated[0].summary.treatments) != 1
    return "untreated" if is_combined else "without it"


def _other_measures(effect: Effect) -> Iterator[str]:
    """Yield a sentence on desaturations and one on time supine, each if a treated night measured it."""
    treated = night_means([night.summary for night in effect.treated])
    others = night_means([night.summary for night in effect.others])

    def ending(other: float | None, unit: str = "") -> str:
        return " with it." if other is None else f", against {other:.0f}{unit}."

    if treated.odi3 is not None:
        yield f"Oxygen fell {treated.odi3:.0f} times an hour{ending(others.odi3)}"
    if treated.back_pct is not None:
        yield f"You lay on your back {treated.back_pct:.0f}% of the time{ending(others.back_pct, '%')}"


def period_words(period: Period) -> str:
    """Return a treatment's dates, as in `from 1 Mar 2026 to 6 Mar 2026`, with no end while it goes on."""
    end = f" to {day_words(period.last)}" if period.last else ""
    return f"from {day_words(period.first)}{end}"


def baseline_words(baseline: Baseline) -> str:
    """Say in a sentence which nights the treatments are compared with."""
    if not baseline:
        nights = "the untreated nights"
    elif baseline.treatment:
        nights = f"the nights with {printable(baseline.treatment)}"
    else:
        nights = "the nights"
        if baseline.first:
            nights += f" from {day_words(baseline.first)}"
        if baseline.last:
            nights += f" to {day_words(baseline.last)}"
    return f"Treatments are compared with {nights}."


def period_line(period: Period, nights: Sequence[Entry]) -> str:
    """Confirm a treatment's dates, and say how many nights it has so far.

    `nights` are all of the subject's nights, read after the period was added or changed.
    """
    count = sum(period.name in night.summary.treatments for night in nights if period.holds(night.date))
    line = f"{period.name}, {period_words(period)}: {counted(count, 'night')} so far."
    inside = [night for night in nights if period.holds(night.date)]
    if is_cpap(period.name) and (unworn := sum(mask_wear(night.summary) == "hardly" for night in inside)):
        line += f" By its card, the mask was hardly worn on {counted(unworn, 'other night')}."
    return line


def removed_line(periods: Sequence[Period]) -> str:
    """Confirm that these periods of one treatment were removed."""
    return f"Removed {periods[0].name}, {' and '.join(map(period_words, periods))}."


def effect_lines(effects: Sequence[Effect]) -> Iterator[str]:
    """Yield the terminal's lines for each treatment: a title with its dates, and then its answer."""
    for effect in effects:
        answer = answer_of(effect)
        title = [f"{answer.name}: {answer.label}", *map(period_words, effect.periods)]
        yield ", ".join(title)
        yield from wrapped(f"{answer.sentence} {answer.details}", "  ")
        if effect.excepted:
            yield from wrapped(
                f"Except on {', '.join(day_words(one.date) for one in effect.excepted)}.", "  "
            )


def imported_line(subject: str, imported: Imported) -> str:
    """Say which days a CPAP's card holds, and how many of them were new or updated."""
    first, last = day_words(imported.days[0].date), day_words(imported.days[-1].date)
    counts = f"{imported.new:,} new"
    if imported.updated:
        counts += f", {imported.updated:,} updated"
    return (
        f"The card has {counted(len(imported.days), 'day')} for {subject}, from {first} to {last}: {counts}."
    )


def use_words(use: CpapUse) -> str:
    """Say how much a CPAP was used over which days of its card, and what the machine itself scored."""
    dates = day_words(use.first)
    if use.last != use.first:
        dates += f" to {day_words(use.last)}"
    words = (
        f"By its card ({dates}), used for {use.mean_usage_h:.1f} h a day, and for {ADHERENT_H} h or more on "
        f"{use.adherent_count:,} of {counted(use.day_count, 'day')}."
    )
    if use.mean_machine_ahi is not None:
        words += f" The machine's mean AHI was {use.mean_machine_ahi:.1f}."
    return words


def day_cells(day: CpapDay) -> tuple[str, str, str]:
    """Return a CPAP day's time with the mask on, its count of events and the machine's AHI, for a table."""
    used = hours_and_minutes(60 * day.usage_min) if day.usage_min else "not used"
    return used, "-" if day.events_s is None else str(len(day.events_s)), figure(day.machine_ahi, ".1f")


def day_lines(days: Sequence[CpapDay]) -> Iterator[str]:
    """Yield a table of the days of a CPAP's card, one line each, under a heading."""
    row = "{!s:<10}  {:>11}  {:>6}  {:>13}".format
    yield row("Evening", "Mask on", "Events", "Machine's AHI")
    for day in days:
        yield row(day.date, *day_cells(day))


def clock_line(slow_min: float) -> str:
    """Confirm the correction for a CPAP whose clock is `slow_min` minutes behind, or ahead if negative."""
    return (
        f"The machine's times are moved {abs(slow_min):g} minutes {'later' if slow_min >= 0 else 'earlier'}."
    )


def forgotten_card_line(subject: str, days: int) -> str:
    """Confirm that the days imported from a subject's CPAP were deleted."""
    return f"Deleted {counted(days, 'day')} of {subject}'s CPAP."


def facts_line(subject: str) -> str:
    """Say where the details that a subject gave about themselves will appear."""
    return f"This is on the first page of {subject}'s reports."


def study_line(study: SleepStudy) -> str:
    """Return a sleep study as it was entered, as in `AHI 21.5, on 3 Mar 2026`."""
    return f"AHI {study.ahi:g}" + (f", on {day_words(study.day)}" if study.day else "")
