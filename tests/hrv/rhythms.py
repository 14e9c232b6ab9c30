"""Beat times with known properties."""

import numpy as np


def beats_from(rr_of_time, duration_s, jitter_s=0.0, seed=0):
    """Return beat times whose interval at time t is `rr_of_time(t)`."""
    times_s = [0.4]
    while (next_s := times_s[-1] + rr_of_time(times_s[-1])) < duration_s:
        times_s.append(next_s)
    return np.array(times_s) + np.random.default_rng(seed).normal(0, jitter_s, len(times_s))


def sinus(duration_s, seed=0):
    """Return the beat times of a sinus rhythm at about 60 a minute, with breathing and a slow wander."""

    def rr_s(t):
        return 1 + 0.03 * np.sin(2 * np.pi * 0.23 * t) + 0.02 * np.sin(t / 11) + 0.02 * np.sin(t / 47)

    return beats_from(rr_s, duration_s, 0.004, seed)
