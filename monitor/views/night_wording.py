"""Put one night's result into words: its headline, advice, evidence and cautions, and its summary."""

from monitor.events import Summary
from monitor.formats.recording import counted
from monitor.night.assessment import MIN_ASSESSED_S, coverage, is_enough, judged_part
from monitor.night.figures import (
    disordered_share,
    heart_rate_bpm,
    is_too_short_for_rates,
    is_worse_on_back,
    worrying_unknown_s,
)
from monitor.night.outcome import (
    awaits_rescoring,
    beat_fault,
    falls_often,
    has_heart_caution,
    has_long_hypoxemia,
    is_high,
    oxygen_leaves_doubt,
    why_no_outcome,
)
from monitor.remedies import ON_THE_COMMAND_LINE, Wording
from monitor.views.rhythm_wording import clock_from, rhythm_sentences
from monitor.views.text import MARGIN, hours_and_minutes, printable, wrapped
from monitor.views.wording import (
    ADVICE,
    AHI,
    AHI_MEANING,
    BEAT_FAULT_ADVICE,
    BEAT_FAULT_HEADLINES,
    DISORDERED,
    ODI_MEANING,
    OFTEN,
    OUTCOMES,
    SURGES_MEANING,
    SYMPTOMS,
    UNLIKELY_BUT_FOR_THE_HEART,
    Finding,
    advice_about_heart,
    advice_if_treated,
    advice_without_outcome,
    ahi_words,
    band_as_shown,
    chance,
    ending_words,
    mask_words,
    model_words,
    oxygen_words,
    position_words,
    range_words,
    rescoring_advice,
    surge_words,
    treated_words,
)


def night_finding(night: Summary, wording: Wording = ON_THE_COMMAND_LINE) -> Finding:
    """Return a night's headline, advice, evidence and cautions. `wording` words any remedy in the advice."""
    evidence = _evidence(night) if night.assessed_min else []
    doubts = [printable(caution.text) for caution in night.cautions]
    headline, advice = _headline_and_advice(night, wording)
    advice = advice_if_treated(advice, night.screening, night.treatments, [night])
    if has_heart_caution(night):
        advice = advice_about_heart(advice)
    return Finding(
        night.screening, _with_treatments(headline, night), advice, evidence, _caution(night), doubts
    )


def headline_so_far(night: Summary | None) -> str:
    """Return the headline of a night that is still going on, or a few words on why it has none yet."""
    if night is None:
        return "nothing assessed yet"
    # An unusual rhythm is not blamed yet, since the minutes that await their verdicts would count against it.
    if night.screening or why_no_outcome(night) in ("oxygen_fell_often", "irregular_rhythm", "poor_timing"):
        headline, _ = _headline_and_advice(night, ON_THE_COMMAND_LINE)
        return _with_treatments(headline, night)
    if not night.assessed_min:
        return "nothing assessed yet"
    if awaits_rescoring(night):
        return "no outcome from this older model. Train it again for one"
    return "too little assessed for an outcome"


def summary_lines(night: Summary) -> list[str]:
    """Return a night's summary for the terminal: the outcome, the figures behind it, and what to do."""
    finding = night_finding(night)
    rows = {"Result": finding.headline}
    if ahi := ahi_words(night):
        rows["AHI estimate"] = f"{ahi}. {AHI_MEANING}"
    elif night.assessed_min and is_too_short_for_rates(night):
        rows["AHI estimate"] = f"none: the {AHI} needs {hours_and_minutes(MIN_ASSESSED_S)} of assessed time"
    if night.chance_ahi_15 is not None:
        rows["Chance"] = f"{chance(night.chance_ahi_15)} that the AHI is 15 or more (moderate or severe)"
    rows["Caution"] = "\n".join(finding.doubts)
    rows["Advice"] = " ".join(filter(None, [finding.caution, finding.advice]))
    heart = "no heartbeat found"
    if (rate_bpm := heart_rate_bpm(night)) is not None:
        heart = f"{night.beats:,} beats, {'mean' if night.rhythm else 'median'} {rate_bpm:.0f} a minute"
    elif night.beats:
        heart = f"{counted(night.beats, 'beat')}, with no rate that could be read"
    rows["Recorded"] = f"{hours_and_minutes(night.duration_s)}, {heart}"
    if night.ended_by != "stopped":
        rows["Ended"] = ending_words(night) or ""
    rows["Assessed"] = "none of it, so this says nothing about apnea"
    if night.assessed_min:
        assessed = hours_and_minutes(60 * judged_part(night).assessed_min)
        of_what = " of the rest period" if night.rest_period else ""
        rows["Assessed"] = f"{assessed} ({coverage(night):.0%}{of_what})"
        rows["Apnea"] = _apnea_words(night)
    if surges := surge_words(night):
        rows["Surges"] = f"{surges} (CVHR index). {SURGES_MEANING}"
    if night.beats:
        clock = clock_from(getattr(night, "started_at", None))  # Only a `Night` has this field.
        rows["Rhythm"] = "\n".join(rhythm_sentences(night, clock))
    if night.oxygen:
        rows["Oxygen"] = f"{oxygen_words(night.oxygen)} {ODI_MEANING}"
    for time in night.positions:
        rows[time.position.capitalize()] = f"{hours_and_minutes(60 * time.total_min)}, {position_words(time)}"
    paragraphs = [
        (name if index == 0 or name == "Caution" else "", part)
        for name, words in rows.items()
        for index, part in enumerate(words.splitlines())
    ]
    lines = [line for name, words in paragraphs for line in wrapped(words, name.ljust(MARGIN))]
    return [*lines, "Judged by".ljust(MARGIN) + model_words(night.model)]


