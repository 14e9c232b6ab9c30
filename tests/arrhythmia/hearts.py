"""Drawn ECGs and beat times with pauses, ectopic beats and odd rates."""

import numpy as np

from monitor.events import Beats
from monitor.night import analyze_blocks
from monitor.night.cautions import OF_THE_HEART
from tests.ecg.signals import RATE_HZ, draw

# A ventricular beat: no P wave, a broad QRS complex that points down, and a T wave that points the other way.
WIDE_WAVES = {"P": (0, 1, 0), "Q": (0, 1, 0), "R": (0, 0.03, -1.8), "S": (0, 1, 0), "T": (0.26, 0.06, 0.45)}


def sinus(count, bpm=60):
    """Return intervals that swing gently with breathing."""
    return 60 / bpm * (1 + 0.03 * np.sin(1.3 * np.arange(count)) + 0.03 * np.sin(0.11 * np.arange(count)))


def times_of(*intervals_s):
    return np.cumsum(np.hstack(intervals_s))


def ecg_of(times_s, wide=()):
    """Draw an ECG, in which the beats at the indices `wide` are ventricular."""
    duration_s, wide = np.ceil(times_s[-1]) + 1, list(wide)
    ecg = draw(np.delete(times_s, wide), duration_s)
    return ecg + draw(times_s[wide], duration_s, noise_mv=0, **WIDE_WAVES) if wide else ecg


def from_ecg(*blocks):
    return analyze_blocks(blocks, RATE_HZ)


def from_times(times_s):
    return analyze_blocks([Beats(times_s, float(times_s[-1]))], None)


def heart_codes(night):
    return [caution.code for caution in night.cautions if caution.code in OF_THE_HEART]


def places(night, label):
    return [place for place, own in enumerate(night.heartbeats.labels) if own == label]
