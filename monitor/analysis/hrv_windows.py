"""A night as a table of standard HRV, with a row for each window."""

from __future__ import annotations  # So that help() shows types by their short names.

import math
import os
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from monitor.analysis import analyze
from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.events.rhythm import LOST, NORMAL, REGULAR
from monitor.hrv.intervals import ABNORMAL, CLEAN, intervals_of
from monitor.hrv.standard import MEASURES, coverage_pct, standard_measures
from monitor.limits import HRV_WINDOW_RANGE_S, HRV_WINDOW_S
from monitor.night import Night
from monitor.timebase.spans import SAME_TIME_S

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ("start_s", *MEASURES, "nn_count", "corrected_pct", "coverage_pct", "apnea_pct", "assessed_pct")
MIN_ASSESSED_PCT = 50.0  # With less of a window assessed, the share of apnea does not speak for it.


def hrv_table(path_or_night: str | os.PathLike[str] | Night, window_s: float = HRV_WINDOW_S) -> DataFrame:
    """Return a pandas `DataFrame` of standard heart rate variability, with a row for each window.

    `path_or_night`: a recording's path, or a `Night`. For an array, or for a file that needs a keyword such
    as `rate_hz`, give the `Night` that `analyze` returns.
    `window_s`: the length of each window in seconds, from 30 to 86,400. Windows do not overlap.

    The columns are `start_s`, `mean_nn_ms`, `sdnn_ms`, `rmssd_ms`, `pnn50_pct`, `triangular_index`,
    `vlf_ms2`, `lf_ms2`, `hf_ms2`, `lf_hf_ratio`, `sd1_ms`, `sd2_ms`, `dfa_alpha1` and `sample_entropy`.
    They are measured on NN intervals, and are NaN where a window has too few. `nn_count` is the number of
    those, `corrected_pct` the share of intervals that were removed, and `coverage_pct` the share of the
    window that the rest fill. `apnea_pct` is the share of apnea in the `assessed_pct` of the window that has
    a verdict. The manual's page on HRV defines them all.

    Raises `InputError` for a window outside its limits, or a file that cannot be read.
    """
    import pandas

    _check_window(window_s)
    if not isinstance(path_or_night, Night | str | os.PathLike):
        raise InputError(
            "hrv_table takes a recording's path or a Night. Give analyze(ecg, rate_hz=...) for an ECG, or "
            "analyze_beats(times) for beat times."
        )
    night = path_or_night if isinstance(path_or_night, Night) else analyze(path_or_night)
    return pandas.DataFrame(hrv_rows(night, window_s), columns=COLUMNS)


def hrv_rows(night: Night, window_s: float) -> list[list[float]]:
    """Return the values of `COLUMNS` for each window. An interval belongs to the window in which it ends."""
    _check_window(window_s)
    windows = math.ceil((night.duration_s - SAME_TIME_S) / window_s)
    edges_s: FloatArray = window_s * np.arange(windows + 1, dtype=np.float64)
    end_s, nn_ms = night.heartbeats.times_s[1:], nn_intervals_ms(night)
    apnea_s = _seconds_labelled(night, "apnea", edges_s)
    assessed_s = apnea_s + _seconds_labelled(night, "normal", edges_s)
    rows = []
    for index, (first, last) in enumerate(pairwise(end_s.searchsorted(edges_s).tolist())):
        own_ms = nn_ms[first:last]
        count = int(np.isfinite(own_ms).sum())
        assessed_pct = 100 * assessed_s[index] / window_s
        rows.append(
            [
                edges_s[index],
                *standard_measures(end_s[first:last], own_ms, window_s).values(),
                count,
                100 * (len(own_ms) - count) / len(own_ms) if len(own_ms) else math.nan,
                coverage_pct(own_ms, window_s),
                100 * apnea_s[index] / assessed_s[index] if assessed_pct >= MIN_ASSESSED_PCT else math.nan,
                assessed_pct,
            ]
        )
    return rows


def nn_intervals_ms(night: Night) -> FloatArray:
    """Return the length of every interval between the night's beats, with NaN for each that is not NN."""
    beats = night.heartbeats
    intervals = intervals_of(beats.times_s, beats.quality)
    is_nn = intervals.kind == CLEAN  # This stands for beats that an earlier release stored with no label.
    if beats.label_codes is not None:
        classes, shown, rhythm = beats.label_codes
        is_normal = (classes == NORMAL) & (rhythm == REGULAR)
        # Deep sinus arrhythmia puts true intervals out of step with their neighbours, so the labels decide.
        is_plausible = np.isin(intervals.kind, (CLEAN, ABNORMAL)) & (shown[1:] != LOST)
        is_nn = np.where(np.isnan(classes[1:]), is_nn, is_plausible & is_normal[:-1] & is_normal[1:])
    for gap in night.gaps:
        first = intervals.end_s.searchsorted(gap.start_s, side="right")
        is_nn[first : beats.times_s.searchsorted(gap.end_s)] = False
    # Rounding keeps the error of a subtraction from moving an interval to another bin of the histogram.
    return np.where(is_nn, np.round(1000 * intervals.rr_s, 4), np.nan)


def _seconds_labelled(night: Night, label: str, edges_s: FloatArray) -> FloatArray:
    """Return the seconds with this verdict between each two edges. An epoch across an edge is split there."""
    times_s, totals_s = [0.0], [0.0]
    for epoch in night.epochs:
        if epoch.label == label:
            times_s += epoch.start_s, epoch.start_s + epoch.duration_s
            totals_s += totals_s[-1], totals_s[-1] + epoch.duration_s
    return np.diff(np.interp(edges_s, times_s, totals_s))


def _check_window(window_s: object) -> None:
    low_s, high_s = HRV_WINDOW_RANGE_S
    if not (isinstance(window_s, Real) and low_s <= float(window_s) <= high_s):
        raise InputError(
            f"the window cannot be {window_s!r}. Give it in seconds, from {low_s} to {high_s:,}."
        )
