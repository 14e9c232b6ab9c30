"""Put a person's result over several nights into words, and a night against their usual."""

from collections.abc import Sequence

from monitor.formats.recording import counted
from monitor.night.cautions import AVERAGED, EXTRA_BEATS, JITTERY, OF_THE_HEART, short_name
from monitor.night.entry import Entry
from monitor.night.outcome import blocking_fault, falls_often
from monitor.person.morning import Morning, Reading
from monitor.person.pooling import MOST_NIGHTS, Pool
from monitor.person.profile import SleepStudy
from monitor.person.result import PersonResult
from monitor.person.usual import LEAST_NIGHTS, Measure
from monitor.remedies import ON_THE_COMMAND_LINE, Wording
from monitor.views.text import capitalized, day_words
from monitor.views.wording import (
    ADVICE,
    AHI,
    BEAT_FAULT_ADVICE,
    BEAT_FAULT_HEADLINES,
    DISORDERED,
    NO_ANSWER,
    OFTEN,
    OUTCOMES,
    STUDY_WOULD_SETTLE,
    SYMPTOMS,
    UNLIKELY_BUT_FOR_THE_HEART,
    Finding,
    advice_about_heart,
    advice_if_treated,
    chance,
    listed_names,
    range_words,
    rescoring_advice,
    treated_words,
)

OWN_BIAS = "The estimate can be too low or too high for you every night, and more nights do not correct that."
SETTLED = "More nights will not change this."
SETTLED_AT_THE_BORDER = "More nights will not make this clearer, as it lies close to the line."
_CAUTION_TEXTS = {
    JITTERY: "The beat times jittered on {}. Record with a chest strap.",
    EXTRA_BEATS: "Many intervals were split by extra beats on {}. Refit the strap, or record the ECG.",
    AVERAGED: "The intervals seem averaged on {}. Use an app that exports each beat's own.",
}
# What each measure is called on a screen, and its unit.
MEASURE_WORDS = {
    "ahi": (DISORDERED, "an hour"),
    "heart_rate_bpm": ("Sleeping heart rate", "a minute"),
    "rmssd_ms": ("Heart rate variability (RMSSD)", "ms"),
    "breathing_rate_bpm": ("Breathing rate", "a minute"),
}


def person_finding(result: PersonResult, wording: Wording = ON_THE_COMMAND_LINE) -> Finding:
    """Return the headline, basis, advice, evidence and cautions of a person's result."""
    if result.pool:
        headline, advice = OUTCOMES[result.pool.screening], _advice(result.pool, result)
    else:
        headline, advice = _without_outcome(result, wording)
    if result.treatments or result.has_other_treatments:
        headline += f" {treated_words(result.treatments)}"
    summaries = [entry.summary for entry in result.recordings]
    advice = advice_if_treated(advice, result.screening, result.treatments, summaries)
    if result.heart_recordings:
        advice = advice_about_heart(advice)
    basis = _basis(result.pool) if result.pool else ""
    return Finding(
        result.screening, headline, advice, _evidence(result), _thin_caution(result), _doubts(result), basis
    )


def heart_caution_words(entries: Sequence[Entry]) -> str:
    """Name the cautions about the heart that these recordings have, with their dates, or return "".

    An example is `heart pauses on 3 Mar 2026; very slow heart in 2 recordings, the latest on 4 Mar 2026`.
    """
    names_by_when: dict[str, list[str]] = {}
    for code in OF_THE_HEART:
        found = [(entry, one) for entry in entries for one in entry.summary.cautions if one.code == code]
        if not found:
            continue
        latest, caution = found[-1]
        when = f"on {day_words(latest.date)}"
        if len(found) > 1:
            when = f"in {len(found):,} recordings, the latest {when}"
        names_by_when.setdefault(when, []).append(short_name(caution))
    return "; ".join(f"{listed_names(names)} {when}" for when, names in names_by_when.items())


def study_words(study: SleepStudy) -> str:
    """Return words such as `sleep study of 3 Mar 2026`."""
    return f"sleep study of {day_words(study.day)}" if study.day else "sleep study"


def measure_name(measure: Measure) -> str:
    return MEASURE_WORDS[measure.name][0]


def value_words(reading: Reading) -> str:
    """Return a reading's value with its unit, as in `58 a minute`, or a dash if the night lacks it."""
    if reading.value is None:
        return "–"
    return f"{reading.value:.0f} {MEASURE_WORDS[reading.measure.name][1]}"


def usual_words(reading: Reading) -> str:
    """Return a reading's usual range, as in `usually 52 to 64`, or "" if there is none yet."""
    if reading.usual is None:
        return ""
    return f"usually {range_words((reading.usual.low, reading.usual.high))}"


def against_usual_words(morning: Morning) -> str:
    """Say in one sentence what was unusual about a night, without naming any cause."""
    unusual = [
        f"{measure_name(reading.measure)} was {reading.direction} than usual."
        for reading in morning.readings
        if reading.direction
    ]
    if unusual:
        return " ".join(unusual)
    if not morning.is_whole_night:
        return "This was not a whole night, so it is not compared with your usual."
    if morning.usual_count < LEAST_NIGHTS:
        treatments = morning.night.summary.treatments
        whose = f"Your usual range {treated_words(treatments)}" if treatments else "Your usual range"
        return f"{whose} will be known after {counted(LEAST_NIGHTS - morning.usual_count, 'more night')}."
    return "Nothing was outside your usual range."


