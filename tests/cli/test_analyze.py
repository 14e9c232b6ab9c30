import json
import subprocess
import sys

import numpy as np

from firmware_sim.sleeper import simulate_sleeper


def write_intervals(path, duration_s, seed=0):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, 1000 * np.diff(simulate_sleeper(duration_s, seed).beat_times_s), "%d")


def test_json_is_one_line_with_the_promised_fields(run, tmp_path):
    write_intervals(tmp_path / "rr.txt", 1200)
    result = run("analyze", "rr.txt", "--json")
    (night,) = map(json.loads, result.stdout.splitlines())
    assert {"duration_s", "beats", "median_hr_bpm", "assessed_min", "apnea_min", "epochs"} <= set(night)
    assert [night[name] for name in ("sample_rate_hz", "ahi", "ahi_range", "severity")] == [None] * 4
    assert len(night["epochs"]) == 40
    for epoch in night["epochs"]:
        assert (epoch["label"] == "apnea") == ((epoch["score"] or 0) > 0)
        assert (epoch["label"] == "unknown") == (epoch["score"] is None) == (epoch["reason"] is not None)


def test_one_file_loads_no_heavy_library_and_leaves_python_as_it_was(tmp_path):
    write_intervals(tmp_path / "rr.txt", 300)
    code = "import gc, sys; from monitor.cli.main import cli; cli(sys.argv[1:], standalone_mode=False); "
    code += "print(*sys.modules); assert gc.isenabled(); import scipy.linalg.cython_blas"
    command = [sys.executable, "-c", code, "analyze", tmp_path / "rr.txt"]
    loaded = subprocess.check_output(command, text=True).split()
    assert "monitor.engine" in loaded
    assert not {"scipy.linalg", "cffi", "sklearn", "pandas", "joblib"} & set(loaded)


def test_one_bad_file_in_a_folder_does_not_stop_the_rest(run, tmp_path):
    write_intervals(tmp_path / "nights" / "[red]a.txt", 600)
    write_intervals(tmp_path / "nights" / "c.txt", 900)
    (tmp_path / "nights" / "b.edf").write_bytes(b"not an EDF file")
    result = run("analyze", "nights")
    assert result.returncode == 2
    assert [line.split()[:5] for line in result.stdout.splitlines()[2:4]] == [
        ["[red]a.txt", "-", "-", "10", "min"],
        ["c.txt", "-", "-", "15", "min"],
    ]
    assert "b.edf" in result.stderr


def test_nothing_is_saved_unless_asked_and_twice_makes_one_night(run, tmp_path, data_dir):
    write_intervals(tmp_path / "rr.txt", 600)
    assert run("analyze", "rr.txt").returncode == 0
    assert not data_dir.exists()
    for _ in range(2):
        assert run("analyze", "rr.txt", "--save", "--subject", "Zoë").returncode == 0
    assert len(json.loads(run("nights", "--subject", "Zoë", "--json").stdout)) == 1


def test_a_report_is_made_straight_from_a_file(run, tmp_path):
    write_intervals(tmp_path / "rr.txt", 600)
    assert run("analyze", "rr.txt", "--report", "out.html").returncode == 0
    assert "not a medical device" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert run("analyze", "rr.txt", "rr.txt", "--report", "two.html").returncode == 2


def test_a_report_never_overwrites_its_recording(run, tmp_path):
    write_intervals(tmp_path / "rr.txt", 600)
    before = (tmp_path / "rr.txt").read_bytes()
    assert run("analyze", "rr.txt", "--report", "rr.txt").returncode == 2
    assert (tmp_path / "rr.txt").read_bytes() == before
