"""The sentences and phrases about a result that all the views share. None reassures beyond the data.

`night_wording` builds one night's finding from them, and `trend_wording` that of several nights.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from monitor.config.recipes import RECIPES
from monitor.events import Ending, Oxygen, PositionTime, Screening, Severity, Summary
from monitor.formats.recording import counted
from monitor.night.assessment import is_enough, severity_of
from monitor.night.cautions import short_name
from monitor.night.entry import Entry
from monitor.night.figures import apnea_share, odi3_of, reported_cvhr_index
from monitor.night.outcome import BeatFault, awaits_rescoring
from monitor.night.treatment import mask_wear
from monitor.remedies import Message, Remedy, Wording
from monitor.views.text import capitalized, hours_and_minutes, printable

# The headline of each outcome, the most pressing first. Only "unlikely" names a severity, because that
# outcome says nothing about mild apnea.
OUTCOMES: dict[Screening, str] = {
    "likely": "Sleep apnea is likely",
    "unclear": "Unclear whether there is sleep apnea",
    "unlikely": "Moderate or severe sleep apnea is unlikely",
}
SYMPTOMS = "If you are sleepy by day, snore loudly or are seen to stop breathing, see a doctor anyway."
STUDY_WOULD_SETTLE = "A sleep study would settle it: ask a doctor about one, which can often be done at home."
ADVICE: dict[Screening, str] = {
    "likely": "Show this result to a doctor. Only a sleep study can confirm apnea and say how severe it is.",
    "unclear": f"This recording cannot tell, and more nights may not either. {STUDY_WOULD_SETTLE}",
    "unlikely": f"This does not rule out mild apnea, and does not explain away symptoms. {SYMPTOMS}",
}
MASK_HELP = "If the mask is hard to keep on, tell whoever supplied it."
NO_ANSWER = f"This does not rule out sleep apnea, or confirm it. {SYMPTOMS}"
NEEDS_A_STUDY = (
    "This does not rule out sleep apnea, or confirm it. Ask the doctor about a sleep study, "
    "which does not depend on the heartbeat."
)
SHOW_THE_HEART = (
    "Show the heart's rhythm to a doctor. Get help at once if you faint, have chest pain or cannot breathe."
)
UNLIKELY_BUT_FOR_THE_HEART = "An unusual rhythm can hide apnea, so ask about a sleep study too."
LIMB_MOVEMENTS = "Periodic limb movements cause the same surges of heart rate, and can give a false likely."
AHI = "apnea-hypopnea index (AHI)"  # Each screen spells the index out where it first mentions it.
AHI_MEANING = f"The {AHI} counts pauses and dips in breathing, here per assessed hour, not per hour of sleep."
OUTCOME_KEY = (
    "Screening says whether moderate or severe sleep apnea, an AHI of 15 or more, is likely, unclear or "
    "unlikely. Unlikely does not rule out mild apnea."
)
MILD_IS_POSSIBLE = "mild is not ruled out"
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
BEAT_FAULT_HEADLINES: dict[BeatFault, str] = {
    "irregular_rhythm": "The heartbeat was too irregular to judge",
    "unusual_rhythm": "The heart's rate or rhythm kept apnea from being judged",
    "poor_timing": "These beat times cannot give a result",
}
BEAT_FAULT_ADVICE: dict[BeatFault, str] = {
    "irregular_rhythm": NEEDS_A_STUDY,
    "unusual_rhythm": NEEDS_A_STUDY,
    "poor_timing": NO_ANSWER,
}
ENDINGS: dict[Ending, str] = {
    "no_heartbeat": "the heartbeat was lost, as when the strap is taken off or slips",
    "link_lost": "the device stopped sending, as when it is switched off, out of range or flat",
    "new_day": "a new day began",
    "stopped": "the monitor was stopped",
}


@dataclass(frozen=True)
class Finding:
    """A result in words, for one night or for several."""

    outcome: Screening | None
    headline: str
    advice: str
    evidence: Sequence[str] = ()
    caution: str | None = None  # A warning that follows from the figures, such as low coverage.
    doubts: Sequence[str] = ()  # What is said of the cautions that are stored with the nights.
    basis: str = ""  # For a person's result: which nights it pools, with their AHI and chance.

    @property
    def cautions(self) -> list[str]:
        """Every warning to show: the doubts, and then the caution if there is one."""
        return [*self.doubts, self.caution] if self.caution else list(self.doubts)


def listed_names(names: Sequence[str]) -> str:
    """Join one or more names for a sentence, as in `CPAP, side and guard`."""
    *others, last = map(printable, names)
    return f"{', '.join(others)} and {last}" if others else last


def treated_words(treatments: Sequence[str]) -> str:
    """Return words such as `with CPAP and guard`, or `without treatment`."""
    return f"with {listed_names(treatments)}" if treatments else "without treatment"


def advice_if_treated(
    advice: str, outcome: Screening | None, treatments: Sequence[str], nights: Sequence[Summary] = ()
) -> str:
    """Begin the advice with what the result does and does not say about the treatments, if there are any.

    `nights` are those that the result comes from. If a CPAP's mask was off for much of them, the advice says
    so, and does not blame the machine.
    """
    wears = [mask_wear(night) for night in nights]
    sentences = []
    if hardly_worn := [night for night, wear in zip(nights, wears, strict=True) if wear == "hardly"]:
        sentences.append(f"{_mask_time(hardly_worn, len(nights))}, so this counts as sleep without CPAP.")
        if outcome == "unlikely":
            sentences.append("Do not stop CPAP without your doctor.")
        else:
            sentences.append("Apnea without the mask says nothing against CPAP.")
        sentences.append(MASK_HELP)
    if partly_worn := [night for night, wear in zip(nights, wears, strict=True) if wear == "partly"]:
        sentences.append(f"{_mask_time(partly_worn, len(nights))}.")
        if outcome != "unlikely":
            sentences.append("Apnea while it was off says nothing against CPAP.")
    if treatments:
        names = listed_names(treatments)
        if outcome != "likely":
            sentences.append(
                f"Do not stop {names} because of this: it says nothing of how you sleep without."
            )
        elif partly_worn and not _is_likely_with_mask(nights):
            sentences.append(f"Do not stop, and try to wear it all night. {MASK_HELP}")
        else:
            sentences.append(f"{capitalized(names)} may not be doing enough, but do not stop.")
    return " ".join([*sentences, advice])


def advice_about_heart(advice: str) -> str:
    """Begin the advice with the need to show the heart's rhythm to a doctor."""
    return f"{SHOW_THE_HEART} {advice}"


