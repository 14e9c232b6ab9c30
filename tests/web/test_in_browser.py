import re
import signal
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from monitor.analysis.stored import rescore
from monitor.model import load_model
from monitor.store import Recorder, open_store
from tests.app.models.test_own_model import STANDARD, TAUGHT, models, save_two_nights
from tests.formats.made import ring_file
from tests.sources.commands import Running, simulate, watch
from tests.store.nights import SETTINGS, entries, save_series
from tests.web.test_nights import intervals
from tests.web.test_now import judged_early

PATIENCE_MS = 120_000
NAME = "<script>alert(1)</script>"
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def tab(browser):
    """The test fails if the page logs anything, or asks anything of another server."""
    pages, complaints = [], []

    def open_tab(url, width):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 800}, base_url=url))
        page.set_default_timeout(PATIENCE_MS)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        page.on("request", lambda request: request.url.startswith(url) or complaints.append(request.url))
        return page

    yield open_tab
    for page in pages:
        page.close()
    assert complaints == []


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_night_from_the_live_device_to_its_report_on_a_phone_and_a_desktop(tab):
    Path("quick.toml").write_text("[link]\nsilence_s = 1\n")
    with (
        Running("apnea-monitor", "serve", "--port", 0) as server,
        simulate("tcp", "--speed", 200, "--format", "rr-packets") as device,
        watch(device.first_line(), "--speed", 200, "--subject", NAME, "--config", "quick.toml") as monitor,
    ):
        pages = [tab(server.first_line(), width) for width in (360, 1280)]
        for page in pages:
            page.goto("/now")
        for page in pages:
            expect(page.locator(".captions")).to_contain_text(
                re.compile("provisional: .*final: (no apnea|apnea)")
            )
            expect(page.locator("article dl")).to_contain_text(re.compile(r"Heart rate\d\d.*Linklive"))
            expect(page.locator("article path").first).to_be_attached()
            assert (page.locator("article h2 a").inner_text(), fits(page)) == (NAME, True)
        monitor.wait_for_time(900)
        device.process.send_signal(signal.SIGSTOP)
        for page in pages:
            # At this speed, the ten minutes of NO SIGNAL before the night closes pass in three seconds.
            expect(page.locator("article")).to_contain_text("Not recording: the strap is off or away")
            expect(page.locator(".morning")).to_contain_text("the device stopped sending")
            assert "apnea" not in page.locator("article").inner_text().lower()
        monitor.stop()
        for page in pages:
            expect(page.locator(".condition")).to_have_text("ENDED")

        (whole,) = entries()
        for number, page in enumerate(pages, 1):
            page.locator(f'a[href="/nights/{whole.id}"]', has_text="Edit").click()
            page.get_by_label("Tag", exact=True).fill(f"<b>{number}")
            page.get_by_role("button", name="Add tag").click()
            expect(page.locator(".said")).to_contain_text(f"<b>{number}.")
            page.get_by_label("From").fill(f"{whole.started_at + timedelta(minutes=2 * number):%H:%M:%S}")
            page.get_by_role("button", name="Trim", exact=True).click()
            expect(page.locator(".said")).to_contain_text("trimmed to")
            assert fits(page)

            page.get_by_role("link", name="Open the report").click()
            page.locator(".controls").wait_for()  # The report's script has run,
            assert (
                len({tick.bounding_box()["y"] for tick in page.locator(".plot.tall .rule").all()[:2]}) == 2
            )  # and its style.
            page.goto("/")
            page.get_by_role("link", name="Trend").first.click()
            expect(page.locator(".subject")).to_have_text(NAME)

            page.goto("/")
            page.get_by_text("Upload a recording").click()
            file = {"name": f"strap {number}.txt", "mimeType": "text/plain", "buffer": intervals(number)}
            page.get_by_label("Recording").set_input_files(file)
            page.get_by_label("Subject").fill("Zoë")
            assert fits(page)
            page.get_by_role("button", name="Upload").click()
            expect(page.locator(".said")).to_contain_text(
                f"Saved strap {number}.txt as night {number + 1} of Zoë."
            )
        (night,) = (entry for entry in entries() if entry.subject == NAME)
        assert (night.tags, night.trim_s[0]) == (("<b>1", "<b>2"), 240)

        policy = page.request.get("/nights/1/report").headers["content-security-policy"]
        assert ("unsafe" in policy, policy.count("'sha256-")) == (False, 2)
        server.stop()


