"""Small pieces of wording that every view shares."""

import os
import re
import sys
import textwrap
from datetime import date

from monitor.encoding import printable as printable

MARGIN = 13  # The columns kept for the name of a row in a summary.
TEXT_WIDTH = 79

# The classic Windows console falls back on no other font, and its own has neither Braille nor eighths.
_UPPER_DOTS, _LOWER_DOTS = 0x1B, 0xE4
_COMMON_GLYPHS = str.maketrans("▁▂▃▅▆▇▾▸✕╵", "__▄▄██▼►x|") | {
    0x2800 + dots: ord(" ▀▄█"[bool(dots & _UPPER_DOTS) + 2 * bool(dots & _LOWER_DOTS)]) for dots in range(256)
}
HAS_FEW_GLYPHS = sys.platform == "win32" and not {"WT_SESSION", "TERM_PROGRAM"} & os.environ.keys()


def drawable(drawing: str) -> str:
    """`drawing` in shapes that this terminal has."""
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
    """A key that sorts by spelling, with bed-2 ahead of bed-10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name.casefold())]


def elapsed(seconds: float) -> str:
    """A time into a stream, as in `1:05:30`."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def hours_and_minutes(seconds: float) -> str:
    """A length of time, as in `7 h 05 min`, `12 min` or `30 s`."""
    if round(seconds) < 60:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def day_words(day: date) -> str:
    """As in `14 Mar 2026`, which no country misreads."""
    return f"{day.day} {day:%b} {day.year}"


def figure(value: float | None, form: str = ".0f", missing: str = "-") -> str:
    return missing if value is None else format(value, form)
