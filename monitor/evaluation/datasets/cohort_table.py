"""Read a researcher's table of each night's person, site, AHI and start, or find a person in a file name."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import time
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, TextIO, TypeAlias, cast

from monitor.encoding import decode_head, encoding_for, folded
from monitor.errors import InputError
from monitor.formats.files import content_bytes, open_bytes, read_head
from monitor.formats.scorings.pairing import night_name, stem_of
from monitor.formats.text.dialect import sniff_separator
from monitor.formats.text.notation import time_of_day, to_float, typed_seconds
from monitor.limits import (
    MAX_COHORT_COLUMNS,
    MAX_COHORT_ROW_LENGTH,
    MAX_COHORT_ROWS,
    MAX_NAME_LENGTH,
    MAX_WHOLE_FILE_BYTES,
)

Row: TypeAlias = dict[str, str]

MAX_AHI = 300.0
MAX_TITLE_LINES = 10
TABLE_HEAD_BYTES = 1 << 18  # NSRR's tables have over a thousand columns.
ENCODING_HEAD_BYTES = 8 << 20  # A table's encoding is told from this much of it.
NO_VALUE = ("", "na", "n/a", "nan", "none", "null", "-", ".")

# These NSRR studies have their own heading for a person's number, and their numbers overlap.
_STUDY_IDS = {"mesa": "mesaid", "sof": "sofid", "wsc": "wsc id"}
# The numbers that NSRR's tables give to the visits that its file names give in words.
_VISITS = {"abc-baseline": "0", "chat-baseline": "3", "chat-followup": "10"}

# The headings of each column, the likeliest first.
_HEADINGS = {
    "record": (
        r"(record(ing)?|file)( ?name)?( ?id)?|path",
        r"(night|study) ?(name|id)",
        r"night",
        r"name|id",
    ),
    "person": (r"(person|subject|participant|patient)( ?(id|code))?", "nsrrid", *_STUDY_IDS.values()),
    "site": (r"(site|clinic|cent(er|re)|hospital)( ?id)?",),
    "ahi": (r"((scored|psg) )?ahi", r"nsrr ahi hp3r aasm15", r"ahi a0h3a", r"(.* )?ahi( .*)?"),
    "start": (r"start( time)?",),
}
# The columns that only help to find a row's night.
_QUALIFIERS = {
    "visit": (r"visit( ?number)?|session|vnum|wsc vst",),
    **{study: (heading,) for study, heading in _STUDY_IDS.items()},
}


@dataclass(frozen=True)
class Facts:
    """What tables say of one night."""

    person: str | None = None
    site: str | None = None
    ahi: float | None = None
    start: time | None = None
    doubts: tuple[str, ...] = ()


def is_table(path: Path) -> bool:
    """Tell whether a file is a table of nights, by its suffix and its headings."""
    try:
        is_text = path.suffix.lower() in (".csv", ".tsv")
        return is_text and bool(_headed(path, io.StringIO(decode_head(read_head(path, TABLE_HEAD_BYTES))))[0])
    except (InputError, csv.Error):
        return False


def read_facts(tables: Sequence[Path], recordings: Mapping[Path, Path]) -> dict[Path, Facts]:
    """Return what the tables say about each recording that they name.

    `recordings` maps each recording to its path within its cohort's folder. A row names a night by its file
    or else by its person's number and any visit, as NSRR's tables do.
    """
    names = {path: tuple(_keys(path, below)) for path, below in recordings.items()} if tables else {}
    wanted = set(chain.from_iterable(names.values())) - {""}
    rows: dict[str, list[Row]] = defaultdict(list)
    spellings: dict[tuple[str, str], str] = {}
    every_row = ((table, row) for table in tables for row in _read(table))
    for count, (table, row) in enumerate(every_row, 1):
        if count > MAX_COHORT_ROWS:
            raise InputError(
                f"with {table}, the cohort's tables have over {MAX_COHORT_ROWS:,} rows, which is the limit. "
                "Keep one row for each night."
            )
        record = row.pop("record", "")
        if (key := _key(record or row.get("person", ""))) in wanted:
            cells = {column: cell[:MAX_NAME_LENGTH] for column, cell in row.items()}
            if record:
                cells.pop("visit", None)
            for study in filter(cells.get, _STUDY_IDS):
                cells["person"] = f"{study}-{cells[study]}"
            for column in {"person", "site"} & cells.keys():  # Ann and ann are no disagreement.
                cells[column] = spellings.setdefault((column, folded(cells[column])), cells[column])
            rows[key].append(cells)
    found = {path: own for path, keys in names.items() if (own := _rows_of(path, keys, rows))}
    visits = {path: [row for row in own if _is_of_visit(row, path)] for path, own in found.items()}
    nights = Counter(id(row) for own in visits.values() for row in own)
    return {
        path: _facts(own, None if all(nights[id(row)] == 1 for row in own) else "fits other nights too")
        if own
        else _facts(found[path], "is of another visit")
        for path, own in visits.items()
    }


def _rows_of(path: Path, keys: Iterable[str], rows: Mapping[str, list[Row]]) -> list[Row]:
    """Return the rows under the first of a recording's keys that has any, less those of other studies."""
    study = night_name(path).partition("-")[0]
    others = _STUDY_IDS.keys() - {study} if study in _STUDY_IDS else set()
    offers = ([row for row in rows.get(key, ()) if not any(map(row.get, others))] for key in keys)
    return next(filter(None, offers), [])


