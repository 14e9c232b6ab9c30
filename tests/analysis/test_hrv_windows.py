import math
from dataclasses import replace

import numpy as np
import pandas
import pytest

import monitor
from monitor.events import Beats, Epoch, Gap
from monitor.events.rhythm import IRREGULAR, WIDE
from monitor.hrv.standard import MEASURES, standard_measures
from monitor.night import analyze_blocks
from tests.store.nights import beats_recording, load, save


def modulated(duration_s, rr_s=0.8, lf_s=0.04, hf_s=0.02):
    """Beats whose intervals follow a sine wave at 0.1 Hz and another at 0.25 Hz."""
    times_s = [0.1]
    while times_s[-1] < duration_s - 1.5:
        phase = 2 * math.pi * (times_s[-1] + rr_s)
        times_s.append(times_s[-1] + rr_s + lf_s * math.sin(0.1 * phase) + hf_s * math.sin(0.25 * phase))
    return np.array(times_s)


def measures_of(nn_ms):
    nn_ms = np.array(nn_ms, float)
    end_s = np.nan_to_num(nn_ms, nan=1000).cumsum() / 1000
    return standard_measures(end_s, nn_ms, end_s[-1])


@pytest.fixture(scope="module")
def night():
    return monitor.analyze_beats(modulated(600))


def test_sine_modulated_beats_give_their_known_power(night):
    table = monitor.hrv_table(night)
    assert table.start_s.tolist() == [0, 300]
    assert table.lf_ms2.tolist() == pytest.approx([40**2 / 2] * 2, rel=0.01)
    assert table.hf_ms2.tolist() == pytest.approx([20**2 / 2] * 2, rel=0.03)
    assert table.sdnn_ms.tolist() == pytest.approx([math.sqrt(1000)] * 2, rel=0.01)
    assert table.vlf_ms2.max() < 1


def test_at_60_a_minute_hf_reads_as_low_as_the_manual_says():
    row = monitor.hrv_table(monitor.analyze_beats(modulated(300, rr_s=1.0))).iloc[0]
    assert (row.lf_ms2 / 800, row.hf_ms2 / 200) == pytest.approx((1, 0.95), abs=0.01)


@pytest.mark.parametrize("more_ms", [0, 100, 200, 300])
def test_the_spectrum_takes_in_the_last_quarter_whatever_the_length(more_ms):
    nn_ms = 1000 + 30 * np.sin(0.2 * np.pi * np.arange(300)) * (np.arange(300) > 230)
    end_s = nn_ms.cumsum() / 1000
    end_s[0] -= more_ms / 1000
    assert standard_measures(end_s, nn_ms, 300)["lf_ms2"] > 30


def test_beats_that_are_timed_to_10_ms_have_a_spectrum_wherever_their_window_ends():
    times_s = np.round(modulated(400), 2)
    for first in range(100):  # In some, rounding takes the resampling past the last beat.
        own_s = times_s[first : first + 376] + 211 * first
        found = standard_measures(own_s[1:], 1000 * np.diff(own_s), 300)
        assert found["lf_ms2"] == pytest.approx(40**2 / 2, rel=0.05)


def test_no_difference_spans_a_removed_interval():
    found = measures_of([800, 850] * 10 + [np.nan] + [1200, 1250] * 10)
    assert (found["mean_nn_ms"], found["rmssd_ms"], found["pnn50_pct"]) == (1025, 50, 0)
    assert found["triangular_index"] is math.nan
    found = measures_of([800, 860] * 60 + [800])
    assert found["pnn50_pct"] == pytest.approx(100 * 120 / 121)
    assert found["triangular_index"] == pytest.approx(121 / 61)
    assert (found["sd1_ms"], found["sd2_ms"]) == pytest.approx((60 / math.sqrt(2), 0), rel=0.005)


def test_noise_has_its_known_entropy_and_scaling_even_with_holes():
    noise = np.random.default_rng(0).normal(size=3000)
    noise[::50] = np.nan
    white, brown = measures_of(1000 + 30 * noise), measures_of(1000 + np.nancumsum(noise) + 0 * noise)
    assert white["sample_entropy"] == pytest.approx(-math.log(math.erf(0.1)), rel=0.03)
    # The exponents are 0.5 and 1.5 in the limit, and short boxes raise them.
    assert 0.5 < white["dfa_alpha1"] < 0.7 < 1.4 < brown["dfa_alpha1"] < 1.6


def test_a_fixed_rate_has_no_ratio_scaling_or_entropy():
    found = measures_of([1000] * 300)
    assert found["sdnn_ms"] == found["rmssd_ms"] == 0
    assert np.isnan([found[name] for name in ("lf_hf_ratio", "dfa_alpha1", "sample_entropy")]).all()


