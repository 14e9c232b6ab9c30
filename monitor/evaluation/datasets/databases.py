"""Load the labelled databases. Each loader reads the published layout, and prefers any prepared files."""

import csv
import io
import re
import string
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.evaluation.datasets.ecg_records import found_beats
from monitor.evaluation.datasets.folders import (
    APNEA_ECG,
    LAS_PALMAS,
    LEARNING_SET,
    SLEEP_ECG,
    SLPDB,
    TEST_LABELS,
    UCDDB,
    Data,
    MissingDatabaseError,
    database_folder,
    folders_of,
    those_there,
)
from monitor.evaluation.datasets.las_palmas import AHI_BOUNDS, read_night
from monitor.evaluation.datasets.slpdb_stretches import SLPDB_EPOCH_S, stretches_folder
from monitor.events import FloatArray
from monitor.formats import Scoring, open_recording, read_beat_annotations, read_scoring
from monitor.formats.files import read_whole
from monitor.formats.recordings.physionet import EDF_SUFFIXES
from monitor.formats.scorings import APN_EPOCH_S
from monitor.training.labelled_night import (
    LabelledNight,
)
from monitor.training.progress import Item

# Apnea-ECG records that hold another record's night again, and so are the same person.
SAME_NIGHT = {"c06": "c05", "x34": "x33", "x35": "x22"}
UNSCORED_SLPDB = ("slp41", "slp45")  # They have sleep stages but no events.
SLPDB_SUBJECT_LETTERS = 5  # slp01a and slp01b are one person.
# The codes for sleep in UCDDB's files of 30-s stages. The other codes are waking and artefact.
UCDDB_SLEEP_STAGES = ("1", "2", "3", "4", "5")


def apnea_ecg(data: Data, keep: Callable[[str], bool] = lambda name: True) -> list[LabelledNight]:
    """Load Apnea-ECG's learning set (a, b and c) and test set (x), which are labelled by the minute.

    `keep` chooses records by name.
    """
    folder = database_folder(data, APNEA_ECG)
    details = apnea_ecg_details(folder)
    labelled = {path.stem for path in folder.glob("[abcx][0-9][0-9].apn")}
    withheld = set(filter(keep, (path.stem for path in folder.glob("x[0-9][0-9].*")))) - labelled
    answers = {}
    if withheld:
        answers = {name: one for name, one in _answers(data, folder).items() if name in withheld}
    nights = []
    for name in filter(keep, sorted({*labelled, *answers})):
        subject, ahi = details.get(name, (name, None))
        scoring = answers.get(name) or read_scoring(folder / f"{name}.apn")
        night = _annotated(data, folder / name, APNEA_ECG, f"{APNEA_ECG}/{subject}", "qrs", scoring)
        nights.append(replace(night, ahi=ahi, is_mostly_apnea=True))
    if not (labelled or answers) and withheld:
        raise MissingDatabaseError(data, TEST_LABELS)
    unlabelled = sorted(withheld - set(answers))
    if unlabelled and any(night.is_test for night in nights):
        folders_of(data).note(f"Left out for want of labels: {', '.join(unlabelled)}.")
    return nights


def learning_set(data: Data) -> list[LabelledNight]:
    """Load Apnea-ECG's learning set, a01 to c10. Raise `MissingDatabaseError` if none of it is there."""
    return _required(apnea_ecg(data, lambda name: not name.startswith("x")), data, LEARNING_SET)


def withheld_set(data: Data) -> list[LabelledNight]:
    """Load Apnea-ECG's test set, x01 to x35. Raise `MissingDatabaseError` if none of it has labels."""
    return _required(apnea_ecg(data, lambda name: name.startswith("x")), data, TEST_LABELS)


def learning_subjects(data: Data) -> set[str]:
    """Return the people who have a night in the Apnea-ECG learning set."""
    details = apnea_ecg_details(database_folder(data, APNEA_ECG))
    return {f"{APNEA_ECG}/{subject}" for name, (subject, _) in details.items() if not name.startswith("x")}


def slpdb(data: Data) -> list[LabelledNight]:
    """Load the MIT-BIH Polysomnographic Database, which is labelled by the 30-s epoch."""
    nights = [
        _annotated(
            data, path.with_suffix(""), SLPDB, path.stem[:SLPDB_SUBJECT_LETTERS], "ecg", read_scoring(path)
        )
        for path in sorted(database_folder(data, SLPDB).glob("slp*.st"))
        if path.stem not in UNSCORED_SLPDB
    ]
    return _required(nights, data, SLPDB)