def _is_of_visit(row: Row, path: Path) -> bool:
    """Tell whether a row may be of the visit in a recording's name, such as shhs2-200001 or sub-7_ses-2."""
    name = night_name(path)
    numbered = re.search(r"(?:^shhs|[-_](?:visit|month|ses)-?)(\d+)[-_]", f"{name}-")
    visit = _key(numbered[1]) if numbered else _VISITS.get(name.rpartition("-")[0])
    told = _key(row.get("visit", "").lower().removeprefix("ses-"))
    return not (visit and told.isdecimal()) or told == visit


def named_person(recording: Path, scoring: Path) -> str | None:
    """Return the person that a file's name shows, as in BIDS' `sub-01_ses-2` or NSRR's `shhs2-200001`.

    Return None for any other name.
    """
    name = night_name(recording)
    if bids := re.match(r"sub-[^\W_]+", name):
        return bids[0]
    nsrr = re.fullmatch(r"([a-z]+)\d*-(?:[\w-]+-)?([a-z]{0,2}\d{4,7})(-nsrr)?", name)
    is_nsrrs = scoring.name.lower().endswith(("-nsrr.xml", "-profusion.xml"))
    return f"{nsrr[1]}-{nsrr[2]}" if nsrr and (is_nsrrs or nsrr[3]) else None


def _keys(path: Path, below: Path) -> Iterable[str]:
    """Return the names by which a table's row may refer to a recording, in the order in which to try them."""
    name = night_name(path)
    bare = below.with_name(stem_of(path))
    # A number with fewer digits is a night's, and not a person's.
    people = re.findall(r"^sub-[^\W_]+|(?<=[-_])[a-z]{0,2}\d{3,}$", name.removesuffix("-nsrr"))
    scorings = (f"{name}{ending}" for ending in ("-nsrr.xml", "-nsrr", ".edf"))
    places = path.absolute(), below, bare, path.name, bare.name, name, *scorings, *people, below.parent
    return (_key(str(place)) for place in places)


def _key(cell: str) -> str:
    """Normalise a name for matching: folded, forward slashes, and no leading zeros in a number."""
    cell = folded(cell).replace("\\", "/").removeprefix("./")
    if cell.isdecimal():
        return cell.lstrip("0") or "0"
    return cell


