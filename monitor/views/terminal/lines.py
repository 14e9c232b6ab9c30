"""Styled lines of a fixed width. They are built from segments, so no text is ever read as markup."""

from functools import lru_cache
from typing import TypeAlias

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.segment import Segment, Segments
from rich.style import Style

from monitor.events import DISCLAIMER
from monitor.views.text import drawable, printable

Line: TypeAlias = list[Segment]

# Muted, with no bright areas, for a dark room. Orange against blue suits colour-blind eyes too.
PLAIN = Style()
STRONG = Style(bold=True)
FAINT = Style(color="color(244)")
RULE = Style(color="color(239)")
TRACE = Style(color="color(72)")
HEART = Style(color="color(138)")
OXYGEN = Style(color="color(103)")
CAUTION = Style(color="color(178)")
LABEL_STYLES = {"normal": Style(color="color(67)"), "apnea": Style(color="color(166)"), "unknown": CAUTION}
OUTCOME_STYLES = {"likely": LABEL_STYLES["apnea"], "unclear": CAUTION}  # No colour says that all is well.

# Letters to read from a bed. Five rows of pixels for each character, split by spaces.
_GLYPHS = {
    "A": ".##. #..# #### #..# #..#",
    "E": "#### #... ###. #... ####",
    "G": ".### #... #.## #..# .###",
    "I": "# # # # #",
    "K": "#..# #.#. ##.. #.#. #..#",
    "L": "#.. #.. #.. #.. ###",
    "M": "#...# ##.## #.#.# #...# #...#",
    "N": "#..# ##.# #.## #..# #..#",
    "O": ".##. #..# #..# #..# .##.",
    "P": "###. #..# ###. #... #...",
    "R": "###. #..# ###. #.#. #..#",
    "S": ".### #... .##. ...# ###.",
    "U": "#..# #..# #..# #..# .##.",
    "W": "#...# #...# #.#.# ##.## #...#",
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
    return [Segment(drawable(printable(words)), style)]


def clipped(words: str, width: int) -> str:
    """`words` in exactly `width` cells, with an ellipsis where some had to go."""
    words = printable(words)
    if cell_len(words) <= width:
        return set_cell_size(words, width)
    return set_cell_size(words, max(0, width - 1)) + "…"


def fitted(line: Line, width: int) -> Line:
    return Segment.adjust_line_length(line, max(0, width))


def spread(left: Line, right: Line, width: int) -> Line:
    """`left` and `right` at the two edges. The left gives way where they do not fit."""
    return fitted(left, width - Segment.get_line_length(right)) + right


def rule(title: Line, width: int) -> Line:
    return fitted([*text("─ ", RULE), *title, *text(" " + "─" * width, RULE)], width)


def print_rows(console: Console, rows: list[Line]) -> None:
    """Print on the ordinary screen."""
    console.print(Segments([segment for row in rows for segment in (*row, Segment.line())]), crop=False)


def footer(keys: Line, width: int) -> Line:
    is_roomy = width > Segment.get_line_length(keys) + len(DISCLAIMER) + 1
    return spread(
        keys, text(" " + (DISCLAIMER if is_roomy else "Not a medical device or an alarm."), FAINT), width
    )


@lru_cache(maxsize=256)
def big_type(word: str, *, doubled: bool) -> tuple[str, ...]:
    """`word` in three rows of text, or in five where it is `doubled` in size."""
    pixels = [".".join(row) for row in zip(*(_GLYPHS[letter].split() for letter in word), strict=True)]
    if doubled:
        return tuple(row.replace("#", "██").replace(".", "  ") for row in pixels)
    pixels.append("." * len(pixels[0]))
    return tuple(
        "".join(_HALVES[upper + lower] for upper, lower in zip(*pixels[row : row + 2], strict=True))
        for row in (0, 2, 4)
    )
