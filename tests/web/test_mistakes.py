"""At a phone's width, make each mistake and mend it."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.app.nights.test_mending import BEDTIME, contents, rr_file
from tests.app.people.test_cpap_days import write_card
from tests.formats.made import ring_file
from tests.store.nights import entries
from tests.web.test_in_browser import PATIENCE_MS, fits


class Phone:
    def __init__(self, page):
        self.page = page

    def press(self, name, answer):
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=name, exact=True).click()
        said = self.page.locator(".said").inner_text()
        assert answer in said
        assert fits(self.page)
        assert "--" not in said
        assert "skipped" not in said

    def fill(self, label, text):
        self.page.get_by_label(label, exact=True).fill(text)

    def value(self, label):
        return (
            self.page.get_by_role("textbox", name=label)
            .or_(self.page.get_by_role("combobox", name=label))
            .input_value()
        )

    def upload(self, files, subject, answer):
        if subject:
            self.page.goto("/")
            self.page.locator("details").first.evaluate("panel => panel.open = true")
            self.fill("Subject", subject)
        self.page.get_by_label("Recording").set_input_files(files)
        self.press("Upload", answer)

    def delete(self, named):
        self.page.get_by_text("Delete this night").click()
        expect(self.page.locator("details[open]")).to_contain_text(named)
        self.press("Delete it for good", "Deleted night")


@pytest.fixture
def phone(browser, site):
    page = browser.new_page(viewport={"width": 360, "height": 740}, base_url=site.url)
    page.set_default_timeout(PATIENCE_MS)
    yield Phone(page)
    page.close()


def test_each_mistake_is_mended_and_leaves_no_trace(phone):
    page, own, partners = phone.page, [rr_file(), rr_file(40, 1)], rr_file(1440, 2)
    phone.upload(own, "Sam", "joins")
    phone.upload(partners, "Alex", "of Alex")
    right = contents()

    page.goto("/")
    page.get_by_text("Upload a recording").click()
    assert phone.value("Subject") == ""
    ring = ring_file("ring", BEDTIME, np.full(1800, 95), 95 + np.arange(1800) % 7)
    phone.upload(ring, "Alex", "under Oximeter, on that night")
    page.reload()
    page.go_back()
    page.go_forward()
    assert phone.value("Subject") == "Alex"
    Path("photo.jpg").write_bytes(b"\xff\xd8\xff\xe0" + bytes(range(256)))
    phone.upload([partners, Path("photo.jpg")], None, "photo.jpg is not a recording")
    phone.upload(own[0], "sam", "night 1 of Sam")
    assert contents() == right

    phone.delete("Sam's night of 18 Mar 2024")
    phone.upload(own, "Alex", "joins")
    phone.fill("Whose it is", "Sma")
    phone.press("Move", "of Sma")
    page.goto("/subject?name=Sma")
    phone.fill("New name", "Sam")
    phone.press("Rename", "Sma is now Sam")
    assert contents() == right

    phone.upload(wrong := rr_file(75, 3), "Sam", "joins")
    assert page.locator("#files li bdi").all_inner_texts() == [file.name for file in (*own, wrong)]
    phone.press(f"Take out {wrong.name}", "is now 2 nights")
    phone.delete("00:15 to")
    assert contents() == right

    phone.upload(partners, "Alexa", "of Alexa")
    page.goto("/subject?name=Alexa")
    phone.fill("New name", "Alex")
    phone.press("Rename", "Alex exists already")
    page.get_by_label("They are the same person").check()
    phone.press("Rename", "is now Alex, with 1 night")
    assert contents() == right

    page.goto(f"/nights/{entries()[0].id}")
    page.get_by_label("Oximeter's file").set_input_files(ring)
    page.get_by_label("Use it even so").check()
    phone.press("Add file", "with oxygen")
    expect(page.locator("#files")).to_contain_text("ring oximeter")
    page.get_by_text("Take off the oximeter's readings").click()
    phone.press("Take them off", "of Sam")
    for evening, cause in (date.today() + timedelta(2), "in the future"), ("0026-03-18", "not a date"):
        phone.fill("Date of its evening", str(evening))
        phone.press("Set date", cause)
    assert contents() == right


def test_halves_with_no_start_are_joined_and_a_night_is_cut_in_two(phone):
    halves = [rr_file(seed=seed).rename(f"rr {name}.txt") for seed, name in enumerate(["early", "late"])]
    for half in halves:
        half.write_text(f"rr\n{half.read_text()}")
    phone.upload(halves, "Sam", 'open the earlier, and see "Made from"')
    phone.page.goto("/nights/1")
    phone.page.get_by_label("The half that comes after this one").select_option("2")
    phone.press("Join the halves", "Night 1 of Sam")
    assert [entry.source for entry in entries()] == ["rr early.txt + rr late.txt"]
    phone.fill("Cut at", "5:00")
    phone.press("Cut in two", "is not inside night 1")
    phone.fill("Cut at", "0:20")
    phone.press("Cut in two", "is now 2 nights")
    assert [round(entry.summary.duration_s / 60) for entry in entries()] == [20, 40]


def test_what_was_typed_is_kept(phone):
    phone.upload(rr_file(), "Sam", "of Sam")
    note = phone.page.get_by_role("textbox", name="Note")
    note.fill("a cold")
    phone.fill("Tag", "wine")
    phone.press("Add tag", "tagged wine")
    assert (entries()[0].note, entries()[0].tags) == ("a cold", ("wine",))
    note.fill("a bad cold")
    phone.fill("From", "23:20")
    phone.fill("To", "23:10")
    phone.press("Trim", "leaves nothing")
    assert [phone.value(label) for label in ("From", "To", "Note")] == ["23:20", "23:10", "a bad cold"]
    assert entries()[0].note == "a bad cold"


def test_both_reports_download_and_lead_back(phone):
    page = phone.page
    phone.upload(rr_file(), "Sam", "of Sam")
    for link, name in ("Open the report", "night-1-2024-03-18"), ("Trend", "trend-2024-03-18-to-2024-03-18"):
        page.goto("/nights/1")
        page.get_by_role("link", name=link, exact=True).click()
        with page.expect_download() as download:
            page.get_by_role("link", name="Download").click()
        text = download.value.path().read_text()
        assert (download.value.suggested_filename, "<nav" in text, "For the doctor" in text) == (
            f"{name}.html",
            False,
            True,
        )
        page.get_by_role("link", name="Nights").click()
        expect(page.get_by_text("Upload a recording")).to_be_visible()


def test_treatments_and_details_are_given_on_the_phone(phone):
    phone.upload(rr_file(), "Sam", "of Sam")
    phone.page.goto("/")
    phone.page.get_by_role("link", name="Treatment and details").click()
    phone.fill("Treatment", "<b>guard")
    phone.fill("First evening", "2024-03-01")
    phone.press("Add treatment", "1 night so far")
    phone.fill("Weight, with its unit", "80")
    phone.press("Save details", "needs its unit")
    assert phone.value("Weight") == "80"
    phone.page.get_by_label("Zip of the card").set_input_files(
        shutil.make_archive("card", "zip", write_card())
    )
    phone.press("Import card", "3 days for Sam")
    phone.page.goto("/nights/1")
    phone.press("No <b>guard this night", "without treatment")

    phone.page.goto("/subject?name=Sam")
    expect(phone.page.locator(".period")).to_contain_text("Except on 18 Mar 2024")
    phone.page.get_by_text("Each day").click()
    expect(phone.page.locator("#days tbody tr")).to_have_count(3)
    phone.page.get_by_text("Change the dates").click()
    phone.fill("Ended, or empty if not", "2024-02-01")
    phone.press("Save dates", "before it begins")
    phone.fill("Began", "2024-01-01")
    phone.press("Save dates", "from 1 Jan 2024 to 1 Feb 2024")
    expect(phone.page.locator(".period")).not_to_contain_text("Except")
    phone.fill("Sleep study's AHI", "21,5")
    phone.fill("Date of the study", "2023-11-03")
    phone.press("Save details", "first page")
    assert phone.value("Sleep study's AHI") == "21.5"
    phone.fill("Sleep study's AHI", "")
    phone.press("Save details", "first page")
    assert phone.value("Date of the study") == ""


def test_a_night_is_deleted_only_with_its_confirmation(site):
    site.upload({rr_file().name: rr_file().read_bytes()})
    assert (site.post("/nights/1/delete").status, len(entries())) == (400, 1)
