"""Turn a device's own timestamps into a rate and a count of missing samples."""

import math

import numpy as np

from monitor.events import FloatArray
from monitor.limits import MAX_LINK_RATE_HZ, MIN_RATE_HZ
from monitor.timebase.chunk import COUNTER_RANGE, Chunk

LEARN_STAMPS = 100
MAX_STEP_PERIODS = 6  # A longer step is a hole, which is not drawn over.
RATE_AGREEMENT = 0.05  # The stamps must be this close to `--rate` for it to be the rate of the grid.
MAX_REPEAT_S = 5.0  # A clock that steps back further has been reset.
STAMP_RANGES = (2**16, 2**32)  # Where an Arduino's `unsigned int` and `unsigned long` wrap.

MIN_SPAN_S = 1.0
STAMP_JITTER_S = 0.02  # Frames may stray this far from the stated rate before we doubt it.
MAX_RATE_ERROR = 0.25
MAX_STEP_S = 86_400.0


class StampedSamples:
    """For a stamp on every sample. Such boards sample unevenly, so their values are put on an even grid."""

    def __init__(self, rate_hz: float | None) -> None:
        self.rejected = 0  # Samples whose stamps made no sense.
        self.problem = ""
        self._rate_hz = rate_hz
        self._early: list[Chunk] = []
        self._period = 0.0  # Of the grid, in the unit of the stamps. Zero until it is known.
        self._origin = 0.0
        self._next = 0  # The next point of the grid.
        self._last: tuple[float, float] | None = None  # Stamp and value.
        self._suspect: tuple[float, float] | None = None  # A jump, which the next stamp may confirm.
        self._wrapped = 0.0
        self._skipped = 0
        self._restarted = False

    def add(self, chunk: Chunk) -> list[Chunk]:
        if self._period:
            return self._resample(chunk)
        self._early.append(chunk)
        return self.flush() if sum(len(early.values) for early in self._early) >= LEARN_STAMPS else []

    def flush(self) -> list[Chunk]:
        if sum(len(early.values) for early in self._early) < LEARN_STAMPS // 10:
            return []
        early, self._early = self._early, []
        self._learn(np.concatenate([chunk.stamps for chunk in early if chunk.stamps is not None]))
        if not self._period:
            self.rejected += sum(len(chunk.values) for chunk in early)
            return []
        return [even for chunk in early for even in self._resample(chunk)]

    def _learn(self, stamps: FloatArray) -> None:
        steps = np.diff(stamps)
        rising = steps[steps > 0]
        self.problem = "the timestamps do not advance"
        if not len(rising):
            return
        steps = steps[(steps >= 0) & (steps <= MAX_STEP_PERIODS * np.median(rising))]
        step = float(steps.mean())
        if np.all(steps == 1):  # A sample number, or milliseconds at 1 kHz: only the clock can tell.
            self._period, self.problem = 1.0, ""
            return
        units_per_s = 1 if step < 0.1 else 1e3 if step < 200 else 1e6
        rate_hz = units_per_s / step
        if not MIN_RATE_HZ <= rate_hz <= MAX_LINK_RATE_HZ:
            self.problem = f"the timestamps give {rate_hz:.2g} samples a second, which is not an ECG's rate"
            return
        if self._rate_hz is None or abs(rate_hz / self._rate_hz - 1) > RATE_AGREEMENT:
            self._rate_hz = float(round(rate_hz))
        self._period, self.problem = units_per_s / self._rate_hz, ""

    def _resample(self, chunk: Chunk) -> list[Chunk]:
        assert chunk.stamps is not None
        max_step = MAX_STEP_PERIODS * self._period
        chunks = []
        run = [self._last] if self._last else []
        for raw, value in zip(chunk.stamps.tolist(), chunk.values.tolist(), strict=True):
            stamp = raw + self._wrapped
            if run and 0 <= stamp - run[-1][0] <= max_step:
                run.append((stamp, value))
                self.rejected += self._suspect is not None
                self._suspect = None
            elif (
                self._suspect
                and 0 <= stamp - self._suspect[0] <= max_step
                and not (run and self._is_repeat(run[-1][0] - self._suspect[0]))
            ):
                chunks += self._on_grid(run, chunk)
                run = self._jump(run[-1:], self._suspect)
                run.append((raw + self._wrapped, value))
                self._suspect = None
            else:
                self.rejected += self._suspect is not None
                self._suspect = (stamp, value)
        self._last = run[-1] if run else None
        return chunks + self._on_grid(run, chunk)

    def _is_repeat(self, step_back: float) -> bool:
        return 0 < step_back < MAX_REPEAT_S * self._period * (self._rate_hz or MIN_RATE_HZ)

    def _jump(
        self, before: list[tuple[float, float]], after: tuple[float, float]
    ) -> list[tuple[float, float]]:
        """Move the grid across a wrap, a hole or a reset, and return the start of the next run."""
        stamp, value = after
        if before and stamp > before[0][0]:
            resumed = math.ceil((stamp - self._origin) / self._period - 1e-6)
            self._skipped += max(resumed - self._next, 0)
            self._next = max(resumed, self._next)
            return [after]
        for stamp_range in STAMP_RANGES:
            if before and 0 <= stamp + stamp_range - before[0][0] <= MAX_STEP_PERIODS * self._period:
                self._wrapped += stamp_range
                return [*before, (stamp + stamp_range, value)]
        self._origin, self._next, self._skipped, self._restarted = stamp, 0, 0, bool(before)
        return [after]

    def _on_grid(self, run: list[tuple[float, float]], source: Chunk) -> list[Chunk]:
        end = math.floor((run[-1][0] - self._origin) / self._period + 1e-6) + 1 if run else 0
        if end <= self._next:
            return []
        stamps, values = np.array(run).T
        grid = self._origin + np.arange(self._next, end) * self._period
        chunk = Chunk(np.interp(grid, stamps, values), rate_hz=self._rate_hz, counter=self._next)
        chunk.lead_off, chunk.arrived_s = source.lead_off, source.arrived_s
        chunk.skipped, chunk.restarted = self._skipped, self._restarted
        self._next, self._skipped, self._restarted = end, 0, False
        return [chunk]


