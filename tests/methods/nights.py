"""Nights and ECGs built to have known rhythms."""

from dataclasses import replace

import numpy as np

from monitor.events import Samples
from monitor.night import analyze_beats


def sine(frequency_hz, amplitude, start_s=0, end_s=np.inf):
    return lambda t: amplitude * np.sin(2 * np.pi * frequency_hz * t) * ((t >= start_s) & (t < end_s))


def beats_with(duration_s, *rhythms, seed=0):
    """Return beats about a second apart, whose intervals swing with each rhythm, and drift and jitter."""
    grid_s = np.arange(0, duration_s, 0.1)
    rr_s = 1 + sum(rhythm(grid_s) for rhythm in (sine(0.005, 0.03), *rhythms))
    cycles = np.cumsum(0.1 / rr_s)
    times_s = np.interp(np.arange(1, cycles[-1]), cycles, grid_s)
    return times_s + np.random.default_rng(seed).normal(0, 0.002, len(times_s))


def with_amplitudes(night, *rhythms, gain=1.0):
    """Return the night as if it had come from an ECG whose beats' size swings with each rhythm."""
    times_s = night.heartbeats.times_s
    noise = np.random.default_rng(1).normal(0, 0.005, len(times_s))
    size = gain * (1 + noise + sum(rhythm(times_s) for rhythm in rhythms))
    beats = replace(
        night.heartbeats, amplitude=size, qrs_area=size / 30, qrst_area=size / 10, rr_area=size / 8
    )
    return replace(night, heartbeats=beats, sample_rate_hz=250.0)


def coupled_night(duration_s, *rhythms, gain=1.0):
    return with_amplitudes(analyze_beats(beats_with(duration_s, *rhythms)), *rhythms, gain=gain)


def triangle(times_s, peak_s, half_width_s):
    return np.maximum(1 - np.abs(times_s - peak_s) / half_width_s, 0)


def drawn_ecg(beats_s, rate_hz=250, t_wave=0.3, t_peak_s=0.26):
    """Draw an ECG from triangles: an R wave 1 high and 80 ms wide, and a T wave 160 ms wide."""
    times_s = np.arange(0, beats_s[-1] + 1, 1 / rate_hz)
    since_s = times_s - beats_s[np.maximum(np.searchsorted(beats_s, times_s + 0.1) - 1, 0)]
    return triangle(since_s, 0, 0.04) + t_wave * triangle(since_s, t_peak_s, 0.08)


def reader(ecg, rate_hz=250, block=10_000):
    return lambda: (Samples(ecg[first : first + block], rate_hz) for first in range(0, len(ecg), block))


def labels_between(night, start_s, end_s):
    return {epoch.label for epoch in night.epochs if start_s <= epoch.start_s < end_s}
