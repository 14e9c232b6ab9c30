import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from monitor.events import (
    Closed,
    EarlyVerdict,
    Epoch,
    Gap,
    Link,
    Samples,
    SideSamples,
    Span,
    Status,
    StreamInfo,
    Vitals,
)
from monitor.hrv.assessability import LITTLE_CONTEXT
from monitor.night.record import LABEL_CODES
from monitor.views import text
from monitor.views.terminal.lines import big_type
from monitor.views.terminal.screen import Screen
from monitor.views.terminal.verdict_strip import _night_strip, strip
from tests.live.streams import RATE_HZ, beat_blocks, ecg_blocks, follow
from tests.store.nights import made_up_night
from tests.views.results import UNLIKELY, with_outcome


def screen_after(items, early=False, **heading):
    """The screen as it stood when the last item had been taken, before any night was closed."""
    heading = StreamInfo("source", **heading)
    screen = Screen(Console(file=io.StringIO()), heading)
    seen = follow([*items, ("end", Link("live"))], live=heading.live, many_devices=heading.many_devices)
    for device, update in seen.updates:
        if device == "end":
            return screen
        if early or not isinstance(update, EarlyVerdict):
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
    assert "no apnea at" in shown(screen_after(quiet))
    screen = shown(screen_after([*quiet, trouble]))
    assert "Not monitoring" in screen
    assert "no apnea at" not in screen
    assert "-- bpm" in screen


@pytest.mark.parametrize("live", [True, False])
def test_a_wearer_with_no_heartbeat_is_told_what_to_check(live):
    watching = screen_after([Link("live"), Samples(np.zeros(3000), RATE_HZ)], live=live)
    watching.publish("strap", [Status(30, Link("live"), Vitals(), fault="no heartbeat")])
    screen = shown(watching)
    assert ("Not monitoring" in screen, "Check the strap or the electrodes." in screen) == (True, live)


def test_beats_alone_are_shown_without_a_trace():
    assert "this source has no ECG" in shown(screen_after([Link("live"), *beat_blocks(600)]))


def test_a_side_channel_changes_nothing_on_the_screen():
    screen = screen_after([Link("live"), *ecg_blocks(60)])
    before = shown(screen)
    screen.publish("strap", [Span(60, 60, SideSamples("spo2", 0, np.full(60, 97.0), 1.0))])
    assert shown(screen) == before


def test_a_merged_cell_is_normal_only_if_all_of_it_is():
    labels = ["normal"] * 5 + ["unknown", "normal", "apnea", "normal"] + ["apnea"] * 3
    codes = np.array([LABEL_CODES[label] for label in labels], np.int8)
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
    assert re.search(r"bed-1 .* NO APNEA", shown(screen))
    for key in ("p", "down", "enter"):
        screen.press(key, 24)
    assert rows(screen)[0].startswith("bed-2")
    assert "apnea at" in shown(screen)
    screen.press("escape", 24)
    assert "▸ bed-2" in shown(screen)


def test_a_retired_device_leaves_the_ward_and_keeps_its_summary():
    output = io.StringIO()
    screen = Screen(Console(file=output), StreamInfo("source", many_devices=True))
    seen = follow([("[red]\x1b[2J", ecg_blocks(60)[0])], screen, many_devices=True)
    screen.print_summaries()
    assert "0 devices" in shown(screen)
    assert "[red]?[2J\n" in output.getvalue()
    assert f"{seen.of(Closed)[0].summary.beats} beats" in output.getvalue()


def with_early(*labels, **heading):
    """Seven minutes of quiet sleep, and early verdicts that end with these."""
    screen = screen_after([Link("live"), *ecg_blocks(420, apnea_share=0)], live=False, **heading)
    labels = ["normal"] * (8 - len(labels)) + list(labels)
    screen.publish("strap", [EarlyVerdict(30 * n, 30, label, 1, 0.8) for n, label in enumerate(labels, 6)])
    return screen


def test_an_early_verdict_is_provisional_and_uncounted_until_the_final_one_replaces_it():
    screen = with_early("apnea", "apnea", duration_s=73 * 30)
    for expected in (
        "provisional: apnea at 0:06:30 to 0:07:00",
        "final: no apnea at 0:02:30 to 0:03:00",
        " ▁▁▁▁▁▁------▒▒ ",
        "▒- provisional",
        " 0 apnea min",
    ):
        assert expected in shown(screen)
    screen.publish("strap", [Epoch(30 * n, 30, "normal", -1, 0.1) for n in range(6, 14)])
    assert " " + "▁" * 14 + " " in shown(screen)
    assert "provisional" not in shown(screen)


def test_the_ward_ranks_by_the_early_verdict_and_marks_it():
    screen = with_early("apnea", many_devices=True)
    assert re.search(r"APNEA ~ .*▁-------▒$", rows(screen)[4])
    assert "~ provisional" in shown(screen)


def test_a_lasting_warning_does_not_hide_why_the_ward_lost_its_broker():
    screen = with_early(many_devices=True)
    screen.publish("", [Status(0, Link("reconnecting", "the broker left"), Vitals(), warning="on battery")])
    assert [row.strip() for row in rows(screen)[2:4]] == ["! on battery", "! the broker left"]
    assert "q quit" in rows(screen)[-1]


