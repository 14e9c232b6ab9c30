import json
import math
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest

from monitor.sources.replay import replay
from tests.cli.terminal import Terminal
from tests.live.streams import RATE_HZ, ecg_blocks
from tests.store.killing import wearable
from tests.store.nights import entries


@pytest.fixture
def night_file(tmp_path):
    ecg = np.concatenate([block.values for block in ecg_blocks(900)])
    edfio.Edf([edfio.EdfSignal(ecg, RATE_HZ, label="ECG")]).write(tmp_path / "night.edf")
    return tmp_path / "night.edf"


def records(result):
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_a_replay_prints_the_verdicts_of_analyze_as_json_lines(run, night_file):
    lines = records(run("watch", night_file, "--speed", "max", "--json"))
    (night,) = records(run("analyze", night_file, "--json"))
    assert {line["type"] for line in lines} == {"status", "beat", "early", "epoch", "summary"}
    assert {line.pop("device") for line in lines} == {"night.edf"}
    assert lines[-1]["type"] == "summary"
    assert lines[-1]["beats"] == night["beats"] == sum(line["type"] == "beat" for line in lines)
    assert [line for line in lines if line.pop("type") == "epoch"] == night["epochs"]


def test_the_demo_is_marked_and_gives_both_verdicts_in_its_first_minute(run, data_dir):
    lines = records(run("demo", "--speed", "max", "--minutes", 20, "--json"))
    # At its usual 20 times real time, a minute holds the verdicts on the first 16.
    early = {line["label"] for line in lines if line["type"] == "epoch" and line["start_s"] < 14 * 60}
    assert {"normal", "apnea"} <= early
    assert all(line["simulated"] for line in lines)
    assert not data_dir.exists()


def test_the_demo_speeds_up_to_reach_a_result_and_a_report_and_stores_nothing(run, tmp_path, monkeypatch):
    paces = []

    def unpaced(recording, speed):
        paces.append(speed)
        return replay(recording, math.inf)

    monkeypatch.setattr("monitor.sources.replay.replay", unpaced)
    result = run("demo", "--minutes", 130)
    assert paces == [20, 300]
    assert "Recorded     2 h 10 min" in result.stdout
    assert re.search(r"AHI estimate +(about )?\d", result.stdout)
    (report,) = tmp_path.iterdir()
    assert result.stderr.splitlines()[-1].startswith(f"Wrote {tmp_path / 'demo-report.html'}.")
    assert "<b>Simulated.</b>" in report.read_text()
    assert "2 h 10 min" in report.read_text()


def test_a_demo_too_short_for_a_result_writes_a_report_only_if_asked(run, tmp_path):
    assert "whole night" in run("demo", "--speed", "max", "--minutes", 2).stderr
    assert not list(tmp_path.iterdir())
    run("demo", "--speed", "max", "--minutes", 2, "--json", "--report", "short.html")
    assert "<b>Simulated.</b>" in Path("short.html").read_text()


def test_a_saved_night_ends_with_a_command_that_gives_its_report(run, night_file):
    watch = ("watch", night_file, "--speed", "max", "--minutes", 2, "--data-dir", "my nights")
    assert "Saved" not in run(*watch).stderr
    run("demo", "--speed", "max", "--minutes", 1, "--save", "--data-dir", "my nights")
    said, _, command = run(*watch, "--save").stderr.splitlines()[-1].partition(": apnea-monitor ")
    assert said == "Saved as night 2. For its report"
    assert run(*shlex.split(command.replace(" --open", ""))).stdout.startswith("night-2-")


def test_a_pipe_gets_plain_lines(run, night_file):
    result = run("watch", night_file, "--speed", "max", "--minutes", 10)
    assert "\x1b" not in result.stdout
    assert "\n0:01:00  no apnea " in result.stdout
    assert "Recorded     10 min" in result.stdout
    assert "not a medical device" in result.stderr


def test_a_record_of_beats_is_replayed_beside_the_experts_labels(run, recordings):
    result = run("watch", recordings / "apnea-ecg" / "a01", "--speed", "max", "--minutes", 60)
    labels = re.findall(r"expert: (no apnea|\w+)", result.stdout)
    assert labels[:28] == ["no apnea"] * 26 + ["apnea"] * 2  # Its apnea begins in minute 13.
    assert "Expert       agrees on" in result.stdout
    assert "470 rows (A 470). Left out, 19 rows (N 19)." in result.stderr


