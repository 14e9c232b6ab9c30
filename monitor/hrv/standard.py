"""The standard HRV measures of one window: the Task Force's (1996) and the usual non-linear ones.

They are for researchers, and no verdict depends on them. Where the literature leaves a choice open, it is
made as in NeuroKit2. `nn_ms` holds all of a window's intervals in milliseconds, with NaN in place of each
one that is not NN, so that no difference, box or template can reach across a removed beat.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import trapezoid
from scipy.interpolate import make_interp_spline
from scipy.signal import detrend, welch
from scipy.spatial import KDTree

from monitor.events import FloatArray
from monitor.hrv.time_domain import NN50_S

MEASURES = (
    *("mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50_pct", "triangular_index"),
    *("vlf_ms2", "lf_ms2", "hf_ms2", "lf_hf_ratio"),
    *("sd1_ms", "sd2_ms", "dfa_alpha1", "sample_entropy"),
)
MIN_COVERAGE_PCT = 80.0  # NN intervals must fill this much of a window to speak for it.
MIN_SPECTRUM_COVERAGE_PCT = 90.0  # A spectrum needs more, because a bridged hole has no power.
MIN_NONLINEAR_INTERVALS = 100  # With fewer, DFA, entropy and the histogram's peak are mostly chance.

HISTOGRAM_BIN_MS = 1000 / 128  # The Task Force's.
RESAMPLING_HZ = 10.0
# Each band's limits in hertz, and the shortest window in seconds that can show it.
BANDS = {"vlf_ms2": (0.0033, 0.04, 300), "lf_ms2": (0.04, 0.15, 120), "hf_ms2": (0.15, 0.4, 60)}
DFA_BOXES = range(4, 12)  # In beats.
TEMPLATE_BEATS, TOLERANCE_SDS = 2, 0.2  # Sample entropy's m and r.
FLAT_MS = 1e-3  # Less variation than this is rounding error.


def coverage_pct(nn_ms: FloatArray, window_s: float) -> float:
    """Return the NN intervals' total length as a percentage of the window's, up to 100."""
    return min(100 * float(np.nansum(nn_ms)) / (1000 * window_s), 100.0)


def standard_measures(end_s: FloatArray, nn_ms: FloatArray, window_s: float) -> dict[str, float]:
    """Return the `MEASURES` of a window whose intervals end at `end_s`. Any that lacks data is NaN."""
    measures = dict.fromkeys(MEASURES, math.nan)
    covered_pct = coverage_pct(nn_ms, window_s)
    if covered_pct < MIN_COVERAGE_PCT:
        return measures
    measures |= _time_domain(nn_ms)
    if covered_pct >= MIN_SPECTRUM_COVERAGE_PCT:
        measures |= _band_powers(end_s, nn_ms, window_s)
        if measures["hf_ms2"] > FLAT_MS**2:
            measures["lf_hf_ratio"] = measures["lf_ms2"] / measures["hf_ms2"]
    if np.isfinite(nn_ms).sum() >= MIN_NONLINEAR_INTERVALS and measures["sdnn_ms"] > FLAT_MS:
        measures["triangular_index"] = _triangular_index(nn_ms)
        measures["dfa_alpha1"] = _dfa_alpha1(nn_ms)
        measures["sample_entropy"] = _sample_entropy(nn_ms, TOLERANCE_SDS * measures["sdnn_ms"])
    return measures


def _unbroken(rows: FloatArray) -> FloatArray:
    """Return the rows that hold no NaN."""
    return rows.compress(np.isfinite(rows).all(axis=1), axis=0)


def _time_domain(nn_ms: FloatArray) -> dict[str, float]:
    """Return the time-domain measures, and the two axes of the Poincaré plot."""
    first_ms, second_ms = _unbroken(sliding_window_view(nn_ms, 2)).T
    steps_ms = second_ms - first_ms
    return {
        "mean_nn_ms": float(np.nanmean(nn_ms)),
        "sdnn_ms": float(np.nanstd(nn_ms, ddof=1)),
        "rmssd_ms": math.sqrt(np.mean(steps_ms**2)),
        "pnn50_pct": 100 * np.count_nonzero(np.abs(steps_ms) > 1000 * NN50_S) / (len(steps_ms) + 1),
        "sd1_ms": np.std(steps_ms, ddof=1) / math.sqrt(2),
        "sd2_ms": np.std(first_ms + second_ms, ddof=1) / math.sqrt(2),
    }


def _triangular_index(nn_ms: FloatArray) -> float:
    """Return the number of NN intervals divided by the height of their histogram."""
    counts = np.bincount((nn_ms[np.isfinite(nn_ms)] // HISTOGRAM_BIN_MS).astype(int))
    return float(counts.sum() / counts.max())


def _band_powers(end_s: FloatArray, nn_ms: FloatArray, window_s: float) -> dict[str, float]:
    """Return the power in each of `BANDS` that the window is long enough for, by Welch's method."""
    is_nn = np.isfinite(nn_ms)
    times_s = end_s[is_nn]
    # Rounding can put the last point just past the last beat.
    grid_s = np.arange(times_s[0], times_s[-1], 1 / RESAMPLING_HZ).clip(max=times_s[-1])
    series_ms = make_interp_spline(times_s, nn_ms[is_nn], k=2)(grid_s)
    # Across a hole a spline can swing wildly, so a straight line bridges it.
    in_hole = ~is_nn[end_s.searchsorted(grid_s)] | ~is_nn[end_s.searchsorted(grid_s, side="right") - 1]
    series_ms[in_hole] = np.interp(grid_s[in_hole], times_s, nn_ms[is_nn])
    # Three half-length segments overlap by half. With an odd length only two would fit, and the window's last
    # quarter would be left out.
    half = len(grid_s) // 4 * 2
    hz, density = welch(
        series_ms - series_ms.mean(), RESAMPLING_HZ, nperseg=half, nfft=2 * half, detrend=False
    )
    powers = {}
    for name, (low_hz, high_hz, shortest_s) in BANDS.items():
        if window_s >= shortest_s:
            inside = (hz >= low_hz) & (hz < high_hz)
            powers[name] = float(trapezoid(density[inside], hz[inside]))
    return powers


def _dfa_alpha1(nn_ms: FloatArray) -> float:
    """Return the short-term exponent of detrended fluctuation analysis, in boxes that overlap by half."""
    fluctuations_ms = []
    for beats in DFA_BOXES:
        boxes_ms = _unbroken(sliding_window_view(nn_ms[:-1], beats)[:: beats // 2])
        if len(boxes_ms) < 2:
            return math.nan
        variances = detrend(boxes_ms.cumsum(axis=1)).var(axis=1)
        variances = variances[variances > FLAT_MS**2]  # Coarse timing makes some short boxes exactly level.
        if not len(variances):
            return math.nan
        fluctuations_ms.append(math.sqrt(variances.mean()))
    return float(np.polyfit(np.log(DFA_BOXES), np.log(fluctuations_ms), 1)[0])


def _sample_entropy(nn_ms: FloatArray, tolerance_ms: float) -> float:
    """Return the sample entropy (Richman and Moorman 2000), or NaN if no two templates match."""
    templates = _unbroken(sliding_window_view(nn_ms, TEMPLATE_BEATS + 1))
    shorter, longer = (
        tree.count_neighbors(tree, tolerance_ms, p=math.inf) - len(templates)  # Less the self-matches.
        for tree in (KDTree(templates[:, :-1]), KDTree(templates))
    )
    return math.log(shorter / longer) if longer else math.nan
