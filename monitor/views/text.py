"""Format times, dates, figures and paragraphs in the same way for every view."""

import os
import re
import sys
import textwrap
from datetime import date

from monitor.encoding import printable as printable

MARGIN = 13  # The columns kept for the name of a row in a summary.
TEXT_WIDTH = 79

_BRAILLE = 0x2800
_UPPER_DOTS, _LOWER_DOTS = 0x1B, 0xE4  # The bits of a Braille pattern's top two rows, and of its bottom two.


def _half_blocks(dots: int) -> str:
    """Return the block character that covers the halves of a cell in which a Braille pattern has dots."""
    if dots & _UPPER_DOTS:
        return "█" if dots & _LOWER_DOTS else "▀"
    return "▄" if dots & _LOWER_DOTS else " "


# The classic Windows console has no fallback font, and its own lacks Braille and the eighth-height blocks.
_COMMON_GLYPHS = str.maketrans("▁▂▃▅▆▇▾▸✕╵", "__▄▄██▼►x|") | {
    _BRAILLE + dots: ord(_half_blocks(dots)) for dots in range(256)
}
HAS_FEW_GLYPHS = sys.platform == "win32" and not {"WT_SESSION", "TERM_PROGRAM"} & os.environ.keys()


def drawable(drawing: str) -> str:
    """Replace the drawing characters that this terminal's font lacks with the nearest that it has."""
    return drawing.translate(_COMMON_GLYPHS) if HAS_FEW_GLYPHS else drawing


def wrapped(words: str, margin: str = "") -> list[str]:
    """Wrap a paragraph for the terminal. The first line starts with `margin`, and the rest align with it."""
    return textwrap.wrap(
        words, TEXT_WIDTH, initial_indent=margin, subsequent_indent=" " * len(margin), break_on_hyphens=False
    )


def capitalized(words: str) -> str:
    """Put the first letter in upper case. Unlike `str.capitalize`, this leaves a name such as CPAP alone."""
    return words[:1].upper() + words[1:]


def in_name_order(name: str) -> list[str]:
    """Return a sort key that ignores case and orders numbers by value, so bed-2 comes before bed-10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name.casefold())]


def elapsed(seconds: float) -> str:
    """Format a time into a stream, as in `1:05:30`."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def hours_and_minutes(seconds: float) -> str:
    """Format a length of time, as in `7 h 05 min`, `12 min` or `30 s`."""
    if round(seconds) < 60:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def day_words(day: date) -> str:
    """Format a date as in `14 Mar 2026`, which no country misreads."""
    return f"{day.day} {day:%b} {day.year}"


def figure(value: float | None, form: str = ".0f", missing: str = "-") -> str:
    """Format a number with the format specification `form`, or return `missing` for None."""
    return missing if value is None else format(value, form)