@pytest.mark.parametrize("many_devices", [False, True])
def test_an_early_normal_does_not_outlive_a_lost_signal(many_devices):
    screen = with_early(many_devices=many_devices)
    normal = "NO APNEA ~" if many_devices else "provisional: no apnea"
    assert normal in shown(screen)
    for state in ("lead-off", "live"):
        screen.publish("strap", [Status(425, Link(state), Vitals())])
        assert normal not in shown(screen)
    screen.publish("strap", [EarlyVerdict(420, 30, "normal", -1, 0.1)])
    assert normal in shown(screen)
    screen.publish("strap", [Span(420, 600, Gap(180))])
    assert normal not in shown(screen)


def test_too_little_signal_for_an_early_verdict_is_warming_up_and_no_fault():
    screen = screen_after([Link("live"), *ecg_blocks(100, apnea_share=0)])
    screen.publish("strap", [EarlyVerdict(60, 30, "unknown", reason=LITTLE_CONTEXT)])
    assert "until the first verdict" in shown(screen)
    screen = with_early()
    screen.publish("strap", [EarlyVerdict(420, 30, "unknown", reason=LITTLE_CONTEXT)])
    assert "Warming up again" in shown(screen)


def test_the_night_so_far_leads_with_its_outcome():
    screen = with_early()
    summary = with_outcome(made_up_night(2.6), "unlikely")
    screen.publish("strap", [Status(420, Link("live"), Vitals(), summary=summary)])
    figures = r"apnea-hypopnea index \(AHI\) 3 \(1 to 5\) · mild is not ruled out +\n  20.8 apnea min"
    assert re.search(rf"Night so far: {UNLIKELY} ─+\n  {figures}", shown(screen))


@pytest.mark.parametrize(
    "detail", ["no ECG: not paired", "no ECG: the strap refused to start it. Pair it first."]
)
def test_the_battery_and_the_reason_for_no_ecg_are_shown(detail):
    screen = shown(screen_after([Link("live", detail, battery_pct=10), *beat_blocks(600)]))
    assert detail in screen
    assert "battery 10% (low)" in screen


def test_the_classic_windows_console_gets_only_shapes_that_its_font_has(in_apnea, monkeypatch, request):
    _night_strip.cache_clear()  # It holds shapes, so no other test's may reach this one, or the reverse.
    request.addfinalizer(_night_strip.cache_clear)
    monkeypatch.setattr(text, "HAS_FEW_GLYPHS", True)
    screens = shown(in_apnea) + shown(with_early("apnea", many_devices=True))
    assert set(screens) - set(bytes(range(256)).decode("cp437")) <= set("●○□▼►↑↓…")  # These are in WGL4.
    assert "▀" in screens.partition("ECG, last")[2].partition("Heart rate")[0]


def large(word):
    return big_type(word, doubled=False)[0]


def test_a_provisional_apnea_is_small_and_only_a_final_one_is_large():
    screen = screen_after([Link("live"), *beat_blocks(600)])
    screen.publish("strap", [Epoch(390, 30, "normal", -1, 0.1), EarlyVerdict(570, 30, "apnea", 1, 0.74)])
    assert re.search("provisional: apnea .* 74%", shown(screen))
    assert rows(screen)[1].startswith(" " + large("NO APNEA"))
    screen.publish("strap", [Epoch(420, 30, "apnea", 1, 0.9)])
    assert rows(screen)[1].startswith(" " + large("APNEA"))
    assert "elapsed 0:10:00" in shown(screen)


def test_a_key_dims_the_screen_to_whether_it_records_and_any_key_brings_it_back():
    screen = screen_after([Link("live"), *ecg_blocks(60)])
    before = shown(screen)
    screen.press("d", 24)
    assert shown(screen).split() == ["recording", "·", "d"]
    screen.publish("strap", [Status(60, Link("silent"), Vitals())])
    assert shown(screen).startswith("no signal")
    screen.press("x", 24)
    assert len(shown(screen).split()) > len(before.split()) / 2


@pytest.mark.parametrize("blocks", [ecg_blocks, beat_blocks])
def test_oxygen_is_drawn_where_there_is_some(blocks):
    dips = SideSamples("spo2", 0, 92 + 4 * np.sin(np.arange(600) / 9), 1.0)
    screen = screen_after([*blocks(600), dips, Link("live")])
    assert re.search(r"Oxygen in %, last 8 min.*\n100 .*(\n.*)*\n 88 .*[⠁-⣿]", shown(screen))
    assert "Heart rate, last" in shown(screen, 100, 30)


def test_a_notice_that_needs_no_action_is_folded_away_and_a_warning_is_not():
    screen = screen_after([Link("live"), *beat_blocks(600)])
    link = Link("live", "no ECG, so using RR intervals: this sensor has none")
    screen.publish("strap", [Status(600, link, Vitals(60), warning="Not saving")])
    assert "this sensor has none" in shown(screen)
    screen.publish("strap", [Span(600, 800, Gap(200))])
    assert ("has none" in shown(screen), "i 1 notice" in shown(screen), "Not saving" in shown(screen)) == (
        False,
        True,
        True,
    )
    screen.press("i", 24)
    assert "this sensor has none" in shown(screen)


def test_the_result_stays_on_screen_after_the_strap_comes_off():
    screen = screen_after([Link("live"), *beat_blocks(5 * 3600), Gap(900, "lead-off")])
    assert "The last 5 h 00 min: Sleep apnea is likely" in shown(screen)
