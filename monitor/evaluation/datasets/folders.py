"""Find each database among a user's folders, and record those that a protocol goes on without."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from fnmatch import filter as matching
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from monitor.errors import InputError
from monitor.events import Json
from monitor.limits import MAX_SEARCH_DEPTH, MAX_SEARCHED_FOLDERS

APNEA_ECG, UCDDB, SLPDB, SLEEP_ECG = "apnea-ecg", "ucddb", "slpdb", "sleep-ecg"
LAS_PALMAS, MITDB, NSTDB = "hugcdn2014-oxi", "mitdb", "nstdb"
SVDB, AFDB = "svdb", "afdb"
YOUNG_SLEEPERS, HOLTER_DAYS = "healthy/asleep", "healthy/holter"
APNEA_ECG_SPO2, LEARNING_SET, TEST_LABELS = (
    "apnea-ecg-spo2",
    "apnea-ecg learning set",
    "apnea-ecg test labels",
)


class Database(NamedTuple):
    """How to recognise a database's folder, and what to tell a user who lacks it."""

    files: tuple[str, ...]  # Patterns of file names. The database's folder holds a match for one of them.
    way_to_get: str
    # A pattern that a subfolder's path must match, where other databases have files with such names.
    folder: str = ""


def _fetch(name: str, more: str = "") -> str:
    """Return the advice on how to download the PhysioNet database `name`."""
    return f"Add physionet:{name} to the command, or download https://physionet.org/content/{name}/{more}."


DATABASES = {
    APNEA_ECG: Database(("[abcx][0-9][0-9].apn", "x[0-9][0-9].qrs"), _fetch(APNEA_ECG)),
    UCDDB: Database(("ucddb*_respevt.txt",), _fetch(UCDDB, " with its .rec files")),
    SLPDB: Database(("slp*.st",), _fetch(SLPDB)),
    SLEEP_ECG: Database(("segments.csv",), f"It is cut from slpdb's .dat files. {_fetch(SLPDB)}", SLEEP_ECG),
    LAS_PALMAS: Database(
        ("LABELS",), "Download RR, LABELS and SAT from https://doi.org/10.17632/cdxs63gdzc.1."
    ),
    MITDB: Database(("[12][0-9][0-9].atr",), _fetch(MITDB), "mitdb|mit-bih-arrhythmia"),
    SVDB: Database(("8[0-9][0-9].atr",), _fetch(SVDB), "svdb|supraventricular"),
    AFDB: Database(("0[0-9][0-9][0-9][0-9].qrs",), _fetch(AFDB)),
    NSTDB: Database(("em.dat",), _fetch(NSTDB)),
    APNEA_ECG_SPO2: Database(("[abc][0-9][0-9].csv",), _fetch(APNEA_ECG, " with a01r and the like"), "spo2"),
    YOUNG_SLEEPERS: Database(
        ("N[0-9]*.txt*",),
        "Put the beat times of the sleeping controls of https://physionet.org/content/meditation/ in a "
        "folder called asleep, as N1.txt and so on.",
        "asleep",
    ),
    HOLTER_DAYS: Database(("nsr[0-9][0-9][0-9].*",), _fetch("nsr2db")),
    LEARNING_SET: Database((), _fetch(APNEA_ECG, " with a01 to c10")),
    TEST_LABELS: Database(
        ("event-2-answers", "event-2-answers.txt"),
        "Put x01.apn to x35.apn, or https://physionet.org/files/challenge-2000/1.0.0/event-2-answers, "
        "beside the records x01 to x35.",
    ),
}


class MissingDatabaseError(InputError):
    def __init__(self, data: "Data", *names: str) -> None:
        super().__init__(f"{data} holds no {' or '.join(names)}. {DATABASES[names[0]].way_to_get}")
        self.names = names


