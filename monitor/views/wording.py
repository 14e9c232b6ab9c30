"""Every sentence about a result, for all the views. None reassures further than the data goes."""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.config.recipes import RECIPES
from monitor.events import Ending, Oxygen, PositionTime, Screening, Summary
from monitor.formats.recording import counted
from monitor.night.assessment import (
    GOOD_COVERAGE,
    MIN_ASSESSED_S,
    coverage,
    desaturates_often,
    is_enough,
    is_well_covered,
    judged_part,
    may_desaturate_often,
    severity_of,
)
from monitor.night.cautions import AVERAGED, IRREGULAR_RHYTHM, JITTERY, has_caution, short_name
from monitor.person.effects import by_treatments
from monitor.person.trends import latest_nights
from monitor.remedies import ON_THE_COMMAND_LINE, Message, Remedy, Wording
from monitor.store import Entry
from monitor.views.text import day_words, hours_and_minutes, printable

# The most pressing first. Only "unlikely" names a severity, because it says nothing about mild apnea.
OUTCOMES: dict[Screening, str] = {
    "likely": "Sleep apnea is likely",
    "unclear": "Unclear whether there is sleep apnea",
    "unlikely": "Moderate or severe sleep apnea is unlikely",
}
SYMPTOMS = "If you are sleepy by day, snore loudly or are seen to stop breathing, see a doctor anyway."
ADVICE: dict[Screening, str] = {
    "likely": "Show this result to a doctor. Only a sleep study can confirm apnea and say how severe it is.",
    "unclear": (
        "This recording cannot tell, and more nights may not either. "
        "A sleep study would settle it: ask a doctor about one, which can often be done at home."
    ),
    "unlikely": f"This does not rule out mild apnea, and does not explain away symptoms. {SYMPTOMS}",
}
NO_ANSWER = f"This does not rule out sleep apnea, or confirm it. {SYMPTOMS}"
NEEDS_A_STUDY = (
    "This does not rule out sleep apnea, or confirm it. Show this to a doctor, and ask about a sleep study, "
    "which does not depend on the heartbeat."
)
AHI = "apnea-hypopnea index (AHI)"  # As each screen first names it.
AHI_MEANING = f"The {AHI} counts pauses and dips in breathing, here per assessed hour, not per hour of sleep."
OUTCOME_KEY = (
    "Screening says whether moderate or severe sleep apnea, an AHI of 15 or more, is likely, unclear or "
    "unlikely. Unlikely does not rule out mild apnea."
)
MILD_IS_POSSIBLE = "mild is not ruled out"
OWN_BIAS = "The estimate can be too low or too high for you every night, and more nights do not correct that."
OUTDATED = Message("An earlier release or an older model gives no outcome.", Remedy.RESCORE)
ODI_MEANING = (
    "The oxygen desaturation index counts falls in blood oxygen (SpO2) an hour: ODI 3 those of at least 3 "
    "points from the usual level of the two minutes before, and ODI 4 those of 4. It covers all the time "
    "with a reading, whether or not the heartbeat was assessed."
)
SURGES_MEANING = "The heart surges as breathing resumes, and for other reasons. Surges are not single apneas."
DISORDERED = "Disordered breathing"
DISORDERED_MEANING = (
    "Disordered breathing is the half-minutes in which pauses or dips keep coming. It is not time without "
    "breath: a run of an hour holds dozens of events, with breathing between them."
)
OFTEN = "Oxygen fell often"
TOO_IRREGULAR = "The heartbeat was too irregular to judge"
TOO_ROUGH = "These beat times cannot give a result"
ENDINGS: dict[Ending, str] = {
    "no_heartbeat": "the heartbeat was lost, as when the strap is taken off or slips",
    "link_lost": "the device stopped sending, as when it is switched off, out of range or flat",
    "new_day": "a new day began",
    "stopped": "the monitor was stopped",
}
LONG_UNDER_90 = 0.1  # Of the measured time.
POSITION_MIN = 30  # Assessed minutes in a position, before its share of apnea is given.
MARGIN = 13  # For the name of a row.
TEXT_WIDTH = 79


@dataclass(frozen=True)
class Finding:
    outcome: Screening | None
    headline: str
    advice: str
    evidence: Sequence[str] = ()
    caution: str | None = None  # From the figures.
    doubts: Sequence[str] = ()  # The texts of the stored cautions.

    @property
    def cautions(self) -> list[str]:
        return [*self.doubts, *filter(None, [self.caution])]


