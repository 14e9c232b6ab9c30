"""ECGs drawn from known beat times, with waves that a test can reshape."""

import numpy as np

RATE_HZ = 250
# Each wave is a bell: its offset from the R wave and its width in seconds, and its height in millivolts.
WAVES = {
    "P": (-0.17, 0.025, 0.12),
    "Q": (-0.03, 0.008, -0.1),
    "R": (0.0, 0.011, 1.0),
    "S": (0.03, 0.01, -0.2),
    "T": (0.27, 0.05, 0.25),
}


def rhythm(duration_s, bpm=60, first_s=0.5):
    """Return beat times whose intervals swing by 5 %."""
    steps = np.arange(int(duration_s * bpm / 50))
    times_s = first_s + np.concatenate([[0], np.cumsum(60 / bpm * (1 + 0.05 * np.sin(steps * 1.3)))])
    return times_s[times_s < duration_s - 0.15]


def draw(beats_s, duration_s, rate_hz=RATE_HZ, noise_mv=0.01, **waves):
    """Draw an ECG with a beat at each time. A wave's height may be an array with a value for each beat."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    ecg = noise(duration_s, rate_hz) * noise_mv
    for offset_s, width_s, height_mv in {**WAVES, **waves}.values():
        for beat_s, height in zip(beats_s + offset_s, np.broadcast_to(height_mv, len(beats_s)), strict=True):
            near = slice(*times_s.searchsorted([beat_s - 6 * width_s, beat_s + 6 * width_s]))
            ecg[near] += height * np.exp(-0.5 * ((times_s[near] - beat_s) / width_s) ** 2)
    return ecg


def noise(duration_s, rate_hz=RATE_HZ, seed=0):
    return np.random.default_rng(seed).standard_normal(round(duration_s * rate_hz))


def hum(duration_s, mains_hz=50, rate_hz=RATE_HZ):
    """Return mains hum that is a little off its nominal frequency, as real mains is."""
    return np.sin(2 * np.pi * (mains_hz - 0.03) * np.arange(round(duration_s * rate_hz)) / rate_hz)


def during(from_s, until_s, rate_hz=RATE_HZ):
    return slice(round(from_s * rate_hz), round(until_s * rate_hz))


def outside(times_s, from_s, until_s):
    return times_s[(times_s < from_s) | (times_s > until_s)]


def assert_beats(found_s, true_s, within_s=0.004):
    assert len(found_s) == len(true_s)
    np.testing.assert_allclose(found_s, true_s, rtol=0, atol=within_s)


def follow(front_end, *steps):
    """Feed each array and skip each number of seconds, then finish. Returns the times and the quality."""
    parts = [front_end.skip(step) if np.isscalar(step) else front_end.feed(step) for step in steps]
    return np.concatenate([*parts, front_end.finish()], axis=1)
