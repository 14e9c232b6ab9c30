"""Find a device's sample rate: by its own timestamps, which also show what is missing, or by the clock."""

import math
from itertools import pairwise
from statistics import median

import numpy as np

from monitor.events import FloatArray, Gap
from monitor.limits import DAY_S, MAX_LINK_RATE_HZ, MIN_RATE_HZ
from monitor.timebase.chunk import COUNTER_RANGE, Chunk
from monitor.timebase.even_grid import EvenGrid
from monitor.timebase.ordering import MIN_WAIT_S
from monitor.timebase.stamped_rows import MAX_REPEAT_S, Cadence, Counts, RowOrder, likeliest_unit_s

LEARN_STAMPS = 100
BATCH_STAMPS = 10  # Rows are resampled in batches of this many, as one at a time would be wasteful.
MAX_STEP_PERIODS = 6  # A step of more sample periods than this is a hole, and is not interpolated over.
RATE_AGREEMENT = 0.05  # `--rate` is used for the grid if the timestamps' rate is within this share of it.

MIN_SPAN_S = 1.0
STAMP_JITTER_S = 0.02  # Frames may stray this far from the stated rate before we doubt it.
MAX_RATE_ERROR = 0.25
FIRST_FRAMES = 8  # If this many first frames all contradict the stated rate, the timestamps are believed.

SETTLE_S = 0.5  # What arrives first may have been waiting in a buffer.
MEASURE_S = 3.0
MIN_POINTS = 4
MAX_HELD_SAMPLES = 200_000
BURST_SAMPLES = 1000  # This many at once, and then no more, is a file and not a device.
USUAL_RATES_HZ = (100, 125, 128, 130, 200, 250, 256, 360, 400, 500, 512, 1000, 1024, 2000)
USUAL_WITHIN = 0.004  # About what three seconds can resolve. Drift correction takes it from there.

_TOO_FAST = (
    "the samples came too fast to be timed. Give their rate, as in --rate 250, "
    f"or slow a board to at most {MAX_LINK_RATE_HZ:,.0f} a second"
)


class StampedSamples:
    """Resamples a stream with a timestamp on every sample, since such boards sample at uneven times."""

    def __init__(self, rate_hz: float | None) -> None:
        self.counts = Counts()
        self.problem = ""
        self._rate_hz = rate_hz
        self._stages: tuple[Cadence, RowOrder, EvenGrid] | None = None
        self._stamps: list[float] = []
        self._values: list[float] = []
        self._latest = Chunk(np.empty(0))
        self._counter = self._skipped = 0
        self._restarted = False

    def add(self, chunk: Chunk) -> list[Chunk]:
        """Buffer a chunk's timestamped samples, and return any evenly sampled chunks that are ready."""
        assert chunk.stamps is not None
        chunks = self.settle() if chunk.lead_off != self._latest.lead_off else []
        self._stamps += chunk.stamps.tolist()
        self._values += chunk.values.tolist()
        self._latest = chunk
        if len(self._stamps) >= (BATCH_STAMPS if self._stages else LEARN_STAMPS):
            chunks += self._resample(MIN_WAIT_S)
        return chunks

    def settle(self) -> list[Chunk]:
        """Resample the buffered rows without waiting for more or late ones, and return the chunks.

        The rows stay buffered if there are still too few to learn the rate from.
        """
        return self._resample(0.0) if self._stages or len(self._stamps) >= BATCH_STAMPS else []

    def _resample(self, wait_s: float) -> list[Chunk]:
        """Turn the buffered rows into even chunks, allowing `wait_s` for late rows to fill a jump."""
        rows = np.array([self._stamps, self._values]).T
        rows = rows[np.isfinite(rows[:, 0])]
        if self._stages is None and (cadence := self._learn(rows[:, 0])):
            grid = EvenGrid(cadence, 1 / cadence.step_s, self.counts)
            self._stages, self.problem = (cadence, RowOrder(cadence, self.counts), grid), ""
        self.counts.skipped += len(self._stamps) - (len(rows) if self._stages else 0)
        self._stamps, self._values = [], []
        if self._stages is None:
            return []
        cadence, order, grid = self._stages
        rows[:, 0] *= cadence.unit_s
        chunks = []
        for run in order.add(rows, wait_rows=round(wait_s / cadence.step_s)):
            self._restarted |= run.follows == "reset"
            for block in grid.add(run):
                if isinstance(block, Gap):
                    self._skipped += round(block.duration_s / cadence.step_s)
                else:
                    chunks.append(self._chunk(block.values))
        return chunks

    def _learn(self, stamps: FloatArray) -> Cadence | None:
        """Infer the timestamps' unit and the sample rate, or set `problem` and return None."""
        steps = np.diff(stamps)
        self.problem = "the timestamps do not advance"
        if not np.any(steps > 0):
            return None
        steps = steps[(steps >= 0) & (steps <= MAX_STEP_PERIODS * np.median(steps[steps > 0]))]
        if np.all(steps == 1):  # A sample number, or milliseconds at 1 kHz: only the clock can tell.
            unit_s = step_s = 1 / (self._rate_hz or MIN_RATE_HZ)
        else:
            unit_s = likeliest_unit_s(float(steps.mean()))
            rate_hz = round(1 / unit_s / float(steps.mean()), 6)
            if not MIN_RATE_HZ <= rate_hz <= MAX_LINK_RATE_HZ:
                self.problem = (
                    f"the timestamps give {rate_hz:.2g} samples a second, which is not an ECG's rate"
                )
                return None
            if self._rate_hz is None or abs(rate_hz / self._rate_hz - 1) > RATE_AGREEMENT:
                self._rate_hz = float(round(rate_hz))
            step_s = 1 / self._rate_hz
        return Cadence(unit_s, step_s, step_s, (MAX_STEP_PERIODS + 0.01) * step_s, exact=True)

    def _chunk(self, values: FloatArray) -> Chunk:
        """Wrap resampled values in a chunk, with a running counter and any loss or restart before them."""
        chunk = Chunk(values, rate_hz=self._rate_hz, counter=self._counter + self._skipped)
        chunk.lead_off, chunk.arrived_s = self._latest.lead_off, self._latest.arrived_s
        chunk.number, chunk.skipped, chunk.restarted = self._latest.number, self._skipped, self._restarted
        self._counter += self._skipped + len(values)
        self._skipped, self._restarted = 0, False
        return chunk


