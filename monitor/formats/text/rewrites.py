"""Rewrite unusual layouts, chunk by chunk, into rows that the scanner can read."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from monitor.formats.channel_names import role_of
from monitor.formats.recordings import content
from monitor.formats.text.notation import clock_in, dotted_clocks, with_colons

# A rewrite is called once for each pass through a file. It returns a function from a chunk of whole lines to
# the rewritten chunk, which may keep state between chunks.
Rewrite: TypeAlias = Callable[[], Callable[[bytes], bytes]]

SAMPLE_LINES = 1500
MIN_ROWS = 20
MAX_LISTED = 12  # The most intervals that one row may list.
LEAST_SHARE = 0.01  # At least this share of rows must list an unusual number of intervals.
_NUMBER = re.compile(rb"\d+(?:\.\d+)?")
_LIST = re.compile(rb"""[\s"'\[(]*(?:\d+(?:\.\d+)?(?:[\s,;|/]+|(?![\d.])))*[\s"'\]),;]*""")
_ELAPSED = re.compile(rb'(?m)(?:^|(?<=[,;\t"\r ]))(?:(\d\d?):)?(\d{1,4}):(\d\d)(?=[,;\t"\r ]|$)')


def listed_intervals(head: bytes) -> Rewrite | None:
    """Return a rewrite that gives each RR interval its own row, if the file's rows list several.

    Logs of a Bluetooth strap do so, with a row for each notification. Return None for any other file.
    """
    lines = head.splitlines()
    lines = [line for line in lines[:50] + lines[50 :: len(lines) // SAMPLE_LINES + 1] if 0 < len(line) < 400]
    for separator in b"\t", b",", b";":
        if sum(separator in line for line in lines) < 0.9 * len(lines):
            continue
        rows = [_cells(line, separator) for line in lines]
        widths = sorted(map(len, rows))
        usual_width = widths[len(widths) // 2] if widths else 0
        for first in range(1, min(usual_width, MAX_LISTED)):
            for span in slice(first, first + 1), slice(first, None):
                if _lists_intervals(rows, span):
                    return partial(_one_a_row, separator, span)
    return None


def _cells(line: bytes, separator: bytes) -> list[bytes]:
    """Split a line into cells, keeping a list in quotes or brackets together as one."""
    return re.findall(rb'(?:^|%b)((?:"[^"]{0,200}"|\[[^\]]{0,200}\]|[^%b])*)' % (separator, separator), line)


def _listed(cells: list[bytes]) -> list[bytes]:
    """Return the numbers that these cells list, or nothing if they hold anything else."""
    text = b" ".join(cell.strip(b"\"' []") for cell in cells)
    return _NUMBER.findall(text) if len(text) < 200 and _LIST.fullmatch(text) else []


def _lists_intervals(rows: list[list[bytes]], span: slice) -> bool:
    """Tell whether the cells in `span` hold a list of RR intervals in each row.

    Unlike channels, such intervals vary in number from row to row. Unlike the two halves of a number with a
    decimal comma, neighbours are alike in size.
    """
    lists = [found for row in rows if (found := _listed(row[span]))]
    counts = Counter(map(len, lists))
    if len(lists) < max(MIN_ROWS, len(rows) / 3) or max(counts.values()) > (1 - LEAST_SHARE) * len(lists):
        return False
    ratios = [float(later) / (float(earlier) or 1) for found in lists for earlier, later in pairwise(found)]
    if max(counts) > MAX_LISTED or np.mean(np.abs(np.array(ratios) - 1) < 0.25) < 0.8:
        return False
    names = (cell.decode() for row in rows[:50] if not _listed(row[span]) for cell in row[span])
    values = np.array([float(value) for found in lists for value in found])
    is_named_otherwise = any(role_of(name) not in ("intervals", "unknown") for name in names)
    return bool(content.interval_unit_s(values)) and not is_named_otherwise


def _one_a_row(separator: bytes, span: slice) -> Callable[[bytes], bytes]:
    """Return a function that repeats each line of a chunk once for each interval that `span` lists."""

    def rows(lines: Iterable[bytes]) -> Iterator[bytes]:
        for line in lines:
            cells = _cells(line, separator)
            before, after = cells[: span.start], cells[span.stop or len(cells) :]
            values = _listed(cells[span]) or cells[span][:1]
            yield from [separator.join([*before, value, *after]) for value in values] or [line]

    return lambda chunk: b"\n".join([*rows(chunk.splitlines()), b""])


def dotted_times(head: bytes) -> Rewrite | None:
    """Return a rewrite that puts colons in times such as `23.05.10`, or None if the rows have none."""
    lines = head.decode().splitlines()
    lines = lines[len(lines) // 2 :][:SAMPLE_LINES]
    places = set() if not lines or clock_in(lines[0]) else dotted_clocks(lines)

    def rewrite(chunk: bytes) -> bytes:
        return "".join(
            with_colons(line, places) for line in chunk.decode().splitlines(keepends=True)
        ).encode()

    return (lambda: rewrite) if places else None


def minutes_and_seconds(data_offset: int) -> Callable[[bytes], bytes]:
    """Return a function that rewrites mm:ss times as h:mm:ss since the first, for one pass through a file.

    The times may start again each hour. The bytes before `data_offset` are left alone.
    """
    origin_s: int | None = None
    last_s = 0

    def elapsed(found: re.Match[bytes]) -> bytes:
        nonlocal origin_s, last_s
        time_s = 3600 * int(found[1] or 0) + 60 * int(found[2]) + int(found[3])
        if origin_s is None:
            origin_s = time_s
        elif last_s - 3600 < time_s < last_s - 1800:  # The minutes have started again.
            origin_s -= 3600
        last_s = time_s
        minutes, seconds = divmod(max(time_s - origin_s, 0), 60)
        return b"%d:%02d:%02d" % (*divmod(minutes, 60), seconds)

    def rewrite(chunk: bytes) -> bytes:
        nonlocal data_offset
        preamble, data, data_offset = chunk[:data_offset], chunk[data_offset:], 0
        return preamble + _ELAPSED.sub(elapsed, data)

    return rewrite