def ucddb(data: Data) -> list[LabelledNight]:
    """Load the St Vincent's / UCD database, which gives each event's onset and duration.

    Only the `.rec` files are on the clock of the events. The Holter's, `_lifecard.edf`, have no true start.
    """
    folder = database_folder(data, UCDDB)
    if (folder / "subjects.csv").is_file():
        rows = read_table(folder / "subjects.csv", "record", "start_time", "ahi")
        return _required([_prepared_ucddb(data, folder, row) for row in rows], data, UCDDB)
    names = sorted(path.name.removesuffix("_respevt.txt") for path in folder.glob("ucddb*_respevt.txt"))
    edfs = {name: edf for name in names if (edf := _edf(folder, name))}
    if edfs and len(edfs) < len(names):
        folders_of(data).note(f"Left out for want of a .rec file: {', '.join(sorted({*names} - {*edfs}))}.")
    published, nights = _published_ahis(folder / "SubjectDetails.xls"), []
    for name, edf in edfs.items():
        recording = open_recording(edf)
        start = recording.started_at.time() if recording.started_at else recording.time_of_day
        if start is None:
            raise InputError(
                f"{edf} does not say when it began, so no event can be placed. Download it again."
            )
        night = _ucddb_night(data, folder, name, start)
        nights.append(replace(night, ahi=published[name] if name in published else _counted_ahi(data, night)))
    return _required(nights, data, UCDDB)


def las_palmas(data: Data) -> list[LabelledNight]:
    """Load HuGCDN2014-OXI, which is labelled by the minute. Each record is a different person."""
    folder = database_folder(data, LAS_PALMAS)
    nights = []
    for name in sorted(path.stem for path in folder.glob("RR/*.mat")):
        if bounds := AHI_BOUNDS.get(name.rstrip(string.digits)):
            times_s, scoring = read_night(folder, name)
            subject, duration_s = f"{LAS_PALMAS}/{name}", float(times_s[-1])
            nights.append(
                LabelledNight(name, LAS_PALMAS, subject, times_s, duration_s, scoring, group_ahi=bounds)
            )
    return _required(nights, data, LAS_PALMAS)


def sleep_ecg_folder(data: Data) -> Path:
    """Return the prepared sleep-ecg folder or, if there is none, one that is cut from slpdb's signals."""
    folders = folders_of(data)
    if folder := folders.find(SLEEP_ECG):
        return folder
    whole = folders.find(SLPDB)
    records = [
        path.with_suffix("")
        for path in (sorted(whole.glob("slp*.st")) if whole else ())
        if path.with_suffix(".dat").is_file() and path.with_suffix(".ecg").is_file()
    ]
    folders.found[SLEEP_ECG] = stretches_folder(_required(records, data, SLEEP_ECG), UNSCORED_SLPDB)
    folders.note("sleep-ecg was cut from slpdb at even steps, so its stretches are not the 2014 challenge's.")
    return folders.found[SLEEP_ECG]


def sleep_ecg(data: Data) -> list[LabelledNight]:
    """Load the ten-minute stretches of slpdb that have raw ECG. Their labels need not start at time zero."""
    folder = sleep_ecg_folder(data)
    epochs = read_table(folder / "epochs.csv", "segment", "start_s", "apnea")
    nights = []
    for row in read_table(folder / "segments.csv", "segment", "slpdb_record", "duration_s"):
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
    return _required(nights, data, SLEEP_ECG)


def training_nights(data: Data) -> list[LabelledNight]:
    """Load whichever of the bundled model's training nights are there, without any duplicate night."""
    nights = [night for some in those_there(data, learning_set, ucddb, slpdb, las_palmas) for night in some]
    names = {night.name for night in nights}
    return [night for night in nights if SAME_NIGHT.get(night.name) not in names]


def _annotated(
    data: Data, record: Path, database: str, subject: str, beats: str, scoring: Scoring
) -> LabelledNight:
    """Read a WFDB record as a labelled night.

    `beats` is the extension of its beat annotations. If that file is missing and the ECG is there, our
    detector finds the beats.
    """
    ecg = record if record.with_suffix(".dat").is_file() else None
    lacks_beats = ecg and not record.with_suffix(f".{beats}").is_file()
    times_s = _our_beats(data, database, record) if lacks_beats else read_beat_annotations(record, beats)
    if not len(times_s) or scoring.scored_s is None or not len(scoring.scored_s):
        raise InputError(f"{record} has no beats or no labels. Download it again.")
    duration_s = float(max(times_s[-1], scoring.scored_s.max()))
    return LabelledNight(record.name, database, subject, times_s, duration_s, scoring, ecg=ecg)


def _our_beats(data: Data, database: str, source: Path) -> FloatArray:
    """Find a record's beats with our detector, and note in the results that they are not the reference."""
    folders_of(data).note(f"Where {database} came with no beats, our detector's stand in for the reference.")
    return found_beats(source)


