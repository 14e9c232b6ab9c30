"""The beat detector, which chains resampling, filtering and deciding to turn samples into beat times."""

from __future__ import annotations  # So that help() shows types by their short names.

import math

import numpy as np
from numpy.typing import ArrayLike

from monitor.ecg.decision import MAX_LATENCY_S, QUALITY, TIME, Decider
from monitor.ecg.filters import SlidingBuffer
from monitor.ecg.grid import Resampler
from monitor.errors import InputError
from monitor.events import FloatArray

CHUNK_S = 60.0  # A longer block is cut up, which bounds the memory and keeps the work in the CPU's cache.
FLUSH_S = MAX_LATENCY_S + 1.5  # After this much of a gap, no stage has anything left to report.

_NOTHING = np.empty(0)


class BeatStream:
    """A detector of beats and their quality in an ECG stream that may have gaps and a drifting rate."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._resampler = Resampler(sample_rate_hz)
        self._buffer = SlidingBuffer()
        self._decider = Decider()

    @property
    def time_s(self) -> float:
        """The time that the stream has reached, gaps included."""
        return self._resampler.time_s

    def feed(self, values: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Take the next samples, and return the times and quality of the beats that are now decided."""
        samples = _checked_samples(values)
        chunk = int(CHUNK_S * self._resampler.rate_hz)
        if len(samples) <= chunk:
            return self._advance(samples)
        parts = [self._advance(samples[first : first + chunk]) for first in range(0, len(samples), chunk)]
        times_s, quality = zip(*parts, strict=True)
        return np.concatenate(times_s), np.concatenate(quality)

    def skip(self, duration_s: float) -> tuple[FloatArray, FloatArray]:
        """Pass over a gap, and return the times and quality of the beats that are now decided.

        The cost does not grow with the gap's length.
        """
        if not 0 <= duration_s < math.inf:
            raise InputError(f"a gap cannot last {duration_s} s. Give a finite duration of zero or more.")
        end_s = self.time_s + duration_s
        beats = self._advance(np.full(round(min(duration_s, FLUSH_S) * self._resampler.rate_hz), np.nan))
        self._resampler.jump_to(end_s)
        return beats

    def set_rate(self, sample_rate_hz: float) -> None:
        """Change the sample rate from the next sample on, as when a device's clock drifts."""
        if sample_rate_hz != self._resampler.rate_hz:
            self._resampler.set_rate(sample_rate_hz)

    def finish(self) -> tuple[FloatArray, FloatArray]:
        """Decide the last peaks from the data so far, and return the times and quality of those beats."""
        end_s = self.time_s
        beats = self.skip(FLUSH_S)
        self._resampler.jump_to(end_s)
        return beats

    def _advance(self, samples: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Resample, filter and scan one chunk, and return the times and quality of its beats."""
        points = self._resampler.feed(samples)
        if not self._buffer.has_room(len(points)):
            self._slide(len(points))
        self._buffer.extend(points)
        beats = self._decider.scan(self._buffer, len(points), self._resampler.origin_s)
        return (_NOTHING, _NOTHING) if beats is None else self._report(beats)

    def _slide(self, room: int) -> None:
        """Make room in the buffer. A subclass can first use the points that will be dropped."""
        self._buffer.slide(room)

    def _report(self, beats: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the times and quality from a table of new beats. A subclass can check the beats here."""
        return beats[TIME], beats[QUALITY]


class BeatDetector:
    """Finds heartbeats in an ECG that arrives in blocks. The blocks' sizes never change the result.

    `sample_rate_hz`: from 50 to 20,000 hertz. Any other raises `InputError`.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self._stream = BeatStream(sample_rate_hz)

    def feed(self, block: ArrayLike) -> FloatArray:
        """Take the next `block` of samples, in any unit, and return new beats in seconds from the start."""
        return self._stream.feed(block)[0]

    def finish(self) -> FloatArray:
        """Return the beats that were still undecided when the ECG ended, in seconds from the start."""
        return self._stream.finish()[0]


def detect_beats(ecg: ArrayLike, sample_rate_hz: float) -> FloatArray:
    """Return the times of the heartbeats in one ECG lead, in seconds from its first sample.

    `ecg`: the samples, in any unit, offset or polarity. NaN is a missing sample.
    `sample_rate_hz`: from 50 to 20,000 hertz.

    Raises `InputError` for any other rate, or for samples that are not one row of numbers.
    """
    detector = BeatDetector(sample_rate_hz)
    return np.concatenate([detector.feed(ecg), detector.finish()])


def _checked_samples(values: ArrayLike) -> FloatArray:
    """Return one lead as a contiguous float64 array, the only type that the kernels are compiled for.

    Masked samples become NaN. Anything but one lead of real numbers raises `InputError`.
    """
    if (
        type(values) is np.ndarray
        and values.dtype is _NOTHING.dtype
        and values.ndim == 1
        and values.flags.carray
    ):
        return values
    try:
        array = values if type(values) is np.ndarray else np.asanyarray(values)
        if array.dtype.kind not in "fiuO":
            raise TypeError
        samples = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError("ECG samples must be real numbers. Pass one lead as a list or an array.") from None
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        samples = np.where(np.ma.getmaskarray(array), np.nan, samples)
    if samples.ndim == 2 and samples.shape[1] == 1:
        samples = samples[:, 0]
    if samples.ndim != 1:
        raise InputError(
            f"ECG samples must be one lead, not an array of shape {samples.shape}. Pass one column."
        )
    return samples if samples.flags.behaved else samples.copy()
