"""Find the sample rate of a stream that does not state it."""

import math

import numpy as np

from monitor.limits import MAX_LINK_RATE_HZ, MIN_RATE_HZ
from monitor.timebase.chunk import Chunk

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


class RateMeter:
    """Gives each chunk of samples a rate: its own, the user's, or one measured while chunks are held."""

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
        if chunk.is_rr or not len(chunk.values):
            return [chunk]
        if rate_hz := chunk.rate_hz or self._rate_hz:
            self._held.append(chunk)
            return self._release(rate_hz)
        if chunk.lead_off and chunk.counter is None and not self._held:
            return []  # Boards print `!` at a pace of its own.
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
        """The stream has paused, or if `final` stopped: make do with what there is."""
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
        times_s, counts = np.array(sorted(self._counts_by_time.items())).T
        lag = len(times_s) // 3
        slopes = (counts[lag:] - counts[:-lag]) / (times_s[lag:] - times_s[:-lag])
        rate_hz = float(np.median(slopes)) / self._speed
        if rate_hz > MAX_LINK_RATE_HZ:
            self._fail(_TOO_FAST, hopeless=True)
        elif rate_hz < MIN_RATE_HZ:
            self._fail(f"under {MIN_RATE_HZ:.0f} samples a second arrive, too few for an ECG", hopeless=False)
        else:
            usual = [usual for usual in USUAL_RATES_HZ if abs(rate_hz / usual - 1) < USUAL_WITHIN]
            self._rate_hz = float(usual[0]) if usual else round(rate_hz, 2)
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
        chunks, self._held, self._count, self._counts_by_time = self._held, [], 0, {}
        self.problem, self.hopeless = problem, hopeless
        return chunks
