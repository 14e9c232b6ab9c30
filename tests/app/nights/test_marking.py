"""Marks are typed as times are, and stay at their moment whatever becomes of the night."""

import json
import shlex
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.app.nights.marking import add_mark, remove_mark, trim_offer
from monitor.errors import InputError
from monitor.events import Mark
from monitor.limits import MAX_MARK_LENGTH, MAX_MARKS
from monitor.model import load_model
from monitor.store import open_store
from monitor.store.database import store_path
from tests.store.nights import HOSTILE, SETTINGS, entries, made_up_night, sql

BEDTIME = datetime(2024, 3, 18, 23)


@pytest.fixture
def store():
    with open_store(SETTINGS) as opened:
        yield opened


def bare_night(store, started_at=BEDTIME, hours=8):
    return store.save_night(made_up_night(10, started_at=started_at, duration_h=hours), "Sam", load_model())


@pytest.fixture
def nights(run):
    """Run a `nights` command that must succeed, and return all that it printed."""

    def run_nights(*arguments):
        done = run("nights", *arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return run_nights


@pytest.fixture
def save(run):
    """Save ten minutes of intervals that begin some minutes after bedtime, and return the file's name."""

    def save_file(after_min, *flags, subject="Sam"):
        path = Path(f"{BEDTIME + timedelta(minutes=after_min):%Y-%m-%d %H-%M-%S}.txt")
        beats_s = simulate_sleeper(1800, 0).beat_times_s  # One heart, so that overlapping files join.
        kept_s = beats_s[(beats_s >= 60 * after_min) & (beats_s < 60 * after_min + 600)]
        np.savetxt(path, 1000 * np.diff(kept_s), "%.0f")
        done = run("analyze", path, "--save", "--subject", subject, *flags)
        assert done.returncode == 0, done.stderr
        return path.name

    return save_file


def shown():
    """Each night's marks with their times of day, worked out from its start."""
    return [
        [f"{one.started_at + timedelta(seconds=mark.time_s):%H:%M:%S} {mark.text}" for mark in one.marks]
        for one in entries()
    ]


@pytest.mark.parametrize(
    ("started_at", "typed", "time_s"),
    [
        (BEDTIME, ["23:15"], 900),
        (BEDTIME, ["3:10"], 15_000),
        (BEDTIME, ["03:10:30"], 15_030),
        (BEDTIME, ["11:15", "pm"], 900),
        (BEDTIME, ["+1:30"], 5400),
        (BEDTIME + timedelta(seconds=20), ["23:00"], 0),
        (None, ["1:30"], 5400),
    ],
)
def test_a_time_is_typed_as_for_a_trim(store, nights, started_at, typed, time_s):
    bare_night(store, started_at)
    nights("mark", "last", *typed, "woke", "gasping")
    assert store.load_night(1).marks == store.marks(1) == (Mark(time_s, "woke gasping"),)
    expected = [{"time_s": time_s, "text": "woke gasping"}]
    assert json.loads(nights("--json"))[0]["marks"] == store.load_night(1).as_json()["marks"] == expected


def test_a_time_after_the_clocks_change_is_the_time_on_the_wall(store, nights, zone):
    zone("Europe/Berlin")
    bare_night(store, datetime(2024, 3, 30, 23))
    assert "at 04:00" in nights("mark", 1, "04:00", "woke")
    assert store.marks(1) == (Mark(4 * 3600, "woke"),)


def test_the_second_day_of_a_long_recording_is_reached_from_its_start(store, nights):
    bare_night(store, hours=48)
    assert "nights trim 1 --from +24:30" in nights("mark", 1, "+24:30", "lights off")
    assert store.marks(1) == (Mark(24.5 * 3600, "lights off"),)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (["12:00", "x"], "outside night 1. Give a time from 23:00 to 07:00."),
        (["22:58", "x"], "outside night 1"),
        (["now", "x"], "not being recorded"),
        (["lights", "off"], "'lights' is not a time"),
        (["23:15", " \n "], "1 to 200 characters"),
        (["23:15", "x" * (MAX_MARK_LENGTH + 1)], "1 to 200 characters"),
    ],
)
def test_a_mistake_is_refused_with_the_way_out(store, run, typed, cause):
    bare_night(store)
    done = run("nights", "mark", 1, *typed)
    assert (done.returncode, cause in done.stderr, store.marks(1)) == (2, True, ())


