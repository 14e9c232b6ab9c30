"""Measure how well an oximeter's pulse tells its own night from another person's."""

from collections.abc import Sequence

import numpy as np

from monitor.config import WindowSettings
from monitor.config.recipes import STANDARD
from monitor.evaluation.datasets.databases import training_nights
from monitor.evaluation.datasets.folders import Data
from monitor.evaluation.datasets.spo2_traces import apnea_ecg_spo2, las_palmas_spo2
from monitor.evaluation.metrics import percent
from monitor.events import FloatArray, Json
from monitor.hrv import FeatureSpec
from monitor.night.matching import heart_rate_at
from monitor.night.oximeter_check import MAX_CLOCK_ERROR_S, place_by_pulse
from monitor.training.oxygen_part import RING_STEP_S
from monitor.training.progress import Progress, Steps

PULSE_AVERAGED_S, PULSE_NOISE_BPM = 8, 1.5


def evaluate_pairings(data: Data, window: WindowSettings, progress: Progress = None) -> Json:
    """Count how often a night is matched with its own simulated ring pulse, and with other nights' pulses.

    Every night that has SpO2 is tried against every such night, with and without a shared clock.
    """
    nights = training_nights(data)
    nights = [*las_palmas_spo2(data, nights, FeatureSpec(STANDARD, window)), *apnea_ecg_spo2(data, nights)]
    pulses = [ring_pulse(night.beat_times_s, seed) for seed, night in enumerate(nights)]
    clocks = {"both start by the same clock": (0.0, MAX_CLOCK_ERROR_S), "with no clock": (None, np.inf)}
    standings: dict[tuple[str, str], list[str]] = {}
    for night in Steps(progress, len(nights)).over(nights):
        times_s = night.beat_times_s
        heart_bpm = heart_rate_at(
            np.arange(int(night.duration_s), dtype=float), times_s, np.ones_like(times_s)
        )
        for other, pulse_bpm in zip(nights, pulses, strict=True):
            for name, clock in clocks.items():
                key = "its own pulse" if other is night else "another night's", name
                standings.setdefault(key, []).append(place_by_pulse(heart_bpm, pulse_bpm, *clock).standing)
    return {
        "rows": [_pairing_row(*key, found) for key, found in sorted(standings.items())],
        "notes": ["Each pulse is made from recorded beats, and is not a real ring's."],
    }


def ring_pulse(times_s: FloatArray, seed: int) -> FloatArray:
    """Simulate a ring's pulse for each second: averaged, noisy, rounded, and updated every 4 s."""
    at_s = np.arange(0, times_s[-1], RING_STEP_S)
    before, by_now = np.interp([at_s - PULSE_AVERAGED_S, at_s], times_s, np.arange(len(times_s)))
    noise_bpm = np.random.default_rng(seed).normal(0, PULSE_NOISE_BPM, len(at_s))
    return np.repeat((60 * (by_now - before) / PULSE_AVERAGED_S + noise_bpm).round(), RING_STEP_S)


def _pairing_row(pulse: str, clock: str, standings: Sequence[str]) -> Json:
    """Count how many pairings of one kind were matched, left unchecked and refused."""
    return {
        "pulse": pulse,
        "clock": clock,
        "pairings": len(standings),
        "matched": standings.count("matched"),
        "unchecked": standings.count("unchecked"),
        "refused": standings.count("contradicted"),
        "refused_pct": percent(standings.count("contradicted") / len(standings)),
    }
