"""Resample an ECG of any rate onto one fixed 125 Hz grid, so that later stages handle a single rate."""

import math
from functools import lru_cache

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.kernels import kernel, stage
from monitor.limits import MAX_RATE_HZ, MIN_RATE_HZ

GRID_HZ = 125.0  # Over twice the mains frequency, and a QRS complex has little power above 40 Hz.
# Positions are kept to this part of a grid step, 8 microseconds. Sums of them are then exact, and so do not
# depend on where a block began.
SUBDIVISIONS = 1024

LARGEST_SAMPLE = 1e100  # A larger sample counts as missing, so that squares cannot overflow.
BRIDGED_S = 0.02  # A dropout this short cannot hide a QRS complex, so the last value stands in.
DRIFT_LIMIT = 0.1  # A larger change of rate is another device, not a drifting clock.
LONG_JUMP_S = 0.1  # More than rounding a gap to whole samples can leave over.
LOBES = 2  # The Lanczos kernel's lobes on each side.
PHASE_BITS = 6  # 64 kernels between two samples place a grid point within 0.2 ms at the lowest rate.
FRACTION_BITS = 32  # Positions are fixed-point, so that rounding cannot depend on the block size.

_STATE = np.dtype(
    [
        ("position", np.int64),  # Where the next grid point lies, in samples after the next sample.
        ("step", np.int64),  # Samples between grid points.
        ("bridged", np.int64),  # The most missing samples in a row that `last_value` stands in for.
        ("missing", np.int64),  # Missing samples in a row so far.
        ("last_value", np.float64),
    ]
)


def checked_rate(sample_rate_hz: float) -> float:
    """Return the sample rate as a float, or raise `InputError` if the detector cannot work at it."""
    try:
        rate_hz = float(sample_rate_hz)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the sample rate must be a number of hertz, not {sample_rate_hz!r:.40}.") from None
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"cannot find heartbeats at a sample rate of {rate_hz:g} Hz. "
            f"Give an ECG sampled at {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz."
        )
    return rate_hz


class Resampler:
    """A resampler from a stream's samples to grid points, which also keeps the stream's time.

    NaN marks a missing point.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self.rate_hz = checked_rate(sample_rate_hz)
        self.origin_s = 0.0  # The time of grid point 0. A long gap moves it.
        self._points = 0
        self._anchor_s = 0.0
        self._samples_since_anchor = 0
        self._state = np.zeros(1, _STATE)
        self._design()
        self._anchor(0.0)

    @property
    def time_s(self) -> float:
        return self._anchor_s + self._samples_since_anchor / self.rate_hz

    def feed(self, samples: FloatArray) -> FloatArray:
        """Take the next samples, and return the grid points that they complete."""
        points: FloatArray = _resample(self._state, self._kernels, self._recent, samples)
        self._samples_since_anchor += len(samples)
        self._points += len(points)
        return points

    def set_rate(self, sample_rate_hz: float) -> None:
        now_s = self.time_s
        self.rate_hz = checked_rate(sample_rate_hz)
        if abs(self.rate_hz / self._design_hz - 1) > DRIFT_LIMIT:
            self._design()
        self._anchor(now_s)

    def jump_to(self, time_s: float) -> None:
        """Set the time of the next sample.

        The grid points that a long jump passes over are never produced.
        """
        if abs(time_s - self.time_s) > LONG_JUMP_S:
            self.origin_s += int((time_s - self.time_s) * GRID_HZ) / GRID_HZ
        self._anchor(time_s)

    def _design(self) -> None:
        """Choose the interpolation kernels for the current rate, and forget the recent samples."""
        self._design_hz = self.rate_hz
        self._kernels = _lanczos_kernels(round(max(1.0, self.rate_hz / GRID_HZ), 1))
        self._recent = np.full(self._kernels.shape[1] + 1, np.nan)
        self._state["bridged"] = math.floor(BRIDGED_S * self.rate_hz)
        self._state["last_value"] = np.nan

    def _anchor(self, now_s: float) -> None:
        """Restart the count of samples at `now_s`, and work out where the next grid point falls."""
        self._anchor_s, self._samples_since_anchor = now_s, 0
        per_second = self.rate_hz * 2**FRACTION_BITS
        self._state["position"] = round((self.origin_s + self._points / GRID_HZ - now_s) * per_second)
        self._state["step"] = round(per_second / GRID_HZ)


@lru_cache(maxsize=32)
def _lanczos_kernels(stretch: float) -> FloatArray:
    """Return Lanczos interpolation weights, with a row for each phase between two samples.

    A `stretch` above 1 widens the kernel, so that it also removes frequencies that the grid would alias.
    """
    half = math.ceil(LOBES * stretch)
    phases = (np.arange(2**PHASE_BITS) + 0.5) / 2**PHASE_BITS
    distance = (np.arange(1 - half, half + 1) - phases[:, None]) / stretch
    weights = np.sinc(distance) * np.sinc(distance / LOBES) * (np.abs(distance) < LOBES)
    kernels: FloatArray = weights / weights.sum(axis=1, keepdims=True)
    return kernels


@kernel(fastmath={"reassoc", "contract"})
def _resample(states: np.ndarray, kernels: FloatArray, recent: FloatArray, samples: FloatArray) -> FloatArray:
    """Return the grid points that the new samples complete, and keep the last samples in `recent`."""
    state, kept, taps = states[0], len(recent), kernels.shape[1]
    joined = np.empty(kept + len(samples))
    for i in range(kept):
        joined[i] = recent[i]
    _bridge_dropouts(state, samples, joined[kept:])
    for i in range(kept):
        recent[i] = joined[len(samples) + i]

    position, step = state.position, state.step
    reach = (len(samples) - taps // 2) << FRACTION_BITS
    points = np.empty(max(0, (reach - position + step - 1) // step))
    for point in range(len(points)):
        first = kept + (position >> FRACTION_BITS) + 1 - taps // 2
        phase = np.uint64((position >> (FRACTION_BITS - PHASE_BITS)) & (2**PHASE_BITS - 1))
        position += step
        if first < 0:
            points[point] = np.nan
            continue
        # Weighting differences keeps a flat line exactly flat, whatever its offset.
        start, total = np.uint64(first), 0.0
        level = joined[start]
        for tap in range(np.uint64(taps)):
            total += kernels[phase, tap] * (joined[start + tap] - level)
        points[point] = level + total
    state.position = position - (len(samples) << FRACTION_BITS)
    return points


@stage()
def _bridge_dropouts(state: np.record, samples: FloatArray, bridged: FloatArray) -> None:
    """Copy `samples` to `bridged`, holding the last value through the first `BRIDGED_S` of a dropout.

    The rest of a longer dropout is NaN.
    """
    unbroken = len(samples) > 0
    for i in range(len(samples)):  # Unlike the loop below, this one is vectorised.
        bridged[i] = samples[i]
        unbroken &= abs(samples[i]) < LARGEST_SAMPLE
    if unbroken:
        state.missing, state.last_value = 0, samples[-1]
        return
    missing, last_value = state.missing, state.last_value
    for i in range(len(samples)):
        if abs(samples[i]) < LARGEST_SAMPLE:
            missing, last_value = 0, samples[i]
        else:
            missing += 1
            if missing > state.bridged:
                last_value = np.nan
        bridged[i] = last_value
    state.missing, state.last_value = missing, last_value
