"""Draw an ECG around beat times, whether simulated or real."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from firmware_sim.sleeper import FloatArray

BLOCK_S = 60.0
BEFORE_R_S, AFTER_R_S = 0.3, 0.6  # One beat's waves fit inside this.
BREATH_GAIN = 0.08  # Breathing turns the heart's axis, and so scales the complex.
BREATH_WANDER_MV = 0.05


class Wave(NamedTuple):
    """One bell-shaped deflection, as in lead II at 60 beats a minute."""

    offset_s: float
    width_s: float
    height_mv: float
    follows_rate: bool = False


WAVES = {
    "P": Wave(-0.17, 0.025, 0.12),
    "Q": Wave(-0.03, 0.009, -0.1),
    "R": Wave(0.0, 0.011, 1.1),
    "S": Wave(0.03, 0.01, -0.22),
    "T": Wave(0.27, 0.05, 0.28, follows_rate=True),
}


def synthesize_ecg(
    beat_times_s: FloatArray,
    sample_rate_hz: float,
    duration_s: float,
    *,
    seed: int = 0,
    breathing: Callable[[FloatArray], FloatArray] | None = None,
    noise_mv: float = 0.02,
) -> Iterator[FloatArray]:
    """Yield an ECG in millivolts with an R wave at each beat time, a minute at a time.

    `breathing` gives the lung volume at given times, from -1 to 1 in a quiet breath.
    """
    rng = np.random.default_rng(seed)
    beats_s = np.asarray(beat_times_s, dtype=np.float64)
    # The QT interval goes with the square root of the RR interval (Bazett).
    stretch = np.sqrt(np.clip(np.diff(beats_s, prepend=-1.0), 0.3, 1.5))
    gain = 1 + BREATH_GAIN * breathing(beats_s) if breathing else np.ones_like(beats_s)
    around = np.arange(-int(BEFORE_R_S * sample_rate_hz), int(AFTER_R_S * sample_rate_hz))

    total, step = round(duration_s * sample_rate_hz), round(BLOCK_S * sample_rate_hz)
    for first in range(0, total, step):
        times_s = np.arange(first, min(first + step, total)) / sample_rate_hz
        near = slice(*np.searchsorted(beats_s, [times_s[0] - AFTER_R_S - 1, times_s[-1] + BEFORE_R_S + 1]))
        samples = np.round(beats_s[near, None] * sample_rate_hz).astype(np.int64) + around
        complexes = gain[near, None] * _complexes(
            samples / sample_rate_hz - beats_s[near, None], stretch[near]
        )
        inside = (samples >= first) & (samples < first + len(times_s))
        block = noise_mv * rng.standard_normal(len(times_s))
        block += np.bincount(samples[inside] - first, complexes[inside], len(times_s))
        if breathing:
            block += BREATH_WANDER_MV * breathing(times_s)
        yield block


def _complexes(from_r_s: FloatArray, stretch: FloatArray) -> FloatArray:
    """Return a row of ECG for each beat: the sum of its waves at the given times from its R wave."""
    total = np.zeros_like(from_r_s)
    for wave in WAVES.values():
        times_s = from_r_s / stretch[:, None] if wave.follows_rate else from_r_s
        total += wave.height_mv * np.exp(-0.5 * ((times_s - wave.offset_s) / wave.width_s) ** 2)
    return total
