"""Count the RR intervals that an extra beat splits in two, wherever in the interval it falls.

This checks the beats that are left after the doubled ones have been taken out. Split intervals count only
between steady ones, so fibrillation, a fast heart and early beats with a wait after them add few.
"""

from typing import Any, TypeAlias

import numpy as np

from monitor.events import FloatArray
from monitor.kernels import kernel

State: TypeAlias = Any  # One record of `_STATE`, whose fields compiled code reads by name.

ALIKE = 0.15  # Two intervals are alike if they differ by at most this share.
LEAST_STEADY = 2  # How many intervals in a row must be like the one before them.
MAX_PART = 0.85  # The first part of a split interval is at most this share of the usual interval.
# The shorter part is under this. Otherwise both may be ordinary intervals that follow some missed beats.
MAX_SHORTER_S = 0.65
LONGEST_RUN = 100  # More split intervals in a row are taken for a fast heart.

_FIELDS = (
    "beats",
    "split",
    "last_s",
    "usual_s",  # The last whole interval.
    "steady",  # How many in a row were like the one before.
    "part_s",  # An interval that may be the first part of a split one, or -1.
    "run",  # The split intervals since the last whole one, which count once another whole one follows.
)
_STATE = np.dtype([(name, np.float64) for name in _FIELDS])


class SplitCounter:
    """Counts a night's beats and split intervals. `state` is all that it holds, for a checkpoint."""

    def __init__(self) -> None:
        self.state = np.zeros(len(_FIELDS))

    @property
    def beats(self) -> int:
        return int(self.state.view(_STATE)["beats"][0])

    @property
    def split(self) -> int:
        return int(self.state.view(_STATE)["split"][0])

    def add(self, times_s: FloatArray) -> None:
        _count(self.state.view(_STATE), np.array(times_s, np.float64))


@kernel()
def _count(states: State, times_s: FloatArray) -> None:
    state = states[0]
    for time_s in times_s:
        rr_s, part_s, usual_s = time_s - state.last_s, state.part_s, state.usual_s
        state.beats, state.last_s, state.part_s = state.beats + 1, time_s, -1.0
        if part_s >= 0:
            if abs(part_s + rr_s - usual_s) <= ALIKE * usual_s and min(part_s, rr_s) < MAX_SHORTER_S:
                state.usual_s, state.run = part_s + rr_s, state.run + 1
            else:
                state.steady = state.run = 0.0
        elif state.steady >= LEAST_STEADY and rr_s < MAX_PART * usual_s:
            state.part_s = rr_s
        else:
            is_alike = abs(rr_s - usual_s) <= ALIKE * usual_s
            if is_alike and state.run <= LONGEST_RUN:
                state.split += state.run
            state.usual_s, state.steady, state.run = rr_s, state.steady + 1 if is_alike else 0.0, 0.0
