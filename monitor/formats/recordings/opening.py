"""Work out what kind of file a source is, and hand it to its reader."""

import math
import os
from collections import Counter
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path

from monitor.errors import InputError
from monitor.formats.channel_names import oximetry_only, role_of
from monitor.formats.files import read_head
from monitor.formats.oximeters.own_files import own_file_reader
from monitor.formats.recording import Hints, Kind, Recording, TimeUnit
from monitor.formats.recordings.acceleration import acceleration_beside, with_position
from monitor.formats.recordings.edf import edf_signals, is_edf
from monitor.formats.recordings.fit import is_fit, open_fit
from monitor.formats.recordings.ishne import MAGIC as ISHNE_MAGIC
from monitor.formats.recordings.ishne import ishne_signals
from monitor.formats.recordings.physionet import EDF_SCORINGS, RECORDS, Progress, local_path
from monitor.formats.recordings.signals import Signals, ecg_recording
from monitor.formats.recordings.suunto import is_sml, open_sml
from monitor.formats.recordings.wellue import HEADER as WELLUE_HEADER
from monitor.formats.recordings.wellue import wellue_signals
from monitor.formats.recordings.wfdb_record import (
    BEAT_EXTENSIONS,
    names_in,
    open_wfdb,
    record_of,
    sibling,
    wfdb_signals,
)
from monitor.formats.recordings.withings import is_withings, withings_signals
from monitor.formats.scorings import COMPANION_ENDINGS
from monitor.formats.text.notation import seconds_to_clock, start_in_name
from monitor.night.cautions import FILE, of_file
from monitor.remedies import Message, Remedy
from monitor.timebase.spans import spans

RECORDING_SUFFIXES = (
    *(".edf", ".bdf", ".rec", ".ecg", ".ishne", ".fit"),
    *(".csv", ".tsv", ".txt", ".log", ".dat", ".rr", ".ibi", ".hrm", ".sdf", ".sml"),
)
TYPED_SLACK_S = 3600.0  # A start that is typed from memory may be later than the true one.
_WFDB_SUFFIXES = tuple(f".{extension}" for extension in (*BEAT_EXTENSIONS, "apn", "st", "dat"))
_NOT_RECORDINGS = (
    "readme",
    "license",
    "licence",
    "sha256sums",
    "md5sums",
    "additional-information",
    "event-2-answers",
    ".",
    "~$",
)
_FOREIGN = {
    b"PK\x03\x04": Message("a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV."),
    b"\xd0\xcf\x11\xe0": Message("a spreadsheet or an Office document. Save the data as CSV."),
    b"%PDF": Message("a PDF.", Remedy.GIVE_RECORDING, "Export the recording from its app as CSV or EDF."),
    b"\x89HDF": Message("an HDF5 file.", Remedy.GIVE_RECORDING, "Export the recording as text or EDF."),
    b"SQLite format 3": Message(
        "an SQLite database.", Remedy.GIVE_RECORDING, "Export the recording from its app as CSV or EDF."
    ),
    b"ANN  1.0": Message(
        "a Holter's annotation file.", Remedy.GIVE_RECORDING, "Give the ECG file that it belongs to."
    ),
    b"MATLAB": Message(
        "a MATLAB file with no WFDB header beside it.", Remedy.GIVE_RECORDING, "Save the ECG as CSV."
    ),
}


