"""Styled lines of a fixed width. They are built from segments, so no text is ever read as markup."""

import textwrap
from functools import lru_cache
from typing import TypeAlias

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.segment import Segment, Segments
from rich.style import Style

from monitor.events import DISCLAIMER
from monitor.views.text import drawable, printable

Line: TypeAlias = list[Segment]

# The colours are muted, for a dark room. Orange against blue suits colour-blind eyes too.
PLAIN = Style()
STRONG = Style(bold=True)
FAINT = Style(color="color(244)")
RULE = Style(color="color(239)")
TRACE = Style(color="color(72)")
HEART = Style(color="color(138)")
OXYGEN = Style(color="color(103)")
CAUTION = Style(color="color(178)")
HEART_NOTICE = CAUTION + Style(bold=True, reverse=True)  # Reverse type stands out without colour too.
FROZEN = Style(color="color(110)")
MARK = Style(color="color(146)")
LABEL_STYLES = {"normal": Style(color="color(67)"), "apnea": Style(color="color(166)"), "unknown": CAUTION}
# `unlikely` has no colour, because a colour would suggest that all is well.
OUTCOME_STYLES = {"likely": LABEL_STYLES["apnea"], "unclear": CAUTION}

# A font large enough to read from a bed. Each character has five rows of pixels, separated by spaces.
_GLYPHS = {
    "A": ".##. #..# #### #..# #..#",
    "E": "#### #... ###. #... ####",
    "F": "#### #... ###. #... #...",
    "G": ".### #... #.## #..# .###",
    "I": "# # # # #",
    "K": "#..# #.#. ##.. #.#. #..#",
    "L": "#.. #.. #.. #.. ###",
    "N": "#..# ##.# #.## #..# #..#",
    "O": ".##. #..# #..# #..# .##.",
    "P": "###. #..# ###. #... #...",
    "R": "###. #..# ###. #.#. #..#",
    "S": ".### #... .##. ...# ###.",
    "U": "#..# #..# #..# #..# .##.",
    "W": "#...# #...# #.#.# ##.## #...#",
    "Z": "#### ...# .##. #... ####",
    "0": "### #.# #.# #.# ###",
    "1": ".#. ##. .#. .#. ###",
    "2": "### ..# ### #.. ###",
    "3": "### ..# ### ..# ###",
    "4": "#.# #.# ### ..# ..#",
    "5": "### #.. ### ..# ###",
    "6": "### #.. ### #.# ###",
    "7": "### ..# ..# ..# ..#",
    "8": "### #.# ### #.# ###",
    "9": "### #.# ### ..# ###",
    ":": ". # . # .",
    "-": "... ... ### ... ...",
    " ": ". . . . .",
}
_HALVES = {"..": " ", "#.": "▀", ".#": "▄", "##": "█"}


def text(words: str, style: Style = PLAIN) -> Line:
    """Return a line in one style, with any character that the terminal cannot safely show replaced."""
    return [Segment(drawable(printable(words)), style)]


def clipped(words: str, width: int) -> str:
    """Pad or cut `words` to exactly `width` cells, ending in an ellipsis if it was cut."""
    words = printable(words)
    if cell_len(words) <= width:
        return set_cell_size(words, width)
    return set_cell_size(words, max(0, width - 1)) + "…"


def wrapped_rows(words: str, width: int, style: Style) -> list[Line]:
    """Return a message as up to two lines, or as none if it is empty."""
    return [text(row, style) for row in textwrap.wrap(words, max(20, width), max_lines=2)]


def fitted(line: Line, width: int) -> Line:
    """Pad or cut a line to exactly `width` cells."""
    return Segment.adjust_line_length(line, max(0, width))


def spread(left: Line, right: Line, width: int) -> Line:
    """Return a line with `left` and `right` at its two edges. If they do not both fit, `left` is cut."""
    return fitted(left, width - Segment.get_line_length(right)) + right


def rule(title: Line, width: int) -> Line:
    """Return a horizontal rule of `width` cells, with a title near its left end."""
    return fitted([*text("─ ", RULE), *title, *text(" " + "─" * width, RULE)], width)


def print_rows(console: Console, rows: list[Line]) -> None:
    """Print lines as ordinary scrolling output, without cropping them to the terminal's width."""
    console.print(Segments([segment for row in rows for segment in (*row, Segment.line())]), crop=False)


def footer(keys: Line, width: int) -> Line:
    """Return the bottom line: the help on keys, and the disclaimer, which is shortened if it does not fit."""
    is_roomy = width > Segment.get_line_length(keys) + len(DISCLAIMER) + 1
    return spread(
        keys, text(" " + (DISCLAIMER if is_roomy else "Not a medical device or an alarm."), FAINT), width
    )


@lru_cache(maxsize=256)
def big_type(word: str, *, doubled: bool) -> tuple[str, ...]:
    """Draw a word in large block letters: three rows of text high, or five if `doubled`."""
    pixels = [".".join(row) for row in zip(*(_GLYPHS[letter].split() for letter in word), strict=True)]
    if doubled:
        return tuple(row.replace("#", "██").replace(".", "  ") for row in pixels)
    pixels.append("." * len(pixels[0]))
    return tuple(
        "".join(_HALVES[upper + lower] for upper, lower in zip(*pixels[row : row + 2], strict=True))
        for row in (0, 2, 4)
    )