def test_a_night_has_only_so_many_marks(store):
    bare_night(store)
    sql(
        f"""WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < {MAX_MARKS - 1})
        INSERT INTO timed_notes SELECT 1, i, 'x', NULL FROM n"""
    )
    last = add_mark(store, 1, "y", 0)
    assert add_mark(store, 1, "y", 0.2) == last
    with pytest.raises(InputError, match="200 marks at most"):
        add_mark(store, 1, "z", 0)


def test_marks_are_listed_and_removed_by_number_time_or_text(store, nights, run):
    bare_night(store)
    for typed in ("03:10 cough", "23:30 pill", "01:00 cough", "02:00 water", "04:00 dream"):
        nights("mark", 1, *typed.split())
    assert nights("marks", 1).splitlines()[:2] == ["1  23:30  pill", "2  01:00  cough"]
    assert "Give one of their numbers: 2, 4." in run("nights", "unmark", 1, "cough").stderr
    assert "from 1 to 5" in run("nights", "unmark", 1, 6).stderr
    for which in ("5", "11:30 pm", "Water", "1:00 cough"):
        nights("unmark", 1, *which.split())
    assert shown() == [["03:10:00 cough"]]


def test_a_marks_text_stays_text(store, nights):
    bare_night(store)
    texts = [*HOSTILE, "-5 degrees", "[bold]x[/]"]
    for minute, text in enumerate([*texts, "a\x1b[2Jb\nc\udcff"]):
        assert "\x1b" not in nights("mark", 1, f"01:{minute:02}", text)
    assert [mark.text for mark in store.marks(1)] == [*texts, "a?[2Jb c?"]
    assert [line[10:].strip() for line in nights("marks", 1).splitlines()] == [*texts, "a?[2Jb c?"]


def test_the_printed_command_trims_the_night_to_the_lights_and_keeps_both_marks(store, nights, data_dir):
    bare_night(store, BEDTIME + timedelta(seconds=20))
    assert "nights trim 1 --from 23:15 " in nights("mark", 1, "23:15", "Lights OFF")
    assert "trim" not in nights("mark", 1, "02:00", "lights off again?")
    command = shlex.split(nights("mark", 1, "06:39:40", "lights on!").partition("apnea-monitor nights ")[2])
    assert command == ["trim", "1", "--from", "23:15", "--to", "06:40", "--data-dir", str(data_dir)]
    nights(*command)
    assert store.entry(1).trim_s == (870, 27_570)
    assert [mark.time_s for mark in store.marks(1)] == [10, 9910, 26_690]
    assert "nights trim" not in nights("marks", 1)


@pytest.mark.parametrize(
    ("marks", "offer"),
    [
        ({"23:15": "off", "02:00": "on", "02:10": "out", "06:00": "on"}, ("23:15", "06:00")),
        ({"23:15": "off", "02:00": "on", "02:10": "off"}, ("23:15", None)),
        ({"06:00": "on"}, (None, "06:00")),
        ({"23:00": "off", "07:00": "on"}, None),
        ({"23:00": "on"}, None),
    ],
)
def test_the_offer_runs_from_the_first_lights_off_to_the_last_lights_on(store, marks, offer):
    bare_night(store)
    for time, state in marks.items():
        add_mark(store, 1, f"lights {state}", time)
    assert trim_offer(store.entry(1)) == offer


