"""A simulated heart, as a strap reports it.

Its RR intervals are random, so a few in a row identify their beats.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_sim.synthesis import synthesize_ecg
from monitor.sources.wire.straps import ECG_FRAME, HEART_RATE_MEASUREMENT

DURATION_S = 3600
RATE_HZ = 130.146
FRAME_S = 73 / RATE_HZ
RR_DELAY_S = 0.2  # From a beat until the strap has found it.
TICKS = np.cumsum(np.random.default_rng(0).integers(800, 1000, round(1.2 * DURATION_S)))
BEATS_S = TICKS / 1024
SIGNATURE = 8  # This many RR intervals in a row identify a beat.


@cache
def microvolts():
    return np.round(1000 * np.concatenate(list(synthesize_ecg(BEATS_S, RATE_HZ, DURATION_S)))).astype("<i4")


def frame(end_s, values):
    samples = np.asarray(values, "<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    return b"\0" + round(end_s * 1e9).to_bytes(8, "little") + b"\0" + samples


def ecg_frame(number, worn=True):
    """Return the H10 ECG frame that is complete at `number * FRAME_S`."""
    return frame(6e8 + number * FRAME_S, worn * microvolts()[73 * (number - 1) : 73 * number])


def acceleration_frame(second, gravity_mg):
    xyz = np.add(gravity_mg, np.random.default_rng(second).integers(-5, 6, (25, 3))).astype("<i2")
    return b"\2" + round((6e8 + second) * 1e9).to_bytes(8, "little") + b"\1" + xyz.tobytes()


def measurement(second, flags=0x10):
    """Return the heart-rate notification that the strap sends at `second`."""
    first, last = BEATS_S.searchsorted([second - 1 - RR_DELAY_S, second - RR_DELAY_S])
    return bytes([flags, 68]) + np.diff(TICKS[max(first - 1, 0) : last]).astype("<u2").tobytes()


def notifications(until_s, ecg_runs_s, released_s=0.0):
    """Return a strap's notifications: RR intervals throughout, and ECG frames within each (start, end).

    No frame arrives before `released_s`.
    """
    sent = [(second, HEART_RATE_MEASUREMENT + measurement(second)) for second in range(3, until_s)]
    for start_s, end_s in ecg_runs_s:
        for number in range(round(start_s / FRAME_S), round(end_s / FRAME_S)):
            sent.append((max(number * FRAME_S, released_s), ECG_FRAME + ecg_frame(number)))
    return sorted(sent, key=lambda each: each[0])


def true_beats(times_s):
    """Return the index of the true beat for each detected one, or -1 where it cannot be identified."""
    known = sliding_window_view(np.diff(BEATS_S), SIGNATURE)
    known = known - known.mean(axis=1, keepdims=True)
    numbers = np.full(len(times_s), -1)
    for first, run in enumerate(sliding_window_view(np.diff(times_s), SIGNATURE)):
        errors_s = np.abs(known - (run - run.mean())).max(axis=1)
        if errors_s.min() < 0.008:
            found = numbers[first : first + SIGNATURE + 1]
            found[found < 0] = (errors_s.argmin() + np.arange(SIGNATURE + 1))[found < 0]
    return numbers


def assert_true_to_the_heart(night, within_s):
    """Assert that no beat comes twice, and that none is off by more than `within_s` relative to the first."""
    times_s = night.heartbeats.times_s
    numbers = true_beats(times_s)
    assert (numbers < 0).sum() <= SIGNATURE * len(night.gaps)  # A run beside a gap can be too short to name.
    times_s, numbers = times_s[numbers >= 0], numbers[numbers >= 0]
    assert np.diff(numbers).min() >= 1
    errors_s = times_s - BEATS_S[numbers]
    assert np.abs(errors_s - errors_s[0]).max() < within_s
    return numbers
