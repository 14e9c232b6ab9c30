"""Take out the false beats in a list, as when a strap takes T waves for heartbeats.

A doubled beat splits an ordinary interval in two. A true early beat is followed by a wait, so its two
intervals add up to more. One split interval proves little, so nothing is taken out until several have shown
the same delay, or a part that is too short for a heart. A list without that habit passes unchanged.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from monitor.events import DoubledBeat, FloatArray
from monitor.hrv.split_intervals import MAX_SHORTER_S
from monitor.kernels import kernel, stage

State: TypeAlias = Any  # One record of `_STATE`, whose fields compiled code reads by name.

MAX_DELAY_SHARE = 0.85  # A beat is a suspect if it follows the last within this share of the usual interval.
MAX_DELAY_S = 0.52  # A later suspect is no T wave, and is taken out only where the habit is known already.
LONGEST_S = 2.5  # A longer interval is neither used as a measure nor waited for.
# How far a suspect's two intervals together may lie from the usual one, as a share of it: at any delay, and
# at the delay that the habit has shown.
CLOSE, LOOSE = 0.15, 0.35
# For evidence, the last three intervals must agree to the first share, or two of them to the second.
STEADY, NEARLY_SAME = 0.25, 0.08
SAME_DELAY_S = 0.08
LEARNING_RATE = 0.25  # How far each split interval moves the known delay.

# A split interval at the known delay adds about 1 to the evidence, and a true early beat takes 1 off.
ENOUGH, MOST = 3.5, 16.0
FADING = 0.001  # The evidence that is lost with every beat.
# A true beat can also fall between two others with no wait after it, but hardly sooner than this. It delays
# the next beat a little, so a split interval that is too long by over `DELAYED` counts against the habit.
SOONEST_BEAT_S, DELAYED = 0.35, 0.04
MOST_GAIN = 1.5
# A heart that suddenly races seems to split every interval, into parts that are equal to this share of the
# whole, and so can bigeminy. A run of such intervals uses the evidence up.
EQUAL, RUN_COST = 0.2, 0.2
# Two early beats in a row can also add up to an ordinary interval, but one this much longer follows them.
WAIT, WAIT_COST = 1.25, 2.5

_STATE = np.dtype(
    [
        ("last_s", np.float64),  # The last beat that is taken to be true.
        ("suspect_s", np.float64),  # A beat that came too soon after it, or NaN.
        ("is_held", np.bool_),  # Whether the suspect is still to be passed on.
        ("follows_suspect", np.bool_),  # Whether `last_s`, or the beat before it, was a suspect.
        ("recent_s", np.float64, 3),  # The last ordinary intervals.
        ("delay_s", np.float64),
        ("evidence", np.float64),
    ],
    align=True,
)
_NO_BEATS = np.empty(0)


class DoubledBeatFilter:
    """Passes on a stream of beats without its doubled ones, in fixed memory and however it is cut.

    Where the stream has the habit, a suspect beat is held until the next beat, or `LONGEST_S`, decides it.
    """

    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["last_s"], self._state["suspect_s"] = -math.inf, math.nan
        self._doubled: list[DoubledBeat] = []
        self.last_given_s = 0.0  # The time of the last beat that was fed, whatever became of it.

    @property
    def habit(self) -> FloatArray:
        """The delay of the doubled beats and the evidence for it, for a checkpoint."""
        return np.concatenate([self._state["delay_s"], self._state["evidence"]])

    @habit.setter
    def habit(self, values: FloatArray) -> None:
        self._state["delay_s"], self._state["evidence"] = values

    def feed(self, times_s: FloatArray, quality: FloatArray, until_s: float) -> tuple[FloatArray, FloatArray]:
        """Take the beats up to `until_s`, and return the times and quality of those that can be passed on.

        A beat with a quality under 1 was graded by something that saw its shape, and is never a suspect.
        """
        if len(times_s):
            self.last_given_s = times_s.item(-1)
        # One array type for every caller, so that numba compiles the kernel once.
        kept, doubled = _sift(self._state, np.array([times_s, quality]), float(until_s))
        if len(doubled):
            self._doubled += (DoubledBeat(*row) for row in doubled.tolist())
        return kept[0], kept[1]

    def interrupt(self) -> tuple[FloatArray, FloatArray]:
        """Note that the list breaks off, and return the time and quality of any beat that was held."""
        return self.feed(_NO_BEATS, _NO_BEATS, math.inf)

    def take_doubled(self) -> list[DoubledBeat]:
        """Return the beats that have been taken out since the last call."""
        doubled, self._doubled = self._doubled, []
        return doubled


@kernel()
def _sift(states: State, beats: FloatArray, until_s: float) -> tuple[FloatArray, FloatArray]:
    """Return the beats to pass on, as a row of times and one of quality, and a row for each doubled one."""
    state = states[0]
    kept, doubled = np.ones((2, beats.shape[1] + 1)), np.empty((beats.shape[1], 2))
    count = taken = 0
    for i in range(beats.shape[1]):
        time_s, quality = beats[0, i], beats[1, i]
        has_suspect = not np.isnan(state.suspect_s)
        is_split = has_suspect and _weigh_suspect(state, time_s)
        if state.is_held and is_split:
            doubled[taken, 0], doubled[taken, 1] = state.suspect_s, state.suspect_s - state.last_s
            taken += 1
        elif state.is_held:
            kept[0, count] = state.suspect_s
            count += 1
        _take_beat(state, time_s, quality, has_suspect, is_split)
        if not state.is_held:
            kept[0, count], kept[1, count] = time_s, quality
            count += 1
    if until_s - state.last_s > LONGEST_S:  # No later beat can make an ordinary interval with the last.
        if state.is_held:
            kept[0, count] = state.suspect_s
            count += 1
        state.is_held = False
        if until_s == np.inf:
            state.last_s, state.suspect_s = -np.inf, np.nan
    return kept[:, :count], doubled[:taken]


@stage()
def _take_beat(state: State, time_s: float, quality: float, has_suspect: bool, is_split: bool) -> None:
    """Make a new beat either the suspect or the last true beat, once any earlier suspect is decided."""
    follows_early_beat = False
    if has_suspect and not is_split:
        delay_s, state.last_s = state.suspect_s - state.last_s, state.suspect_s
        follows_early_beat = delay_s < MAX_DELAY_S
        if not follows_early_beat:  # The heart may simply have quickened.
            _remember(state.recent_s, delay_s)
    rr_s, has_habit = time_s - state.last_s, state.evidence >= ENOUGH
    is_soon = rr_s < MAX_DELAY_SHARE * _median_s(state.recent_s) and (has_habit or rr_s < MAX_DELAY_S)
    if is_soon and not is_split and quality == 1:
        state.suspect_s, state.is_held = time_s, has_habit
        state.follows_suspect |= has_suspect
        return
    if state.follows_suspect and not has_suspect and rr_s > WAIT * _median_s(state.recent_s):
        _add_evidence(state, -WAIT_COST)
    if rr_s <= LONGEST_S and not follows_early_beat:
        _remember(state.recent_s, rr_s)
    state.last_s, state.suspect_s, state.is_held, state.follows_suspect = time_s, np.nan, False, has_suspect
    _add_evidence(state, -FADING)


@stage()
def _weigh_suspect(state: State, next_s: float) -> bool:
    """Tell whether the suspect splits an ordinary interval that ends at `next_s`, and update the evidence."""
    usual_s = _median_s(state.recent_s)
    whole_s, delay_s = next_s - state.last_s, state.suspect_s - state.last_s
    excess = whole_s / usual_s - 1
    if whole_s > LONGEST_S:
        return False
    is_run = state.follows_suspect and abs(whole_s - 2 * delay_s) < EQUAL * whole_s
    may_be_bigeminy = state.follows_suspect and delay_s >= SOONEST_BEAT_S
    if may_be_bigeminy:
        _add_evidence(state, -RUN_COST)
    if delay_s >= MAX_DELAY_S:  # The two parts together must fit much better than the first does alone.
        fits = abs(excess) <= min(CLOSE, (1 - delay_s / usual_s) / 2)
        return bool(fits and not is_run and min(delay_s, whole_s - delay_s) < MAX_SHORTER_S)
    if excess > LOOSE:
        _add_evidence(state, -1.0)
        return False

    has_known_delay = abs(delay_s - state.delay_s) <= SAME_DELAY_S
    if is_run:
        _add_evidence(state, -RUN_COST if has_known_delay else -1.0)
    elif abs(excess) <= CLOSE and _is_steady(state.recent_s):
        if delay_s < SOONEST_BEAT_S and (has_known_delay or 3 * delay_s < whole_s):
            _add_evidence(state, 1.0)
        elif has_known_delay and not may_be_bigeminy:
            _add_evidence(state, min(max(1 - excess / DELAYED, -1.0), MOST_GAIN))
        is_learning = has_known_delay or state.evidence >= 1
        state.delay_s += (LEARNING_RATE if is_learning else 1.0) * (delay_s - state.delay_s)
    if has_known_delay and state.is_held:
        return bool(excess > -LOOSE or delay_s < SOONEST_BEAT_S)
    return bool(abs(excess) <= CLOSE and not is_run)


@stage()
def _remember(three_s: FloatArray, rr_s: float) -> None:
    """Add an interval to the last three, but no longer than a heart can slow, as it may span lost beats."""
    longest_s = (1 + LOOSE) * max(_median_s(three_s), MAX_DELAY_S)
    three_s[0], three_s[1], three_s[2] = three_s[1], three_s[2], min(rr_s, longest_s)


@stage()
def _add_evidence(state: State, gain: float) -> None:
    state.evidence = min(max(state.evidence + gain, 0.0), MOST)


@stage()
def _is_steady(three_s: FloatArray) -> bool:
    """Tell whether three intervals are alike enough for their median to predict the next."""
    median_s = _median_s(three_s)
    below = 1 - min(three_s[0], three_s[1], three_s[2]) / median_s
    above = max(three_s[0], three_s[1], three_s[2]) / median_s - 1
    return bool(below + above <= STEADY or min(below, above) <= NEARLY_SAME)


@stage()
def _median_s(three_s: FloatArray) -> float:
    return float(max(min(three_s[0], three_s[1]), min(max(three_s[0], three_s[1]), three_s[2])))