def test_no_verdict_outlasts_the_connection_nor_waits_in_a_sleeping_tab(tab, site, monkeypatch):
    monkeypatch.setattr("monitor.web.now.HEARD_WITHIN_S", 1000)
    page = tab(site.url, 360)
    condition, banner = page.locator(".condition"), page.locator("#lost")
    with Recorder(SETTINGS) as recorder:
        judged_early(recorder, "a", "normal")
        recorder.flush()
        assert "<article" not in site.text("/now")
        page.clock.install()
        page.goto("/now")
        expect(condition).to_contain_text("NO APNEA")

        # At once, since a hidden tab runs no timer.
        left = "(document.dispatchEvent(new Event('visibilitychange')), window.cards.children.length)"
        assert page.evaluate(left) == 0
        expect(condition).to_contain_text("NO APNEA")

        # The server answers no more, and the page's clocks are moved by hand.
        page.evaluate(
            "void (window.real = fetch, window.fetch = () => new Promise((go) => (window.go = go)))"
        )
        page.wait_for_function("() => window.go")
        page.clock.run_for(6300)
        assert (condition.count(), "No connection" in banner.inner_text()) == (0, True)

        # An answer that was asked for before a sleep is not believed after it.
        late = "async () => { go(await real('/now/cards')); window.go = null; }"
        page.evaluate(late)
        page.wait_for_function("() => window.go")
        assert condition.count() == 0
        page.evaluate(f"() => {{ window.fetch = real; return ({late})(); }}")
        expect(condition).to_contain_text("NO APNEA")
        assert banner.is_hidden()


def test_a_rings_file_teaches_a_model_from_the_phone_and_one_tap_undoes_it(browser, site, run):
    own = save_two_nights(run)
    other = ring_file("partner", entries()[0].started_at, np.full(1800, 95), 95 + np.arange(1800) % 7)
    page = browser.new_page(viewport={"width": 360, "height": 800}, base_url=site.url)
    page.set_default_timeout(PATIENCE_MS)
    page.goto("/nights/1")
    for file, is_meant, words, can_teach in (
        (other, False, "Use it even so", False),
        (other, True, "only if it is of the same person", False),
        (own, False, "with oxygen", True),
    ):
        page.get_by_label("Oximeter's file").set_input_files(file)
        page.get_by_label("Use it even so").set_checked(is_meant)
        page.get_by_role("button", name="Add file").click()
        expect(page.locator(".said")).to_contain_text(words)
        expect(page.get_by_role("button", name="Learn from the oximeter")).to_have_count(int(can_teach))
    page.get_by_role("button", name="Learn from the oximeter").click()
    expect(page.locator(".said")).to_contain_text("not an expert's")
    assert (models(), fits(page)) == ({TAUGHT}, True)
    expect(page.locator("#model")).to_contain_text(f"judged by a model of their own: {TAUGHT}")
    expect(page.get_by_role("button", name="Judge it again")).to_have_count(0)
    with open_store(SETTINGS) as store:
        rescore(store, 2, load_model())
    page.reload()
    expect(page.locator("#model")).to_contain_text("1 night was judged by another model")
    page.get_by_role("button", name="Judge it again").click()
    expect(page.locator(".said")).to_contain_text("1 stored night was judged again")
    assert models() == {TAUGHT}
    page.get_by_role("button", name="Back to the standard model").click()
    expect(page.locator("#model")).to_contain_text("judged by the standard model")
    expect(page.locator(".said")).to_contain_text("2 stored nights were judged again")
    assert models() == {STANDARD}


def test_nothing_typed_is_lost_on_following_a_link(site, tab):
    save_series([12])
    page = tab(site.url, 360)
    page.goto("/nights/1")
    page.get_by_role("textbox", name="Note").fill("slept badly")
    page.get_by_label("What happened").fill("woke up")
    page.get_by_role("link", name="Nights", exact=True).click()
    expect(page.locator("td q")).to_have_text("slept badly")
    page.get_by_role("link", name="Treatment and details").click()
    page.get_by_label("Weight").fill("92 kg (203 lb)")
    page.get_by_label("Height").fill("180 cm")
    page.get_by_label("Treatment", exact=True).fill("guard")
    page.get_by_label("First evening").fill("2024-01-01")
    page.get_by_role("button", name="Add treatment").click()
    expect(page.locator(".draft")).to_have_count(2)
    page.get_by_role("button", name="Save details").click()
    expect(page.locator("main")).to_contain_text("(BMI) is 28.")
    expect(page.locator(".draft")).to_have_count(0)
    page.goto("/nights/1")
    expect(page.get_by_label("What happened")).to_have_value("woke up")
    expect(page.locator(".draft")).to_have_count(1)
