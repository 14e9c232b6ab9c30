"""The labelled databases. Each loader takes the folder that holds them all, or the database's own."""

import csv
import logging
import string
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError
from monitor.evaluation.las_palmas import AHI_BOUNDS, read_night
from monitor.events import Beats, Block, FloatArray
from monitor.formats import Scoring, read_beat_annotations, read_scoring
from monitor.night.assessment import severity_of

APNEA_ECG, UCDDB, SLPDB, SLEEP_ECG = "apnea-ecg", "ucddb", "slpdb", "sleep-ecg"
LAS_PALMAS = "hugcdn2014-oxi"

# Apnea-ECG records that hold another record's night again, and so are the same person.
SAME_NIGHT = {"c06": "c05", "x34": "x33", "x35": "x22"}
UNSCORED_SLPDB = ("slp41", "slp45")  # They have sleep stages but no events.
SLPDB_SUBJECT_LETTERS = 5  # slp01a and slp01b are one person.
SLPDB_EPOCH_S = 30.0

HEALTHY, MILD, PATIENT = "under 5", "5 to 15", "15 or more"
AHI_GROUPS = {"normal": HEALTHY, "mild": MILD, "moderate": PATIENT, "severe": PATIENT}


@dataclass(frozen=True, eq=False)
class LabelledNight:
    """A database record: its reference beats and its expert scoring."""

    name: str
    database: str
    subject: str  # Unique across databases. sleep-ecg shares its subjects with slpdb.
    beat_times_s: FloatArray
    duration_s: float
    scoring: Scoring  # In the record's own time.
    ahi: float | None = None  # As scored, per hour of sleep.
    ecg: Path | None = None  # The record to open, where the raw signal is there.
    group_ahi: tuple[float, float] | None = None  # Bounds, where only the sleeper's group is known.

    @property
    def ahi_bounds(self) -> tuple[float, float] | None:
        """The least and the most that the scored AHI can be."""
        return self.group_ahi if self.ahi is None else (self.ahi, self.ahi)

    @property
    def ahi_group(self) -> str | None:
        return AHI_GROUPS[severity_of(self.ahi_bounds[0])] if self.ahi_bounds else None

    @property
    def is_test(self) -> bool:
        """Whether this is one of the challenge's withheld records, which never train or tune a model."""
        return self.database == APNEA_ECG and self.name.startswith("x")

    def labels(self, epoch_s: float) -> NDArray[np.int8]:
        """Per epoch: 1 for apnea, 0 for normal and -1 for not scored."""
        return self.scoring.labels(int(np.ceil(self.duration_s / epoch_s)), epoch_s)

    def blocks(self) -> Iterator[Block]:
        """The reference beats, for the engine."""
        yield Beats(self.beat_times_s, self.duration_s)


def database_folder(data: Path, name: str, pattern: str) -> Path:
    """The folder of one database, known by holding files that match `pattern`."""
    for folder in (data / name, data):
        if folder.is_dir() and any(folder.glob(pattern)):
            return folder
    raise InputError(f"{data} holds no {name} ({pattern}). Give the folder that has the databases in it.")


def apnea_ecg(data: Path, keep: Callable[[str], bool] = lambda name: True) -> list[LabelledNight]:
    """Apnea-ECG: the learning set (a, b and c) and the test set (x), labelled by the minute."""
    folder = database_folder(data, APNEA_ECG, "[abcx][0-9][0-9].apn")
    details = _apnea_ecg_details(folder)
    nights = []
    for name in filter(keep, sorted(path.stem for path in folder.glob("[abcx][0-9][0-9].apn"))):
        subject, ahi = details.get(name, (name, None))
        night = _annotated(folder / name, APNEA_ECG, f"{APNEA_ECG}/{subject}", "qrs", "apn")
        nights.append(replace(night, ahi=ahi))
    return nights


def learning_set(data: Path) -> list[LabelledNight]:
    return _some(
        apnea_ecg(data, lambda name: not name.startswith("x")), data, "learning records (a01 to c10)"
    )


def withheld_set(data: Path) -> list[LabelledNight]:
    return _some(apnea_ecg(data, lambda name: name.startswith("x")), data, "test records (x01 to x35)")


def learning_subjects(data: Path) -> set[str]:
    """The people who have a night in the Apnea-ECG learning set."""
    details = _apnea_ecg_details(database_folder(data, APNEA_ECG, "[abcx][0-9][0-9].apn"))
    return {f"{APNEA_ECG}/{subject}" for name, (subject, _) in details.items() if not name.startswith("x")}


def slpdb(data: Path) -> list[LabelledNight]:
    """MIT-BIH Polysomnographic, labelled by the 30-s epoch."""
    folder = database_folder(data, SLPDB, "slp*.st")
    names = sorted(path.stem for path in folder.glob("slp*.st") if path.stem not in UNSCORED_SLPDB)
    return [_annotated(folder / name, SLPDB, name[:SLPDB_SUBJECT_LETTERS], "ecg", "st") for name in names]


