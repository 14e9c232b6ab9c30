"""Detect a list of RR intervals that jitter, were averaged, or are often split by an extra beat.

The first two faults show in the night's mean log spectrum of RR intervals, taken against beat number. The
thresholds lie beyond every night of the training databases.
"""

from typing import Literal, TypeAlias

import numpy as np

from monitor.events import FloatArray
from monitor.hrv.intervals import CLEAN, intervals_of
from monitor.hrv.split_intervals import SplitCounter

TimingFault: TypeAlias = Literal["jittery_intervals", "averaged_intervals", "extra_beats"]

GROUP = 128  # Each group of this many beats gives at most one spectrum.
LENGTH = 96  # The differences between NN intervals that one spectrum is taken from.
MIN_SPECTRA = 30  # About an hour.

# Mistimed beats put a floor under the spectrum that rises with frequency, as a difference of noise does.
JITTER_FROM, FAST_FROM = 0.15, 0.2  # In cycles a beat.
FLOOR_BINS = 4
MAX_JITTER_MS = 16.0
# The least ratio of the floor to the mean of the high band. Real variability has peaks above its floor.
MIN_FLATNESS = 0.68
# Averaging removes the high band. A moving average also cuts notches, which the cepstrum shows.
SLOW_BAND = (0.015, 0.08)
MIN_FAST_RATIO = 0.07
AVERAGED_BEATS = np.arange(3, 25)
NOTCH, NOTCHED_FAST_RATIO = -0.32, 0.2
# A breathing peak this high, relative to the low band, shows that there was no averaging.
PLAIN_BREATHING = 0.65
# The exception is an average over this many beats, which lowers the low band too and cuts a deep notch.
LONG_AVERAGE, DEEP_NOTCH = 8, -0.5
# With this share of the intervals split, and at least this many, the extra beats can pass for apnea.
MANY_SPLITS = 0.03, 100
# Where a strap is known to double beats, those that were left are no heartbeats, and far fewer can mislead.
MANY_LEFT_SPLITS = 0.004, 30

_CYCLES = np.fft.rfftfreq(LENGTH)[1:]
_LOG_DIFFERENCE_GAIN = np.log(2 * np.sin(np.pi * _CYCLES))
_TAPER = np.hanning(LENGTH + 2)[1:-1] / np.linalg.norm(np.hanning(LENGTH + 2))
_IS_FAST, _IS_SLOW = _CYCLES >= FAST_FROM, (SLOW_BAND[0] < _CYCLES) & (SLOW_BAND[1] >= _CYCLES)
_TO_CEPSTRUM = 2 * np.cos(2 * np.pi * np.outer(AVERAGED_BEATS, _CYCLES)) / len(_CYCLES)
_LEAST_MS = 1e-3


class TimingTally:
    """Sums a night's RR spectra and split intervals in fixed memory, however its beats arrive."""

    def __init__(self) -> None:
        self._spectra = self._waiting = 0
        self._sum = np.zeros(len(_CYCLES))
        self._group = np.zeros((2, GROUP))  # Times and quality.
        self._fault: TimingFault | None = None
        self._fault_as_of = 0
        self._splits = SplitCounter()

    @property
    def state(self) -> FloatArray:
        """The tally's contents as one array, for a checkpoint."""
        return np.concatenate(
            [[self._spectra, self._waiting], self._sum, self._group.ravel(), self._splits.state]
        )

    @state.setter
    def state(self, values: FloatArray) -> None:
        self._spectra, self._waiting = int(values[0]), int(values[1])
        self._sum, group, self._splits.state = np.split(
            values[2:].copy(), [len(_CYCLES), len(_CYCLES) + 2 * GROUP]
        )
        self._group = group.reshape(2, GROUP)

    def add(self, times_s: FloatArray, quality: FloatArray) -> None:
        self._splits.add(times_s)
        while len(times_s):
            count = min(len(times_s), GROUP - self._waiting)
            self._group[:, self._waiting : self._waiting + count] = times_s[:count], quality[:count]
            times_s, quality = times_s[count:], quality[count:]
            self._waiting = (self._waiting + count) % GROUP
            if not self._waiting:
                self._add_group()

    def fault(self, *, was_mended: bool = False) -> TimingFault | None:
        """Return the night's timing fault, or None if there is none or too few beats to tell.

        `was_mended` says that many doubled beats were taken out of these beats.
        """
        share, least = MANY_LEFT_SPLITS if was_mended else MANY_SPLITS
        if self._splits.split >= max(least, share * self._splits.beats):
            return "extra_beats"
        if self._spectra >= MIN_SPECTRA and self._spectra != self._fault_as_of:
            # The mean log of a noisy amplitude lies this far under the log of its true level.
            steps = self._sum / self._spectra + np.euler_gamma / 2
            self._fault, self._fault_as_of = _fault_of(steps - _LOG_DIFFERENCE_GAIN), self._spectra
        return self._fault

    def _add_group(self) -> None:
        """Add the log spectrum of a full group of beats to the sum, if it has enough NN intervals."""
        intervals = intervals_of(self._group[0], self._group[1])
        rr_ms = 1000 * intervals.rr_s[intervals.kind == CLEAN][: LENGTH + 1]
        if len(rr_ms) > LENGTH:
            # Differences have a flatter spectrum, so the slow waves do not leak into the notches.
            self._sum += np.log(np.abs(np.fft.rfft(_TAPER * (rr_ms[1:] - rr_ms[:-1]))[1:]) + _LEAST_MS)
            self._spectra += 1


def _fault_of(log_rr_ms: FloatArray) -> TimingFault | None:
    """Classify a mean log spectrum of RR intervals as averaged or jittery, or return None if neither."""
    fast = log_rr_ms[_IS_FAST] - log_rr_ms[_IS_SLOW].mean()
    cepstrum = _TO_CEPSTRUM @ log_rr_ms
    is_faint = np.exp(fast.mean()) < (NOTCHED_FAST_RATIO if cepstrum.min() < NOTCH else MIN_FAST_RATIO)
    is_long_average = cepstrum[AVERAGED_BEATS >= LONG_AVERAGE].min() < DEEP_NOTCH
    if is_faint and (is_long_average or np.exp(fast.max()) < PLAIN_BREATHING):
        return "averaged_intervals"
    log_jitter_ms = log_rr_ms - _LOG_DIFFERENCE_GAIN
    floor = np.convolve(
        log_jitter_ms[_CYCLES >= JITTER_FROM], np.ones(FLOOR_BINS) / FLOOR_BINS, "valid"
    ).min()
    is_flat = np.exp(floor - log_jitter_ms[_IS_FAST].mean()) > MIN_FLATNESS
    return "jittery_intervals" if is_flat and np.exp(floor) > MAX_JITTER_MS else None
