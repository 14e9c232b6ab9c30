import gzip

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.evaluation.protocols.beats import count_matches, evaluate_beats
from monitor.evaluation.protocols.breathing import evaluate_breathing, recorded_rate
from tests.ecg.signals import RATE_HZ, draw, noise


def test_a_beat_is_matched_once_and_only_within_150_ms():
    assert count_matches(np.array([0.95, 1.05, 2.14, 3.16]), np.array([1.0, 2.0, 3.0, 4.0])) == 2


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # From wfdb.
@pytest.mark.parametrize("options", [{}, {"invert": True}, {"rate_hz": 100}])
def test_missed_and_extra_beats_are_counted(tmp_path, options):
    import wfdb

    beats_s = np.arange(0.5, 20)
    signal = draw(beats_s, 20)[:, None]
    wfdb.wrsamp("one", RATE_HZ, ["mV"], ["ECG"], signal, fmt=["16"], write_dir=str(tmp_path))
    # Four beats are not annotated, and one annotation has no beat.
    samples = np.rint(np.array([1.0, *beats_s[4:]]) * RATE_HZ).astype(int)
    wfdb.wrann("one", "atr", samples, ["N"] * 17, write_dir=str(tmp_path))
    steps = []
    result = evaluate_beats(tmp_path, progress=lambda *step: steps.append(step), **options)
    assert (result["sensitivity_pct"], result["precision_pct"], result["f1_pct"]) == (94.12, 80.0, 86.49)
    assert [row["record"] for row in result["rows"]] == ["one", "all"]
    assert steps == [(1, 1)]


@pytest.mark.parametrize("options", [{}, {"rate_hz": 130}])
def test_a_strip_is_scored_only_outside_its_mask(tmp_path, options):
    beats_s, sample = np.arange(0.5, 20), np.arange(20 * 500)
    # Of the six beats with no annotation, four are masked. So is an annotation with no beat.
    beat, masked = np.isin(sample, [500, *beats_s[6:] * 500]), sample < 4 * 500
    table = np.column_stack([draw(beats_s, 20, 500), beat, masked])
    np.savetxt(tmp_path / "001.csv.gz", table, "%g", ",", header="ecg_mv,beat,masked", comments="")
    row = evaluate_beats(tmp_path, **options)["rows"][0]
    assert (row["record"], row["beats"], row["found"], row["matched"]) == ("001", 14, 16, 14)


@pytest.mark.parametrize(
    "content",
    [
        b"not gzipped",
        gzip.compress(b"ecg_mv,beat,masked\n1,0,0\n")[:-9],
        *map(gzip.compress, [b"", b"a,b,c\n1,0,0", b"ecg_mv,beat,masked", b"ecg_mv,beat,masked\n1,0"]),
    ],
    ids=["plain", "cut short", "empty", "other columns", "no rows", "short rows"],
)
def test_a_damaged_strip_is_refused(tmp_path, content):
    (tmp_path / "001.csv.gz").write_bytes(content)
    with pytest.raises(InputError, match=r"001\.csv\.gz as an annotated strip"):
        evaluate_beats(tmp_path)


@pytest.mark.parametrize("evaluate", [evaluate_beats, evaluate_breathing])
def test_a_folder_without_the_database_is_refused(tmp_path, evaluate):
    with pytest.raises(InputError, match="holds no"):
        evaluate(tmp_path)


@pytest.mark.parametrize(
    ("database", "f1_pct"), [("mitdb", 99.7), ("sleep-ecg", 99.85), ("nstdb", 92), ("dry-electrodes", 96.5)]
)
def test_the_detector_meets_its_accuracy(recordings, database, f1_pct):
    result = evaluate_beats(recordings / database)
    assert result["f1_pct"] >= f1_pct
    assert result["median_latency_s"] < 0.5


def test_the_recorded_rate_is_clear_for_a_tone_and_not_for_noise():
    assert recorded_rate(np.sin(2 * np.pi * 0.25 * np.arange(600) / 10), 10) == (15, True)
    assert not recorded_rate(noise(60, 10), 10)[1]


def test_the_breathing_rate_agrees_with_the_recorded_breathing(recordings):
    rows = {row["group"]: row for row in evaluate_breathing(recordings)["rows"]}
    assert rows["all"]["minutes"] == 373
    assert rows["all"]["within_2_bpm_pct"] >= 81
    assert rows["clear recorded rate"]["within_2_bpm_pct"] >= 95