def _answers(data: Data, folder: Path) -> dict[str, Scoring]:
    """Read the test labels, by record, from the challenge's own file, event-2-answers.

    That file gives a record's name, then a line of A and N for each hour. Without it, the result is empty.
    """
    place = folders_of(folder).find(TEST_LABELS) or folders_of(data).find(TEST_LABELS)
    files = sorted(filter(Path.is_file, place.glob("event-2-answers*"))) if place else []
    text = read_whole(files[0]).decode("latin-1") if files else ""
    answers = {}
    for name, hours in re.findall(r"(x\d\d)((?:\s+\d+ +[AN]+)+)", text):
        is_apnea = np.array(re.findall("[AN]", hours)) == "A"
        minutes_s = APN_EPOCH_S * (np.arange(len(is_apnea))[:, None] + np.array([0.0, 1.0]))
        answers[name] = Scoring(name, minutes_s[is_apnea], scored_s=minutes_s, by_epoch=True)
    return answers


def _edf(folder: Path, name: str) -> Path | None:
    """Return the EDF file of the record `name`, whichever suffix it has, or None."""
    return next(filter(Path.is_file, (folder / f"{name}{suffix}" for suffix in EDF_SUFFIXES)), None)


def _prepared_ucddb(data: Data, folder: Path, row: dict[str, str]) -> LabelledNight:
    """Read the UCDDB night in one row of a prepared subjects.csv, which gives its start and AHI."""
    try:
        start, ahi = datetime.strptime(row["start_time"], "%H:%M:%S").time(), float(row["ahi"])
    except ValueError:
        raise InputError(
            f"cannot read {row['record']} in {folder / 'subjects.csv'}. It needs a start_time, such as "
            "23:05:30, and an ahi."
        ) from None
    return replace(_ucddb_night(data, folder, row["record"], start), ahi=ahi)


def _ucddb_night(data: Data, folder: Path, name: str, start: time) -> LabelledNight:
    """Read one UCDDB night without its AHI. The beats are from a prepared file, or else from the ECG."""
    prepared, edf = folder / f"{name}_beats.txt", _edf(folder, name)
    times_s = _our_beats(data, UCDDB, edf) if edf and not prepared.is_file() else np.empty(0)
    try:
        if not len(times_s):
            times_s = np.loadtxt(prepared, ndmin=1)
        duration_s = float(times_s[-1])
    except (OSError, ValueError, IndexError):
        raise InputError(
            f"cannot read {name} in {folder}. It needs {name}.rec, or {prepared.name} with a time in seconds "
            "on each line."
        ) from None
    scoring = read_scoring(folder / f"{name}_respevt.txt").align(start, duration_s)
    return LabelledNight(name, UCDDB, name, times_s, duration_s, scoring, ecg=edf)


def _published_ahis(path: Path) -> dict[str, float]:
    """Read each record's AHI from UCDDB's spreadsheet. The result is empty if that cannot be read."""
    import xlrd

    try:
        sheet = xlrd.open_workbook(file_contents=read_whole(path), logfile=io.StringIO()).sheet_by_index(0)
        titles, *rows = (
            [str(cell).strip().lower() for cell in sheet.row_values(i)] for i in range(sheet.nrows)
        )
        name, ahi = titles.index("study number"), titles.index("psg ahi")
    except Exception:  # On a damaged file it raises anything from struct.error to AssertionError.
        return {}
    return {row[name]: float(row[ahi]) for row in rows if re.fullmatch(r"\d+(\.\d*)?", row[ahi])}


def _counted_ahi(data: Data, night: LabelledNight) -> float | None:
    """Count a UCDDB night's scored events per hour of scored sleep. Return None if it has no such sleep."""
    folders_of(data).note(
        "Where SubjectDetails.xls gives no AHI for ucddb, it is counted from the events and any stages."
    )
    path = database_folder(data, UCDDB) / f"{night.name}_stage.txt"
    stages = path.read_text("latin-1").split() if path.is_file() else []
    asleep_s = SLPDB_EPOCH_S * sum(stage in UCDDB_SLEEP_STAGES for stage in stages)
    return round(3600 * len(night.scoring.events_s) / asleep_s, 1) if asleep_s else None


def apnea_ecg_details(folder: Path) -> dict[str, tuple[str, float]]:
    """Return each Apnea-ECG record's subject and AHI.

    Records count as one subject where age, sex, height and weight agree, or where they hold the same night.
    """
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


def read_table(path: Path, *columns: str) -> list[dict[str, str]]:
    """Read a CSV file as a dict for each row. Raise `InputError` if it, or any of `columns`, is missing."""
    if path.is_file():
        reader = csv.DictReader(path.read_text("utf-8-sig", "replace").splitlines(), restval="")
        if set(columns) <= set(reader.fieldnames or ()):
            return list(reader)
    raise InputError(f"{path} is missing or incomplete. It needs the columns {', '.join(columns)}.")


def _required(items: list[Item], data: Data, name: str) -> list[Item]:
    """Return `items`, or raise `MissingDatabaseError` for the database `name` if there are none."""
    if not items:
        raise MissingDatabaseError(data, name)
    return items
