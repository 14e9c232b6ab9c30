import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from monitor.store import Recorder
from tests.store.nights import (
    HOSTILE,
    SETTINGS,
    Device,
    beats_recording,
    counts,
    entries,
    load,
    other_model,
    save,
    save_series,
)


def listed(run, *flags):
    return json.loads(run("nights", "--json", *flags).stdout)


def test_with_nothing_stored_each_command_says_how_to_begin_and_makes_nothing(run, data_dir):
    assert listed(run) == []
    for command, code in (("nights", 0), ("report", 2), ("export", 2)):
        result = run(command)
        assert (result.returncode, "analyze FILE --save" in result.stderr) == (code, True)
    assert not data_dir.exists()


def test_the_list_shows_each_night_and_a_trend_of_those_that_count(run):
    save_series([38, 21, 11, 2])
    save_series([1], first_day=4, assessed_h=2.5)
    save_series([50], first_day=5)
    run("nights", "exclude", "last")
    lines = run("nights").stdout.splitlines()
    rows = [line for line in lines if line[:4].strip().isdigit()]
    assert " ".join(rows[0].split()).startswith("1 2026-03-14 23:00 - 38 (19 to 40) 8 h 00 min 100%")
    assert rows[4].endswith("31%  too little assessed")
    assert "excluded" in rows[5]
    assert "Trend   █▅▃▁  AHI of 4 well-covered nights" in lines
    run("nights", "include", "6")
    assert "█▅▃▁ █" in run("nights").stdout


def test_notes_tags_and_dates_are_set_by_id_date_or_last(run):
    save_series([10, 20])
    run("nights", "note", "1", "slept", "badly")
    run("nights", "tag", "2026-03-14", "CPAP", "alcohol")
    run("nights", "tag", "last", "cpap", "cold")
    run("nights", "untag", "2", "COLD")
    run("nights", "date", "2", "2025-01-02")
    assert [(night["date"], night["note"], night["tags"]) for night in listed(run)] == [
        ("2025-01-02", "", ["CPAP"]),
        ("2026-03-14", "slept badly", ["alcohol", "CPAP"]),
    ]


def test_options_before_the_subcommand_count_too(run, tmp_path):
    save_series([10], subject="Zoë")
    save_series([20], subject="Ann")
    assert run("nights", "--data-dir", tmp_path / "elsewhere", "delete", "1", "--yes").returncode == 2
    run("nights", "--subject", "Zoë", "tag", "last", "hers")
    assert [night["tags"] for night in listed(run, "--subject", "Zoë")] == [["hers"]]


def test_the_last_night_is_never_another_persons_or_a_demo(run):
    save_series([10], subject="Zoë")
    with Recorder(SETTINGS) as recorder:
        Device(recorder, live=False, simulated=True).play(counts(60)).close()
    assert run("export").stdout.startswith("night-1-")
    save_series([20], subject="Ann")
    assert "Choose one with --subject" in run("export").stderr


def test_deleting_needs_a_yes_and_is_all_or_nothing(run):
    save_series([10, 20])
    save_series([30], subject="Zoë")
    for flags in (["1"], ["1", "9", "--yes"], ["--yes"], ["3", "--subject", "default", "--yes"]):
        assert run("nights", "delete", *flags).returncode == 2
    assert len(entries()) == 3
    run("nights", "delete", "1", "--yes")
    run("nights", "delete", "--subject", "Zoë", "--yes")
    assert [entry.id for entry in entries()] == [2]


def test_mixed_models_are_flagged_until_rescored(run):
    save(beats_recording(seed=1))
    other_model().save("other.model")
    run("nights", "rescore", "--model", "other.model")
    save(beats_recording(seed=2))
    assert "Different models" in run("nights").stdout
    assert run("nights", "rescore").stdout.count("by another model, now") == 1
    assert "Different models" not in run("nights").stdout
    assert "No night needs" in run("nights", "rescore").stderr