class Folders:
    """The folders that one run was given, with a record of which databases it found and which it lacked."""

    def __init__(self, *roots: Path, label: str = "") -> None:
        self.roots, self._label = roots, label or " with ".join(map(str, roots))
        self.found: dict[str, Path] = {}
        self.missing: list[str] = []
        self.notes: list[str] = []

    def __str__(self) -> str:
        return self._label

    def find(self, name: str) -> Path | None:
        """Return the folder that holds the database `name`, or None.

        A folder with that name directly under a root is preferred. Otherwise it is the shallowest match in
        the first root that has one.
        """
        if name not in self.found:
            files, _, called = DATABASES[name]
            for below, folder, names in sorted(self._listings, key=lambda one: one[0] != Path(name)):
                is_called = not below.parts or re.search(called, str(below), re.IGNORECASE)
                if is_called and any(matching(names, pattern) for pattern in files):
                    self.found[name] = folder
                    break
        return self.found.get(name)

    def go_without(self, *names: str) -> None:
        """Record that the run goes on without these databases, and warn once about each."""
        for name in names:
            if name not in self.missing:
                self.missing.append(name)
                logging.getLogger(__name__).warning(f"{self} holds no {name}. Going on without it.")

    def note(self, sentence: str) -> None:
        """Add a remark about the data to the result's notes, unless it is there already."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def described(self, result: Json) -> Json:
        """Return `result` with the databases that were used and missing, both as fields and in its notes."""
        ways = {name: DATABASES[name].way_to_get for name in self.missing}
        return {
            **result,
            "notes": [
                *result.get("notes", ()),
                *self.notes,
                *(f"Missing: {name}. {way}" for name, way in ways.items()),
            ],
            "databases": {name: str(folder) for name, folder in self.found.items() if name not in ways},
            "missing": [{"database": name, "how_to_get": way} for name, way in ways.items()],
        }

    @cached_property
    def _listings(self) -> list[tuple[Path, Path, list[str]]]:
        """What `_walk` yields for every root, up to `MAX_SEARCHED_FOLDERS` folders of each."""
        return [listing for root in self.roots for listing in islice(_walk(root), MAX_SEARCHED_FOLDERS)]


Data: TypeAlias = Path | Folders  # A folder that holds databases, or one database's own.


def folders_of(data: Data) -> Folders:
    """Return `data` as `Folders`, wrapping a plain path in a new one."""
    return data if isinstance(data, Folders) else Folders(Path(data))


def database_folder(data: Data, name: str) -> Path:
    """Return the folder that holds the database `name`, or raise `MissingDatabaseError`."""
    if folder := folders_of(data).find(name):
        return folder
    raise MissingDatabaseError(data, name)


def those_there(data: Data, *loaders: Callable[[Data], list[Any]], need_one: bool = True) -> list[list[Any]]:
    """Run each loader and return their results, with an empty list for each missing database.

    The missing databases are recorded in `data`. With `need_one`, raise `MissingDatabaseError` if every
    result is empty.
    """
    results: list[list[Any]] = []
    missing: list[str] = []
    for load in loaders:
        try:
            results.append(load(data))
        except MissingDatabaseError as error:
            results.append([])
            missing += error.names
    if need_one and not any(results):
        raise MissingDatabaseError(data, *dict.fromkeys(missing))
    folders_of(data).go_without(*missing)
    return results


def _walk(root: Path) -> Iterator[tuple[Path, Path, list[str]]]:
    """Yield each folder's path relative to `root`, its full path and the names in it.

    The walk is breadth first, follows links, and passes over hidden names.
    """
    queue = [Path()]
    for below in queue:
        with suppress(OSError), os.scandir(root / below) as entries:
            is_folder = {entry.name: os.path.isdir(entry) for entry in entries}  # noqa: PTH112 (never raises)
            names = sorted(name for name in is_folder if not name.startswith((".", "__MACOSX")))
            queue += [
                below / name for name in names if is_folder[name] and len(below.parts) < MAX_SEARCH_DEPTH
            ]
            yield below, root / below, names