@pytest.mark.parametrize("command", ["watch", "analyze"])
@pytest.mark.parametrize("content", [None, b"", b"0       cut in its header", bytes(range(256)) * 20])
def test_a_missing_empty_cut_or_wrong_file_gets_one_line(run, tmp_path, command, content):
    if content is not None:
        (tmp_path / "night.edf").write_bytes(content)
    result = run(command, "night.edf")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("error: ")
    assert result.stderr.count("\n") == 1
    assert "night.edf" in result.stderr


@pytest.mark.parametrize(
    "flags",
    [("--speed", "0"), ("--speed", "nan"), ("--speed", "fast"), ("--minutes", "-1"), ("--minutes", "1e12")],
)
def test_a_senseless_flag_is_named(run, flags):
    result = run("demo", *flags)
    assert result.returncode == 2
    assert result.stderr.startswith(f"error: {flags[0]} is ")


def test_a_mistyped_address_does_not_echo_its_password(run):
    result = run("watch", "mqt:/zoe:hunter2@localhost/ecg")
    assert result.returncode == 2
    assert "hunter2" not in result.stderr


@pytest.mark.parametrize("stop", ["q", signal.SIGINT, signal.SIGTERM])
def test_stopping_restores_the_terminal_and_prints_the_summary(stop):
    with Terminal("demo", "--speed", 150, "--minutes", 600) as terminal:
        terminal.wait_for("chance of apnea")
        assert "SIMULATED" in terminal.screen.display[0]
        if stop == "q":
            terminal.resize(150, 40)
            terminal.wait_until(lambda: terminal.screen.display[39].endswith("or an alarm."))
            terminal.type(stop)
        else:
            terminal.process.send_signal(stop)
        terminal.wait_until(lambda: b"Judged by " in terminal.raw)
        assert terminal.process.wait(60) == 0
        assert terminal.is_restored
        assert b"Traceback" not in terminal.raw


def test_a_closed_terminal_ends_cleanly_with_the_night_saved(run):
    with Terminal("demo", "--speed", 150, "--minutes", 600, "--save") as terminal:
        terminal.wait_until(lambda: re.search(r" at 0:(0[6-9]|[1-5]\d):", "".join(terminal.screen.display)))
        terminal.close_window()
        assert terminal.process.wait(60) == 0
    (night,) = json.loads(run("nights", "--subject", "demo", "--json").stdout)
    assert night["assessed_min"] >= 4


def test_a_reader_that_leaves_stops_the_monitor_quietly():
    command = [sys.executable, "-m", "monitor", "demo", "--json", "--minutes", "600"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait(120) == 0
        assert "Error" not in process.stderr.read()


def test_help_loads_no_heavy_library():
    code = "from monitor.cli.main import cli; cli(['--help'], standalone_mode=False)"
    code += "; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "watch" in loaded
    assert not {"numpy", "numba", "rich", "asyncio"} & set(loaded)


def test_watching_loads_no_heavy_library(tmp_path):
    beats = tmp_path / "rr.txt"
    beats.write_text("rr_ms\n" + "900\n920\n950\n930\n905\n" * 80)
    code = f"from monitor.cli.main import cli; cli(['watch', {str(beats)!r}, '--speed', 'max', '--plain'], "
    code += "standalone_mode=False); import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "monitor.engine" in loaded
    assert not {"scipy.signal", "sklearn", "pandas"} & set(loaded)


def in_shell(redirection, *args):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", sys.executable, "-m", "monitor", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True)


needs_full_disk = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


@needs_full_disk
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
@pytest.mark.parametrize(
    "command", [["demo", "--speed", "max", "--minutes", 1], ["analyze", "night.edf"], ["nights", "--json"]]
)
def test_output_that_is_lost_gives_one_line_and_exit_1(night_file, redirection, command):
    result = in_shell(redirection, *command)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert result.stderr.splitlines()[-1].startswith("error: cannot write the output")


@needs_full_disk
def test_a_real_night_is_recorded_whole_though_its_log_is_full():
    with wearable("--speed", "60") as address:
        result = in_shell(">/dev/full 2>&1 <&-", "watch", address, "--speed", 60, "--minutes", 4)
    assert result.returncode == 1
    (entry,) = entries()
    assert entry.summary.duration_s >= 225  # What waited during start-up is taken whole, so it may run over.