def listed_names(names: Sequence[str]) -> str:
    *others, last = map(printable, names)
    return f"{', '.join(others)} and {last}" if others else last


def treated_words(treatments: Sequence[str]) -> str:
    return f"with {listed_names(treatments)}" if treatments else "without treatment"


def _as_treated(headline: str, treatments: Sequence[str], *, is_outcome: bool = True) -> str:
    joint = " " if is_outcome else ", on a night "
    return f"{headline}{joint}{treated_words(treatments)}" if treatments else headline


def _advice_if_treated(advice: str, outcome: Screening | None, treatments: Sequence[str]) -> str:
    """So that nobody stops a treatment because of the result that it gave them."""
    if not treatments:
        return advice
    names = listed_names(treatments)
    if outcome == "likely":
        return f"{names[:1].upper()}{names[1:]} may not be doing enough, but do not stop. {advice}"
    return f"Do not stop {names} because of this: it says nothing of how you sleep without. {advice}"


def chance(probability: float) -> str:
    """Never a certainty."""
    return f"{min(max(probability, 0.01), 0.99):.0%}"


def model_words(name: str) -> str:
    """A model's stored name, to stand in a sentence."""
    if bundled := re.match(rf"({'|'.join(RECIPES)}) population(?=$|,| \()", name):
        name = RECIPES[bundled[1]].title + name[bundled.end() :]
    return printable(re.sub(r"'s own(?=$|,)", "'s own model", name))


def models_words(entries: Sequence[Entry]) -> str:
    """Those that judged these nights. A model that is fitted again keeps its name."""
    names = Counter({entry.model_digest: entry.summary.model for entry in entries}.values())
    return " and ".join(f"{n} versions of " * (n > 1) + model_words(name) for name, n in names.items())


def ahi_words(night: Summary) -> str | None:
    """The AHI estimate with its range, as in `23 (14 to 35)`."""
    if night.ahi is None:
        return None
    return f"{night.ahi:.0f}" + (f" ({range_words(night.ahi_range)})" if night.ahi_range else "")


def range_words(ends: tuple[float, float]) -> str:
    return "{:.0f} to {:.0f}".format(*ends)


def brief(night: Summary, name: str = AHI) -> str:
    """As in `likely, AHI 23 (14 to 35)`. `name` may be that short once the screen has spelt it out."""
    ahi = (words := ahi_words(night)) and f"{name} {words}"
    figures = [_as_treated(night.screening or "no outcome", night.treatments), ahi, odi_words(night)]
    return ", ".join(filter(None, [*figures, *caution_names(night)]))


def caution_names(night: Summary) -> list[str]:
    """A few words for each kind of caution, where there is no room for its text."""
    return list(dict.fromkeys(map(short_name, night.cautions)))


def surge_words(night: Summary) -> str | None:
    """None where the assessed time is too short for a rate."""
    if night.cvhr_index is None or 60 * night.assessed_min < MIN_ASSESSED_S:
        return None
    return f"{counted(round(night.cvhr_index), 'cyclic surge')} of heart rate an hour"


def odi3_of(night: Summary) -> float | None:
    return night.oxygen.odi3 if night.oxygen else None


def odi_words(night: Summary) -> str:
    return "" if (odi3 := odi3_of(night)) is None else f"{counted(round(odi3), 'oxygen fall')} an hour"


def falls_often(night: Summary) -> bool:
    return desaturates_often(night.oxygen)


def is_high(night: Summary) -> bool:
    return night.severity in ("moderate", "severe")


def awaits_rescoring(night: Summary) -> bool:
    """Whether it is the night's model, and not too little signal, that left it without an outcome."""
    return night.screening is None and (is_well_covered(night) or is_high(night))


def _why_unjudged(night: Summary) -> str | None:
    """The headline of a night that another like it would not mend."""
    if night.screening or awaits_rescoring(night):
        return None
    if has_caution(night, IRREGULAR_RHYTHM):
        return TOO_IRREGULAR
    return TOO_ROUGH if has_caution(night, JITTERY, AVERAGED) else None


def night_finding(night: Summary, wording: Wording = ON_THE_COMMAND_LINE) -> Finding:
    evidence = _evidence(night) if night.assessed_min else []
    doubts = [printable(caution.text) for caution in night.cautions]
    headline, advice = _headline_and_advice(night, wording)
    advice = _advice_if_treated(advice, night.screening, night.treatments)
    headline = _as_treated(headline, night.treatments, is_outcome=bool(night.screening))
    return Finding(night.screening, headline, advice, evidence, _caution(night), doubts)


