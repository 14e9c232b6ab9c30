"""The Jinja environment that the reports and the web page share."""

import jinja2

from monitor.events import DISCLAIMER
from monitor.formats.recording import counted
from monitor.night.assessment import coverage
from monitor.night.figures import lacks_rhythm
from monitor.night.outcome import awaits_rescoring
from monitor.views import wording
from monitor.views.night_wording import night_finding
from monitor.views.rhythm_wording import clock_from, rhythm_sentences
from monitor.views.text import day_words, hours_and_minutes, printable
from monitor.views.trend_wording import person_finding


def templates_of(package: str) -> jinja2.Environment:
    """Return an auto-escaping environment for a package's `templates` folder, with the shared wording."""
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
    environment.tests.update(lacking_rhythm=lacks_rhythm)
    environment.globals.update(
        disclaimer=DISCLAIMER,
        wording=wording,
        night_finding=night_finding,
        person_finding=person_finding,
        awaits_rescoring=awaits_rescoring,
        rhythm_sentences=rhythm_sentences,
        clock_from=clock_from,
    )
    return environment
