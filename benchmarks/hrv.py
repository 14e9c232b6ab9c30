"""Compare `hrv_table` with NeuroKit2, in every clean five-minute window of the healthy recordings."""

from collections.abc import Iterator
from pathlib import Path

import neurokit2
import numpy as np
import pandas
from neurokit2.hrv.hrv_nonlinear import _hrv_nonlinear_poincare

import monitor
from benchmarks.harness import Result, main
from monitor.events import FloatArray
from monitor.formats import list_recordings
from monitor.hrv.standard import MEASURES

WINDOW_S = 300
TARGET_PCT = 2.0
BANDS_HZ = [(0.0033, 0.04), (0.04, 0.15), (0.15, 0.4)]


def run(recordings: Path) -> Iterator[Result]:
    our_rows, their_rows = [], []
    for path in list_recordings(recordings / "healthy"):
        night = monitor.analyze(path)
        times_s = night.heartbeats.times_s
        for row in monitor.hrv_table(night).query("corrected_pct == 0 and coverage_pct > 99").itertuples():
            first, last = times_s.searchsorted([row.start_s, row.start_s + WINDOW_S])
            # Unrounded, a difference of exactly 50 ms would count towards NeuroKit2's pNN50 by chance.
            their_rows.append(_by_neurokit(np.round(1000 * np.diff(times_s[max(first - 1, 0) : last]), 4)))
            our_rows.append(row)
    ours, theirs = pandas.DataFrame(our_rows), pandas.DataFrame(their_rows)
    for name in MEASURES:
        yield _compared(f"`{name}` against NeuroKit2", ours[name], theirs[name])
    for name in "lf_ms2", "hf_ms2":
        case, default, is_cut = f"`{name}` against `hrv_frequency`", theirs[f"default_{name}"], theirs.is_cut
        yield _compared(f"{case}, where that reads the whole window", ours[name][~is_cut], default[~is_cut])
        cut = _compared(f"{case}, where that drops the last quarter", ours[name][is_cut], default[is_cut])
        yield Result(cut.case, cut.measured, "none, as the definitions differ", True)


def _compared(case: str, ours: pandas.Series, theirs: pandas.Series) -> Result:
    """Return the median and worst difference. A NaN on either side misses the target."""
    apart_pct = 100 * ((ours - theirs) / theirs).abs().where(ours != theirs, 0.0).to_numpy()
    measured = f"median {np.median(apart_pct):.3f} %, worst {apart_pct.max():.3f} %, in {len(ours):,} windows"
    return Result(case, measured, f"{TARGET_PCT:g} %", bool(apart_pct.max() <= TARGET_PCT))


def _by_neurokit(rr_ms: FloatArray) -> dict[str, float]:
    """Return NeuroKit2's measures of the intervals, under our names.

    The non-linear ones are called as `hrv_nonlinear` calls them, without the dozens that make it slow. The
    spectrum is called as `hrv_frequency` calls it, without the two departures that docs/hrv.md describes.
    """
    intervals = {"RRI": rr_ms, "RRI_Time": rr_ms.cumsum() / 1000}
    found = neurokit2.hrv_time(intervals).join(neurokit2.hrv_frequency(intervals, normalize=False)).iloc[0]
    series, _, rate_hz = neurokit2.intervals_process(rr_ms, intervals["RRI_Time"], interpolate=True)
    whole = series[: len(series) // 4 * 4]
    vlf, lf, hf = neurokit2.signal_power(whole, BANDS_HZ, rate_hz, normalize=False, min_frequency=0.001).iloc[
        0
    ]
    poincare = _hrv_nonlinear_poincare(rr_ms, out={})
    return {
        "mean_nn_ms": found.HRV_MeanNN,
        "sdnn_ms": found.HRV_SDNN,
        "rmssd_ms": found.HRV_RMSSD,
        "pnn50_pct": found.HRV_pNN50,
        "triangular_index": found.HRV_HTI,
        "vlf_ms2": vlf,
        "lf_ms2": lf,
        "hf_ms2": hf,
        "lf_hf_ratio": lf / hf,
        "sd1_ms": poincare["SD1"],
        "sd2_ms": poincare["SD2"],
        "dfa_alpha1": neurokit2.fractal_dfa(rr_ms, scale=np.arange(4, 12))[0],
        "sample_entropy": neurokit2.entropy_sample(rr_ms, tolerance=0.2 * rr_ms.std(ddof=1))[0],
        "default_lf_ms2": found.HRV_LF,
        "default_hf_ms2": found.HRV_HF,
        "is_cut": len(series) % 4 == 2,  # Its segments then have an odd length, and only two of them fit.
    }


if __name__ == "__main__":
    main(run)
