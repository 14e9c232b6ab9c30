"""Prepare a night's signals for EDF and WFDB, which need evenly spaced samples that are whole numbers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from monitor.events import SPO2, FloatArray, IntArray, Samples, SideSamples
from monitor.formats.recording import Recording
from monitor.limits import SPO2_RANGE
from monitor.timebase.spans import span_of, spans

SAME_DEVICE = 0.05  # A clock drifts by less than this share. A rate further off is another device's.


FINE_STEPS = 2**13  # Steps across the signal's height. Each is far below the noise of any ECG amplifier.
MAX_COUNT = 2**52  # Whole numbers are exact as floats up to here.
ROUNDING_STEPS = 1e-6  # Further than this from a step is signal, and not the rounding of floats.


@dataclass(frozen=True, eq=False)
class EvenSignal:
    """A night's ECG as one array of evenly spaced samples, with NaN in the gaps."""

    values: FloatArray
    rate_hz: float  # The mean rate over the night.
    anchors: FloatArray  # Rows of a time in the night and the sample number at which it falls.

    def file_times_s(self, times_s: FloatArray, rate_hz: float) -> FloatArray:
        """Convert times in the night to times in a file that states the sample rate `rate_hz`.

        Under a drifting clock they move with the samples, so that a beat's mark stays on its R wave.
        """
        shifts_s = self.anchors[:, 1] / rate_hz - self.anchors[:, 0]
        if np.abs(shifts_s).max() <= 1 / rate_hz:
            return times_s
        return times_s + np.interp(times_s, self.anchors[:, 0], shifts_s)

    def held(self, runs: Iterable[SideSamples], times_s: FloatArray, rate_hz: float) -> FloatArray:
        """Return a side channel's values at these times of a file that states `rate_hz`.

        Each reading holds until the next, and the value is NaN where there is no reading.
        """
        values = np.full(len(times_s), np.nan)
        for run in runs:
            low, high = SPO2_RANGE if run.channel == SPO2 else (-np.inf, np.inf)
            is_reading = np.isfinite(run.values) & (run.values >= low) & (run.values <= high)
            start_s, end_s = self.file_times_s(np.array([run.start_s, run.end_s]), rate_hz)
            inside = slice(*times_s.searchsorted([start_s, end_s]))
            places = ((times_s[inside] - start_s) / (end_s - start_s) * len(run.values)).astype(int)
            values[inside] = np.where(is_reading, run.values, np.nan).take(places, mode="clip")
        return values


def even_signal(recording: Recording) -> EvenSignal | None:
    """Lay a recording's ECG out as one evenly spaced signal, or return None if it has no samples.

    The samples are kept as they are, except that those of a second device at another rate are resampled.
    """
    placed = list(spans(recording.blocks()))
    stretches = [(s.start_s, s.block) for s in placed if isinstance(s.block, Samples) and len(s.block.values)]
    if not any(np.isfinite(samples.values).any() for _, samples in stretches):
        return None
    rate_hz = _mean_rate_hz([samples for _, samples in stretches])
    parts, anchors, size, reached_s = [], [(0.0, 0)], 0, 0.0
    for start_s, samples in [*stretches, (placed[-1].end_s, Samples(np.empty(0), rate_hz))]:
        missing = round((start_s - reached_s) * rate_hz + _remainder(reached_s * rate_hz - size))
        values = _at_rate(samples, rate_hz)
        parts += [np.full(max(0, missing), np.nan), values]
        size += len(parts[-2]) + len(values)
        reached_s = span_of(samples, start_s).end_s
        anchors += [(start_s, size - len(values)), (reached_s, size)]
    return EvenSignal(np.concatenate(parts), rate_hz, np.array(anchors))


def _remainder(samples: float) -> float:
    """Return the fraction of a sample that the rounding of earlier gaps left over.

    Carrying it into the next gap keeps the errors of many gaps from adding up.
    """
    return samples - round(samples)


def _mean_rate_hz(blocks: list[Samples]) -> float:
    """Return the blocks' mean sample rate over time, leaving out any second device's blocks."""
    rates_hz = np.array([block.sample_rate_hz for block in blocks])
    lengths_s = np.array([len(block.values) for block in blocks]) / rates_hz
    order = np.argsort(rates_hz)
    usual_hz = rates_hz[order[np.searchsorted(np.cumsum(lengths_s[order]), lengths_s.sum() / 2)]]
    same = np.abs(rates_hz / usual_hz - 1) <= SAME_DEVICE
    return round(float(np.average(rates_hz[same], weights=lengths_s[same])), 6)


def _at_rate(samples: Samples, rate_hz: float) -> FloatArray:
    """Return the samples' values, resampled to `rate_hz` only if they are from a second device."""
    ratio = samples.sample_rate_hz / rate_hz
    if abs(ratio - 1) <= SAME_DEVICE:
        return samples.values
    positions = np.arange(round(len(samples.values) / ratio)) * ratio
    return np.asarray(np.interp(positions, np.arange(len(samples.values)), samples.values))


@dataclass(frozen=True)
class Scale:
    """The mapping between samples and whole-number counts: a sample is `offset + step * count`."""

    offset: float
    step: float

    def counts(self, values: FloatArray) -> IntArray:
        with np.errstate(over="ignore"):
            steps = np.rint((values - self.offset) / self.step)
        return np.clip(steps, -MAX_COUNT, MAX_COUNT).astype(np.int64)

    def values(self, counts: IntArray) -> FloatArray:
        return self.offset + self.step * counts.astype(np.float64)


def find_scale(values: FloatArray) -> Scale:
    """Return a scale that holds these finite samples exactly, or else to 1/16,384 of their height."""
    if np.array_equal(values, np.rint(values)) and np.abs(values).max(initial=0) <= MAX_COUNT:
        return Scale(0.0, 1.0)
    levels = np.unique(values)
    middle = float(levels[len(levels) // 2])
    if len(levels) == 1:
        return Scale(middle, 1.0)
    with np.errstate(over="ignore", invalid="ignore"):
        # The few furthest levels are left out, so that one spike cannot coarsen the rest.
        spare = len(levels) // 200
        height = min(float(levels[-1 - spare] - levels[spare]), np.finfo(np.float64).max)
        fine_step = max(2.0 ** math.floor(math.log2(height) - math.log2(FINE_STEPS)), math.ulp(0.0))
        return _converter_scale(levels, middle, fine_step) or Scale(middle - middle % fine_step, fine_step)


def _converter_scale(levels: FloatArray, middle: float, fine_step: float) -> Scale | None:
    """Return the scale of the converter whose even steps the sorted `levels` all lie on, or None."""
    gaps = np.diff(levels)
    gaps = gaps[gaps > fine_step / 2**12]  # Finer than a 24-bit converter: the same level, rounded twice.
    extent = float(levels[-1] - levels[0])
    rungs = extent / float(gaps.min())
    if not rungs < MAX_COUNT:
        return None
    step = extent / round(rungs)
    steps = (levels - middle) / step
    return Scale(middle, step) if np.abs(steps - np.rint(steps)).max() < ROUNDING_STEPS else None
