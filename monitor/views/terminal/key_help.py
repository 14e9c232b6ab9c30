"""List the screen's keys, in a few rows that leave the live readings in view."""

from itertools import zip_longest

from monitor.views.terminal import lines
from monitor.views.terminal.frozen import LONG_STEP_MIN, STEP_MIN
from monitor.views.terminal.lines import Line, fitted, rule, text

KEY_CELLS, COLUMN_CELLS = 11, 39

_LOOKING_BACK = {
    "Space": "freeze, or go live again",
    "← →": "back or on by a few seconds",
    "↑ ↓": f"by {STEP_MIN} minute, once frozen",
    "PgUp PgDn": f"by {LONG_STEP_MIN} minutes, once frozen",
    "[ ]": "last or next mark or pause",
    "Home End": "the night's start, or now",
}
_EVERYWHERE = {"m": "mark this moment", "q": "end the night and quit"}
LONE_BED = _LOOKING_BACK | {"d": "dim the screen", "i": "show the notices again"} | _EVERYWHERE
WARD_BED = _LOOKING_BACK | {"j k": "the next or last device", "Esc": "back to the ward"} | _EVERYWHERE
WARD = {
    "↑ ↓ j k": "select a device",
    "PgUp PgDn": "turn the page, as do p n",
    "Enter": "open its dashboard",
    "Space ←": "open it frozen",
    "Esc": "select the top row",
    "m": "mark this moment for it",
    "q": "end all nights and quit",
}


def help_rows(keys: dict[str, str], width: int) -> list[Line]:
    """Draw keys and what they do under a title, in as many columns as fit."""
    cells = [
        fitted(text(f" {key}".ljust(KEY_CELLS), lines.STRONG) + text(action), COLUMN_CELLS)
        for key, action in keys.items()
    ]
    height = -(-len(cells) // max(1, width // COLUMN_CELLS))
    columns = [cells[first : first + height] for first in range(0, len(cells), height)]
    rows = [[part for cell in row if cell for part in cell] for row in zip_longest(*columns)]
    return [rule(text("Keys", lines.FAINT), width), *rows]
