"""A ward's page while its monitor is restarted, with one bed silent and one whose lead is off."""

import signal
from contextlib import ExitStack
from pathlib import Path

from playwright.sync_api import expect

from tests.broker import Broker, wait_until
from tests.sources.commands import simulate, watch
from tests.web.test_in_browser import PATIENCE_MS, fits

CARDS = """cards => cards.map(card => [
    card.querySelector("h2 a")?.textContent ?? "broker", card.dataset.condition, card.textContent])"""
VERDICTS = ("NO APNEA", "APNEA", "unknown")
NAMES = {"Ann", "Bob", "Cy"}


class Screen:
    """Each look is a reload."""

    def __init__(self, page):
        self.page = page

    def look(self):
        self.page.goto("/now")
        self.page.wait_for_function("() => census.textContent")
        cards = self.page.locator("article").evaluate_all(CARDS)
        return {name: (condition, " ".join(words.split())) for name, condition, words in cards}

    def until(self, is_reached, check=lambda _: None):
        def reached():
            check(cards := self.look())
            return is_reached(cards)

        wait_until(reached)


def is_settled(cards):
    return cards.keys() == NAMES and (
        "Heart rate--" not in cards["Ann"][1]
        and "Linklive" in cards["Ann"][1]
        and cards["Bob"][0] == cards["Cy"][0] == "NO SIGNAL"
        and "lead-off" in cards["Cy"][1]
    )


def test_no_false_state_through_a_clean_restart_and_a_kill(browser, site, tmp_path):
    Path("ward.toml").write_text('[link]\nsilence_s = 5\n[devices]\na = "Ann"\nb = "Bob"\nc = "Cy"\n')
    page = browser.new_page(viewport={"width": 320, "height": 700}, base_url=site.url)
    page.set_default_timeout(PATIENCE_MS)
    screen = Screen(page)

    def never_false(cards):
        assert cards.keys() - {"broker"} == NAMES
        assert cards["Bob"][0] in ("NO SIGNAL", "STOPPED", "ENDED")
        assert "No signal since" in cards["Bob"][1]
        assert cards["Cy"][0] not in VERDICTS
        assert cards["Ann"][0] != "NO SIGNAL", cards["Ann"]
        is_dead = {condition in ("STOPPED", "ENDED") for condition, _ in cards.values()}
        assert len(is_dead) == 1 or stopping, cards

    with Broker(tmp_path) as broker, ExitStack() as stack:

        def start():
            return stack.enter_context(watch(f"{broker.url}/ecg/+", "--config", "ward.toml"))

        monitor = start()
        screen.until(lambda cards: "Linklive" in cards.get("broker", "  ")[1])
        stack.enter_context(simulate(f"{broker.url}/ecg/a"))
        stack.enter_context(simulate(f"{broker.url}/ecg/c", "--lead-off", "0s:60m"))
        with simulate(f"{broker.url}/ecg/b"):
            screen.until(lambda cards: "Signalgood" in cards.get("Bob", "  ")[1])
        screen.until(is_settled)
        since = screen.look()["Bob"][1].partition("No signal since")[2][:9]

        for number in signal.SIGINT, signal.SIGKILL:
            stopping = True
            monitor.process.send_signal(number)
            screen.until(lambda _, process=monitor.process: process.poll() is not None, never_false)
            screen.until(lambda cards: cards["Ann"][0] in ("STOPPED", "ENDED"), never_false)
            stopping = False
            monitor = start()
            screen.until(is_settled, never_false)
            cards = screen.look()
            assert (next(iter(cards)), since in cards["Bob"][1], fits(page)) == ("Bob", True, True)
            assert page.locator("#census").inner_text().startswith("3 devices")

        page.locator("article", has_text="Bob").get_by_role("button", name="Dismiss").click()
        screen.until(lambda cards: cards.keys() == {"Ann", "Cy"})
        page.get_by_role("link", name="Cy").click()
        expect(page.locator("main")).to_contain_text("Cy")