def _is_likely_with_mask(nights: Sequence[Summary]) -> bool:
    """Tell whether apnea was likely on most of the nights on which the mask is not known to have come off."""
    worn = [night for night in nights if mask_wear(night) != "partly"]
    return 2 * sum(night.screening == "likely" for night in worn) > len(worn)


def _mask_time(nights: Sequence[Summary], total: int) -> str:
    """Say for how long the mask was on in these nights, which are some or all of a result's `total`."""
    on_s = 60 * fmean(night.mask_on_min or 0.0 for night in nights)
    worn = f"was on for only {hours_and_minutes(on_s)}" if on_s >= 60 else "was not worn"
    if total == 1:
        return f"By its card, the CPAP's mask {worn}"
    if on_s >= 60 and len(nights) > 1:
        worn += " on average"
    return f"On {len(nights)} of these {total} nights, the CPAP's mask {worn}"


def mask_words(night: Summary) -> str:
    """Return a label such as `CPAP hardly worn (13 min)`, or "" unless the mask was off for long."""
    wear, on_s = mask_wear(night), 60 * (night.mask_on_min or 0.0)
    if wear == "hardly":
        return f"CPAP hardly worn ({hours_and_minutes(on_s)})" if on_s >= 60 else "CPAP not worn"
    return f"mask on for only {hours_and_minutes(on_s)}" if wear == "partly" else ""


def band_as_shown(ahi: float) -> Severity:
    """Return the band of severity of an AHI as it is printed, so that 14.6, shown as 15, is moderate."""
    return severity_of(round(ahi))


def advice_without_outcome(*, is_high: bool) -> str:
    """Return the advice where there is no outcome. With a high AHI, it is the same as for `likely`."""
    return ADVICE["likely"] if is_high else NO_ANSWER


def rescoring_advice(wording: Wording, *, is_high: bool) -> str:
    """Say how to get an outcome for a night that an old model judged, and what to do meanwhile."""
    meanwhile = advice_without_outcome(is_high=is_high)
    return f"{OUTDATED.worded(wording)} If the model is your own, train it again first. {meanwhile}"


def chance(probability: float) -> str:
    """Format a probability as a percentage from 1% to 99%, so that it never reads as a certainty."""
    return f"{min(max(probability, 0.01), 0.99):.0%}"


def model_words(name: str) -> str:
    """Reword a model's stored name for a sentence.

    A bundled model gets its recipe's title, and `Sam's own` becomes `Sam's own model`.
    """
    if bundled := re.match(rf"({'|'.join(RECIPES)}) population(?=$|,| \()", name):
        name = RECIPES[bundled[1]].title + name[bundled.end() :]
    return printable(re.sub(r"'s own(?=$|,)", "'s own model", name))


