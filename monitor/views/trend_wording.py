"""Put a person's result over several nights into words."""

from collections.abc import Sequence

from monitor.formats.recording import counted
from monitor.night.cautions import AVERAGED, IRREGULAR_RHYTHM, JITTERY
from monitor.night.entry import Entry
from monitor.person.result import PersonResult, person_result
from monitor.remedies import ON_THE_COMMAND_LINE, Wording
from monitor.views.text import capitalized, day_words
from monitor.views.wording import (
    ADVICE,
    BEAT_FAULT_ADVICE,
    BEAT_FAULT_HEADLINES,
    NO_ANSWER,
    OFTEN,
    OUTCOMES,
    Finding,
    advice_if_treated,
    brief,
    rescoring_advice,
    treated_words,
)

OWN_BIAS = "The estimate can be too low or too high for you every night, and more nights do not correct that."
_CAUTION_TEXTS = {
    IRREGULAR_RHYTHM: "The heartbeat was often irregular on {}. A doctor should see that night's report.",
    JITTERY: "The beat times jittered on {}. Record with a chest strap.",
    AVERAGED: "The intervals seem averaged on {}. Use an app that exports each beat's own.",
}


def trend_finding(shown: Sequence[Entry], wording: Wording = ON_THE_COMMAND_LINE) -> Finding:
    """Return the headline, advice, evidence and cautions for the `person_result` of these nights."""
    result = person_result(shown)
    headline, advice = _headline_and_advice(result, wording)
    if result.treatments or result.has_other_treatments:
        headline += f" {treated_words(result.treatments)}"
    advice = advice_if_treated(advice, result.screening, result.treatments)
    return Finding(result.screening, headline, advice, _evidence(result), _caution(result), _doubts(result))


def _headline_and_advice(result: PersonResult, wording: Wording) -> tuple[str, str]:
    """Return the result's headline and advice, before any treatment is mentioned."""
    agreeing = "each" if result.agreeing_count == len(result.latest) else result.agreeing_count
    nights = _of_the_latest(agreeing, result)
    if result.screening:
        return f"{OUTCOMES[result.screening]}, on {nights}", ADVICE[result.screening]
    match result.why_no_outcome:
        case "oxygen_fell_often":
            return f"{OFTEN}, on {nights}", ADVICE["likely"]
        case "awaits_rescoring":
            advice = rescoring_advice(wording, is_high=result.has_high_night_to_rescore)
            return "No screening outcome for the latest nights", advice
        case "irregular_rhythm" | "poor_timing" as fault:
            return f"{BEAT_FAULT_HEADLINES[fault]}, on {nights}", BEAT_FAULT_ADVICE[fault]
        case _:
            return "Too few good nights lately to tell", f"Record a whole night. {NO_ANSWER}"


def _of_the_latest(count: int | str, result: PersonResult) -> str:
    """Return words such as `2 of the latest 3 nights`, or `the latest night` if there is only one."""
    if len(result.latest) > 1:
        return f"{count} of the latest {len(result.latest)} nights"
    return "the latest night"


def _evidence(result: PersonResult) -> list[str]:
    """Return a sentence for each latest night, newest first, and for other nights where apnea was likely."""
    sentences = [
        f"{day_words(entry.date)}: {brief(entry.summary, 'AHI')}." for entry in reversed(result.latest)
    ]
    for group in result.others:
        if not group.likely_count:
            continue
        if group.treatments == result.treatments:
            when = "Before that"
        else:
            when = capitalized(treated_words(group.treatments))
        sentences.append(
            f"{when}, it was likely on {group.likely_count:,} of {counted(group.count, 'night')}."
        )
    if result.latest:
        sentences.append(OWN_BIAS)
    return sentences


def _caution(result: PersonResult) -> str | None:
    """Return a warning that too little of some nights was assessed, or None if all had enough."""
    if not result.thin_count:
        return None
    return (
        f"Too little was assessed on {result.thin_count:,} of {counted(result.night_count, 'night')}. "
        "What was missed may hold apnea."
    )


def _doubts(result: PersonResult) -> list[str]:
    """Return a sentence for each caution of the latest nights that calls for something to be done."""
    return [
        _CAUTION_TEXTS[code].format(_of_the_latest(count, result)) for code, count in result.caution_counts
    ]
