"""The Now page on a phone while someone taps it or uses the keyboard. The page's clock is moved by hand."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from monitor.events import Vitals
from monitor.store import Recorder
from tests.store.nights import SETTINGS
from tests.web.test_in_browser import PATIENCE_MS, fits
from tests.web.test_now import LIVE, SILENT, expecting

SLOW = replace(LIVE, vitals=Vitals(33.0, quality=1.0))
# Count the answers that the page has drawn. It draws one as soon as it has the text.
COUNT_ANSWERS = """
window.answers = 0;
const text = Response.prototype.text;
Response.prototype.text = async function () {
  const body = await text.call(this);
  if (this.url.endsWith("/now/cards")) answers += 1;
  return body;
};"""


class Ward:
    """A ward of four beds, and a phone that shows it."""

    def __init__(self, page, recorder):
        self.page, self._recorder = page, recorder

    def report(self, **statuses):
        for device, status in statuses.items():
            self._recorder.publish(device, [status])
        self._recorder.flush()

    def after_answer(self, action):
        before = self.page.evaluate("answers")
        action()
        while self.page.evaluate("answers") == before:
            self.page.wait_for_timeout(10)

    def wait(self, seconds):
        for _ in range(seconds):
            self.after_answer(lambda: self.page.clock.run_for(1000))

    def card(self, name):
        return self.page.locator(f"article[data-name={name}]")

    def order(self):
        return self.page.locator("#cards > *").evaluate_all("all => all.map(one => one.dataset.name)")

    def focus(self):
        return self.page.evaluate("[document.activeElement.tagName, document.activeElement.textContent]")


@pytest.fixture
def ward(browser, site, monkeypatch):
    monkeypatch.setattr("monitor.web.now.HEARD_WITHIN_S", 1000)
    monkeypatch.setattr("monitor.web.server.SHARED_FOR_S", 0)
    page = browser.new_page(viewport={"width": 360, "height": 1000}, base_url=site.url, has_touch=True)
    page.set_default_timeout(PATIENCE_MS)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.add_init_script(COUNT_ANSWERS)
    page.clock.install(time=0)
    page.clock.pause_at(3600)
    with Recorder(SETTINGS) as recorder:
        expecting(recorder)
        ward = Ward(page, recorder)
        ward.report(ann=SILENT, bob=SILENT, cy=LIVE, di=LIVE)
        page.goto("/now")
        expect(page.locator("article")).to_have_count(4)
        yield ward
    page.close()
    assert faults == []


def middle(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_slow_double_tap_dismisses_one_bed_and_that_can_be_undone(ward):
    page = ward.page
    spot = middle(ward.card("Ann").get_by_role("button", name="Dismiss"))
    ward.after_answer(lambda: page.touchscreen.tap(*spot))
    ward.wait(2)
    page.touchscreen.tap(*spot)
    assert ward.order() == [None, "Bob", "Cy", "Di"]

    ward.wait(5)
    assert (ward.order(), middle(ward.card("Bob").get_by_role("button", name="Dismiss"))) == (
        ["Bob", "Cy", "Di"],
        spot,
    )
    page.touchscreen.tap(*spot)  # Bob's card has only just come here, so this tap was not meant for it.
    ward.wait(1)
    assert ward.order() == ["Bob", "Cy", "Di"]

    page.get_by_text("1 dismissed").tap()
    ward.after_answer(page.get_by_role("button", name="Show again").tap)
    ward.wait(5)
    assert ward.order() == ["Ann", "Bob", "Cy", "Di"]


def test_cards_keep_their_places_under_a_finger_and_still_tell_the_truth(ward):
    page = ward.page
    spot = middle(ward.card("Cy").locator(".condition"))
    page.mouse.move(*spot)
    page.mouse.down()
    ward.report(di=SLOW)
    ward.wait(6)
    assert ward.order() == ["Ann", "Bob", "Cy", "Di"]
    assert middle(ward.card("Cy").locator(".condition")) == pytest.approx(spot, abs=1)
    assert ward.card("Di").locator(".heart").inner_text() == "Very slow heart: 33 a minute"
    assert page.locator("#waiting").inner_text().startswith("Di: Very slow heart")
    assert fits(page)
    page.mouse.up()
    page.wait_for_url("/now/bed?device=cy")


def test_the_keyboards_focus_stays_on_its_card_and_never_falls_on_another_dismiss_button(ward):
    page = ward.page
    ward.card("Di").get_by_role("link", name="Di").focus()
    for status, order in (SLOW, ["Di", "Ann", "Bob", "Cy"]), (LIVE, ["Ann", "Bob", "Cy", "Di"]):
        ward.report(di=status)
        ward.wait(1)
        assert (ward.order(), ward.focus()) == (order, ["A", "Di"])

    ward.card("Ann").get_by_role("button", name="Dismiss").focus()
    ward.after_answer(lambda: page.keyboard.press("Enter"))
    assert ward.focus() == ["P", "Ann is no longer shown."]
    ward.wait(5)
    assert (ward.order(), ward.focus()) == (["Bob", "Cy", "Di"], ["A", "Bob"])
