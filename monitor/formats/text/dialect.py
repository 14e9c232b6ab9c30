"""Work out how a file's lines are cut into cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from monitor.formats.channel_names import role_of
from monitor.formats.text.notation import clock_in

ONE_COLUMN = "\x1f"  # Stands for the separator of a file that has none.
ARROW = " -> "  # The Arduino serial monitor puts it after its timestamp.
MAX_CUT_CHARS = 20_000  # Only this much of a line is cut into cells here.

_NUMBER = re.compile(r"[+-]?(\d+([.,' ]\d{3})*([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_NO_VALUE = re.compile(r"\+?-{2,3}(\.-+)?|nan|n/?a|null|none", re.IGNORECASE)
# What may stand beside the time in a cell of a clock column, such as a date or the name of a time zone.
_BEFORE_CLOCK = re.compile(r"[\w\s,./-]{0,32}")
_AFTER_CLOCK = re.compile(r"[\w\s,.:/+-]{0,32}")
_NO_DECIMAL_COMMA = re.compile(r"\D,|,\D|,\d+,")
# A comma beside a stamp such as `21 Mar 2024 23:05:10` ends its cell, although the stamp has spaces in it.
_WORDY_STAMP = re.compile(r"(?=.*\d:\d)(?=.*[a-z]{3}\W+(\d[\d:.]*\W+){0,2}(19|20)\d\d\b)", re.IGNORECASE)
# A space after a number with a comma, or a last cell that is a number and follows another and a space.
_SPACE_BETWEEN_NUMBERS = re.compile(r",\d+\s+\S|\d\s+(\D+\s)?[+-]?\d+(,\d+)?(e[+-]?\d+)?$", re.IGNORECASE)
_PAIR = re.compile(r"[+-]?(\d{1,20}),(\d+)(e[+-]?\d+)?", re.IGNORECASE)
# Matches a sample followed by a clock or Unix time, which some single-column files have on occasional rows.
_STAMPED_SAMPLE = re.compile(r"[+-]?[\d.]+([,;\t]) ?(1\d{9}[\d.]*|[\d./T -]*\d:\d\d:\d\d[\d.:+Z-]*)")
_SPACED_THOUSAND = re.compile(r"1 \d{3}([.,]\d+)?")
_LABEL = re.compile(r"(?<![\w>])>?[A-Za-z](?:[A-Za-z_ ]{0,30}[A-Za-z_])?\d{0,2} ?[:=] *(?=[-+]?(?:\d|--))")
_UNIT_SUFFIX = re.compile(r"(?<=\d) ?(?:ms|[muµμ]?V|s|%|bpm)(?=$|[,;\t \"])")
_QUOTED = re.compile(r'"[^"]*"')
_TYPOGRAPHY = {"\u2212": "-", "\u202f": " ", "\xa0": " ", "\u2019": "'"}
_TYPOGRAPHY |= {"上午": "AM ", "下午": "PM ", "午前": "AM ", "午後": "PM ", "오전": "AM", "오후": "PM"}
_TYPOGRAPHY |= {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789.-"}  # Full-width forms.


@dataclass(frozen=True)
class Dialect:
    """How a file's lines are tidied and cut into cells."""

    separator: str  # A space stands for any run of spaces and tabs.
    edits: list[tuple[str, str]]  # Replacements that leave bare numbers, made before a line is cut.
    labels: list[str]  # The labels, in a file whose values come as `label:value`.

    def cells(self, line: str) -> list[str]:
        return split_line(_edited(line, self.edits), self.separator)

    def byte_edits(self) -> list[tuple[bytes, bytes]]:
        """Return the edits in UTF-8, for use on chunks of the file."""
        return [(old.encode(), new.encode()) for old, new in self.edits]


