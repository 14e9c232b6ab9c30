"""Decide why a night has no screening outcome, and what it shows all the same."""

from typing import Literal, TypeAlias

from monitor.events import Summary
from monitor.night.assessment import (
    GOOD_COVERAGE,
    coverage,
    desaturates_often,
    is_well_covered,
    judged_part,
    may_desaturate_often,
)
from monitor.night.cautions import IRREGULAR_RHYTHM, OF_THE_HEART, POOR_TIMING, has_caution
from monitor.night.figures import rhythm_read_s

# What is wrong with a night's beats, where recording another night in the same way would not help.
BeatFault: TypeAlias = Literal["irregular_rhythm", "unusual_rhythm", "poor_timing"]
NoOutcome: TypeAlias = Literal[
    "oxygen_fell_often",
    BeatFault,
    "nothing_assessed",
    "other_method",  # One of the other published methods judged the night, and they give no outcome.
    "awaits_rescoring",
    "too_little_assessed",
]

LONG_UNDER_90 = 0.1  # With SpO2 under 90 % for this share of the measured time, a doctor should see it.


def why_no_outcome(night: Summary) -> NoOutcome | None:
    """Return what to tell the sleeper in place of a screening outcome, or None if the night has one.

    Frequent desaturations come first, because they point to apnea whatever the heartbeat showed.
    """
    if night.screening:
        return None
    if falls_often(night):
        return "oxygen_fell_often"
    if fault := blocking_fault(night):
        return fault
    if not night.assessed_min:
        return "nothing_assessed"
    if getattr(night, "method", None):  # Only a `MethodNight` has this field.
        return "other_method"
    return "awaits_rescoring" if awaits_rescoring(night) else "too_little_assessed"


def beat_fault(night: Summary) -> BeatFault | None:
    """Return the fault in the rhythm or in the timing of the beats that the night's cautions record."""
    if has_caution(night, IRREGULAR_RHYTHM):
        return "irregular_rhythm"
    if has_caution(night, *POOR_TIMING):
        return "poor_timing"
    return "unusual_rhythm" if has_heart_caution(night) and _is_mostly_read_but_not_judged(night) else None


def has_heart_caution(night: Summary) -> bool:
    """Tell whether a doctor should see the night's heart rhythm, whatever it says about apnea."""
    return has_caution(night, *OF_THE_HEART)


def _is_mostly_read_but_not_judged(night: Summary) -> bool:
    """Tell whether much of the night was not assessed, although the heart could be read in most of that time.

    The heart is then the cause. If the strap was off, or the recording is merely short, it is not.
    """
    judged = judged_part(night)
    unread_s = night.duration_s - rhythm_read_s(night)
    return coverage(night) < GOOD_COVERAGE and 2 * unread_s < judged.duration_s - 60 * judged.assessed_min


def blocking_fault(night: Summary) -> BeatFault | None:
    """Return the fault in the beats that left the night without an outcome, or None if no fault did."""
    if night.screening or awaits_rescoring(night):
        return None
    return beat_fault(night)


def awaits_rescoring(night: Summary) -> bool:
    """Tell whether the night lacks an outcome because of an old model, and not for too little signal."""
    return night.screening is None and (is_well_covered(night) or is_high(night))


def is_high(night: Summary) -> bool:
    """Tell whether the night's estimated AHI is in the moderate or the severe band."""
    return night.severity in ("moderate", "severe")


def falls_often(night: Summary) -> bool:
    """Tell whether the night's SpO2 fell by 3 points at least 15 times an hour."""
    return desaturates_often(night.oxygen)


def oxygen_leaves_doubt(night: Summary) -> bool:
    """Tell whether an unclear night has frequent desaturations by the sensitive index alone."""
    return night.screening == "unclear" and may_desaturate_often(night.oxygen) and not falls_often(night)


def has_long_hypoxemia(night: Summary) -> bool:
    """Tell whether SpO2 was under 90 % for at least a tenth of the time that it was measured."""
    oxygen = night.oxygen
    return oxygen is not None and oxygen.minutes_under_90 >= LONG_UNDER_90 * oxygen.measured_min
