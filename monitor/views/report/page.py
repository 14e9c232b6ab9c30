"""Fill in a template, and write it as one file that needs nothing else."""

import base64
import hashlib
from datetime import date
from importlib.resources import files
from pathlib import Path

import jinja2

from monitor import __version__
from monitor.app import trends
from monitor.events import DISCLAIMER
from monitor.formats.files import staged
from monitor.formats.recording import counted
from monitor.night import assessment
from monitor.views import wording
from monitor.views.text import day_words, figure, hours_and_minutes, printable


def write_page(path: Path, template: str, *, script: str | None = None, **values: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=counted,
        coverage=assessment.coverage,
        range=wording.range_words,
        day=day_words,
        duration=hours_and_minutes,
        percent=lambda share: f"{share:.0%}",
        printable=printable,
        tenths=lambda value: figure(value, ".1f", "–"),
        whole=lambda value: figure(value, ".0f", "–"),
    )
    code = _asset(script) if script else ""
    html = environment.get_template(template).render(
        style=_asset("report.css"),
        script=code,
        # The page's policy lets this one script run, and nothing load.
        script_hash=base64.b64encode(hashlib.sha256(code.encode()).digest()).decode(),
        version=__version__,
        disclaimer=DISCLAIMER,
        wording=wording,
        assessment=assessment,
        trends=trends,
        today=date.today(),
        **values,
    )
    with staged(path) as draft:
        draft.write_bytes(html.encode(errors="replace"))


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")
