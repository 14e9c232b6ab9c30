from pathlib import Path

import pytest


@pytest.fixture
def visit(browser):
    """Open a report. The test fails if it logs or requests anything, or is wider than the screen."""
    pages, complaints = [], []

    def open_report(path, width=1200, **options):
        address = Path(path.strip()).resolve().as_uri()
        page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        page.set_default_timeout(120_000)
        pages.append(page)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        page.on("request", lambda request: request.url == address or complaints.append(request.url))
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_report
    for page in pages:
        page.close()
    assert complaints == []
