"""Freezing the dashboard, looking back and marking, with and without a store."""

import io
import re
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import timedelta
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from monitor.app.service.saved_nights import SavedNights
from monitor.events import Closed, Link, Mark, Opened, Span, Spell, Status, StreamInfo, Vitals
from monitor.hrv.assessability import TOO_SLOW
from monitor.limits import MAX_MARK_LENGTH, MAX_MARKS
from monitor.store import Recorder, open_store
from monitor.store.database import store_path
from monitor.views.terminal.keys import Pasted
from monitor.views.terminal.screen import Screen
from tests.broker import wait_until
from tests.clocks import HandClock
from tests.live.streams import ecg_blocks, follow
from tests.store.nights import SETTINGS, entries
from tests.views.test_dashboard import large, rows, shown

NIGHT_S = 1620
WELL = Status(NIGHT_S, Link("live"), Vitals(60.0, quality=1.0))


@cache
def night():
    """The updates of a replay that is still open after 27 minutes, which is more than a ward remembers."""
    seen = follow([Link("live"), *ecg_blocks(NIGHT_S), ("end", Link("live"))], live=False)
    devices = [device for device, _ in seen.updates]
    return [update for _, update in seen.updates[: devices.index("end")]]


class Desk:
    """A screen, with a recorder if `saves`, and a clock that stands still."""

    def __init__(self, stack, *, saves=False, **info):
        self.clock, self.printed = HandClock(), io.StringIO()
        console = Console(file=self.printed)
        self.screen = Screen(console, StreamInfo("source", live=False, **info), self.clock)
        self.sinks, self.close, self._sent = [self.screen], stack.close, {}
        if saves:
            self.sinks.insert(0, stack.enter_context(Recorder(SETTINGS)))
            stack.enter_context(self.screen.using(SavedNights(self.sinks[0], SETTINGS)))

    def send(self, *updates, device="strap"):
        for sink in self.sinks:
            sink.publish(device, list(updates))

    def play(self, until_s=NIGHT_S, device="strap", **opened):
        """Send the night's next updates. `opened` changes fields of the first."""
        later = (n for n, one in enumerate(night()) if isinstance(one, Span) and one.end_s > until_s)
        first, self._sent[device] = self._sent.get(device, 0), next(later, len(night()))
        updates = night()[first : self._sent[device]]
        opened["subject"] = device
        self.send(
            *(replace(one, **opened) if isinstance(one, Opened) else one for one in updates), device=device
        )
        return self

    def press(self, *keys):
        for key in keys:
            self.screen.press(key, 24)
        return self.text

    def wait_for(self, words):
        wait_until(lambda: words in self.text, 30)
        return self.text

    @property
    def text(self):
        return shown(self.screen)

    @property
    def is_frozen(self):
        return large("FROZEN") in self.text

    @property
    def trace(self):
        return self.text.partition("─ ECG")[2].partition("─ Heart rate")[0].splitlines()[1:]


@pytest.fixture
def desk():
    with ExitStack() as stack:
        yield lambda **options: Desk(stack, **options)


def dots(trace):
    """The places of a Braille drawing's dots."""
    cells = ((row, column, cell) for row, line in enumerate(trace) for column, cell in enumerate(line))
    return {
        (row, column, bit)
        for row, column, cell in cells
        for bit in range(8)
        if "⠀" <= cell <= "⣿" and ord(cell) >> bit & 1
    }


def test_a_frozen_screen_says_so_and_holds_its_trace_while_the_night_goes_on(desk):
    bed = desk().play(300)
    trace = bed.trace
    bed.press(" ")
    bed.play()
    assert (bed.is_frozen, bed.trace) == (True, trace)
    assert all(words in bed.text for words in ("0:05:00", "22 min ago", "elapsed 0:27:00", "Still recording"))
    assert large("NO APNEA") not in bed.text
    assert re.search(r"Now: (NO )?APNEA, \d\d bpm", bed.text)
    assert shown(bed.screen, 40, 6).startswith("FROZEN at 0:05:00")
    bed.press(" ")
    assert (bed.is_frozen, bed.trace != trace) == (False, True)


def test_it_goes_live_a_minute_after_the_last_key(desk):
    bed = desk().play(60)
    bed.press(" ")
    bed.clock.time_s += 50
    assert "Live again in 10 s" in bed.text
    bed.press("left")
    bed.clock.time_s += 59
    assert bed.is_frozen
    bed.clock.time_s += 1
    assert not bed.is_frozen


