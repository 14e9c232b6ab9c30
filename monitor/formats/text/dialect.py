"""Work out how a file's lines are cut into cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from monitor.formats.channel_names import role_of

ONE_COLUMN = "\x1f"  # Stands for the separator of a file that has none.
ARROW = " -> "  # The Arduino serial monitor puts it after its timestamp.
MAX_CUT_CHARS = 20_000  # Of a line, only so much is looked at here.

_NUMBER = re.compile(r"[+-]?(\d+([.,' ]\d{3})*([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_NO_VALUE = re.compile(r"-{2,3}|nan|n/?a|null|none", re.IGNORECASE)
_CLOCK = re.compile(r"[\w\s,./-]{0,32}?((?<!\d)\d{1,3}:\d\d?(?!\d)|\d \d\d?\.\d\d\.\d\d)[\w\s,.:/+-]{0,32}")
_PAIR = re.compile(r"[+-]?(\d{1,20}),(\d+)(e[+-]?\d+)?", re.IGNORECASE)
_SPACED_DECIMALS = re.compile(r"([\d:./-]+(,\d+)?\s+)+[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.IGNORECASE)
# In a column of samples, the odd row that has a clock or a Unix time after it.
_STAMPED_SAMPLE = re.compile(r"[+-]?[\d.]+([,;\t]) ?(1\d{9}[\d.]*|[\d./T -]*\d:\d\d:\d\d[\d.:+Z-]*)")
_SPACED_THOUSAND = re.compile(r"1 \d{3}([.,]\d+)?")
_LABEL = re.compile(r"(?<![\w>])>?[A-Za-z](?:[A-Za-z_ ]{0,30}[A-Za-z_])?\d{0,2} ?[:=] *(?=[-+]?\d)")
_UNIT_SUFFIX = re.compile(r"(?<=\d) ?(?:ms|[muµμ]?V|s|%|bpm)(?=$|[,;\t \"])")
_QUOTED = re.compile(r'"[^"]*"')
_TYPOGRAPHY = {"\u2212": "-", "\u202f": " ", "\xa0": " ", "\u2019": "'"}
_TYPOGRAPHY |= {"上午": "AM ", "下午": "PM ", "午前": "AM ", "午後": "PM ", "오전": "AM", "오후": "PM"}
_TYPOGRAPHY |= {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789.-"}  # Their full-width forms.


@dataclass(frozen=True)
class Dialect:
    separator: str  # A space stands for any run of spaces and tabs.
    edits: list[tuple[str, str]]  # Made in each line before it is cut, to leave bare numbers.
    labels: list[str]  # Where values come as `label:value`.

    def cells(self, line: str) -> list[str]:
        return split_line(_edited(line, self.edits), self.separator)

    def byte_edits(self) -> list[tuple[bytes, bytes]]:
        """Return the edits in UTF-8, for use on chunks of the file."""
        return [(old.encode(), new.encode()) for old, new in self.edits]


def sniff_dialect(lines: list[str]) -> Dialect:
    """From lines that are mostly data."""
    lines = [line[:MAX_CUT_CHARS] for line in lines]
    labels = _labels(lines)
    suffixes = Counter(suffix for line in lines for suffix in set(_UNIT_SUFFIX.findall(line)))
    removed = [*labels, *(suffix for suffix, count in suffixes.items() if count > 0.8 * len(lines))]
    edits = [(text, "") for text in sorted(removed, key=len, reverse=True)]
    edits += [(old, new) for old, new in _TYPOGRAPHY.items() if any(old in line for line in lines)]
    bare = [_edited(line, edits).rpartition(ARROW)[2].strip(" ") for line in lines]
    separator = _separator(bare[min(len(bare) // 2, 100) :])
    if _most([ARROW in line for line in lines]):
        separator = " " if separator == ONE_COLUMN else separator
        edits.append((ARROW, separator))
    if separator == " ":
        edits += [
            (f" {half}", half) for half in ("AM", "PM", "am", "pm") if re.search(r"(?i)\d [ap]m", lines[-1])
        ]
    if _most([unwrapped(line) != line and separator in line for line in lines]):
        edits.append(('"', ""))
    return Dialect(separator, edits, [label.strip(">:= ") for label in labels])


def split_line(line: str, separator: str) -> list[str]:
    line = line[:MAX_CUT_CHARS].replace("\0", "")
    if separator == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip(" \t\"'\x1a\f") for cell in cells]


def unwrapped(line: str) -> str:
    """Without the quotes of a spreadsheet that took the whole line for one cell."""
    return line[1:-1] if _QUOTED.fullmatch(line) else line


def kind_of(cell: str) -> str:
    cell = cell[:80].strip("[]")
    if _NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell):
        return "number"
    return "clock" if _CLOCK.fullmatch(cell) else "text"


def is_value(cell: str) -> bool:
    return kind_of(cell) != "text"


def _most(flags: list[bool], share: float = 0.6) -> bool:
    return sum(flags) > share * len(flags)


def _edited(line: str, edits: list[tuple[str, str]]) -> str:
    for old, new in edits:
        line = line.replace(old, new)
    return line


def _labels(lines: list[str]) -> tuple[str, ...]:
    """Those of the commonest kind of line, or of the kind that has an ECG or intervals in it."""
    kinds = Counter(tuple(_LABEL.findall(line[:300])) for line in lines)
    common = [labels for labels, count in kinds.most_common(4) if count > max(len(lines) / 5, 2)]
    useful = [labels for role in ("ecg", "intervals") for labels in common if role in map(role_of, labels)]
    return next(iter(useful or common), ())


def _separator(lines: list[str]) -> str:
    lines = [_QUOTED.sub("cell", unwrapped(line)) for line in lines]
    for mark in "\t;|,":
        if _most([mark in line for line in lines]) and not (mark == "," and _commas_are_decimal(lines)):
            return mark
    stamped = Counter(found[1] for line in lines if (found := _STAMPED_SAMPLE.fullmatch(line)))
    if 3 <= stamped.total() < len(lines) / 2 and not _most(["," in line for line in lines]):
        return stamped.most_common(1)[0][0]
    spaced = [len(line.split()) > 1 and not _SPACED_THOUSAND.fullmatch(line) for line in lines]
    return " " if _most(spaced) else ONE_COLUMN


def _commas_are_decimal(lines: list[str]) -> bool:
    """Tell `-208,763` and `0,004 12,5` from `310,2540`."""
    pairs = [found for line in lines if (found := _PAIR.fullmatch(line))]
    if len(pairs) <= len(lines) / 2:
        spaced = [bool(_SPACED_DECIMALS.fullmatch(line)) for line in lines]
        return _most(spaced, 0.8)
    if not _most(["," in line for line in lines], 0.9):
        return True
    if _most([_has_leading_zero(found[1]) for found in pairs], 0.02):
        return False  # Columns that are padded with zeros.
    return (
        _most([_has_leading_zero(found[2]) for found in pairs], 0.02)  # As a tenth of all fractions do.
        or all(len(found[2]) == 1 or found[3] for found in pairs)
        or _most([int(found[1]) <= 2 for found in pairs], 0.95)
    )


def _has_leading_zero(digits: str) -> bool:
    return len(digits) > 1 and digits[0] == "0"