def _basis(pool: Pool) -> str:
    """Say which nights a result comes from, with its AHI and its chance."""
    first, last = day_words(pool.nights[0].date), day_words(pool.nights[-1].date)
    dates = last if first == last else f"{first} to {last}"
    return (
        f"Over {counted(len(pool.nights), 'night')} ({dates}), the {AHI} is about {pool.ahi:.0f} "
        f"({range_words(pool.ahi_range)}). The chance that it is 15 or more is {chance(pool.chance_ahi_15)}."
    )


def _advice(pool: Pool, result: PersonResult) -> str:
    """Say which way an unclear result leans, whether it has settled, and what to do next."""
    if pool.screening == "unlikely" and result.heart_recordings:
        return UNLIKELY_BUT_FOR_THE_HEART
    sentences = []
    if pool.leans:
        sentences.append(f"The result leans {pool.leans} moderate or severe apnea.")
    if pool.is_settled:
        sentences.append(SETTLED_AT_THE_BORDER if pool.is_borderline else SETTLED)
    elif len(pool.nights) < MOST_NIGHTS:
        sentences.append("More nights will make this steadier.")
    else:
        sentences.append("This has not settled yet, so keep recording.")
    sentences.append(_next_step(pool, result))
    with_ring = sum(night.summary.oxygen is not None for night in pool.nights)
    if pool.screening == "unclear" and 2 * with_ring < len(pool.nights):
        sentences.append("Some nights with a ring that measures oxygen could settle it.")
    return " ".join(filter(None, sentences))


def _next_step(pool: Pool, result: PersonResult) -> str:
    """Return what to do about an outcome. Someone who is treated or has had a study is not sent for one."""
    if pool.screening == "unlikely":
        return f"The result does not rule out mild apnea. {SYMPTOMS}"
    if result.treatments:
        return "Show it to your doctor." if pool.screening == "likely" else ""
    if result.study:
        return "Show it to a doctor, beside your sleep study, or try a change and compare."
    if pool.is_settled:
        step = "Ask about a sleep study, or try a change and compare."
        return f"{step} Show this result to a doctor." if pool.screening == "likely" else step
    return ADVICE["likely"] if pool.screening == "likely" else STUDY_WOULD_SETTLE


def _without_outcome(result: PersonResult, wording: Wording) -> tuple[str, str]:
    """Return the headline and advice of a result that has no outcome, before any treatment is mentioned."""
    nights = [entry.summary for entry in result.recordings]
    match result.why_no_outcome:
        case "oxygen_fell_often":
            return f"{OFTEN}, on {_of_the_latest(sum(map(falls_often, nights)), result)}", ADVICE["likely"]
        case "awaits_rescoring":
            advice = rescoring_advice(wording, is_high=result.has_high_night_to_rescore)
            return "No screening outcome for the latest nights", advice
        case "irregular_rhythm" | "unusual_rhythm" | "poor_timing" as fault:
            count = sum(blocking_fault(night) == fault for night in nights)
            headline = f"{BEAT_FAULT_HEADLINES[fault]}, on {_of_the_latest(count, result)}"
            return headline, BEAT_FAULT_ADVICE[fault]
        case _ if result.heart_recordings:
            return "Too little was assessed lately to tell", NO_ANSWER
        case _:
            return "Too few good nights lately to tell", f"Record a whole night. {NO_ANSWER}"


def _of_the_latest(count: int, result: PersonResult) -> str:
    """Return words such as `2 of the latest 3 nights`, or `the latest night` if there is only one."""
    total = len(result.recordings)
    if total == 1:
        return "the latest night"
    return f"{'each' if count == total else count} of the latest {total} nights"


def _evidence(result: PersonResult) -> list[str]:
    """Return sentences on the single nights, on other nights where apnea was likely, and on the study."""
    sentences = []
    if result.pool and len(result.pool.nights) > 1:
        outcomes = [night.summary.screening for night in result.pool.nights]
        counts = [f"{outcome} on {outcomes.count(outcome)}" for outcome in OUTCOMES if outcome in outcomes]
        sentences.append(f"Taken one by one, the nights read {', '.join(counts)}.")
    if result.thin_count and not result.is_often_thin:
        sentences.append(f"Too little was assessed on {counted(result.thin_count, 'other night')}.")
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
    if result.study and not result.against_study:
        sentences.append(f"Your {study_words(result.study)} found an AHI of {result.study.ahi:g}.")
    if result.pool:
        sentences.append(OWN_BIAS)
    return sentences


def _thin_caution(result: PersonResult) -> str | None:
    """Return a warning if too little was assessed on many of the nights, and else None."""
    if not result.is_often_thin:
        return None
    nights = _of_the_latest(result.thin_count, result)
    return f"Too little was assessed on {nights}. What was missed may hold apnea."


def _doubts(result: PersonResult) -> list[str]:
    """Return what must be shown with the result: a change, a study that disagrees, and any cautions."""
    pool, sentences = result.pool, []
    if heart := heart_caution_words(result.heart_recordings):
        sentences.append(f"A doctor should see the heart's rhythm: {heart}.")
    if pool and pool.change:
        sentences.append(f"{DISORDERED} has been {pool.change} than usual over the last three nights.")
    if pool and pool.change == "lower" and pool.screening == "likely":
        sentences.append("If you have begun a treatment, enter it, so that those nights are counted apart.")
    if pool and pool.doubts and pool.screening != "likely":
        sentences.append(
            f"Apnea was seen in {counted(pool.doubts, 'other recording')}, which this result leaves out for "
            "being too short or judged by another model."
        )
    if result.study and result.against_study:
        sentences.append(
            f"This estimate is {result.against_study} than your {study_words(result.study)}, which found an "
            f"AHI of {result.study.ahi:g}. Go by the study, unless much has changed since."
        )
    for code, count in result.caution_counts:
        sentences.append(_CAUTION_TEXTS[code].format(_of_the_latest(count, result)))
    return sentences