class StampedFrames:
    """Works out the true sample rate of a stream with a timestamp on every frame, such as the H10's.

    The samples are not resampled.
    """

    def __init__(self) -> None:
        self._boot: int | None = None
        self._resets = 0
        self._first_s = self._last_s = 0.0
        self._count = 0  # Samples between those two times.
        self._end = 0  # The counter after the latest frame.
        self._rate_hz: float | None = None
        self._first_frames: list[tuple[float, int]] | None = []  # The stamps and sizes of the first frames.
        # A stated rate, and the rate that the timestamps gave in its place.
        self._overruled: tuple[float, float] | None = None

    def time(self, chunk: Chunk) -> None:
        """Set the chunk's sample rate from the frames' timestamps, and its counter if it has none."""
        assert chunk.end_time_s is not None
        if self._first_frames is not None and chunk.rate_hz:
            self._first_frames.append((chunk.end_time_s, len(chunk.values)))
            self._check_stated_rate(sorted(self._first_frames), chunk.rate_hz)
        if self._overruled and chunk.rate_hz == self._overruled[0]:
            chunk.rate_hz = self._overruled[1]
        size, step_s = len(chunk.values), chunk.end_time_s - self._last_s
        rate_hz = self._rate_hz or chunk.rate_hz
        counted = chunk.counter is not None
        if chunk.boot != self._boot or not -MAX_REPEAT_S < step_s < DAY_S:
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

    def _check_stated_rate(self, frames: list[tuple[float, int]], stated_hz: float) -> None:
        """Overrule the stated rate if the timestamps of the first frames all contradict it."""
        rates_hz = [
            size / (end_s - start_s) for (start_s, _), (end_s, size) in pairwise(frames) if end_s > start_s
        ]
        if any(abs(rate_hz / stated_hz - 1) <= MAX_RATE_ERROR for rate_hz in rates_hz):
            self._first_frames = None
        elif len(frames) >= FIRST_FRAMES:
            self._first_frames = None
            # If two frames share a timestamp, the timestamps are too coarse to judge by.
            if len(rates_hz) == len(frames) - 1 and MIN_RATE_HZ <= median(rates_hz) <= MAX_LINK_RATE_HZ:
                self._overruled, self._boot = (stated_hz, usual_rate_hz(median(rates_hz), 0.02)), None

    def _measure(self, stated_hz: float | None) -> None:
        """Update the rate from the samples counted between timestamps, or start afresh if it is absurd."""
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