def _headline_and_advice(night: Summary, wording: Wording) -> tuple[str, str]:
    """Return a night's headline and advice, before any treatment is mentioned."""
    if night.screening == "unlikely" and has_heart_caution(night):
        return OUTCOMES["unlikely"], UNLIKELY_BUT_FOR_THE_HEART
    if night.screening:
        return OUTCOMES[night.screening], ADVICE[night.screening]
    meanwhile = advice_without_outcome(is_high=is_high(night))
    match why_no_outcome(night):
        case "oxygen_fell_often":
            return f"{OFTEN}, as it does in sleep apnea", ADVICE["likely"]
        case "irregular_rhythm" | "unusual_rhythm" | "poor_timing" as fault:
            return BEAT_FAULT_HEADLINES[fault], BEAT_FAULT_ADVICE[fault]
        case "nothing_assessed":
            nothing = "None of the heartbeat could be judged, so it says nothing about apnea either way."
            again = "" if has_heart_caution(night) else " Try another night."
            return "This night could not be assessed", f"{nothing}{again} {SYMPTOMS}"
        case "other_method":
            return "No screening outcome from this method", f"For one, analyse without --method. {meanwhile}"
        case "awaits_rescoring":
            return "No screening outcome for this night", rescoring_advice(wording, is_high=is_high(night))
        case _ if night.apnea_min:
            return "Apnea was seen, but too little was assessed to tell how much", meanwhile
        case _:
            return "Too little was assessed to tell", meanwhile


def _with_treatments(headline: str, night: Summary) -> str:
    """Add the night's treatments to its headline, and say so if a CPAP's mask was off for much of it.

    Examples are `Sleep apnea is likely with CPAP` and `Sleep apnea is likely, with CPAP not worn`.
    """
    mask = mask_words(night)
    if not night.treatments:
        return f"{headline}, with {mask}" if mask else headline
    joint = " " if night.screening else ", on a night "
    headline += joint + treated_words(night.treatments)
    return f"{headline}, {mask}" if mask else headline


def _evidence(night: Summary) -> list[str]:
    """Return a sentence for each figure that the night's result rests on."""
    sentences = []
    if night.ahi is not None:
        low, high = night.ahi_range or (night.ahi, night.ahi)
        lowest, highest = band_as_shown(low), band_as_shown(high)
        bands = f"all in the {lowest} band" if lowest == highest else f"anything from {lowest} to {highest}"
        sentences.append(f"The {AHI}, or pauses and dips in breathing an hour, is about {night.ahi:.0f}.")
        if high > low:
            sentences.append(f"A sleep study might well find {range_words((low, high))}, which is {bands}.")
    if night.chance_ahi_15 is not None:
        sentences.append(f"The chance of an AHI of 15 or more is {chance(night.chance_ahi_15)}.")
    sentences.append(f"{DISORDERED} in the assessed time: {_apnea_words(night)}.")
    if surges := surge_words(night):
        sentences.append(f"A second measure counts {surges}.")
    if oxygen_leaves_doubt(night):
        sentences.append("Oxygen wavered too much to call apnea unlikely, though it seldom fell far.")
    if is_worse_on_back(night):
        sentences.append("It was at least twice as common on the back.")
    return sentences


def _apnea_words(night: Summary) -> str:
    """Describe the time labelled apnea, as in `48 min (10%), in 6 runs of repeated events`."""
    if not (share := disordered_share(night)):
        if night.screening == "likely":  # By its oximeter, or as an earlier release judged it.
            grounds = "falls in oxygen" if falls_often(night) else "heart rate over the whole night"
            return f"no half-minute stood out by itself, so the result rests on the {grounds}"
        return "none detected, which does not rule it out"
    judged = judged_part(night)
    length, episodes = hours_and_minutes(60 * judged.apnea_min), counted(judged.episodes, "run")
    return f"{length} ({share:.0%}), in {episodes} of repeated events"


def _caution(night: Summary) -> str | None:
    """Return the warnings about low oxygen and about too little assessed time, or None if none applies."""
    sentences = []
    if night.oxygen and has_long_hypoxemia(night):
        under = hours_and_minutes(60 * night.oxygen.minutes_under_90)
        sentences.append(f"Oxygen read under 90% for {under}, which a doctor should see in any case.")
    if (unknown_s := worrying_unknown_s(night)) is not None:
        part = "rest period" if night.rest_period else "recording"
        sentences.append(
            f"Only {coverage(night):.0%} of the {part} was assessed. "
            f"The other {hours_and_minutes(unknown_s)} is unknown, and may hold apnea."
        )
    if judged_part(night).assessed_min and not is_enough(night):
        sentences.append("This is too little to speak for a whole night.")
        if not (beat_fault(night) or has_heart_caution(night)):
            sentences.append("Record another.")
    return " ".join(sentences) or None
