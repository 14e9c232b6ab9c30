"""The heart's rhythm on the page, and the way from a served report to the ECG."""

import pytest

from tests.views.hearts import PAUSE_AT_S, save_paused
from tests.views.test_cautions import words


def test_a_night_that_was_never_checked_says_so_and_one_tap_checks_it(site):
    save_paused(is_checked=False)
    for path in ("/nights", "/nights/1"):
        page = words(site.text(path))
        assert "Not checked, because an earlier release" in page
        assert "Not seen" not in page
    assert "rhythm was not checked on 1 night" in words(site.text("/nights"))
    assert "<button>Judge again</button>" in site.text("/nights/1")

    site.post("/nights/1/rescore")
    for path in ("/nights", "/nights/1"):
        page = words(site.text(path))
        assert "The heart paused once, for 5.0 s" in page
        assert "5.0 s at 23:05:00" in page
        assert "not checked" not in page.lower()
    assert "<button>Judge again</button>" not in site.text("/nights/1")


def test_one_tap_on_a_finding_a_mark_or_the_timeline_of_a_served_report_opens_the_ecg_there(site, browser):
    save_paused()
    site.post("/nights/1/mark", text="woke", at=123)
    page = browser.new_page(viewport={"width": 360, "height": 740}, has_touch=True)

    def opened_s(selector, share=0.5):
        page.goto(f"{site.url}/nights/1/report")
        target = page.locator(selector).first
        target.tap(position={"x": share * target.bounding_box()["width"], "y": 12})
        page.wait_for_url("**/nights/1/ecg?at=*")
        assert "ECG" in page.title()
        return float(page.url.partition("=")[2])

    assert opened_s("#rhythm figcaption a") == pytest.approx(PAUSE_AT_S, abs=0.5)
    assert opened_s("#marks a") == 123
    assert opened_s("[data-moments=marks]", 0.23) == 123  # The finger is a little off.
    assert opened_s(".lanes .plot.strip", 0.75) == pytest.approx(450, abs=3)
    page.close()
    assert "/ecg?at=" not in site.text("/nights/1/report?download=yes")
