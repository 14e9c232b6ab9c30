"""A night's heart rhythm in the terminal and in JSON, and what is never said of it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from monitor import Monitor, load_model
from monitor.events import BeatRun, Caution, Rhythm, Samples, Spell
from monitor.methods.run import apply_method
from monitor.night.cautions import IRREGULAR_RHYTHM
from monitor.night.record import NightRecord, judge
from monitor.views.night_wording import headline_so_far, night_finding, summary_lines
from monitor.views.rhythm_wording import rhythm_sentences
from monitor.views.text import elapsed
from tests.arrhythmia.hearts import ecg_of, sinus, times_of
from tests.ecg.signals import RATE_HZ
from tests.store.nights import entries, load, made_up_night
from tests.views.hearts import EVERY_FINDING, PAUSE_S, paused_night, save_paused, with_rhythm
from tests.views.results import assert_plain, with_outcome
from tests.views.test_cautions import words

QUIET = Rhythm(mean_hr_bpm=60.0, labelled_beats=8 * 3600, from_ecg=True)


def said_of(rhythm, **fields):
    night = replace(with_rhythm(made_up_night(2), rhythm), beats=28_800, **fields)
    return " ".join(rhythm_sentences(night, elapsed))


def test_each_kind_of_finding_is_given_with_the_time_of_its_longest():
    assert said_of(EVERY_FINDING, duration_s=5 * 3600) == (
        "Very fast, wide rhythm: 43 s in 2 spells, the longest 31 s from 0:08:40. "
        "Pauses of over 3 s: 2, the longest 5.0 s at 0:05:00. "
        "Irregular rhythm: 1 h 35 min in 2 spells, the longest 4 min from 0:05:20. "
        "Wide beats: 2,345 (13%), with 2 fast runs of up to 11 (150 a minute, at 0:08:20). "
        "Early beats: 1,234 (6.9%), with 2 fast runs of up to 110 (165 a minute, at 0:06:50). "
        "Slowest minute: 28 beats at 0:04:40. Fastest: 170 at 0:06:40. Under 40 a minute: 1 h 15 min."
    )


def test_only_what_could_have_been_seen_is_called_absent():
    assert "in the 8 h 00 min read: pauses, wide beats, early beats, irregular spells" in said_of(QUIET)
    not_seen, _, limits = said_of(replace(QUIET, from_ecg=False)).partition("Beat times alone")
    assert not_seen.endswith("read: early beats, irregular spells, a rate under 40. ")
    assert limits.startswith(" cannot show pauses, wide beats")
    partly_read = said_of(replace(QUIET, labelled_beats=3600))
    assert partly_read == "Only 1 h 00 min of 8 h 00 min could be read, and the rest is unknown."
    assert said_of(Rhythm()).startswith("Too few beats could be read")
    assert said_of(None).startswith("Not checked")
    assert "irregular" not in said_of(QUIET, cautions=(Caution(IRREGULAR_RHYTHM, "Uneven."),))


def test_a_short_irregular_spell_is_given_with_its_ordinary_cause():
    assert "Restless sleep" in said_of(replace(QUIET, irregular=(Spell(60, 45),), irregular_min=0.75))


def test_an_unlikely_night_with_a_very_slow_heart_does_not_get_the_ordinary_advice():
    plain = with_outcome(made_up_night(2), "unlikely")
    slow = night_finding(with_rhythm(plain, replace(QUIET, slowest_minute=BeatRun(0, 60, 28, 28.0))))
    assert slow.headline == night_finding(plain).headline
    assert "slowed to 28 a minute" in slow.cautions[0]
    assert "Show the heart's rhythm to a doctor" in slow.advice
    assert "An unusual rhythm can hide apnea" in slow.advice


def test_another_method_keeps_the_nights_rhythm():
    lines = words("\n".join(summary_lines(apply_method("hilbert", paused_night()))))
    assert "Pauses of over 3 s: 1, of 5.0 s at 23:05:00." in lines


def test_a_night_of_an_earlier_release_says_that_it_was_not_checked_until_it_is_rescored(run):
    save_paused(is_checked=False)
    assert "Not checked on 1 night" in run("nights").stdout
    assert json.loads(run("nights", "--json").stdout)[0]["rhythm"] is None
    assert json.loads(run("report", "--trend", "--json").stdout)["nights_without_rhythm"] == 1
    for flags in ([], ["--trend"]):
        page = run("report", *flags, "-o", "-").stdout
        assert "Not checked" in page
        assert "Not seen" not in page

    assert re.search("heart pauses.*rhythm is now checked", run("nights", "rescore").stdout)
    (pause,) = entries()[0].summary.rhythm.pauses
    assert pause.duration_s == pytest.approx(PAUSE_S, abs=0.02)
    np.testing.assert_array_equal(load()[0].heartbeats.labels, paused_night().heartbeats.labels)
    listed = words(run("nights").stdout)
    assert "A doctor should see the heart's rhythm: heart pauses on 14 Mar 2026" in listed
    assert "5.0 s at 23:05:00" in listed
    assert not any(part in listed for part in ("Not checked", "Record a"))
    assert_plain(listed, key_below=True)
    person = json.loads(run("report", "--trend", "--json").stdout)
    assert ([one["code"] for one in person["heart_cautions"]], person["nights_without_rhythm"]) == (
        ["pauses"],
        0,
    )
    assert "No night needs" in run("nights", "rescore").stderr


def test_a_trim_moves_a_pause_with_the_clock_and_drops_the_caution_with_the_pause(run):
    save_paused()
    run("nights", "trim", "1", "--from", "23:02")
    assert "5.0 s at 23:05:00" in words(run("nights").stdout)
    run("nights", "trim", "1", "--from", "23:06")
    assert "A doctor should see" not in words(run("nights").stdout)


def test_real_flutter_is_sent_to_a_doctor_and_the_strap_is_not_blamed(run, recordings):
    screens = [run("analyze", recordings / "mitdb" / "207", "--save").stdout, run("nights").stdout]
    for screen in map(words, screens):
        assert "Very fast, wide rhythm" in screen
        assert "Show the heart's rhythm to a doctor" in screen
        assert not any(part in screen.lower() for part in ("strap", "another", "record a", "flutter"))


def test_verdicts_that_are_still_to_come_are_not_blamed_on_a_pause():
    monitor, record = Monitor(RATE_HZ, labels=True), NightRecord(load_model())
    record.add(judge(monitor, Samples(ecg_of(times_of(sinus(100), 4.0, sinus(700))), RATE_HZ)))
    so_far = record.summary()
    assert [caution.code for caution in so_far.cautions] == ["pauses"]
    assert headline_so_far(so_far) == "too little assessed for an outcome"
