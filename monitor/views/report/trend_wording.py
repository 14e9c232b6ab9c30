"""A period's result in plain words."""

from collections.abc import Sequence
from statistics import median

from monitor.formats.recording import counted
from monitor.night.assessment import severity_of
from monitor.store import Entry
from monitor.views.nights import comparable, is_well_covered
from monitor.views.report.comparison import MIN_GROUP_NIGHTS, ahis, latest_against_first
from monitor.views.report.page import day_words
from monitor.views.report.wording import SEE_A_DOCTOR, TRUST_SYMPTOMS, Finding

TYPICAL_NIGHTS = 14  # The headline speaks of the present, from this many of the latest nights.
LATEST_NIGHTS = 3  # Enough to show a turn for the worse, which the longer median would hide.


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
