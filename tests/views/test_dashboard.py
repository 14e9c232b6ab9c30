import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from monitor.events import Closed, Heading, Link, Samples, SideSamples, Span, Status
from monitor.night.record import LABEL_CODES
from monitor.views.terminal.screen import Screen
from monitor.views.terminal.verdict_strip import strip
from tests.live.streams import RATE_HZ, beat_blocks, ecg_blocks, follow


def screen_after(items, **heading):
    """The screen as it stood when the last item had been taken, before any night was closed."""
    heading = Heading("source", **heading)
    screen = Screen(Console(file=io.StringIO()), heading)
    seen = follow([*items, ("end", Link("live"))], live=heading.live, many_devices=heading.many_devices)
    for device, update in seen.updates:
        if device == "end":
            return screen
        screen.publish(device, [update])
    raise AssertionError("the marker never came")


def rows(screen, width=80, height=24):
    return ["".join(segment.text for segment in line) for line in screen.frame(width, height)]


def shown(screen, width=80, height=24):
    return "\n".join(rows(screen, width, height))


@pytest.fixture(scope="module")
def in_apnea():
    return screen_after(
        [Link("live"), *ecg_blocks(1080)], live=False, duration_s=1800, expert=np.ones(60, np.int8)
    )


def test_80_by_24_holds_everything(in_apnea):
    screen = shown(in_apnea)
    assert "apnea at 0:13:30 to 0:14:00" in screen
    for expected in (
        "● live",
        "0:18:00 / 0:30:00",
        "RMSSD",
        "good",
        "▾",
        "Heart rate, last",
        "apnea min",
        "or an alarm",
    ):
        assert expected in screen
    assert 45 < int(re.search(r"(\d+) bpm", screen)[1]) < 85
    trace = screen.partition("ECG, last")[2].partition("─ Heart rate")[0].splitlines()[2:]
    assert all(re.search("[\u2801-\u28ff]", "".join(column)) for column in zip(*trace, strict=True))
    assert re.search(r"ours +▁+▃?▆+·+ ", screen)


def test_agreement_is_the_share_of_verdicts_that_match_the_expert(in_apnea):
    screen = shown(in_apnea)
    apnea_min, assessed_min = map(float, re.search(r"([\d.]+) apnea min of ([\d.]+)", screen).groups())
    assert f"agree {apnea_min / assessed_min:.1%}" in screen


@given(width=st.integers(1, 260), height=st.integers(1, 80))
def test_any_window_is_filled_exactly(in_apnea, width, height):
    assert [cell_len(row) for row in rows(in_apnea, width, height)] == [width] * height


def test_warm_up_counts_down_and_claims_nothing():
    screen = screen_after([Link("live"), *ecg_blocks(60)])
    assert rows(screen, 40, 5)[0].startswith("3:00")
    assert "until the first verdict" in shown(screen)
    assert "nothing assessed yet" in shown(screen)


@pytest.mark.parametrize(
    "trouble",
    [
        Link("silent"),
        Link("lead-off"),
        ("", Link("reconnecting", "broker gone")),
        Samples(np.zeros(6000), RATE_HZ),
    ],
)
def test_a_lost_signal_replaces_an_earlier_normal(trouble):
    quiet = [Link("live"), *ecg_blocks(420, apnea_share=0)]
    assert "normal at" in shown(screen_after(quiet))
    screen = shown(screen_after([*quiet, trouble]))
    assert "Not monitoring" in screen
    assert "normal at" not in screen
    assert "-- bpm" in screen


def test_beats_alone_are_shown_without_a_trace():
    assert "this source has no ECG" in shown(screen_after([Link("live"), *beat_blocks(600)]))


def test_a_side_channel_changes_nothing_on_the_screen():
    screen = screen_after([Link("live"), *ecg_blocks(60)])
    before = shown(screen)
    screen.publish("strap", [Span(60, 60, SideSamples("spo2", 0, np.full(60, 97.0), 1.0))])
    assert shown(screen) == before


def test_a_merged_cell_is_normal_only_if_all_of_it_is():
    labels = ["normal"] * 5 + ["unknown", "normal", "apnea", "normal"] + ["apnea"] * 3
    codes = np.array([LABEL_CODES[label] for label in labels], np.uint8)
    assert "".join(segment.text for segment in strip(codes, 0, 18, 6, now=14)) == "▁?▃▆· "


def test_a_storage_warning_stays_on_screen():
    screen = screen_after([Link("live"), *ecg_blocks(60)])
    status = follow(ecg_blocks(60)).of(Status)[-1]
    screen.publish("strap", [Status(60, Link("live"), status.vitals, warning="Not saving: the disk is full")])
    assert all("disk is full" in shown(screen, *size) for size in ((80, 24), (40, 8), (200, 50)))


@pytest.fixture(scope="module")
def ward_items():
    quiet, apnea = ecg_blocks(600, apnea_share=0), ecg_blocks(600, apnea_share=1)
    items = [(f"bed-{number}", Link("live")) for number in range(1, 31)]
    items += [(f"bed-{number}", block) for number in (1, 3) for block in quiet]
    return [*items, *(("bed-2", block) for block in apnea), ("bed-3", Link("lead-off"))]


def test_the_ward_puts_those_who_need_attention_first(ward_items):
    screen = screen_after(ward_items, many_devices=True)
    assert re.match(r"▸ bed-3 .* lead-off .* NO SIGNAL", rows(screen)[4])
    assert re.match(r"  bed-2 .* live .* APNEA .*▆", rows(screen)[5])
    assert "30 devices" in rows(screen)[1]
    assert "bed-1 " not in shown(screen)


def test_keys_page_the_ward_and_open_a_device(ward_items):
    screen = screen_after(ward_items, many_devices=True)
    screen.press("n", 24)
    assert "page 2/2" in shown(screen)
    assert re.search(r"bed-1 .* normal", shown(screen))
    for key in ("p", "down", "enter"):
        screen.press(key, 24)
    assert rows(screen)[0].startswith("bed-2")
    assert "apnea at" in shown(screen)
    screen.press("escape", 24)
    assert "▸ bed-2" in shown(screen)


def test_a_retired_device_leaves_the_ward_and_keeps_its_summary():
    output = io.StringIO()
    screen = Screen(Console(file=output), Heading("source", many_devices=True))
    seen = follow([("[red]\x1b[2J", ecg_blocks(60)[0])], screen, many_devices=True)
    screen.print_summaries()
    assert "0 devices" in shown(screen)
    assert "[red]?[2J\n" in output.getvalue()
    assert f"{seen.of(Closed)[0].summary.beats} beats" in output.getvalue()
