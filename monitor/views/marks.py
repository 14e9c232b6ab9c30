"""The words that list a night's marks, confirm a change to them, and offer a trim."""

from collections.abc import Sequence

from monitor.night.marks import ListedMark, Place
from monitor.views.text import printable

PLACES: dict[Place, str] = {
    "inside": "",
    "trimmed": "hidden by the trim",
    "before": "before the recording began",
    "after": "after the recording ended",
}


def mark_lines(marks: Sequence[ListedMark]) -> list[str]:
    """List marks, each with its number, its time and its text."""
    width = len(str(len(marks)))
    return [
        f"{number:>{width}}  {one.clock}  {printable(one.mark.text)}{_place_words(one)}"
        for number, one in enumerate(marks, 1)
    ]


def marked_line(one: ListedMark) -> str:
    return f'Marked "{one.mark.text}" at {one.clock}{_place_words(one)}.'


def unmarked_line(one: ListedMark) -> str:
    return f'Removed the mark "{one.mark.text}" at {one.clock}.'


def offer_words(first: str | None, last: str | None) -> str:
    """Word a trim that begins at lights off, at the time `first`, or ends at lights on, or both."""
    ends = [f"from lights off at {first}" if first else "", f"to lights on at {last}" if last else ""]
    return f"Trim the night {' '.join(filter(None, ends))}"


def _place_words(one: ListedMark) -> str:
    return f" ({PLACES[one.place]})" if PLACES[one.place] else ""