def models_words(entries: Sequence[Entry]) -> str:
    """Name the models that judged these nights.

    A model that is fitted again keeps its name, so several of one name are given as `2 versions of ...`.
    """
    names = Counter({entry.model_digest: entry.summary.model for entry in entries}.values())
    return " and ".join(
        f"{count} versions of {model_words(name)}" if count > 1 else model_words(name)
        for name, count in names.items()
    )


def ahi_words(night: Summary) -> str | None:
    """Return the AHI estimate with its range, as in `23 (14 to 35)`, or None if the night has none."""
    if night.ahi is None:
        return None
    return f"{night.ahi:.0f}" + (f" ({range_words(night.ahi_range)})" if night.ahi_range else "")


def range_words(ends: tuple[float, float]) -> str:
    return "{:.0f} to {:.0f}".format(*ends)


def brief(night: Summary, name: str = AHI) -> str:
    """Sum up a night in a few words, as in `likely, AHI 23 (14 to 35)`.

    `name` is what to call the index. Pass "AHI" only where the screen has already spelt it out.
    """
    outcome: str = night.screening or "no outcome"
    if night.treatments:
        outcome += f" {treated_words(night.treatments)}"
    parts = [outcome, mask_words(night)]
    if ahi := ahi_words(night):
        parts.append(f"{name} {ahi}")
    return ", ".join(filter(None, [*parts, odi_words(night), *caution_names(night)]))


def caution_names(night: Summary) -> list[str]:
    """Return a short name for each kind of caution that a night has, where its text would not fit."""
    return list(dict.fromkeys(map(short_name, night.cautions)))


def surge_words(night: Summary) -> str | None:
    """Return the CVHR index in plain words, or None if too little was assessed for a rate."""
    if (index := reported_cvhr_index(night)) is None:
        return None
    return f"{counted(round(index), 'cyclic surge')} of heart rate an hour"


def odi_words(night: Summary) -> str:
    """Return the ODI 3 in plain words, as in `12 oxygen falls an hour`, or "" if the night has none."""
    odi3 = odi3_of(night)
    return "" if odi3 is None else f"{counted(round(odi3), 'oxygen fall')} an hour"


def position_words(time: PositionTime) -> str:
    """Say how much apnea there was in one body position, or why no figure is given."""
    if (share := apnea_share(time)) is not None:
        return f"apnea for {hours_and_minutes(60 * time.apnea_min)} ({share:.0%})"
    return "left out of the result" if time.position == "upright" else "too little assessed to tell"


def oxygen_words(oxygen: Oxygen) -> str:
    """Describe a night's SpO2: its desaturation indices, its lowest and median, and the time under 90 %."""
    under = hours_and_minutes(60 * oxygen.minutes_under_90)
    measured = hours_and_minutes(60 * oxygen.measured_min)
    words = f"Lowest {oxygen.lowest:.0f}%, median {oxygen.median:.0f}%, under 90% for {under} of {measured}."
    if oxygen.odi3 is None or oxygen.odi4 is None:
        return f"{words} That is too short to count its falls."
    return f"ODI 3 of {oxygen.odi3:.0f}, ODI 4 of {oxygen.odi4:.0f}. {words}"


def ending_words(night: Summary, clock: str | None = None) -> str | None:
    """Say when and why a device's night ended, so that an early end is noticed. Return None if not known.

    `clock` is the time of day at the end. Without it, the night's length is given.
    """
    if night.ended_by is None:
        return None
    when = f"at {clock}" if clock else f"after {hours_and_minutes(night.duration_s)}"
    return f"The signal ended {when}: {ENDINGS[night.ended_by]}. Nothing is known of any sleep after that."


def remarks(entry: Entry) -> list[str]:
    """Return short labels for what a reader must know before trusting a night, such as `nap` or `trimmed`."""
    flags = {
        "simulated": entry.simulated,
        "undated": not entry.is_dated,  # Such a night is listed under the day on which it was saved.
        "nap": entry.is_nap and not entry.is_waking,
        "not rest, so not counted": entry.is_waking,
        "excluded": entry.excluded,
        "trimmed": entry.trim_s is not None,
        entry.state: entry.state != "ended",
        "too little assessed": not (is_enough(entry.summary) or entry.is_nap or entry.is_waking),
        "rescore for an outcome": awaits_rescoring(entry.summary),
    }
    treatments = entry.summary.treatments
    treated = [treated_words(treatments)] if treatments else []
    if mask := mask_words(entry.summary):
        treated.append(mask)
    return treated + [word for word, applies in flags.items() if applies] + caution_names(entry.summary)