class StampedFrames:
    """For a stamp on every frame, as from the H10. The samples stay as they are and get their true rate."""

    def __init__(self) -> None:
        self._boot: int | None = None
        self._resets = 0
        self._first_s = self._last_s = 0.0
        self._count = 0  # Samples between those two times.
        self._end = 0  # The counter after the latest frame.
        self._rate_hz: float | None = None

    def time(self, chunk: Chunk) -> None:
        """Fill in the chunk's rate, and its counter if it has none."""
        assert chunk.end_time_s is not None
        size, step_s = len(chunk.values), chunk.end_time_s - self._last_s
        rate_hz = self._rate_hz or chunk.rate_hz
        counted = chunk.counter is not None
        if chunk.boot != self._boot or not -MAX_REPEAT_S < step_s < MAX_STEP_S:
            self._boot, self._resets = chunk.boot, self._resets + 1
            self._first_s = self._last_s = chunk.end_time_s
            self._count, step_s = 0, 0.0
            self._end = (chunk.counter or 0) + size
        if chunk.counter is None:
            frames = step_s * rate_hz / size if rate_hz else float(np.sign(step_s))
            # Stamps jitter, and what goes missing is whole frames.
            advance = round(frames) * size if abs(frames - round(frames)) < 0.4 else round(frames * size)
            chunk.counter = (self._end + advance - size) % COUNTER_RANGE
            chunk.boot = self._resets
        else:
            advance = (chunk.counter + size - self._end) % COUNTER_RANGE
        if step_s > 0:
            if counted or advance == size:
                self._count += advance
            else:  # The size of a hole came from the rate, so it says nothing about the rate.
                self._first_s += step_s
            self._last_s, self._end = chunk.end_time_s, self._end + advance
            self._measure(chunk.rate_hz)
        chunk.rate_hz = self._rate_hz or chunk.rate_hz

    def _measure(self, stated_hz: float | None) -> None:
        span_s = self._last_s - self._first_s
        if span_s < MIN_SPAN_S:
            return
        rate_hz = self._count / span_s
        if (
            not MIN_RATE_HZ <= rate_hz <= MAX_LINK_RATE_HZ
            or abs(rate_hz / (stated_hz or rate_hz) - 1) > MAX_RATE_ERROR
        ):
            self._first_s, self._count = self._last_s, 0
        elif self._rate_hz or stated_hz is None or abs(self._count / stated_hz - span_s) > STAMP_JITTER_S:
            self._rate_hz = round(rate_hz, 3)