def _facts(rows: Sequence[Row], not_own: str | None) -> Facts:
    """Merge the rows that name one night, with a doubt for each column in which they disagree.

    `not_own` says why the rows are not this night's own. They then give a person and a site, but no more.
    """
    doubts, cells = [], {}
    for column in ("person", "site", "ahi", "start"):
        values = {row[column] for row in rows if row.get(column, "").lower() not in NO_VALUE}
        if len(values) > 1:
            doubts.append(f"the table's rows for it differ in their {column}, so none is used.")
        elif values and not_own and column in ("ahi", "start"):
            doubts.append(f"its row in the table {not_own}, so the {column} there is not used.")
        elif values:
            cells[column] = values.pop()
    ahi: float | None = to_float(cells.get("ahi", ""))
    if not (ahi is not None and 0 <= ahi <= MAX_AHI):
        if "ahi" in cells:
            doubts.append(f"the table gives {cells['ahi']!r} as its AHI, which is not used.")
        ahi = None
    start_s = typed_seconds(cells["start"]) if "start" in cells else None
    start = None if start_s is None else time_of_day(start_s)
    return Facts(cells.get("person"), cells.get("site"), ahi, start, tuple(doubts))


def _read(path: Path) -> Iterator[Row]:
    """Yield a table's rows, each as its cells in the columns that we recognise."""
    if content_bytes(path, MAX_WHOLE_FILE_BYTES) > MAX_WHOLE_FILE_BYTES:
        raise _over_limit(path, f"{MAX_WHOLE_FILE_BYTES >> 20} MB")
    encoding = encoding_for(read_head(path, ENCODING_HEAD_BYTES))
    try:
        with open_bytes(path) as file, io.TextIOWrapper(cast("BinaryIO", file), encoding, "replace") as text:
            columns, rows = _headed(path, text)
            if not columns:
                raise InputError(
                    f"{path} is not a table of nights. Save it as CSV, with a first line such as "
                    "record,person,site,ahi."
                )
            if len(columns.get("ahi", ())) > 1:
                raise InputError(f"{path} has several AHIs. Call the column that you want ahi.")
            firsts = {name: places[0] for name, places in columns.items()}
            for row in rows:
                yield {name: row[at].strip() for name, at in firsts.items() if at < len(row)}
    except csv.Error as error:
        raise InputError(f"cannot read {path}: {error}. Save it as CSV.") from None


def _headed(path: Path, text: TextIO) -> tuple[dict[str, list[int]], Iterator[list[str]]]:
    """Find a table's line of headings, and return the columns' positions and the rows below it.

    Both are empty if there is no such line.
    """
    length = 0  # Of the current row, which can span lines if its cells are quoted.

    def lines() -> Iterator[str]:
        nonlocal length
        while line := text.readline(MAX_COHORT_ROW_LENGTH + 1):
            length += len(line)
            if length > MAX_COHORT_ROW_LENGTH:
                raise _over_limit(path, f"{MAX_COHORT_ROW_LENGTH:,} characters in one row")
            yield line.replace("\0", "").lstrip("\ufeff")

    def rows(separator: str) -> Iterator[list[str]]:
        nonlocal length
        for row in csv.reader(lines(), delimiter=separator):
            length = 0
            yield row

    for line in islice(lines(), 1 + MAX_TITLE_LINES):
        separator, length = sniff_separator([line], may_be_one_column=False), 0
        headings = next(csv.reader([line], delimiter=separator), [])
        if len(headings) > MAX_COHORT_COLUMNS:
            raise _over_limit(path, f"{MAX_COHORT_COLUMNS:,} columns")
        columns = _columns(headings)
        if {"record", "person"} & columns.keys() and len(columns.keys() - {"start", *_QUALIFIERS}) > 1:
            return columns, rows(separator)
    return {}, iter(())


def _over_limit(path: Path, most: str) -> InputError:
    return InputError(f"{path} has over {most}, which is the limit. Keep only {', '.join(_HEADINGS)}.")


def _columns(headings: Sequence[str]) -> dict[str, list[int]]:
    """Map each of our columns to the positions of the headings that match its likeliest pattern."""
    plain = [" ".join(re.findall(r"[^\W_]+", heading.lower())) for heading in headings]
    found = {}
    for name, patterns in (_HEADINGS | _QUALIFIERS).items():
        places = ([at for at, one in enumerate(plain) if re.fullmatch(pattern, one)] for pattern in patterns)
        if first := next(filter(None, places), None):
            found[name] = first
    return found