@pytest.mark.parametrize(
    ("device", "status", "words"),
    [
        ("strap", replace(WELL, link=Link("lead-off")), "No signal: lead-off"),
        ("strap", replace(WELL, fault="flat line"), "No signal: flat line"),
        ("", replace(WELL, link=Link("reconnecting", "broker gone")), "broker gone"),
        ("strap", replace(WELL, fault=TOO_SLOW), "Very slow heart"),
        ("strap", replace(WELL, vitals=Vitals(150.0)), "Very fast heart"),
        ("strap", replace(WELL, pause=Spell(50, 4.2)), "Heart paused for 4.2 s"),
        ("strap", replace(WELL, warning="Not saving"), "Not saving"),
    ],
)
def test_a_new_fault_ends_the_freeze_and_one_that_stands_does_not(desk, device, status, words):
    bed = desk().play(60)
    bed.press(" ")
    bed.send(status, device=device)
    assert not bed.is_frozen
    assert re.search(f"Live again\\. .*{words}", bed.text)
    bed.press(" ")
    bed.send(status, device=device)
    assert bed.is_frozen


def test_low_oxygen_shows_on_a_frozen_screen_and_the_end_of_the_night_ends_it(desk):
    bed = desk().play(60)
    bed.press(" ")
    bed.send(replace(WELL, spo2=84.0))
    assert re.search("Now: .* oxygen 84%", bed.text)
    bed.send(Closed([one for one in night() if isinstance(one, Status)][-1].summary))
    assert (bed.is_frozen, "The night has ended" in bed.text) == (False, True)


def test_another_beds_fault_leads_from_a_frozen_bed_to_the_ward(desk):
    ward = desk(many_devices=True).play(60, "bed-1").play(60, "bed-2")
    assert ward.press(" ").startswith("bed-1")
    assert ward.is_frozen
    ward.send(replace(WELL, link=Link("silent")), device="bed-2")
    assert re.search(r"bed-2 .*NO SIGNAL.*\n▸ bed-1", ward.text)
    assert "Live again. bed-2: No signal" in ward.text


@pytest.mark.parametrize("saves", [False, True])
def test_looking_back_shows_the_trace_and_the_rate_that_were_live_then(desk, saves):
    bed = desk(saves=saves).play(300)
    trace, rate_bpm = bed.trace, int(re.search(r"(\d+) bpm", bed.text)[1])
    bed.play().press("left", "right", "page-up", *["up"] * 8, "down")
    text = bed.wait_for("ECG, 5 s up to 0:05:00")
    assert bed.trace[0][:64] == trace[0][:64]  # The beats' ticks. Live, the last second's were not found yet.
    assert len(dots(bed.trace) & dots(trace)) > 0.7 * len(dots(bed.trace) | dots(trace))
    assert int(re.search(r"Heart rate +(\d+) bpm", text)[1]) == pytest.approx(rate_bpm, abs=2)
    assert "Then, final: no apnea at 0:04:30 to 0:05:00 · chance" in text
    assert re.search(r"\n +╵0:00 +▲ ", text)
    bed.press("home", "left")
    bed.wait_for("up to 0:00:05")
    bed.press("end", "page-down")
    bed.wait_for("up to 0:27:00")


def test_a_ward_that_is_not_saved_says_that_it_kept_no_old_ecg(desk):
    text = desk(many_devices=True).play().press(" ", "page-up", "page-up", "page-down")
    assert "no ECG was kept here" in text
    assert re.search(r"Then, final: (no )?apnea at 0:15:00 to 0:15:30 +\n", text)


def test_the_keys_are_listed_below_the_live_readings(desk):
    bed = desk().play(600)
    text = bed.press("?")
    assert all(words in text for words in ("Space", "← →", "PgUp", "mark this moment", "dim the", " bpm"))
    assert large("NO APNEA") in text
    bed.send(replace(WELL, pause=Spell(50, 4.2)))
    assert [row[:8] for row in rows(bed.screen, 50, 8)[:2]] == ["♥ Heart ", "NO APNEA"]
    assert "Keys" not in bed.press("?")