def _headline_and_advice(night: Summary, wording: Wording = ON_THE_COMMAND_LINE) -> tuple[str, str]:
    if night.screening:
        return OUTCOMES[night.screening], ADVICE[night.screening]
    if falls_often(night):
        return f"{OFTEN}, as it does in sleep apnea", ADVICE["likely"]
    if headline := _why_unjudged(night):
        return headline, NEEDS_A_STUDY if headline == TOO_IRREGULAR else NO_ANSWER
    if not night.assessed_min:
        nothing = "None of the heartbeat could be judged, so it says nothing about apnea either way."
        return "This night could not be assessed", f"{nothing} Try another night. {SYMPTOMS}"
    meanwhile = ADVICE["likely"] if is_high(night) else NO_ANSWER
    if getattr(night, "method", None):
        return "No screening outcome from this method", f"For one, analyse without --method. {meanwhile}"
    if awaits_rescoring(night):
        advice = f"{OUTDATED.worded(wording)} If the model is your own, train it again first. {meanwhile}"
        return "No screening outcome for this night", advice
    seen = "Apnea was seen, but too" if night.apnea_min else "Too"
    return f"{seen} little was assessed to tell" + " how much" * bool(night.apnea_min), meanwhile


def _evidence(night: Summary) -> list[str]:
    sentences = []
    if night.ahi is not None:
        low, high = night.ahi_range or (night.ahi, night.ahi)
        lowest, highest = severity_of(low), severity_of(high)
        bands = f"all in the {lowest} band" if lowest == highest else f"anything from {lowest} to {highest}"
        sentences.append(f"The {AHI}, or pauses and dips in breathing an hour, is about {night.ahi:.0f}.")
        if high > low:
            sentences.append(f"A sleep study might well find {range_words((low, high))}, which is {bands}.")
    if night.chance_ahi_15 is not None:
        sentences.append(f"The chance of an AHI of 15 or more is {chance(night.chance_ahi_15)}.")
    sentences.append(f"{DISORDERED} in the assessed time: {_apnea_words(night)}.")
    if surges := surge_words(night):
        sentences.append(f"A second measure counts {surges}.")
    if night.screening == "unclear" and may_desaturate_often(night.oxygen) and not falls_often(night):
        sentences.append("Oxygen wavered too much to call apnea unlikely, though it seldom fell far.")
    return sentences + ["It was at least twice as common on the back."] * _is_worse_on_back(night)


def apnea_share(time: PositionTime) -> float | None:
    return time.apnea_min / time.assessed_min if time.assessed_min >= POSITION_MIN else None


def position_words(time: PositionTime) -> str:
    if (share := apnea_share(time)) is not None:
        return f"apnea for {hours_and_minutes(60 * time.apnea_min)} ({share:.0%})"
    return "left out of the result" if time.position == "upright" else "too little assessed to tell"


def _is_worse_on_back(night: Summary) -> bool:
    """Cartwright's rule for positional apnea, where there was enough apnea to compare."""
    shares = {time.position: share for time in night.positions if (share := apnea_share(time)) is not None}
    back = shares.pop("back", 0.0)
    return bool(shares) and back >= max(2 * max(shares.values()), 0.1)


def oxygen_words(oxygen: Oxygen) -> str:
    under = hours_and_minutes(60 * oxygen.minutes_under_90)
    measured = hours_and_minutes(60 * oxygen.measured_min)
    words = f"Lowest {oxygen.lowest:.0f}%, median {oxygen.median:.0f}%, under 90% for {under} of {measured}."
    if oxygen.odi3 is None or oxygen.odi4 is None:
        return f"{words} That is too short to count its falls."
    return f"ODI 3 of {oxygen.odi3:.0f}, ODI 4 of {oxygen.odi4:.0f}. {words}"


def _apnea_words(night: Summary) -> str:
    night = judged_part(night)
    if not night.apnea_min:
        return "none detected, which does not rule it out"
    share, episodes = night.apnea_min / night.assessed_min, counted(night.episodes, "run")
    return f"{hours_and_minutes(60 * night.apnea_min)} ({share:.0%}), in {episodes} of repeated events"


