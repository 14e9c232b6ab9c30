"""The messages that a page shows once, above its content, to say what a form did."""

from dataclasses import dataclass

from monitor.remedies import Message
from monitor.web.remedies import ON_THE_PAGE


@dataclass(frozen=True)
class Flash:
    text: str
    is_problem: bool = False  # An error or a warning, which the page makes stand out.


def error_flash(problem: object, way_to_insist: str = "") -> Flash:
    """Word an exception or a message for the page. `way_to_insist` says how to overrule a refusal."""
    return Flash(f"error: {Message.of(problem).worded(ON_THE_PAGE)} {way_to_insist}".rstrip(), True)


def warning_flash(problem: object) -> Flash:
    """Word a warning for the page."""
    return Flash(f"warning: {Message.of(problem).worded(ON_THE_PAGE)}", True)
