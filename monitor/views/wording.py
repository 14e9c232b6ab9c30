"""Every sentence about a result, for all the views. None reassures further than the data goes."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from monitor.app.trends import MIN_GROUP_NIGHTS, ahis, comparable, latest_against_first
from monitor.events import Summary
from monitor.formats.recording import counted
from monitor.night.assessment import (
    ENOUGH_S,
    GOOD_COVERAGE,
    MIN_ASSESSED_S,
    coverage,
    is_well_covered,
    severity_of,
)
from monitor.store import Entry
from monitor.views.text import day_words, hours_and_minutes, printable

SEE_A_DOCTOR = "This is worth showing to a doctor. Only a sleep study can make a diagnosis."
TRUST_SYMPTOMS = "If you are sleepy by day or snore loudly, see a doctor whatever this report says."
TYPICAL_NIGHTS = 14  # The headline speaks of the present, from this many of the latest nights.
LATEST_NIGHTS = 3  # Enough to show a turn for the worse, which the longer median would hide.


def chance_of_apnea(probability: float) -> str:
    return f"chance of apnea {min(max(probability, 0.01), 0.99):.0%}"


def ahi_words(summary: Summary) -> str | None:
    """The AHI estimate with its interval and band, as in `23 (14 to 35), moderate`."""
    if summary.ahi is None:
        return None
    interval = " ({:.0f} to {:.0f})".format(*summary.ahi_range) if summary.ahi_range else ""
    # To one decimal, as a whole number could round up into the next band.
    return f"{summary.ahi:.1f}{interval}, {summary.severity} range"


def summary_lines(summary: Summary) -> list[str]:
    """Lines that never read as "all is well" when the truth is "could not tell"."""
    heart = "no heartbeat found"
    if summary.median_hr_bpm is not None:
        heart = f"{summary.beats:,} beats, median {summary.median_hr_bpm:.0f} a minute"
    rows = {"Recorded": f"{hours_and_minutes(summary.duration_s)}, {heart}"}
    if not summary.assessed_min:
        rows["Assessed"] = "none of it, so this says nothing about apnea"
    else:
        rows["Assessed"] = f"{hours_and_minutes(60 * summary.assessed_min)} ({coverage(summary):.0%})"
        if coverage(summary) < GOOD_COVERAGE:
            rows["Assessed"] += "; the rest is unknown, and may hold apnea"
        rows["Apnea"] = "none detected in the assessed time, which does not rule it out"
        if summary.apnea_min:
            episodes = counted(summary.episodes, "episode")
            share = summary.apnea_min / summary.assessed_min
            rows["Apnea"] = f"{summary.apnea_min:.1f} min in {episodes}, {share:.0%} of the assessed time"
        if ahi := ahi_words(summary):
            rows["AHI estimate"] = f"{ahi}; per assessed hour, not per hour of sleep"
            if summary.severity == "normal":
                rows[""] = "A low estimate does not rule out sleep apnea."
        elif 60 * summary.assessed_min < MIN_ASSESSED_S:
            rows["AHI estimate"] = "none: it needs two assessed hours"
        elif coverage(summary) < GOOD_COVERAGE:
            rows["AHI estimate"] = "none: too little of the recording was assessed"
    rows["Model"] = printable(summary.model)
    return [f"{name:<13}{value}" for name, value in rows.items()]


@dataclass(frozen=True)
class Finding:
    tone: str  # A severity, or "unknown".
    headline: str
    sentences: list[str]
    caution: str | None = None


def night_finding(night: Summary) -> Finding:
    if not night.assessed_min:
        nothing = "None of the recording could be judged, so it says nothing about apnea either way."
        return Finding("unknown", "This night could not be assessed", [nothing])
    assessed = hours_and_minutes(60 * night.assessed_min)
    seen = f"No apnea was detected in the {assessed} that could be assessed, which does not rule it out."
    if night.apnea_min:
        seen = (
            f"The heartbeat showed the pattern of apnea for {hours_and_minutes(60 * night.apnea_min)} of the "
            f"{assessed} that could be assessed, in {counted(night.episodes, 'episode')}."
        )
    caution = _caution(night)
    if night.ahi is None and 60 * night.assessed_min >= ENOUGH_S:
        headline = "Apnea was seen" if night.apnea_min else "No apnea was detected"
        return Finding("unknown", headline, [seen, "This method gives no AHI estimate."], caution)
    if night.ahi is None:
        headline = "Apnea was seen, but too little was assessed to grade it"
        return Finding(
            "unknown", headline if night.apnea_min else "Too little was assessed to tell", [seen], caution
        )

    severity = severity_of(night.ahi)
    low, high = night.ahi_range or (night.ahi, night.ahi)
    estimate = f"That suggests about {night.ahi:.1f} pauses or dips in breathing an hour"
    estimate += f", and a sleep study might well find from {low:.0f} to {high:.0f}." if high > low else "."
    if not is_well_covered(night) and severity in ("normal", "mild"):
        return Finding("unknown", "Inconclusive: too little was assessed", [seen, estimate], caution)
    if severity == "normal":
        doubt = f"Apnea in the {severity_of(high)} range is not ruled out. " * (severity_of(high) != severity)
        headline = "Few signs of sleep apnea" + " in the assessed time" * bool(caution)
        return Finding(severity, headline, [seen, estimate, doubt + TRUST_SYMPTOMS], caution)
    return Finding(severity, f"Signs of {severity} sleep apnea", [seen, estimate, SEE_A_DOCTOR], caution)


def _caution(night: Summary) -> str | None:
    cautions = []
    if coverage(night) < GOOD_COVERAGE:
        unknown = hours_and_minutes(night.duration_s - 60 * night.assessed_min)
        cautions.append(
            f"Only {coverage(night):.0%} of the recording was assessed. The other {unknown} is unknown, "
            "and may hold apnea."
        )
    if not is_well_covered(night) and (night.ahi is not None or 60 * night.assessed_min < ENOUGH_S):
        cautions.append("This is too little to speak for a whole night. Record another.")
    return " ".join(cautions) or None


def trend_finding(shown: Sequence[Entry]) -> Finding:
    compared = comparable(shown)
    thin = sum(not is_well_covered(entry.summary) for entry in shown)
    caution = None
    if thin:
        caution = f"Too little was assessed on {thin:,} of {counted(len(shown), 'night')}. "
        caution += "What was missed may hold apnea."
    if len(compared) < MIN_GROUP_NIGHTS:
        few = f"A trend needs {MIN_GROUP_NIGHTS} well-covered nights judged by one model, and there "
        few += {0: "are none.", 1: "is one."}.get(len(compared), f"are {len(compared)}.")
        return Finding("unknown", "Too few good nights for a trend", [few], caution)

    recent = compared[-TYPICAL_NIGHTS:]
    values = ahis(recent)
    severity, latest_severity = (
        severity_of(round(median(part), 1)) for part in (values, values[-LATEST_NIGHTS:])
    )
    sentences = [
        f"Over the {len(recent)} well-covered nights from {day_words(recent[0].date)} to "
        f"{day_words(recent[-1].date)}, the median estimate was {median(values):.1f} pauses or dips "
        f"in breathing an hour. Single nights ran from {min(values):.1f} to {max(values):.1f}."
    ]
    if (change := latest_against_first(compared)) and change.interval:
        low, high = change.interval
        way = "lower than" if high < 0 else "higher than" if low > 0 else "not clearly different from"
        sentences.append(f"The latest {len(change.values)} nights were {way} the first {len(change.others)}.")
    # The nights that count must be most of the recent ones, and reach up to the present.
    lately = [entry for entry in shown if entry.date >= recent[0].date]
    is_stale = 2 * len(recent) <= len(lately) or recent[-1] not in shown[-LATEST_NIGHTS:]
    if is_stale and severity in ("normal", "mild"):
        return Finding("unknown", "Inconclusive: too few of the latest nights count", sentences, caution)
    when = "a typical recent night"
    if latest_severity != severity and median(values[-LATEST_NIGHTS:]) > median(values):
        severity, when = latest_severity, "the latest nights"
        sentences.append(f"The last {LATEST_NIGHTS} had a median of {median(values[-LATEST_NIGHTS:]):.1f}.")
    if severity != "normal":
        return Finding(
            severity, f"Signs of {severity} sleep apnea on {when}", [*sentences, SEE_A_DOCTOR], caution
        )
    headline = f"Few signs of sleep apnea on {when}"
    if worse := sum(severity_of(ahi) != "normal" for ahi in values):
        headline += f", but more on {worse} of {len(values)}"
    return Finding(severity, headline, [*sentences, f"Apnea is not ruled out. {TRUST_SYMPTOMS}"], caution)


def remarks(entry: Entry) -> list[str]:
    """What a reader must know before trusting a night's figure."""
    flags = {
        "simulated": entry.simulated,
        "excluded": entry.excluded,
        entry.state: entry.state != "ended",
        "too little assessed": not is_well_covered(entry.summary),
    }
    return [word for word, applies in flags.items() if applies]
