"""Fill in a template, and write it as one file that needs nothing else."""

import base64
import hashlib
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from monitor.formats.files import staged
from monitor.night import assessment, figures
from monitor.person import trends
from monitor.version import __version__
from monitor.views import wording
from monitor.views.templating import templates_of
from monitor.views.text import figure


class Inlined(NamedTuple):
    """The one script and the one style sheet of a page, which its policy allows by their hashes."""

    script: str
    style: str


class _Sheet:
    """The style sheet, with a rule for each place in a chart. A policy can hash no `style` attribute."""

    def __init__(self, fixed: str) -> None:
        self._fixed = fixed
        self._places: dict[str, int] = {}

    def place(self, declarations: str) -> int:
        """The `data-placed` number that gives an element these CSS declarations."""
        return self._places.setdefault(declarations, len(self._places))

    @property
    def text(self) -> str:
        return self._fixed + "".join(
            f'[data-placed="{number}"]{{{declarations.replace(";", "!important;")}!important}}'
            for declarations, number in self._places.items()
        )


def write_page(path: Path, template: str, *, script: str | None = None, **values: object) -> Inlined:
    environment = templates_of(__package__)
    environment.filters.update(
        range=wording.range_words,
        percent=lambda share: f"{share:.0%}",
        tenths=lambda value: figure(value, ".1f", "–"),
        whole=lambda value: figure(value, ".0f", "–"),
    )
    sheet = _Sheet(_asset("report.css"))
    environment.filters.update(placed=sheet.place, digest=_digest)
    code = _asset(script) if script else ""
    html = environment.get_template(template).render(
        sheet=sheet,
        script=code,
        version=__version__,
        assessment=assessment,
        figures=figures,
        trends=trends,
        today=date.today(),
        **values,
    )
    with staged(path) as draft:
        draft.write_bytes(html.encode(errors="replace"))
    return Inlined(code, sheet.text)


def _digest(code: str) -> str:
    return base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")
