"""Find the main rest period of a recording that is much longer than a night. It does not detect sleep."""

from datetime import datetime

import numpy as np

from monitor.events import FloatArray
from monitor.night.counts import BIN_S, BinnedCounts

LONGEST_NIGHT_S = 11 * 3600  # Of heartbeat. Time with the strap off does not count.
LENGTHS_H = (6, 10)  # Of a rest period.

# Each sign of rest scores about 1 where it is plain.
SLOWER, MOST_SLOWER = 0.2, 0.75  # In log heart rate, against the recording's median.
STEADIER, STEADY = (
    0.5,
    0.01,
)  # In the log of its change from bin to bin. A change under `STEADY` is no change.
APNEA_WEIGHT = 2.0  # Apnea comes only in sleep, and must not be left outside.
LYING_WEIGHT, UPRIGHT_WEIGHT = 1.0, 3.0
CLOCK_WEIGHT, DEEPEST_HOUR = 0.5, 3.0  # Weak, so that a day sleeper's heart overrules it.
# The period is the stretch that scores most above a level, which lies this far from the mean to the best.
LEVEL = 0.35
GAP_COST = 0.1


def is_longer_than_a_night(counts: BinnedCounts) -> bool:
    return bool(np.isfinite(counts.heart_rates_bpm()).sum() * BIN_S > LONGEST_NIGHT_S)


def main_rest(counts: BinnedCounts, started_at: datetime | None) -> tuple[int, int]:
    """Its first bin, and the one after its last. Only for a recording that `is_longer_than_a_night`."""
    rates_bpm = counts.heart_rates_bpm()
    has_rate = np.isfinite(rates_bpm)
    scores = _signs_of_rest(counts, started_at)
    scores[has_rate] += _heart_at_rest(np.log(rates_bpm[has_rate]))

    shortest, longest = (round(3600 * hours / BIN_S) for hours in LENGTHS_H)
    mean, best = (
        scores[has_rate].mean(),
        np.convolve(scores[has_rate], np.ones(shortest), "valid").max() / shortest,
    )
    gains = np.where(has_rate, scores - mean - LEVEL * (best - mean), -GAP_COST)
    running = np.concatenate([[0.0], np.cumsum(gains), np.full(longest, -np.inf)])
    firsts = np.arange(len(gains))[:, None]
    totals = running[firsts + np.arange(shortest, longest + 1)] - running[firsts]
    first, extra = divmod(int(totals.argmax()), totals.shape[1])
    return first, first + shortest + extra


def _heart_at_rest(log_rates: FloatArray) -> FloatArray:
    slowness = np.clip((np.median(log_rates) - log_rates) / SLOWER, -MOST_SLOWER, MOST_SLOWER)
    steps = np.pad(np.abs(np.diff(log_rates)), 1, "edge")
    change = np.log((steps[:-1] + steps[1:]) / 2 + STEADY)
    return np.asarray(slowness + (np.median(change) - change) / STEADIER)


def _signs_of_rest(counts: BinnedCounts, started_at: datetime | None) -> FloatArray:
    """From the verdicts, the position and the clock."""
    apnea, lying, upright = (counts.column(name) / BIN_S for name in ("apnea_s", "lying_s", "upright_s"))
    scores = APNEA_WEIGHT * apnea + LYING_WEIGHT * lying - UPRIGHT_WEIGHT * upright
    if started_at:
        hours = started_at.hour + started_at.minute / 60 + np.arange(len(scores)) * BIN_S / 3600
        scores += CLOCK_WEIGHT * np.cos(2 * np.pi * (hours - DEEPEST_HOUR) / 24)
    return scores