def test_early_and_missed_beats_are_counted_and_leave_the_measures_alone(night):
    times_s = night.heartbeats.times_s.copy()
    times_s[[100, 200]] -= 0.3
    row = monitor.hrv_table(monitor.analyze_beats(np.delete(times_s, 300))).iloc[0]
    clean = monitor.hrv_table(night).iloc[0]
    assert row.corrected_pct == pytest.approx(100 * 5 / (clean.nn_count - 1))
    assert (row.rmssd_ms, row.lf_ms2) == pytest.approx((clean.rmssd_ms, clean.lf_ms2), rel=0.02)


def test_labels_remove_beats_that_timing_would_keep_and_a_night_without_them_is_measured(night):
    codes = night.heartbeats.label_codes.copy()
    codes[0, 100], codes[2, 400:] = WIDE, IRREGULAR
    labelled, old = (
        monitor.hrv_table(replace(night, heartbeats=replace(night.heartbeats, label_codes=each)))
        for each in (codes, None)
    )
    assert labelled.nn_count[0] == old.nn_count[0] - 2
    assert labelled.loc[1, list(MEASURES)].isna().all()
    assert old.equals(monitor.hrv_table(night))


def test_a_sudden_slowing_is_kept_where_the_labels_call_it_normal():
    times_s = modulated(300)
    times_s[100:] += 0.25
    night = monitor.analyze_beats(times_s)
    assert sum(epoch.cleaned_intervals for epoch in night.epochs) == 1
    assert monitor.hrv_table(night).corrected_pct[0] == 0


def test_gaps_and_short_windows_give_nan():
    times_s = modulated(1000)
    blocks = [
        *(Beats(times_s[times_s < 100], 100), Gap(0.01, "lost packet")),
        *(Beats(times_s[(times_s > 100.01) & (times_s < 400)], 400), Gap(45, "lead off")),
        *(Beats(times_s[(times_s > 445) & (times_s < 600)], 600), Gap(400, "lead off")),
    ]
    night = analyze_blocks(blocks, None)
    table = monitor.hrv_table(night)
    assert table.nn_count[0] == (times_s < 300).sum() - 2
    assert table.rmssd_ms.notna().tolist() == [True, True, False, False]
    assert table.hf_ms2.notna().tolist() == [True, False, False, False]
    assert table.loc[2, ["corrected_pct", "apnea_pct"]].isna().all()
    minute = monitor.hrv_table(night, 60).iloc[0]
    assert minute[["hf_ms2", "lf_ms2", "vlf_ms2", "dfa_alpha1"]].notna().tolist() == [
        True,
        False,
        False,
        False,
    ]
    assert monitor.hrv_table(monitor.analyze_beats([])).columns.equals(table.columns)


def test_the_apnea_share_is_of_assessed_time_and_splits_an_epoch(night):
    labels = ["apnea", "normal", "unknown", "apnea", "unknown", "unknown", "normal"]
    judged = replace(night, epochs=tuple(Epoch(30 * i, 30, label) for i, label in enumerate(labels)))
    table = monitor.hrv_table(judged, 100)[:2]
    assert table.assessed_pct.tolist() == pytest.approx([70, 40])
    assert table.apnea_pct.tolist() == pytest.approx([100 * 40 / 70, math.nan], nan_ok=True)


@pytest.mark.parametrize("window_s", [0, -300, 5, 86_401, math.nan, math.inf, "300", None])
def test_a_bad_window_is_refused_with_the_limits(night, window_s):
    with pytest.raises(monitor.InputError, match="in seconds, from 30 to 86,400"):
        monitor.hrv_table(night, window_s)


def test_a_path_is_read_and_an_array_is_sent_to_analyze(night):
    np.savetxt("beats.csv", night.heartbeats.times_s, header="beat_time_s", comments="", fmt="%.6f")
    assert monitor.hrv_table("beats.csv").lf_ms2[0] == pytest.approx(800, rel=0.01)
    with pytest.raises(monitor.InputError, match="analyze_beats"):
        monitor.hrv_table(night.heartbeats.times_s)


def test_the_export_is_the_same_table(run, tmp_path):
    night = load(save(beats_recording(600)))[0]
    assert run("export", "--table", "hrv", "--window", "120", "-o", "out.csv").returncode == 0
    expected = monitor.hrv_table(night, 120)
    pandas.testing.assert_frame_equal(pandas.read_csv("out.csv"), expected, atol=1e-4)
    assert "nan" not in (tmp_path / "out.csv").read_text()
    assert "from 30 to 86,400" in run("export", "--table", "hrv", "--window", "5", "-o", "bad.csv").stderr
    assert "Give --table hrv" in run("export", "--window", "60", "-o", "bad.csv").stderr
    assert not (tmp_path / "bad.csv").exists()