class RateMeter:
    """Gives each chunk of samples a rate: the device's, the user's, or one measured from arrival times."""

    def __init__(self, rate_hz: float | None, speed: float) -> None:
        self.discarded = 0
        self.measured = False
        self.problem = ""
        self.hopeless = False
        self._rate_hz = rate_hz
        self._speed = speed
        self._held: list[Chunk] = []
        self._count = 0
        self._counts_by_time: dict[float, int] = {}

    @property
    def is_measuring(self) -> bool:
        return bool(self._held)

    def add(self, chunk: Chunk) -> list[Chunk]:
        """Take a chunk, and return those that are ready. Samples are held until their rate is known."""
        if chunk.is_rr or not len(chunk.values):
            return [chunk]
        if rate_hz := chunk.rate_hz or self._rate_hz:
            self._held.append(chunk)
            return self._release(rate_hz)
        if chunk.lead_off and chunk.counter is None and not self._held:
            return []  # Boards do not print `!` at their sample rate.
        self._held.append(chunk)
        self._count += chunk.skipped + len(chunk.values)
        if chunk.arrived_s - self._held[0].arrived_s >= SETTLE_S:
            self._counts_by_time[chunk.arrived_s] = self._count
        if chunk.arrived_s - self._held[0].arrived_s >= SETTLE_S + MEASURE_S and self._can_measure():
            return self._measure()
        if len(self._held) + self._count > MAX_HELD_SAMPLES or math.isinf(self._speed):
            self._fail(_TOO_FAST, hopeless=True)
        return []

    def flush(self, final: bool) -> list[Chunk]:
        """Estimate the rate from the chunks held so far, and return them if that succeeds.

        Call it when the stream has paused, or with `final` when it has ended. Chunks that still cannot be
        timed are then discarded.
        """
        if self._can_measure():
            return self._measure()
        if final and self._count >= BURST_SAMPLES:
            self._fail(_TOO_FAST, hopeless=True)
        elif final and self._held:
            self._fail("too few samples came to time them: give their rate, as in --rate 250", hopeless=False)
        return []

    def _can_measure(self) -> bool:
        times_s = self._counts_by_time
        return len(times_s) >= MIN_POINTS and max(times_s) - min(times_s) >= SETTLE_S

    def _measure(self) -> list[Chunk]:
        """Measure the rate from arrival times and return the held chunks, or discard them if it is absurd."""
        times_s, counts = np.array(sorted(self._counts_by_time.items())).T
        lag = len(times_s) // 3
        slopes = (counts[lag:] - counts[:-lag]) / (times_s[lag:] - times_s[:-lag])
        rate_hz = float(np.median(slopes)) / self._speed
        if rate_hz > MAX_LINK_RATE_HZ:
            self._fail(_TOO_FAST, hopeless=True)
        elif rate_hz < MIN_RATE_HZ:
            self._fail(f"under {MIN_RATE_HZ:.0f} samples a second arrive, too few for an ECG", hopeless=False)
        else:
            self._rate_hz = usual_rate_hz(rate_hz, USUAL_WITHIN)
            self.measured = True
            return self._release(self._rate_hz)
        return []

    def _release(self, rate_hz: float) -> list[Chunk]:
        chunks = self._take("", hopeless=False)
        for chunk in chunks:
            chunk.rate_hz = rate_hz
        return chunks

    def _fail(self, problem: str, hopeless: bool) -> None:
        self.discarded += len(self._take(problem, hopeless))

    def _take(self, problem: str, hopeless: bool) -> list[Chunk]:
        """Remove and return the held chunks, reset the measurement, and set `problem` and `hopeless`."""
        chunks, self._held, self._count, self._counts_by_time = self._held, [], 0, {}
        self.problem, self.hopeless = problem, hopeless
        return chunks


def usual_rate_hz(rate_hz: float, within: float) -> float:
    """Round a measured rate to a common one, such as 250 Hz, if it is within the share `within` of it.

    Any other rate is rounded to two decimals.
    """
    nearest_hz = min(USUAL_RATES_HZ, key=lambda usual_hz: abs(rate_hz / usual_hz - 1))
    return float(nearest_hz) if abs(rate_hz / nearest_hz - 1) < within else round(rate_hz, 2)
