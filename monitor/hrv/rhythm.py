"""Rhythm features: the mark that repeated apneas leave on the heart rate.

Each apnea slows the heart and its end speeds it abruptly, a cycle of 20 to 100 s. The ripple that breathing
adds to the heart rate fades and returns in step. So the features are the spectra of the heart rate and of
that ripple's envelope, the shape of the cycle, and how the two are timed against each other.
"""

import math

import numpy as np

from monitor.events import FloatArray
from monitor.hrv import shape, spectra
from monitor.hrv.bands import split_bands
from monitor.hrv.intervals import Intervals
from monitor.hrv.tachogram import FIVE_MINUTES, SPANS, span_weights, tachogram

MEMORY_S = 480.0  # The time constant of the running average.

_SPAN_KINDS = (*spectra.KINDS, *shape.KINDS)
# What each feature is: those of each span, their running average, then the minute-by-minute ones.
KINDS = (*_SPAN_KINDS * (len(SPANS) + 1), *["local"] * shape.N_LOCAL)


class Rhythm:
    """One stream's rhythm features. It is told of every epoch in order, for its running average."""

    def __init__(self, epoch_s: float) -> None:
        self._keep = math.exp(-epoch_s / MEMORY_S)
        self._average = np.zeros(len(_SPAN_KINDS))
        self._weight = 0.0

    @property
    def memory(self) -> FloatArray:
        """The running average's weight, then its values."""
        return np.concatenate([[self._weight], self._average])

    @memory.setter
    def memory(self, values: FloatArray) -> None:
        self._weight, self._average = float(values[0]), values[1:].copy()

    def skip(self) -> None:
        """An epoch has passed that could not be measured, so the past counts for less."""
        self._weight *= self._keep

    def features(self, intervals: Intervals, centre_s: float) -> FloatArray:
        series, measured = tachogram(intervals, centre_s)
        weights = span_weights(measured)
        bands = split_bands(series)
        spectral = spectra.spectral_features(series, bands.breathing_envelope, weights)
        by_span = np.concatenate([spectral, *shape.shape_features(bands, weights)], axis=1)
        local = shape.local_features(series, bands, measured, weights[FIVE_MINUTES])

        self._weight = self._keep * self._weight + 1
        self._average += (by_span[FIVE_MINUTES] - self._average) / self._weight
        return np.concatenate([by_span.ravel(), self._average, *local])