def test_a_mark_has_the_moment_of_its_key_and_its_text_stays_text(desk):
    bed = desk(saves=True).play(300)
    bed.press("m", *"Q [b]é!", "backspace", "left", Pasted("\x1b[2J\n';--"))
    bed.play(600).press("enter")
    stored = "Q [b]é?[2J ';--"
    text = bed.wait_for(f"Mark at 0:05:00 saved: {stored}")
    assert entries()[0].marks == (Mark(300, stored),)
    assert f"\nmarks  {' ' * 12}♦{stored}" in text  # A sixth of the way along half an hour.


def test_a_frozen_screen_marks_its_own_moment_and_jumps_between_marks(desk):
    bed = desk(saves=True).play(600)
    bed.press(" ", "up", "m", "tab", "enter", "up", "m", "enter", "m", *"no", "escape")
    bed.wait_for("saved: mark")
    assert entries()[0].marks == (Mark(480, "mark"), Mark(540, "lights off"))
    with open_store(SETTINGS) as store:  # As the page does.
        store.add_mark(1, Mark(100, "cough"))
    bed.clock.time_s += 5
    bed.wait_for("♦cough")
    for key, clock in [("[", "0:01:40"), ("]", "0:08:00"), ("]", "0:09:00")]:
        bed.press(key)
        bed.wait_for(f"up to {clock}")


def test_a_mark_in_a_ward_goes_to_the_bed_that_was_selected_though_the_rows_move(desk):
    ward = desk(saves=True, many_devices=True).play(60, "bed-1").play(60, "bed-2")
    assert "for bed-1: " in ward.press("m")
    ward.send(replace(WELL, link=Link("silent")), device="bed-2")
    ward.press(*"up", "enter")
    ward.close()
    assert {entry.subject: len(entry.marks) for entry in entries()} == {"bed-1": 1, "bed-2": 0}


def test_a_mark_for_a_silent_device_has_the_time_of_the_clock(desk):
    bed = desk(saves=True)
    started_at = bed.clock.now().astimezone() - timedelta(minutes=30)
    bed.play(60, live=True, started_at=started_at)
    bed.send(replace(WELL, link=Link("silent")))
    bed.clock.date = started_at + timedelta(minutes=29)
    bed.press("m", "enter")
    bed.wait_for("saved: mark")
    assert entries()[0].marks == (Mark(29 * 60, "mark"),)


def test_a_mark_that_is_refused_keeps_its_text_and_is_printed_if_it_is_never_saved(desk):
    bed = desk(saves=True).play(300)
    bed.sinks[0].flush()
    with closing(sqlite3.connect(store_path(SETTINGS))) as db, db:
        db.executemany("INSERT INTO timed_notes VALUES (1, ?, 'x', NULL)", [[n] for n in range(MAX_MARKS)])
    bed.press("m", *"woke", "enter")
    assert "0:05:00: woke█" in bed.wait_for("Not saved: a night can have 200 marks at most")
    bed.screen.print_summaries()
    assert "Mark at 0:05:00 was not saved: woke" in bed.printed.getvalue()
    with open_store(SETTINGS) as store:
        store.remove_mark(1, Mark(5, "x"))
    bed.press("enter")
    bed.wait_for("saved: woke")


def test_a_long_text_stops_at_the_limit_and_shows_its_end(desk):
    bed = desk(saves=True).play(60)
    text = bed.press("m", Pasted("字" * (MAX_MARK_LENGTH - 1) + "zq"))
    assert "字z█" in text
    assert "200 characters at most" in text


def test_a_night_that_is_not_saved_says_how_to_mark_and_obeys_no_letter_of_the_text(desk):
    bed = desk().play(60)
    assert "Start with --save" in bed.press("m", *"dozed ")
    assert "--save" not in bed.press("enter")
    assert (bed.is_frozen, " bpm" in bed.text) == (False, True)


KEYS = [*" ?mdij[]x", "left", "right", "up", "page-up", "home", "end", "enter", "escape", "tab", "\x1b[Z"]


@given(st.lists(st.sampled_from(KEYS), max_size=8), st.integers(1, 200), st.integers(1, 60), st.booleans())
def test_any_keys_fill_any_window_exactly(keys, width, height, is_ward):
    bed = Desk(ExitStack(), many_devices=is_ward).play(60)
    for key in keys:
        bed.screen.press(key, height)
        assert [cell_len(row) for row in rows(bed.screen, width, height)] == [width] * height
