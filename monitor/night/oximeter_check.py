"""Use an oximeter's pulse to check that it was on this sleeper, and to align it with the night."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from monitor.events import FloatArray
from monitor.night.matching import (
    LEAST_COMPARED_S,
    LEAST_CORRELATION,
    are_both_steady,
    best_match,
    differences_bpm,
    is_other_rate,
    outdoes_cycles,
)

Standing: TypeAlias = Literal["matched", "contradicted", "unchecked"]

MAX_CLOCK_ERROR_S = 75 * 60  # A clock that was never set to summer time, and has drifted as well.
MUST_MATCH_AFTER_S = 1800  # Over this long, the sleeper's own pulse follows their heart beyond chance.
# A ring averages its pulse, which therefore comes 6 to 9 s late. A lag in this range is no clock error.
LEAST_LAG_S, MOST_LAG_S = -3, 15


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
        is_on_time = by_clock_s is not None and LEAST_LAG_S <= around_s - match.lag_s <= MOST_LAG_S
        return Placing("matched", around_s if is_on_time else match.lag_s)
    differences = differences_bpm(heart_bpm, pulse_bpm, around_s)
    is_long = max(len(differences), match.shared_s) >= MUST_MATCH_AFTER_S
    is_contradicted = (is_long and not are_both_steady(heart_bpm, pulse_bpm)) or (
        (is_long or by_clock_s is not None) and is_other_rate(differences)
    )
    return Placing("contradicted" if is_contradicted else "unchecked", around_s)


def place_again(heart_bpm: FloatArray, pulse_bpm: FloatArray, start_s: float) -> Placing:
    """Check an oximeter whose true `start_s` is known from an earlier match, against one more recording.

    As its place is known, a few minutes in which the two rates do not correlate are enough to contradict it.
    """
    placing = place_by_pulse(heart_bpm, pulse_bpm, start_s, MAX_CLOCK_ERROR_S)
    if placing.standing == "matched":
        return placing
    near = best_match(heart_bpm, pulse_bpm, start_s - MOST_LAG_S, start_s - LEAST_LAG_S)
    is_unlike = near.shared_s >= LEAST_COMPARED_S and near.correlation < LEAST_CORRELATION
    if np.isfinite(pulse_bpm).sum() < MUST_MATCH_AFTER_S:  # Another file placed it, and it may be restless.
        return placing if is_unlike else place_beside(heart_bpm, pulse_bpm, placing.start_s)
    if is_unlike and not are_both_steady(heart_bpm, pulse_bpm):
        return placing._replace(standing="contradicted")
    return placing


def place_beside(heart_bpm: FloatArray, pulse_bpm: FloatArray | None, start_s: int) -> Placing:
    """Place an oximeter file that is too short to match at `start_s`, and check its pulse there.

    `start_s` comes from another file of the same clock, which did match.
    """
    differences = np.empty(0) if pulse_bpm is None else differences_bpm(heart_bpm, pulse_bpm, start_s)
    if is_other_rate(differences):
        return Placing("contradicted", start_s)
    is_brief = pulse_bpm is not None and np.isfinite(pulse_bpm).sum() < LEAST_COMPARED_S
    return Placing("matched" if is_brief or len(differences) >= LEAST_COMPARED_S else "unchecked", start_s)