def test_a_trim_hides_marks_and_loses_none(store, nights):
    bare_night(store)
    for typed in ("23:10 pill", "23:29:50 edge", "03:10 woke", "06:50 tea"):
        nights("mark", 1, *typed.split())
    before = shown()
    nights("trim", 1, "--from", "23:30", "--to", "06:00")
    assert store.load_night(1).marks == store.marks(1) == (Mark(0, "edge"), Mark(13_200, "woke"))
    assert "1  23:10  pill (hidden by the trim)" in nights("marks", 1)
    assert [one["place"] for one in json.loads(nights("marks", 1, "--json"))] == [
        "trimmed",
        "inside",
        "inside",
        "trimmed",
    ]
    add_mark(store, 1, "turned", 60)
    assert "(hidden by the trim)" in nights("mark", 1, "23:05", "read")
    remove_mark(store, 1, store.marks(1)[0])
    nights("trim", 1, "--undo")
    assert shown() == [["23:05:00 read", before[0][0], "23:31:00 turned", *before[0][2:]]]


def test_marks_follow_their_time_through_a_join_and_a_split(save, nights):
    save(20)
    nights("mark", 1, "23:25", "late")
    nights("trim", 1, "--from", "23:27")
    save(0, "--no-join")
    nights("mark", 2, "23:05", "early")
    nights("join", 2)
    nights("trim", 1, "--undo")
    nights("mark", 1, "23:11", "after the first")
    nights("mark", 1, "23:19", "before the second")
    joined = [["23:05:00 early", "23:11:00 after the first", "23:19:00 before the second", "23:25:00 late"]]
    assert shown() == joined
    nights("split", 1)
    first, second = (nights("marks", entry.id).splitlines() for entry in entries())
    assert first == ["1  23:05  early", "2  23:11  after the first (after the recording ended)"]
    assert second[0] == "1  23:19  before the second (before the recording began)"
    assert second[1].startswith("2  23:25  late")
    nights("join", 1)
    nights("trim", 1, "--undo")
    assert shown() == joined


def test_a_file_that_is_taken_out_leaves_every_mark_with_the_night(save, nights):
    wrong = save(0)
    save(6)
    for typed in ("23:02 alone", "23:08 shared", "23:14 later"):
        nights("mark", 1, *typed.split())
    nights("split", 1, wrong)
    assert shown() == [[], ["23:08:00 shared", "23:14:00 later"]]
    assert nights("marks", 1).splitlines()[0] == "1  23:02  alone (before the recording began)"


@pytest.mark.parametrize("command", [["move", 2, "--to", "Sam"], ["rename", "Alex", "Sam", "--merge"]])
def test_a_move_or_a_merge_pools_the_marks_of_two_copies(save, nights, command):
    save(0)
    save(0, subject="Alex")
    save(15, "--no-join", subject="Alex")
    for typed in ("1 23:01 own", "1 23:02 both", "2 23:02 both", "2 23:03 moved", "3 23:20 apart"):
        nights("mark", *typed.split())
    nights(*command)
    assert shown() == [["23:01:00 own", "23:02:00 both", "23:03:00 moved"], ["23:20:00 apart"]]


def test_a_mark_stays_on_its_heartbeat_when_the_night_is_judged_saved_or_timed_again(save, nights, store):
    save(0)
    nights("mark", 1, "23:05", "woke")
    nights("rescore", 1)
    save(0)
    assert shown() == [["23:05:00 woke"]]
    save(0, "--start", "2024-03-18 22:00")
    assert shown() == [["22:05:00 woke"]]
    nights("date", 1, "2024-01-05")
    assert store.marks(1) == (Mark(300, "woke"),)


def test_a_night_that_a_program_saves_again_brings_its_marks(store):
    add_mark(store, bare_night(store), "woke", 60)
    assert store.marks(store.save_night(store.load_night(1), "Alex", load_model())) == (Mark(60, "woke"),)


def test_deleting_a_night_wipes_its_marks(store, nights):
    add_mark(store, bare_night(store), "a private matter", 60)
    add_mark(store, bare_night(store, BEDTIME + timedelta(1)), "kept", 60)
    nights("delete", 1, "--yes")
    assert sql("SELECT text FROM timed_notes") == [("kept",)]
    assert not any(b"private" in path.read_bytes() for path in store_path(SETTINGS).parent.iterdir())
