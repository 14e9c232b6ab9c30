"""How the reports and the page fill in their templates."""

import jinja2

from monitor.events import DISCLAIMER
from monitor.formats.recording import counted
from monitor.night.assessment import coverage
from monitor.views import wording
from monitor.views.text import day_words, hours_and_minutes, printable


def templates_of(package: str) -> jinja2.Environment:
    """Those in the package's `templates` folder, escaped, with the words that all of them use."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        counted=counted, coverage=coverage, day=day_words, duration=hours_and_minutes, printable=printable
    )
    environment.globals.update(disclaimer=DISCLAIMER, wording=wording)
    return environment
