import re
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from playwright.sync_api import expect

from tests.sources.commands import simulate, watch
from tests.store.nights import RATE_HZ, counts, ecg_recording, entries, save
from tests.web.test_in_browser import PATIENCE_MS, fits
from tests.web.test_signal import drawn

PX_PER_MM = 96 / 25.4


@pytest.fixture
def phone(browser, site):
    page = browser.new_page(viewport={"width": 360, "height": 740}, base_url=site.url, has_touch=True)
    page.set_default_timeout(PATIENCE_MS)
    complaints = []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(what))
    yield page
    page.close()
    assert complaints == []


def place_in(source, values):
    """Return the second of `source` at which exactly these values begin."""
    (first,) = np.flatnonzero((sliding_window_view(source, 50) == values[:50]).all(axis=1))
    assert values.tolist() == source[first : first + len(values)].tolist()
    return first / RATE_HZ


def test_a_moment_is_marked_live_and_its_ecg_is_two_taps_away_next_morning(phone):
    source = counts()
    Path("night.csv").write_text("ecg\n" + "".join(f"{value:.0f}\n" for value in source))
    with (
        simulate("tcp", "night.csv", "--file-rate", RATE_HZ, "--speed", 5) as device,
        watch(device.first_line(), "--speed", 5, "--subject", "Ann") as monitor,
    ):
        phone.goto("/now")
        phone.get_by_role("link", name="Ann").tap()
        expect(phone.locator("#strap")).to_contain_text("good enough to sleep on")
        strip = phone.locator("#live .strip")
        expect(strip).not_to_have_attribute("viewBox", strip.get_attribute("viewBox"))  # It moves.
        live = drawn(phone.locator("#live").inner_html())[1]
        seen_s = place_in(source, live) + len(live) / RATE_HZ
        assert phone.locator("#live .beats").get_attribute("d").count("M") >= 10
        assert fits(phone)

        phone.get_by_role("button", name="Palpitations").tap()
        expect(phone.locator("#night")).to_contain_text("Mark: palpitations")
        ((mark,),) = [entry.marks for entry in entries()]
        monitor.wait_for_time(mark.time_s + 10)
        monitor.stop()
    expect(phone.locator("#strap")).to_contain_text("Not being monitored")
    expect(phone.locator("#live")).to_be_hidden()

    phone.goto("/")
    phone.get_by_role("link", name="Open the report").tap()
    phone.get_by_role("link", name=re.compile("palpitations")).first.tap()
    expect(phone.locator("#in-view")).to_contain_text("Mark: palpitations")
    values = drawn(phone.content())[1]
    assert len(values) == 10 * RATE_HZ
    assert seen_s <= mark.time_s == pytest.approx(place_in(source, values) + 2.5, abs=0.6)
    assert fits(phone)


def test_a_tap_on_the_timeline_opens_that_moment_and_paper_has_true_millimetres(phone):
    save(ecg_recording(400, unit="uV"))
    phone.goto("/nights/1")
    timeline = phone.locator("#night .chart")
    timeline.tap(position={"x": 0.95 * timeline.bounding_box()["width"], "y": 20})
    phone.wait_for_url(re.compile("/ecg"))
    assert float(phone.url.partition("at=")[2]) == pytest.approx(380, abs=2)
    phone.keyboard.press("-")
    phone.wait_for_url(re.compile("span=30"))

    phone.emulate_media(media="print", color_scheme="dark")
    assert phone.locator(".sheet").first.bounding_box()["width"] == pytest.approx(5 * 25 * PX_PER_MM, abs=1)
    assert (
        phone.locator(".ecg").first.evaluate("trace => getComputedStyle(trace).stroke") == "rgb(17, 22, 31)"
    )
    assert phone.locator(".controls").is_hidden()
