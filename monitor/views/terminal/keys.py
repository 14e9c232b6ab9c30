"""Turn the text that a terminal sends into keys: characters, names such as `left`, and pasted text."""

import re

# A terminal in bracketed paste mode sends these around pasted text.
PASTE_BEGINS, PASTE_ENDS = "\x1b[200~", "\x1b[201~"
LONGEST_PASTE = 10_000  # In characters. The rest of a paste is dropped.
PASTE_PATIENCE = 16  # A paste whose end never comes is over after this many reads that bring nothing.

_KEY = re.compile(r"\x1b\[[0-?]*[@-~]|\x1bO[A-Z]|\r\n|.", re.DOTALL)
_UNFINISHED = re.compile(r"\x1b(O|\[[0-?]{0,16})?\Z")
_MODIFIERS = re.compile(r"(1?;\d+)(?=[A-Z])|;\d+(?=~)")  # Shift or Ctrl with an arrow is still that arrow.
_ENDINGS = {"A": "up", "B": "down", "C": "right", "D": "left", "H": "home", "F": "end"}
_NUMBERED = {1: "home", 4: "end", 5: "page-up", 6: "page-down", 7: "home", 8: "end"}
_NAMES = {
    **{f"\x1b{lead}{ending}": name for ending, name in _ENDINGS.items() for lead in "[O"},
    **{f"\x1b[{number}~": name for number, name in _NUMBERED.items()},
    **dict.fromkeys(["\r", "\n", "\r\n"], "enter"),
    **dict.fromkeys("\x7f\b", "backspace"),
    "\t": "tab",
    "\x15": "clear",  # Ctrl-U.
    "\x1b": "escape",
}


class Pasted(str):
    """Text that was pasted. None of it is a command, even if it is `q` or holds a line break."""


def key_names(typed: str) -> list[str]:
    """Split text that holds only whole keys into their names. A character is its own name."""
    return [_NAMES.get(_MODIFIERS.sub("", key), key) for key in _KEY.findall(typed)]


class KeyParser:
    """Finds the keys in a terminal's input, wherever the reads happen to cut it."""

    def __init__(self) -> None:
        self._unfinished = ""  # The start of an escape sequence, or else the Esc key.
        self._pasted: str | None = None  # The text so far of a paste that has begun.
        self._empty_reads = 0

    def feed(self, typed: str) -> list[str]:
        """Take what one read gave, even if that is nothing, and return the keys that it completes."""
        self._empty_reads = 0 if typed else self._empty_reads + 1
        rest, self._unfinished = self._unfinished + typed, ""
        may_go_on = bool(typed) or self._pasted is not None
        if may_go_on and (tail := _UNFINISHED.search(rest)):
            rest, self._unfinished = rest[: tail.start()], tail[0]
        if self._pasted is not None and self._empty_reads >= PASTE_PATIENCE:
            rest, self._unfinished = PASTE_ENDS, ""
        keys: list[str] = []
        while rest:
            if self._pasted is None:
                before, begins, rest = rest.partition(PASTE_BEGINS)
                keys += key_names(before)
                self._pasted = "" if begins else None
            else:
                inside, ends, rest = rest.partition(PASTE_ENDS)
                self._pasted = (self._pasted + inside)[:LONGEST_PASTE]
                if ends:
                    keys.append(Pasted(self._pasted))
                    self._pasted = None
        return keys