def sniff_dialect(lines: list[str]) -> Dialect:
    """Work out the separator, and the edits that leave bare numbers, from lines that are mostly data."""
    lines = [line[:MAX_CUT_CHARS] for line in lines]
    labels = _labels(lines)
    suffixes = Counter(suffix for line in lines for suffix in set(_UNIT_SUFFIX.findall(line)))
    removed = [*labels, *(suffix for suffix, count in suffixes.items() if count > 0.8 * len(lines))]
    edits = [(text, "") for text in sorted(removed, key=len, reverse=True)]
    edits += [(old, new) for old, new in _TYPOGRAPHY.items() if any(old in line for line in lines)]
    bare = [_edited(line, edits).rpartition(ARROW)[2].strip(" ") for line in lines]
    separator = sniff_separator(bare[min(len(bare) // 2, 100) :])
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


def sniff_separator(lines: list[str], *, may_be_one_column: bool = True) -> str:
    """Return the mark between the cells of `lines`: a tab, semicolon, bar, comma or space.

    The first of these that most lines have is chosen, but never a decimal comma. Lines with none give
    `ONE_COLUMN`. A caller that knows of several columns says so. Then `12,5` is two cells, half of the lines
    are enough, and the space is the last resort.
    """
    lines = [_QUOTED.sub("cell", unwrapped(line)) for line in lines]
    for mark in "\t;|,":
        marked = [mark in line for line in lines]
        is_common = _most(marked) if may_be_one_column else 2 * sum(marked) >= len(lines)
        if is_common and not (mark == "," and _commas_are_decimal(lines, may_be_one_column)):
            return mark
    if not may_be_one_column:
        return " "
    stamped = Counter(found[1] for line in lines if (found := _STAMPED_SAMPLE.fullmatch(line)))
    if 3 <= stamped.total() < len(lines) / 2 and not _most(["," in line for line in lines]):
        return stamped.most_common(1)[0][0]
    spaced = [len(line.split()) > 1 and not _SPACED_THOUSAND.fullmatch(line) for line in lines]
    return " " if _most(spaced) else ONE_COLUMN


def split_line(line: str, separator: str) -> list[str]:
    """Split a line into cells, without their quotes and padding."""
    line = line[:MAX_CUT_CHARS].replace("\0", "")
    if separator == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip(" \t\"'\x1a\f") for cell in cells]


def unwrapped(line: str) -> str:
    """Remove the quotes from a line that a spreadsheet took for a single cell."""
    return line[1:-1] if _QUOTED.fullmatch(line) else line


@lru_cache(maxsize=8192)
def kind_of(cell: str) -> str:
    """Class a cell as "number", "clock" or "text". A mark for no value, such as `NaN`, counts as a number."""
    cell = cell[:80].strip("[]")
    if _NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell):
        return "number"
    clock = clock_in(cell)
    if clock and _BEFORE_CLOCK.fullmatch(cell[: clock.start]) and _AFTER_CLOCK.fullmatch(cell[clock.end :]):
        return "clock"
    return "text"


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number or a clock time, rather than text."""
    return kind_of(cell) != "text"


def _most(flags: list[bool], share: float = 0.6) -> bool:
    """Tell whether more than `share` of the flags are true."""
    return sum(flags) > share * len(flags)


def _edited(line: str, edits: list[tuple[str, str]]) -> str:
    for old, new in edits:
        line = line.replace(old, new)
    return line


def _labels(lines: list[str]) -> tuple[str, ...]:
    """Return the labels of lines such as `BPM:63,ECG:512`, or nothing if the values have no labels.

    Where lines are of several kinds, a common kind with an ECG or intervals wins over the commonest.
    """
    kinds = Counter(tuple(_LABEL.findall(line[:300])) for line in lines)
    common = [labels for labels, count in kinds.most_common(4) if count > max(len(lines) / 5, 2)]
    useful = [labels for role in ("ecg", "intervals") for labels in common if role in map(role_of, labels)]
    return next(iter(useful or common), ())


def _commas_are_decimal(lines: list[str], may_be_one_column: bool) -> bool:
    """Tell whether the commas in `lines` are decimal marks, as in `0,004 12,5`, and not separators.

    A line such as `310,2540` or `-208,763` may be two cells or one, which the digits of many lines decide.
    """
    pairs = [found for line in lines if (found := _PAIR.fullmatch(line))]
    if not may_be_one_column or len(pairs) <= len(lines) / 2:
        return _most([_has_spaced_decimals(line) for line in lines], 0.8)
    if not _most(["," in line for line in lines], 0.9):
        return True
    if _most([_has_leading_zero(found[1]) for found in pairs], 0.02):
        return False  # These are columns that are padded with zeros.
    return (
        _most([_has_leading_zero(found[2]) for found in pairs], 0.02)  # A tenth of all fractions start so.
        or all(len(found[2]) == 1 or found[3] for found in pairs)
        or _most([int(found[1]) <= 2 for found in pairs], 0.95)
    )


def _has_spaced_decimals(line: str) -> bool:
    """Tell whether spaces separate a line's cells and its commas are decimal, as in `12,5 20 Apnea`."""
    if _NO_DECIMAL_COMMA.search(line) or _WORDY_STAMP.match(line):
        return False
    return bool(_SPACE_BETWEEN_NUMBERS.search(line))


def _has_leading_zero(digits: str) -> bool:
    return len(digits) > 1 and digits[0] == "0"