def judged_words(night: Summary) -> str:
    return "rest period" if night.rest_period else "recording"


def _caution(night: Summary) -> str | None:
    cautions, part, night = [], judged_words(night), judged_part(night)
    if (oxygen := night.oxygen) and oxygen.minutes_under_90 >= LONG_UNDER_90 * oxygen.measured_min:
        under = hours_and_minutes(60 * oxygen.minutes_under_90)
        cautions.append(f"Oxygen read under 90% for {under}, which a doctor should see in any case.")
    if 0 < (share := coverage(night)) < GOOD_COVERAGE:
        unknown = hours_and_minutes(60 * night.assessed_min * (1 / share - 1))
        cautions.append(
            f"Only {share:.0%} of the {part} was assessed. The other {unknown} is unknown, "
            "and may hold apnea."
        )
    if night.assessed_min and not is_enough(night):
        cautions.append("This is too little to speak for a whole night.")
        cautions += ["Record another."] * (not has_caution(night, IRREGULAR_RHYTHM, JITTERY, AVERAGED))
    return " ".join(cautions) or None


def headline_so_far(night: Summary | None) -> str:
    """For a night that is still going on."""
    if night and (night.screening or falls_often(night) or _why_unjudged(night)):
        return _as_treated(_headline_and_advice(night)[0], night.treatments, is_outcome=bool(night.screening))
    if night is None or not night.assessed_min:
        return "nothing assessed yet"
    if awaits_rescoring(night):
        return "no outcome from this older model. Train it again for one"
    return "too little assessed for an outcome"


def ending_words(night: Summary, clock: str | None = None) -> str | None:
    """How a device's night ended, and at what time by the `clock`, so that an early end is seen."""
    if night.ended_by is None:
        return None
    when = f"at {clock}" if clock else f"after {hours_and_minutes(night.duration_s)}"
    return f"The signal ended {when}: {ENDINGS[night.ended_by]}. Nothing is known of any sleep after that."


def summary_lines(night: Summary) -> list[str]:
    """A night for the terminal: the outcome, the figures behind it, and what to do."""
    finding = night_finding(night)
    rows = {"Result": finding.headline}
    if ahi := ahi_words(night):
        rows["AHI estimate"] = f"{ahi}. {AHI_MEANING}"
    elif night.assessed_min and 60 * night.assessed_min < MIN_ASSESSED_S:
        rows["AHI estimate"] = f"none: the {AHI} needs {hours_and_minutes(MIN_ASSESSED_S)} of assessed time"
    if night.chance_ahi_15 is not None:
        rows["Chance"] = f"{chance(night.chance_ahi_15)} that the AHI is 15 or more (moderate or severe)"
    rows["Caution"] = "\n".join(finding.doubts)
    rows["Advice"] = " ".join(filter(None, [finding.caution, finding.advice]))
    heart = "no heartbeat found"
    if night.median_hr_bpm is not None:
        heart = f"{night.beats:,} beats, median {night.median_hr_bpm:.0f} a minute"
    rows["Recorded"] = f"{hours_and_minutes(night.duration_s)}, {heart}"
    if night.ended_by != "stopped":
        rows["Ended"] = ending_words(night) or ""
    rows["Assessed"] = "none of it, so this says nothing about apnea"
    if night.assessed_min:
        assessed = hours_and_minutes(60 * judged_part(night).assessed_min)
        rows["Assessed"] = (
            f"{assessed} ({coverage(night):.0%}{' of the rest period' * bool(night.rest_period)})"
        )
        rows["Apnea"] = _apnea_words(night)
    if surges := surge_words(night):
        rows["Surges"] = f"{surges} (CVHR index). {SURGES_MEANING}"
    if night.oxygen:
        rows["Oxygen"] = f"{oxygen_words(night.oxygen)} {ODI_MEANING}"
    for time in night.positions:
        rows[time.position.capitalize()] = f"{hours_and_minutes(60 * time.total_min)}, {position_words(time)}"
    paragraphs = [(name, part) for name, words in rows.items() for part in words.splitlines()]
    lines = [line for name, words in paragraphs for line in wrapped(words, name.ljust(MARGIN))]
    return [*lines, "Judged by".ljust(MARGIN) + model_words(night.model)]


def wrapped(words: str, margin: str = "") -> list[str]:
    return textwrap.wrap(
        words, TEXT_WIDTH, initial_indent=margin, subsequent_indent=" " * len(margin), break_on_hyphens=False
    )