def open_recording(
    source: str | Path,
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    kind: Kind | None = None,
    time_unit: TimeUnit | None = None,
    started_at: datetime | time | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Open a file, a WFDB record or `physionet:DATABASE/RECORD`.

    The keywords supply what a file lacks: the sample rate, which channel to read (a name, or a number counted
    from 1), what a column holds, the unit of its times or intervals, and when it began. `progress` follows a
    download.
    """
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(Message("the sample rate must be a positive number.", Remedy.CORRECT_RATE))
    path = local_path(source, progress)
    recording = _open(path, Hints(rate_hz, channel, kind, time_unit))
    # The folder is left out of cautions, since a report may be passed on to others.
    folder = f"{path.parent}{os.sep}" if path.parent.name else ""
    doubts = (warning.replace(folder, "") for warning in recording.warnings)
    recording = replace(recording, cautions=tuple(of_file(FILE, doubt) for doubt in doubts))
    named = None if recording.started_at or recording.time_of_day else start_in_name(path.name)
    if named and named <= datetime.now() and not isinstance(started_at, datetime):
        recording = _starting(recording, named, "by its name, it starts")
    if started_at is None:
        return recording
    if isinstance(started_at, time):
        started_at = _dated(started_at, recording, path)
    return _starting(recording, started_at, "read as starting")


def _starting(recording: Recording, started_at: datetime, how: str) -> Recording:
    """Return the recording with this start, and with a note in its description that begins with `how`."""
    note = f"; {how} {started_at:%Y-%m-%d %H:%M:%S}"
    return replace(recording, started_at=started_at, describe=lambda: recording.describe() + note)


def list_recordings(folder: str | Path) -> list[Path]:
    """Return the sorted paths of the recordings in a folder and below it, with each WFDB record once."""
    return recordings_among([path for path in Path(folder).rglob("*") if path.is_file()], Path(folder))


def recordings_among(paths: list[Path], folder: Path) -> list[Path]:
    """Return the recordings among `paths`, which are files below `folder`, sorted.

    Hidden files, documents, scorings and files that are part of another recording are left out.
    """
    found = set()
    parts = _parts_of_records([path for path in paths if path.suffix == ".hea"])
    # In a PhysioNet database of WFDB records, a text file is a document.
    databases = {p.parent for p in paths if p.name == RECORDS} & {
        p.parent for p in paths if p.suffix == ".hea"
    }
    for path in paths:
        name = path.name.lower().removesuffix(".gz")
        hidden = any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
        if hidden or name.startswith(_NOT_RECORDINGS) or name.endswith((*COMPANION_ENDINGS, *EDF_SCORINGS)):
            continue
        if path.suffix == ".txt" and not databases.isdisjoint(path.parents):
            continue
        if path.suffix == ".hea":
            found.add(path.with_suffix(""))
        elif (name.endswith(RECORDING_SUFFIXES) or _is_wellue_ecg(path)) and record_of(path) is None:
            found.add(path)
    return sorted(found - parts - set(map(acceleration_beside, found)))


def _is_wellue_ecg(path: Path) -> bool:
    """Tell by its first bytes whether a file with no telling extension is a Wellue recorder's ECG."""
    if Path(path.name.lower().removesuffix(".gz")).suffix not in ("", ".bin"):
        return False
    try:
        return read_head(path, len(WELLUE_HEADER)) == WELLUE_HEADER
    except InputError:
        return False


def _dated(clock: time, recording: Recording, path: Path) -> datetime:
    """Return the full start of a recording for which the user gave only a time of day, `clock`.

    If the recording has a start, this is the nearest moment with that time. Otherwise it is the latest one at
    which the recording would have ended, give or take some slack, before its file was last modified.
    """
    if recording.started_at:
        return recording.started_at + timedelta(seconds=seconds_to_clock(recording.started_at, clock))
    latest = datetime.fromtimestamp((path if path.exists() else sibling(path, "hea")).stat().st_mtime)
    length_s = recording.duration_s or max((span.end_s for span in spans(recording.blocks())), default=0.0)
    latest -= timedelta(seconds=length_s - min(length_s / 4, TYPED_SLACK_S))
    moment = datetime.combine(latest.date(), clock, latest.tzinfo)
    return moment if moment <= latest else moment - timedelta(days=1)


def _parts_of_records(headers: list[Path]) -> set[Path]:
    """Return the WFDB records that should not be listed, because they are part of another record.

    These are the segments of a multi-segment record, and records with no ECG whose signal files all belong to
    another record too.
    """
    parts, files = set(), {}
    for header in headers:
        try:
            head = read_head(header, 1 << 20)
        except InputError:
            continue  # It is listed all the same, and refused with the cause when it is opened.
        first, *names = names_in(head) or [""]
        if "/" in first:
            parts |= {header.parent / name for name in names}
        else:
            files[header] = {header.parent / name for name in names}, head
    uses = Counter(file for own, _ in files.values() for file in own)
    for header, (own, head) in files.items():
        if own and all(uses[file] > 1 for file in own):
            lines = [line.split(maxsplit=8) for line in head.decode("latin-1").splitlines()]
            roles = {role_of("".join(line[8:])) for line in lines if line and header.parent / line[0] in own}
            if roles <= {"other", "spo2"}:
                parts.add(header.with_suffix(""))
    return parts


def _open(path: Path, hints: Hints) -> Recording:
    if record := _record_of(path):
        return open_wfdb(record, hints, path)
    head = read_head(path) if path.is_file() else b""
    if is_fit(head):
        return open_fit(path)
    if is_sml(head):
        return open_sml(path)
    if signals := open_signals(path):
        return ecg_recording(signals, hints)
    from monitor.formats.text.reader import open_text  # Only text needs numba.

    return with_position(open_text(path, hints), path)


def open_signals(path: Path) -> Signals | None:
    """Return the signals of a WFDB, EDF, BDF, ISHNE, Wellue or Withings file, or None if it may be text.

    A file that is known to be anything else is refused, with a message that says what it is.
    """
    if record := _record_of(path):
        return wfdb_signals(record)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give one of its recordings, or give the folder to analyze.")
    head = read_head(path)
    if is_edf(head):
        return edf_signals(path)
    if head.startswith(ISHNE_MAGIC):
        return ishne_signals(path)
    if head.startswith(WELLUE_HEADER):
        return wellue_signals(path)
    if is_withings(head):
        return withings_signals(path)
    if own_file_reader(head):
        raise oximetry_only(str(path))
    if is_fit(head):
        raise InputError(f"{path} is a FIT file, of which only RR intervals are read. Give a CSV or an EDF.")
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(what.with_cause(f"{path} is {what.cause}"))
    if path.name.lower().removesuffix(".gz").endswith((".edf", ".bdf")):
        raise InputError(f"{path} does not begin with an EDF or BDF header. Export or copy it again.")
    if path.suffix.lower() in _WFDB_SUFFIXES and b"\0" in head:
        raise InputError(
            f"{path} is in no format that can be read alone. Put {path.stem}.hea beside it if it is part "
            "of a WFDB record, or else export it as EDF or text."
        )
    return None


def _record_of(path: Path) -> Path | None:
    """Call `record_of`, and turn a failure to read the path into an `InputError`."""
    try:
        return record_of(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