def test_rescoring_judges_the_tail_of_an_interrupted_night(run):
    with Recorder(SETTINGS) as recorder:
        Device(recorder).play(counts(600))
    assert "interrupted" in run("nights").stdout
    run("nights", "rescore")
    assert load()[0].assessed_min == 10


@pytest.mark.parametrize("text", HOSTILE)
def test_users_text_stays_text_in_the_list_json_csv_and_file_names(run, tmp_path, text):
    save(beats_recording(300, name=text), subject=text)
    assert run("nights", "note", "1", text).returncode == run("nights", "tag", "1", text).returncode == 0
    assert run("nights").stdout.count(text) == (3 if "/" in text else 4)  # A file is listed by its name.
    (night,) = listed(run, "--subject", text)
    assert (night["subject"], night["note"], night["tags"], night["source"]) == (text, text, [text], text)
    with Path(run("export", "--table", "nights").stdout.strip()).open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert {row["subject"], row["note"], row["tags"], row["source"]} == {"'=1+1" if text == "=1+1" else text}
    for name in ("edf", "wfdb", "json"):
        assert Path(run("export", "--format", name).stdout.strip()).stem == "night-1-2026-03-14"
    assert run("report").stdout == "night-1-2026-03-14.html\n"


def test_a_note_cannot_drive_the_terminal(run):
    save_series([10])
    run("nights", "note", "1", "\x1b]0;title\x07one\ntwo\udcff")
    assert "  ?]0;title?one two?\n" in run("nights").stdout


@pytest.mark.parametrize(
    "words",
    [
        ("tag", "1", "x" * 51),
        ("tag", "1", " "),
        ("tag", "1", *map(str, range(51))),
        ("note", "1", "x" * 10_001),
        ("note", "9" * 30, "x"),
        ("note", "2026-01-01", "x"),
        ("date", "1", "tomorrow"),
        ("exclude", "0"),
        ("rescore", "--subject", "nobody"),
    ],
)
def test_a_bad_request_gets_one_line_and_changes_nothing(run, words):
    save_series([10])
    before = entries()
    result = run("nights", *words)
    assert (result.returncode, result.stderr.count("\n"), entries()) == (2, 1, before)


def test_listing_does_not_load_the_engine():
    save_series([10])
    command = [sys.executable, "-X", "importtime", "-m", "monitor", "nights"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ("2026-03-14" in result.stdout, "numba" in result.stderr) == (True, False)


def test_several_nights_are_tagged_with_commas_and_a_tag_that_names_a_night_is_queried(run):
    save_series([5, 6, 7])
    doubted = run("nights", "tag", "1", "2", "3", "CPAP")
    assert (doubted.returncode, "1,2,3" in doubted.stderr) == (2, True)
    assert run("nights", "tag", "1,3", "CPAP", "12").returncode == 0
    assert run("nights", "tag", "2", "3", "--yes").returncode == 0
    assert [entry.tags for entry in entries()] == [("12", "CPAP"), ("3",), ("12", "CPAP")]


def test_an_undated_file_is_not_the_last_night_until_it_is_given_a_date(run):
    save(beats_recording())
    save(beats_recording(seed=1, name="undated.txt", started_at=None))
    Path("rr.txt").write_text("900\n1000\n" * 200)
    assert run("watch", "rr.txt", "--speed", "max", "--save").returncode == 0
    assert "Night 1 " in run("nights", "note", "last", "slept well").stderr
    run("nights", "delete", "3", "--yes")
    run("report", "--trend", "-o", "before.html")
    run("nights", "date", "2", "2026-03-15")
    run("report", "--trend", "-o", "after.html")
    assert ["no date" in Path(name).read_text("utf-8") for name in ("before.html", "after.html")] == [
        True,
        False,
    ]
    assert "Night 2 " in run("nights", "note", "last", "slept badly").stderr
