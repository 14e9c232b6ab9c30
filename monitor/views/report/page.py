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
from monitor.views import trend_wording, wording
from monitor.views.templating import templates_of
from monitor.views.text import figure


class Inlined(NamedTuple):
    """A page's one script and one style sheet, which its Content Security Policy allows by their hashes."""

    script: str
    style: str


class _Sheet:
    """A page's style sheet, which gains a rule for each element that a chart positions.

    The rules take the place of `style` attributes, which the page's Content Security Policy cannot hash.
    """

    def __init__(self, fixed: str) -> None:
        self._fixed = fixed
        self._places: dict[str, int] = {}

    def place(self, declarations: str) -> int:
        """Add a rule with these CSS declarations, and return the `data-placed` number that selects it."""
        return self._places.setdefault(declarations, len(self._places))

    @property
    def text(self) -> str:
        return self._fixed + "".join(
            _rule(number, declarations) for declarations, number in self._places.items()
        )


def _rule(number: int, declarations: str) -> str:
    """Return the CSS rule for one `data-placed` number, with each declaration marked as important."""
    important = ";".join(f"{declaration}!important" for declaration in declarations.split(";"))
    return f'[data-placed="{number}"]{{{important}}}'


def write_page(path: Path, template: str, *, script: str | None = None, **values: object) -> Inlined:
    """Render a template with `values` and write it to `path`, with its style sheet and script inlined.

    `script` names a file in `templates`. The inlined texts are returned, so that a server can allow them.
    """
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
        trend_wording=trend_wording,
        today=date.today(),
        **values,
    )
    with staged(path) as draft:
        draft.write_bytes(html.encode(errors="replace"))
    return Inlined(code, sheet.text)


def _digest(code: str) -> str:
    """Return the base64 SHA-256 hash by which a Content Security Policy allows a script or a style sheet."""
    return base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")
