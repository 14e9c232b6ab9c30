"""Body position and movement, from an accelerometer on the chest.

x runs along the body, y across it and z out of the chest, in milli-g with gravity. A strap's pod snaps on
either way up, which flips x and y, so only the sign of z counts, and left is not told from right.
"""

import math
from collections import defaultdict

import numpy as np

from monitor.events import MOVEMENT, POSITION, POSITIONS, FloatArray, SideSamples

ACCELERATION = "acceleration"  # The channel of a link's raw values, which never reach the engine.
STRETCH_S = 30.0
MIN_HEARD_S = 10.0  # The least time from a stretch's first sample to its last, for it to have a position.
GRAVITY_MG = (700.0, 1300.0)  # A sample outside this is a jolt or a fault, and tells no direction.
MAX_MG = 32_768.0
# Upright time is left out of the result, so a sleeper who is propped up on pillows must not count.
UPRIGHT_FROM_DEGREES = 60.0

_BACK, _SIDE, _FRONT, _UPRIGHT = map(POSITIONS.index, ("back", "side", "front", "upright"))


class _Stretch:
    """Running sums over one 30 s stretch of acceleration, which take the same memory at any sample rate."""

    def __init__(self) -> None:
        self._count = 0
        self._votes = np.zeros(len(POSITIONS))
        self._first = self._sums = self._squares = np.zeros(3)
        self._from_s, self._to_s = math.inf, -math.inf

    def add(self, times_s: FloatArray, xyz_mg: FloatArray) -> None:
        """Add samples to the sums. Each whose size is near that of gravity votes for a body position."""
        if not self._count:
            self._first = xyz_mg[0].copy()
        self._count += len(xyz_mg)
        self._sums = self._sums + (xyz_mg - self._first).sum(axis=0)
        self._squares = self._squares + ((xyz_mg - self._first) ** 2).sum(axis=0)
        self._from_s, self._to_s = min(self._from_s, times_s.min()), max(self._to_s, times_s.max())

        (x, y, z), size = xyz_mg.T, np.linalg.norm(xyz_mg, axis=1)
        lying = np.where(np.abs(y) > np.abs(z), _SIDE, np.where(z > 0, _BACK, _FRONT))
        taken = np.where(np.abs(x) > size * math.sin(math.radians(UPRIGHT_FROM_DEGREES)), _UPRIGHT, lying)
        is_gravity = (size > GRAVITY_MG[0]) & (size < GRAVITY_MG[1])
        self._votes += np.bincount(taken[is_gravity], minlength=len(POSITIONS))

    def position_and_movement(self) -> tuple[float, float]:
        """Return the commonest position's index, and the RMS of the acceleration about its mean in milli-g.

        Both are NaN if the sensor is stuck, covers too little time, or mostly reads something other than
        gravity.
        """
        is_stuck = not self._squares.any()  # A living chest is never quite still.
        if is_stuck or self._to_s - self._from_s < MIN_HEARD_S or self._votes.sum() < self._count / 2:
            return math.nan, math.nan
        variances = self._squares / self._count - (self._sums / self._count) ** 2
        return float(self._votes.argmax()), math.sqrt(max(variances.sum(), 0.0))


class PositionTracker:
    """Finds each 30 s stretch's commonest body position, and its movement (RMS about the mean)."""

    def __init__(self) -> None:
        self._open: defaultdict[int, _Stretch] = defaultdict(_Stretch)
        self._next = 0  # The stretches before this one have been output.

    def add(self, times_s: FloatArray, xyz_mg: FloatArray) -> None:
        """Add acceleration samples, in any order.

        Those that are NaN, out of range or too late are ignored.
        """
        kept = (times_s >= self._next * STRETCH_S) & np.all(np.abs(xyz_mg) <= MAX_MG, axis=1)
        times_s, xyz_mg = times_s[kept], xyz_mg[kept]
        numbers = (times_s // STRETCH_S).astype(np.int64)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(numbers)], strict=False):
            self._open[int(numbers[start])].add(times_s[start:end], xyz_mg[start:end])

    def take(self, until_s: float = math.inf) -> list[SideSamples]:
        """Return a position block and a movement block for the stretches that have ended by `until_s`.

        The list is empty if none of them had a sample.
        """
        ended = [number for number in self._open if (number + 1) * STRETCH_S <= until_s]
        if not ended:
            return []
        first, self._next = min(ended), max(ended) + 1
        values = np.full((2, self._next - first), np.nan)
        for number in ended:
            values[:, number - first] = self._open.pop(number).position_and_movement()
        return [
            SideSamples(channel, first * STRETCH_S, row, 1 / STRETCH_S)
            for channel, row in zip((POSITION, MOVEMENT), values, strict=True)
        ]