def ucddb(data: Path) -> list[LabelledNight]:
    """St Vincent's / UCD, with each event's onset and duration."""
    folder = database_folder(data, UCDDB, "ucddb*_respevt.txt")
    nights = []
    for row in _table(folder / "subjects.csv", "record", "start_time", "ahi"):
        name = row["record"]
        try:
            times_s = np.loadtxt(folder / f"{name}_beats.txt", ndmin=1)
            start, ahi = datetime.strptime(row["start_time"], "%H:%M:%S").time(), float(row["ahi"])
            duration_s = float(times_s[-1])
        except (OSError, ValueError, IndexError):
            raise InputError(
                f"cannot read {name} in {folder}. It needs {name}_beats.txt, with a time in seconds on each "
                "line, and its start_time and ahi in subjects.csv."
            ) from None
        scoring = read_scoring(folder / f"{name}_respevt.txt").align(start, duration_s)
        nights.append(LabelledNight(name, UCDDB, name, times_s, duration_s, scoring, ahi))
    return nights


def las_palmas(data: Path) -> list[LabelledNight]:
    """HuGCDN2014-OXI, labelled by the minute. Each record is another person."""
    folder = database_folder(data, LAS_PALMAS, "RR/*.mat")
    nights = []
    for name in sorted(path.stem for path in folder.glob("RR/*.mat")):
        if bounds := AHI_BOUNDS.get(name.rstrip(string.digits)):
            times_s, scoring = read_night(folder, name)
            subject, duration_s = f"{LAS_PALMAS}/{name}", float(times_s[-1])
            nights.append(
                LabelledNight(name, LAS_PALMAS, subject, times_s, duration_s, scoring, group_ahi=bounds)
            )
    return nights


def sleep_ecg(data: Path) -> list[LabelledNight]:
    """Ten-minute stretches of slpdb with their raw ECG. Their labels do not start at time zero."""
    folder = database_folder(data, SLEEP_ECG, "segments.csv")
    epochs = _table(folder / "epochs.csv", "segment", "start_s", "apnea")
    nights = []
    for row in _table(folder / "segments.csv", "segment", "slpdb_record", "duration_s"):
        name = row["segment"]
        scored = [epoch for epoch in epochs if epoch["segment"] == name and epoch["apnea"] in ("0", "1")]
        spans_s = np.array([float(epoch["start_s"]) for epoch in scored])[:, None] + [0, SLPDB_EPOCH_S]
        is_apnea = np.array([epoch["apnea"] == "1" for epoch in scored], bool)
        scoring = Scoring(name, spans_s[is_apnea], scored_s=spans_s, by_epoch=True)
        subject, record = row["slpdb_record"][:SLPDB_SUBJECT_LETTERS], folder / name
        times_s = read_beat_annotations(record, "atr")
        nights.append(
            LabelledNight(name, SLEEP_ECG, subject, times_s, float(row["duration_s"]), scoring, ecg=record)
        )
    return nights


def training_nights(data: Path) -> list[LabelledNight]:
    """Everything that the bundled model learns from, each night once."""
    nights = [*learning_set(data), *ucddb(data), *slpdb(data)]
    if (data / LAS_PALMAS).is_dir():
        nights += las_palmas(data)
    else:
        logging.getLogger(__name__).warning(
            f"{data} holds no {LAS_PALMAS}, so this uses fewer nights than the bundled model did."
        )
    names = {night.name for night in nights}
    return [night for night in nights if SAME_NIGHT.get(night.name) not in names]


def _annotated(record: Path, database: str, subject: str, beats: str, labels: str) -> LabelledNight:
    times_s = read_beat_annotations(record, beats)
    scoring = read_scoring(record.with_suffix(f".{labels}"))
    if not len(times_s) or scoring.scored_s is None or not len(scoring.scored_s):
        raise InputError(f"{record} has no beats or no labels. Download it again.")
    duration_s = float(max(times_s[-1], scoring.scored_s.max()))
    ecg = record if record.with_suffix(".dat").is_file() else None
    return LabelledNight(record.name, database, subject, times_s, duration_s, scoring, ecg=ecg)


def _apnea_ecg_details(folder: Path) -> dict[str, tuple[str, float]]:
    """Each record's subject and AHI. Records are one subject where age, sex, height and weight agree."""
    path = folder / "additional-information.txt"
    if not path.is_file():
        raise InputError(f"{path} is missing. Download it with the database: it tells the subjects apart.")
    rows = [line.split() for line in path.read_text("latin-1").splitlines()]
    table = {row[0]: row for row in rows if len(row) == 12 and row[1].isdigit()}
    first_of: dict[tuple[str, ...], str] = {}
    subjects = {name: first_of.setdefault(tuple(row[8:]), name) for name, row in table.items()}
    for copy, original in SAME_NIGHT.items():
        if copy in subjects and original in subjects:
            pair = {subjects[copy], subjects[original]}
            subjects = {name: min(pair) if subject in pair else subject for name, subject in subjects.items()}
    return {name: (subjects[name], float(row[7])) for name, row in table.items()}


def _table(path: Path, *columns: str) -> list[dict[str, str]]:
    if path.is_file():
        reader = csv.DictReader(path.read_text("utf-8-sig", "replace").splitlines(), restval="")
        if set(columns) <= set(reader.fieldnames or ()):
            return list(reader)
    raise InputError(f"{path} is missing or incomplete. It needs the columns {', '.join(columns)}.")


def _some(nights: list[LabelledNight], data: Path, what: str) -> list[LabelledNight]:
    if not nights:
        raise InputError(f"{data} holds no labelled Apnea-ECG {what}. Download them with their .apn files.")
    return nights
