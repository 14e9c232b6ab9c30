"""Use an oximeter's pulse to check that it was on this sleeper, and to align it with the night."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from monitor.events import FloatArray
from monitor.night.matching import (
    LEAST_COMPARED_S,
    are_both_steady,
    best_match,
    differences_bpm,
    is_other_rate,
    outdoes_cycles,
)

Standing: TypeAlias = Literal["matched", "contradicted", "unchecked"]

MAX_CLOCK_ERROR_S = 75 * 60  # A clock that was never set to summer time, and has drifted as well.
MUST_MATCH_AFTER_S = 1800  # Over this long, the sleeper's own pulse follows their heart beyond chance.


class Placing(NamedTuple):
    """Whether an oximeter's pulse matches the sleeper's heart, and where its recording starts."""

    standing: Standing
    start_s: int  # Where the oximeter's first second falls in the night.


def place_by_pulse(
    heart_bpm: FloatArray, pulse_bpm: FloatArray | None, by_clock_s: float | None, reach_s: float
) -> Placing:
    """Align an oximeter with the night by matching its pulse to the heart rate.

    Both rates have one value a second. The search reaches `reach_s` either side of `by_clock_s`, the start
    that the clocks give. With no match the oximeter stays at `by_clock_s`, or at the night's start if that is
    None.
    """
    around_s = round(by_clock_s or 0.0)
    if pulse_bpm is None:
        return Placing("unchecked", around_s)
    match = best_match(heart_bpm, pulse_bpm, around_s - reach_s, around_s + reach_s)
    if match.is_beyond_chance and outdoes_cycles(match, heart_bpm, pulse_bpm):
        return Placing("matched", match.lag_s)
    differences = differences_bpm(heart_bpm, pulse_bpm, around_s)
    is_long = max(len(differences), match.shared_s) >= MUST_MATCH_AFTER_S
    is_contradicted = (is_long and not are_both_steady(heart_bpm, pulse_bpm)) or (
        (is_long or by_clock_s is not None) and is_other_rate(differences)
    )
    return Placing("contradicted" if is_contradicted else "unchecked", around_s)


def place_beside(heart_bpm: FloatArray, pulse_bpm: FloatArray | None, start_s: int) -> Placing:
    """Place an oximeter file that is too short to match at `start_s`, and check its pulse there.

    `start_s` comes from another file of the same clock, which did match.
    """
    differences = np.empty(0) if pulse_bpm is None else differences_bpm(heart_bpm, pulse_bpm, start_s)
    if is_other_rate(differences):
        return Placing("contradicted", start_s)
    is_brief = pulse_bpm is not None and np.isfinite(pulse_bpm).sum() < LEAST_COMPARED_S
    return Placing("matched" if is_brief or len(differences) >= LEAST_COMPARED_S else "unchecked", start_s)
