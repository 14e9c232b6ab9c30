"""Find the main rest period of a recording that is much longer than a night. It does not detect sleep."""

from datetime import datetime

import numpy as np

from monitor.events import FloatArray
from monitor.night.counts import BIN_S, BinnedCounts

LONGEST_NIGHT_S = 11 * 3600  # Counts only time with a heartbeat, not time with the strap off.
LENGTHS_H = (6, 10)  # The shortest and the longest rest period.

# Each bin is scored on several signs of rest. A clear sign scores about 1.
# A bin scores 1 per `SLOWER` that its log heart rate is under the median, within +/- `MOST_SLOWER`.
SLOWER, MOST_SLOWER = 0.2, 0.75
STEADIER = 0.5  # A bin scores 1 where the log of its bin-to-bin change in rate is this far under the median.
STEADY = 0.01  # Added to each change in log heart rate, so that smaller changes count as none.
APNEA_WEIGHT = 2.0  # Apnea comes only in sleep, and must not be left outside.
LYING_WEIGHT, UPRIGHT_WEIGHT = 1.0, 3.0
# The time of day weighs little, so that a day sleeper's heart rate overrules it.
CLOCK_WEIGHT, DEEPEST_HOUR = 0.5, 3.0
# The rest period is the stretch whose scores sum highest above a level. That level lies this share of the way
# from the mean score to the mean of the best 6 hours.
LEVEL = 0.35
GAP_COST = 0.1  # The penalty for each bin with no heart rate.


def is_longer_than_a_night(counts: BinnedCounts) -> bool:
    """Tell whether the recording has a heart rate for more than 11 hours."""
    return bool(np.isfinite(counts.heart_rates_bpm()).sum() * BIN_S > LONGEST_NIGHT_S)


def main_rest(counts: BinnedCounts, started_at: datetime | None) -> tuple[int, int]:
    """Find the most restful 6 to 10 hours, and return their first bin and the bin after their last.

    Call it only for a recording that `is_longer_than_a_night`.
    """
    rates_bpm = counts.heart_rates_bpm()
    has_rate = np.isfinite(rates_bpm)
    scores = _signs_of_rest(counts, started_at)
    scores[has_rate] += _heart_at_rest(np.log(rates_bpm[has_rate]))

    shortest, longest = (round(3600 * hours / BIN_S) for hours in LENGTHS_H)
    mean = scores[has_rate].mean()
    best = np.convolve(scores[has_rate], np.ones(shortest), "valid").max() / shortest
    gains = np.where(has_rate, scores - mean - LEVEL * (best - mean), -GAP_COST)
    running = np.concatenate([[0.0], np.cumsum(gains), np.full(longest, -np.inf)])
    firsts = np.arange(len(gains))[:, None]
    totals = running[firsts + np.arange(shortest, longest + 1)] - running[firsts]
    first, extra = divmod(int(totals.argmax()), totals.shape[1])
    return first, first + shortest + extra


def _heart_at_rest(log_rates: FloatArray) -> FloatArray:
    """Score each bin by how slow and how steady its heart rate is, against the recording's medians."""
    slowness = np.clip((np.median(log_rates) - log_rates) / SLOWER, -MOST_SLOWER, MOST_SLOWER)
    steps = np.pad(np.abs(np.diff(log_rates)), 1, "edge")
    change = np.log((steps[:-1] + steps[1:]) / 2 + STEADY)
    return np.asarray(slowness + (np.median(change) - change) / STEADIER)


def _signs_of_rest(counts: BinnedCounts, started_at: datetime | None) -> FloatArray:
    """Score each bin for rest from its apnea verdicts, the body's position and the time of day."""
    apnea, lying, upright = (counts.column(name) / BIN_S for name in ("apnea_s", "lying_s", "upright_s"))
    scores = APNEA_WEIGHT * apnea + LYING_WEIGHT * lying - UPRIGHT_WEIGHT * upright
    if started_at:
        hours = started_at.hour + started_at.minute / 60 + np.arange(len(scores)) * BIN_S / 3600
        scores += CLOCK_WEIGHT * np.cos(2 * np.pi * (hours - DEEPEST_HOUR) / 24)
    return scores