def trend_finding(shown: Sequence[Entry], wording: Wording = ON_THE_COMMAND_LINE) -> Finding:
    """The most pressing outcome of the latest nights. They are counted and never pooled: see `OWN_BIAS`."""
    latest = latest_nights(shown)
    nights = [entry.summary for entry in latest]
    outcomes = [night.screening for night in nights]
    evidence = [f"{day_words(entry.date)}: {brief(entry.summary, 'AHI')}." for entry in reversed(latest)]
    treatments, groups = nights[-1].treatments if nights else (), by_treatments(shown)
    groups[treatments] = groups.get(treatments, [])[: -len(latest)]
    for names, others in groups.items():
        if likely := sum(entry.summary.screening == "likely" for entry in others):
            when = "Before that" if names == treatments else "W" + treated_words(names)[1:]
            evidence.append(f"{when}, it was likely on {likely:,} of {counted(len(others), 'night')}.")
    evidence += [OWN_BIAS] * bool(latest)
    caution = None
    if thin := sum(not is_enough(entry.summary) for entry in shown):
        caution = f"Too little was assessed on {thin:,} of {counted(len(shown), 'night')}. "
        caution += "What was missed may hold apnea."

    worst = next((outcome for outcome in OUTCOMES if outcome in outcomes), None)
    # To reassure takes the last night and most of the latest, and no other that looks bad.
    is_unproven = worst == "unlikely" and (
        outcomes[-1] is None
        or 2 * outcomes.count(worst) <= len(outcomes)
        or any(night.screening is None and is_high(night) for night in nights)
    )

    def on(count: int) -> str:
        some = "each" if count == len(latest) else count
        return f"on {some} of the latest {len(latest)} nights" if len(latest) > 1 else "on the latest night"

    def finding(outcome: Screening | None, headline: str, advice: str) -> Finding:
        headline += f" {treated_words(treatments)}" * (bool(treatments) or len(groups) > 1)
        advice = _advice_if_treated(advice, outcome, treatments)
        return Finding(outcome, headline, advice, evidence, caution, _trend_doubts(nights))

    if worst in (None, "unlikely") and (often := sum(map(falls_often, nights))):
        return finding(None, f"{OFTEN}, {on(often)}", ADVICE["likely"])
    if worst and not is_unproven:
        return finding(worst, f"{OUTCOMES[worst]}, {on(outcomes.count(worst))}", ADVICE[worst])
    if stale := [night for night in nights if awaits_rescoring(night)]:
        _, advice = _headline_and_advice(max(stale, key=is_high), wording)
        return finding(None, "No screening outcome for the latest nights", advice)
    if nights and (why := _why_unjudged(nights[-1])):
        count = sum(_why_unjudged(night) == why for night in nights)
        return finding(None, f"{why}, {on(count)}", _headline_and_advice(nights[-1])[1])
    return finding(None, "Too few good nights lately to tell", f"Record a whole night. {NO_ANSWER}")


def _trend_doubts(nights: Sequence[Summary]) -> list[str]:
    """Of the latest nights' cautions, those that call for something to be done."""
    texts = {
        IRREGULAR_RHYTHM: "The heartbeat was often irregular on {}. A doctor should see that night's report.",
        JITTERY: "The beat times jittered on {}. Record with a chest strap.",
        AVERAGED: "The intervals seem averaged on {}. Use an app that exports each beat's own.",
    }
    counts = {code: sum(has_caution(night, code) for night in nights) for code in texts}
    some = f"{{}} of the latest {len(nights)} nights" if len(nights) > 1 else "the latest night"
    return [texts[code].format(some.format(count)) for code, count in counts.items() if count]


def remarks(entry: Entry) -> list[str]:
    """What a reader must know before trusting a night's figure."""
    flags = {
        "simulated": entry.simulated,
        "undated": not entry.is_dated,  # It stands on the day that it was saved.
        "nap": entry.is_nap,
        "excluded": entry.excluded,
        "trimmed": entry.trim_s is not None,
        entry.state: entry.state != "ended",
        "too little assessed": not (is_enough(entry.summary) or entry.is_nap),
        "rescore for an outcome": awaits_rescoring(entry.summary),
    }
    treated = [treated_words(names)] if (names := entry.summary.treatments) else []
    return treated + [word for word, applies in flags.items() if applies] + caution_names(entry.summary)
