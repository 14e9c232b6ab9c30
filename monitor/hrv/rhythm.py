"""Rhythm features: the mark that repeated apneas leave on the heart rate.

Each apnea slows the heart and its end speeds it abruptly, a cycle of 20 to 100 s. Respiratory sinus
arrhythmia (RSA) fades and returns in step. So the features are the spectra of the heart rate and of the RSA's
envelope, the shape of the cycle, and how the two are timed against each other.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events import FloatArray
from monitor.hrv import shape, spectra
from monitor.hrv.bands import split_bands
from monitor.hrv.intervals import IntervalBatch
from monitor.hrv.tachogram import FIVE_MINUTES, Series, span_weights, tachograms

Measures: TypeAlias = tuple[Series, Series]  # One epoch's features by span, and its local features by minute.

AVERAGING_S = 480.0  # The time constant of the running average.


class Rhythm:
    """The running average of one stream's rhythm features.

    Call `features` or `skip` once for every epoch, in order.
    """

    def __init__(self, epoch_s: float) -> None:
        self._keep = math.exp(-epoch_s / AVERAGING_S)
        self._average = np.zeros(len(spectra.COLUMNS) + len(shape.COLUMNS))
        self._weight = 0.0

    @property
    def state(self) -> FloatArray:
        """The running average as one array for a checkpoint: its weight, then its values."""
        return np.concatenate([[self._weight], self._average])

    @state.setter
    def state(self, values: FloatArray) -> None:
        self._weight, self._average = float(values[0]), values[1:].copy()

    def skip(self) -> None:
        """Age the running average by an epoch that could not be measured."""
        self._weight *= self._keep

    def features(self, measures: Measures) -> list[NDArray[np.floating]]:
        """Add the next epoch's measures to the running average, and return its rhythm features.

        They come as three arrays: the features of each span, the running average, and the local features.
        """
        by_span, local = measures
        self._weight = self._keep * self._weight + 1
        self._average = self._average + (by_span[FIVE_MINUTES] - self._average) / self._weight
        return [by_span.ravel(), self._average, local]


def measure(batch: IntervalBatch, centres_s: FloatArray) -> list[Measures]:
    """Return the rhythm measures of each epoch, from the intervals around it and the time of its centre.

    Measuring many epochs at once is quicker, and rounds exactly as measuring each alone would.
    """
    if not len(centres_s):
        return []
    series, measured = tachograms(batch, centres_s)
    weights = span_weights(measured)
    bands = split_bands(series)
    spectral = spectra.spectral_features(series, bands.envelopes, weights)
    by_span = np.concatenate([spectral, *shape.shape_features(bands, weights)], axis=2)
    return list(zip(by_span, shape.local_features(series, bands, measured, weights), strict=True))
