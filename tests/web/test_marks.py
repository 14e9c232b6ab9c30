import re
from html import unescape
from urllib.parse import urlencode

import pytest

from monitor.events import Mark
from tests.store.nights import HOSTILE, entries, save_series
from tests.web.conftest import said

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture(autouse=True)
def night():
    save_series([12])


def test_a_mark_is_added_once_and_removed(site):
    for _ in range(2):
        assert said(site.post("/nights/1/mark", at="600", text="woke")) == ['Marked "woke" at 23:10.']
    site.post("/nights/1/mark", time="03:10", text="", quick="palpitations")
    assert entries()[0].marks == (Mark(600, "woke"), Mark(15_000, "palpitations"))
    assert said(site.post("/nights/1/unmark", at="600.0", text="woke")) == [
        'Removed the mark "woke" at 23:10.'
    ]
    assert "no such mark" in said(site.post("/nights/1/unmark", at="600.0", text="woke"))[0]
    assert entries()[0].marks == (Mark(15_000, "palpitations"),)


def test_a_refused_mark_says_why_and_keeps_what_was_typed(site):
    for fields, cause in [
        ({}, "not being recorded"),
        ({"time": "noonish"}, "not a time"),
        ({"at": "nan"}, "number of seconds"),
        ({"at": "1e300"}, "outside night 1"),
        ({"at": "-600"}, "outside night 1"),
    ]:
        answer = site.post("/nights/1/mark", text="woke", **fields)
        assert (answer.status, cause in said(answer)[0], b'value="woke"' in answer.body) == (400, True, True)
    assert site.post("/nights/1/mark", at="1", text="x" * 2_000_000).status == 413
    assert site.post("/nights/9/mark", at="1", text="x").status == 400
    assert entries()[0].marks == ()


def test_a_marks_text_stays_text(site):
    texts = [*HOSTILE, '"><img src=x>']
    for at, text in enumerate(texts):
        page = site.post("/nights/1/mark", at=str(at), text=text).body.decode()
    assert "<script>alert" not in page
    assert "<img" not in page
    assert list(map(unescape, re.findall(r'<button name="text" value="(.*?)"', page))) == texts


def test_a_form_goes_back_only_to_a_screen_of_this_page(site):
    def goes_to(back, text="woke"):
        body = urlencode({"at": 1, "text": text, "back": back})
        return site.ask("/nights/1/mark", FORM | {"Accept": "text/html"}, body).headers["Location"]

    for back in ("/nights/1/ecg?at=1.5", "/now/bed?device=Zo%C3%AB+1"):
        assert goes_to(back).startswith(f"{back}&said=")
        assert goes_to(back, text="").startswith(f"{back}&said=")
    for back in (
        "//other.example",
        "http://other.example/now",
        "/\\other.example",
        "/now\n",
        "/now?a\r\nB: c",
    ):
        assert goes_to(back).startswith("/nights/1?said=")


def test_the_morning_screen_and_the_nights_page_offer_the_trim(site):
    site.post("/nights/1/mark", time="23:15", text="Lights Off")
    site.post("/nights/1/mark", time="06:40", quick="lights on")
    button = "Trim the night from lights off at 23:15 to lights on at 06:40"
    assert all(button in site.text(path) for path in ("/nights", "/now/mornings", "/nights/1"))
    form = site.text("/nights").partition('action="/nights/1/trim"')[2].partition("</form>")[0]
    page = site.post("/nights/1/trim", **dict(re.findall(r'name="(\w+)" value="(.*?)"', form))).body.decode()
    assert (entries()[0].trim_s, "Trim the night" in page) == ((900, 27_600), False)
