"""The messages that a page shows once, above its content, to say what a form did."""

import os
import re
import tempfile
from dataclasses import dataclass

from monitor.remedies import Message
from monitor.web.remedies import ON_THE_PAGE

SCRATCH_PREFIX = "apnea-monitor-page-"  # Of the temporary folders for uploads, reports and exports.


@dataclass(frozen=True)
class Flash:
    text: str
    is_problem: bool = False  # An error or a warning, which the page makes stand out.


def error_flash(problem: object, way_to_insist: str = "") -> Flash:
    """Word an exception or a message for the page. `way_to_insist` says how to overrule a refusal."""
    return Flash(f"error: {_worded(problem)} {way_to_insist}".rstrip(), True)


def note_flash(note: object) -> Flash:
    """Word a note for the page."""
    return Flash(_worded(note))


def warning_flash(problem: object) -> Flash:
    """Word a warning for the page."""
    return Flash(f"warning: {_worded(problem)}", True)


def without_scratch(text: str) -> str:
    """Return `text` with no mention of the page's temporary folders, or of a zip's folders inside those."""
    slash = re.escape(os.sep)
    folder = rf"(?<![^\s'(])({re.escape(tempfile.gettempdir())}|[^\s'(]*){slash}{SCRATCH_PREFIX}\w+"
    return re.sub(folder, "the upload", re.sub(rf"{folder}{slash}(\+\d+{slash})?", "", text))


def _worded(problem: object) -> str:
    return without_scratch(Message.of(problem).worded(ON_THE_PAGE))
