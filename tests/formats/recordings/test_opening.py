import csv
from datetime import datetime, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import monitor
from monitor import ecg, limits
from monitor.errors import InputError
from monitor.events import Beats, Gap, Samples, SideSamples
from monitor.formats import list_recordings, open_recording, read_scoring
from tests.formats.made import samples, save
from tests.formats.recordings.test_edf import written
from tests.formats.recordings.test_wfdb_record import write_record
from tests.store import nights


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("night.csv", None, "there is no file"),
        ("night.csv", b"", "is empty"),
        ("night.csv", b"time,ecg\n", "no table of numbers"),
        ("night.txt", b"Dear diary,\nI slept badly.\n", "no table of numbers"),
        ("night.xlsx", b"PK\x03\x04....", "save the sheet as CSV"),
        ("night.bin", np.random.default_rng(0).bytes(5000), "is not text"),
        ("night.dat", b"\1\0\2\0" * 99, r"Put night\.hea beside it"),
        ("export.xml", b'<?xml version="1.0"?>\n' + b"<rr>812</rr>\n" * 99, "web page or XML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_gets_one_line(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message) as refusal:
        open_recording(name)
    assert "\n" not in str(refusal.value)


PIECES = [
    "0",
    "1",
    "812",
    "0.95",
    "-",
    ",",
    ";",
    "\t",
    " ",
    ":",
    '"',
    "ecg",
    "time",
    "RR",
    "onset",
    "23:59:59",
    "e9",
]
LINES = st.lists(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), min_size=1, max_size=8)


@given(LINES, st.integers(1, 20))
def test_any_text_is_read_or_refused_without_a_crash(tmp_path, lines, repeats):
    path = save(tmp_path, lines[:1] + lines[1:] * repeats)
    for read in (lambda: open_recording(path).duration_s, lambda: np.sum(read_scoring(path).events_s)):
        try:
            assert np.isfinite(read())
        except InputError as refusal:
            assert path.name in str(refusal)  # noqa: PT017


def test_every_rate_that_the_readers_allow_suits_the_detector():
    assert ecg.MIN_RATE_HZ <= limits.MIN_RATE_HZ < limits.MAX_RATE_HZ <= ecg.MAX_RATE_HZ


def test_a_folder_lists_each_recording_once(tmp_path):
    (tmp_path / "march").mkdir()
    expected = [save(tmp_path / "march", ["1"], "b.CSV.gz"), written(tmp_path), write_record(tmp_path)]
    for name in ("README.txt", ".hidden.csv", "photo.jpg", "night_respevt.txt"):
        save(tmp_path, ["1"], name)
    assert list_recordings(tmp_path) == expected


def test_a_given_time_of_day_replaces_the_start_on_the_nearest_day(tmp_path):
    assert open_recording(written(tmp_path), started_at=time(0, 10)).started_at == datetime(
        2024, 3, 18, 0, 10
    )


def test_the_flags_reach_the_reader(tmp_path, run):
    save(tmp_path, [f"{v:.3f},0" for _, v in samples()])
    result = run("analyze", "night.csv", "--rate", "130,0", "--channel", "1", "--start", "17.03.2024 23:05")
    assert "at 130 Hz" in result.stderr
    assert "starting 2024-03-17 23:05:00" in result.stderr
    for flag, value in [("--rate", "nan"), ("--start", "01/02/2024 23:05")]:
        result = run("analyze", "night.csv", flag, value)
        assert (result.returncode, result.stderr.startswith(f"error: {flag} {value} ")) == (2, True)


def test_a_cut_file_is_never_shortened_in_silence(tmp_path, run, caplog):
    path = written(tmp_path)
    path.write_bytes(path.read_bytes()[:100_000])
    assert "warning: night.edf is cut short" in run("analyze", "night.edf").stderr
    assert monitor.analyze(path).duration_s == 123
    assert "cut short" in caplog.text


@pytest.mark.parametrize(("folder", "least"), [("userfiles", 11), ("userfiles-2", 11), ("userfiles-3", 7)])
def test_real_users_files_give_the_expected_results(recordings, folder, least):
    with (recordings / folder / "expected.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row.get("kind", "recording") == "recording"]
    assert len(rows) >= least
    for row in rows:
        path, flags = recordings / folder / row["file"], row.get("flags")
        if flags or not row["duration_s"]:
            with pytest.raises(InputError, match=r"--rate|RR interval or ECG|Its columns are"):
                monitor.analyze(path)
        if row["duration_s"]:
            night = monitor.analyze(path, rate_hz=float(flags.split()[1]) if flags else None)
            assert night.duration_s == pytest.approx(float(row["duration_s"]), rel=0.02), path.name
            if rate_hz := row.get("sample_rate_hz"):
                assert night.sample_rate_hz == pytest.approx(float(rate_hz), rel=0.001), path.name
            if row["median_hr_bpm"]:
                assert night.median_hr_bpm == pytest.approx(float(row["median_hr_bpm"]), abs=3), path.name
            else:
                assert {epoch.label for epoch in night.epochs} == {"unknown"}, path.name


def exported_night(kind):
    """Twenty minutes with a gap, and a side channel."""
    counts, rate_hz = nights.counts(), nights.RATE_HZ
    beats_s = next(nights.beats_recording().blocks()).times_s
    first = Samples(counts[: 500 * 130], rate_hz) if kind == "ecg" else Beats(beats_s[beats_s < 500], 500.0)
    rest = Beats(beats_s[beats_s > 590], 1200.0) if kind == "beats" else Samples(counts[590 * 130 :], rate_hz)
    return nights.recording_of(
        SideSamples("warmth", 0.0, 1 + np.sin(beats_s) / 9, 1.0), first, Gap(90.0), rest
    )


@pytest.mark.parametrize(
    ("kind", "same", "refused"),
    [
        (
            "ecg",
            ["ecg.csv", "beats.csv", "n.edf", "n.hea"],
            ["epochs.csv", "nights.csv", "channels.csv", "n.json"],
        ),
        ("beats", ["beats.csv", "n.hea"], ["epochs.csv", "n.edf"]),
        ("both", ["beats.csv"], ["n.edf", "n.hea"]),
    ],
)
def test_each_export_gives_the_same_night_or_is_refused(run, kind, same, refused):
    night = nights.load(nights.save(exported_night(kind)))[0]
    for name in same + refused:
        table = ["--table", name.removesuffix(".csv")] if name.endswith(".csv") else []
        assert run("export", *table, "-o", name).returncode == 0
    for name in same:
        again = monitor.analyze(name)
        assert again.duration_s == pytest.approx(night.duration_s, abs=2), name
        assert [epoch.label for epoch in again.epochs] == [epoch.label for epoch in night.epochs], name
    for name in refused:
        with pytest.raises(InputError, match=r"--table beats|--kind beats"):
            monitor.analyze(name)
