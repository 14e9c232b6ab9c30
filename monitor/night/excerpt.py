"""Seconds or minutes of a night with their ECG, and the curves that can be drawn from them."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.channels.oxygen import night_readings
from monitor.events import BoolArray, Epoch, FloatArray, SideSamples
from monitor.night.entry import Entry
from monitor.night.heart_rate import beat_rates_bpm
from monitor.night.parts import Heartbeats, Outage

LONGEST_BREATHING_HOLE_S = 4.0  # Beats further apart than this cannot follow a breath.
# Among many early or wide beats, even those labelled normal vary in height for reasons other than breathing.
NEIGHBOURS, MOST_UNUSUAL = 9, 2


@dataclass(frozen=True, eq=False)
class Excerpt:
    """All that is stored of a night from `start_s` to `end_s`, timed from the night's start as trimmed.

    Beats, verdicts, gaps and SpO2 may reach a little beyond both ends.
    """

    entry: Entry
    start_s: float
    end_s: float
    ecg: tuple[SideSamples, ...]  # Runs of samples in order of time, only for the part that was asked for.
    heartbeats: Heartbeats
    epochs: tuple[Epoch, ...]
    gaps: tuple[Outage, ...]
    side_samples: tuple[SideSamples, ...]

    def trace(self) -> tuple[FloatArray, FloatArray]:
        """Return the times and values of the ECG's samples, with a NaN between runs that do not meet."""
        times_s, values, end_s = [np.empty(0)], [np.empty(0)], None
        for run in self.ecg:
            if end_s is not None and run.start_s - end_s > 1 / run.sample_rate_hz:
                times_s.append(np.array([end_s]))
                values.append(np.array([np.nan]))
            times_s.append(run.times_s)
            values.append(run.values)
            end_s = run.end_s
        return np.concatenate(times_s), np.concatenate(values)

    def has_ecg_at(self, times_s: FloatArray) -> BoolArray:
        """Tell which of these moments a run of the excerpt's ECG covers."""
        ends_s = np.array([-np.inf, *(run.end_s for run in self.ecg)])
        runs_begun = np.array([run.start_s for run in self.ecg]).searchsorted(times_s, "right")
        return times_s < ends_s[runs_begun]

    def is_labelled(self) -> BoolArray:
        """Tell which beats have a label. Those of a live night's last minutes, or an old night's, do not."""
        return np.isin(self.heartbeats.times_s, self.heartbeats.label_rows()[:, 0])

    def rates_bpm(self) -> FloatArray:
        """Return the heart rate at each beat, or NaN where beats may be lost from the interval before it.

        A beat with no label yet is not known to follow lost time, so the gaps are checked too.
        """
        times_s = self.heartbeats.times_s
        rates_bpm = beat_rates_bpm(self.heartbeats)
        after_gaps = times_s.searchsorted([(gap.start_s + gap.end_s) / 2 for gap in self.gaps])
        rates_bpm[np.isin(np.arange(len(times_s)), after_gaps) & ~self.is_labelled()] = np.nan
        return rates_bpm

    def breathing(self) -> tuple[FloatArray, FloatArray]:
        """Return the ECG-derived respiration: the time and height of each clean, normal beat.

        Beats among many that are early, wide or noisy are left out too. A NaN breaks the curve at long holes.
        """
        beats = self.heartbeats
        is_usual = np.isfinite(beats.amplitude) & ~np.isin(beats.labels, ["S", "V"])
        if len(is_usual) >= NEIGHBOURS:
            is_usual &= np.convolve(~is_usual, np.ones(NEIGHBOURS), "same") <= MOST_UNUSUAL
        times_s, heights = beats.times_s[is_usual], beats.amplitude[is_usual]
        breaks = np.flatnonzero(np.diff(times_s) > LONGEST_BREATHING_HOLE_S) + 1
        return np.insert(times_s, breaks, times_s[breaks]), np.insert(heights, breaks, np.nan)

    def saturations(self) -> tuple[FloatArray, FloatArray]:
        """Return the middle of each second and its SpO2, which is NaN where there is no reading."""
        spo2 = night_readings(self.side_samples, self.end_s)
        seconds = np.arange(math.floor(self.start_s), len(spo2))
        return seconds.astype(np.float64) + 0.5, spo2[seconds]

    def lost_share(self) -> float:
        """Return the share of the excerpt, from 0 to 1, that lies in gaps or in missing samples."""
        lost_s = sum(
            max(0.0, min(gap.end_s, self.end_s) - max(gap.start_s, self.start_s)) for gap in self.gaps
        )
        missing_s = sum(np.isnan(run.values).sum() / run.sample_rate_hz for run in self.ecg)
        return min(1.0, max(lost_s, missing_s) / max(self.end_s - self.start_s, 1.0))
