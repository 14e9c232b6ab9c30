"""Read a WFDB record: its ECG, or its beat annotations where it has no signal."""

import math
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from monitor.errors import InputError, MonitorError
from monitor.events import FloatArray, Samples
from monitor.formats.channel_names import role_of
from monitor.formats.files import EXPORTER, read_whole
from monitor.formats.recording import Hints, Recording, beat_recording, description, length_text
from monitor.formats.recordings.signals import PEEK_S, Signals, ecg_recording, with_side_channels
from monitor.formats.text.notation import moments
from monitor.limits import YEARS, check_duration
from monitor.remedies import Message, Remedy
from monitor.timebase.even_grid import BLOCK_SAMPLES

# In order of preference, with the audited kinds first.
BEAT_EXTENSIONS = ("atr", "qrs", "ecg", "qrsc", "wqrs", "gqrs", "sqrs", "xqrs")
BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")  # The rest mark rhythms, artefacts and comments.
MAX_STRAY_SHARE = 0.02  # The share of beats that may lie on missing samples, as at the edge of a gap.
# Files with these suffixes are never part of a record, even beside a header.
_OWN_FORMATS = (".csv", ".tsv", ".txt", ".edf", ".bdf", ".gz", ".xml", ".json", ".html", ".fit")
_BYTES_PER_SAMPLE = {
    **{"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4},
    **{"212": 3 / 2, "310": 4 / 3, "311": 4 / 3},
}


@dataclass(frozen=True, eq=False)
class Annotations:
    times_s: FloatArray
    symbols: list[str]
    notes: list[str]


def record_of(path: Path) -> Path | None:
    """Return the WFDB record that `path` names or belongs to, as a path with no extension, or None."""
    if path.suffix == ".hea":
        return path.with_suffix("")
    if not path.name or path.is_dir():
        return None
    if not path.exists():
        return path if sibling(path, "hea").is_file() else None
    if path.suffix.lower() not in _OWN_FORMATS and path.with_suffix(".hea").is_file():
        return path.with_suffix("")
    if path.suffix.lower() in (".dat", ".mat"):
        # A signal file need not be named after its record. Its header names it.
        for header in sorted(path.parent.glob("*.hea")):
            if header.stat().st_size and f"\n{path.name} ".encode(errors="replace") in read_whole(header):
                return header.with_suffix("")
    return None


def sibling(record: Path, extension: str) -> Path:
    """Return the path of a record's file with this extension, such as `100.hea` for `100` and `hea`."""
    return record.with_name(f"{record.name}.{extension}")


def names_in(header: bytes) -> list[str]:
    """Return the names in a WFDB header: first the record's, and then its signal files' or segments'."""
    lines = [line.split() for line in header.decode("latin-1").splitlines()]
    return [words[0] for words in lines if words and not words[0].startswith("#")]


def open_wfdb(record: Path, hints: Hints, given: Path) -> Recording:
    """Open a record's ECG, or its beat annotations if it has no signal file or the hints ask for beats.

    `given` is the path that the user gave, whose extension can choose the annotation file.
    """
    header = _read_header(record)
    files = _signal_files(header)
    present = any((record.parent / name).is_file() for name in files)
    if present and hints.kind not in ("beats", "intervals"):
        signals = wfdb_signals(record)
        if hints.channel is None and EXPORTER in " ".join(header.comments or []):
            _refuse_partial_ecg(signals)
        return ecg_recording(signals, hints)
    if files and not present and _beat_extension(record, given) is None:
        raise InputError(
            f"{record} has neither its signal file {files[0]} nor beat annotations. "
            "Copy all of the record's files into one folder."
        )
    beats = _open_beats(record, header, given)
    has_spo2 = present and "spo2" in map(role_of, filter(None, _segments(header)[0].sig_name))
    return with_side_channels(beats, wfdb_signals(record)) if has_spo2 else beats


def wfdb_signals(record: Path) -> Signals:
    """Return the signals of a WFDB record, whose samples are read only when they are asked for."""
    header = _read_header(record)
    if not _signal_files(header):
        raise InputError(f"{record} has annotations and no signal. Give a record that has one.")
    for part in _segments(header):
        _check_sizes(record, part)
    layout = _segments(header)[0]
    names = [name or "" for name in layout.sig_name]
    for index, file in enumerate(layout.file_name):
        # An SpO2 channel whose file is missing loses its name, so that the ECG is still read without it.
        if role_of(names[index]) == "spo2" and file != "~" and not (record.parent / file).is_file():
            names[index] = ""
    rates_hz = [float(header.fs * count) for count in layout.samps_per_frame]
    source = _LibraryInput(record, (record.parent / name for name in _signal_files(header)))

    def peek(index: int) -> FloatArray:
        return _read_signal(record, source, header, index, 0, math.ceil(PEEK_S * header.fs))

    # The library can only read from the start where there is no length, or where samples are differences.
    at_once = header.sig_len is None or "8" in layout.fmt
    frames = header.sig_len or len(peek(0)) // layout.samps_per_frame[0]
    duration_s = frames / header.fs
    check_duration(str(record), duration_s)

    def blocks(index: int) -> Iterator[Samples]:
        step = frames if at_once else 4 * BLOCK_SAMPLES // layout.samps_per_frame[index]
        for first in range(0, frames, step):
            values = _read_signal(record, source, header, index, first, first + step)
            for start in range(0, len(values), BLOCK_SAMPLES):
                yield Samples(values[start : start + BLOCK_SAMPLES], rates_hz[index])

    units = [unit or "" for unit in layout.units]
    return Signals(record, "WFDB record", names, units, rates_hz, blocks, peek, duration_s, _start(header))


def _refuse_partial_ecg(signals: Signals) -> None:
    """Refuse our own export of a night in which a strap gave beats but no ECG for a while.

    Reading only its ECG would lose that part of the night.
    """
    if sibling(signals.path, "qrs").is_file():
        seconds = read_beat_annotations(signals.path, "qrs").astype(int)
        missing = np.isnan(signals.every(1.0, 0))
        if len(missing) and missing.take(seconds, mode="clip").sum() > MAX_STRAY_SHARE * len(seconds):
            raise InputError(
                Message(f"{signals.path} has beats where it has no ECG.", Remedy.PICK_BEATS_OR_ECG)
            )


def _segments(header: Any) -> list[Any]:
    """Return the headers of a record's segments, or the header itself if it has only one segment."""
    return [part for part in getattr(header, "segments", [header]) if part is not None]


def _signal_files(header: Any) -> list[str]:
    return [name for part in _segments(header) for name in part.file_name or [] if name != "~"]


def read_beat_annotations(record: str | Path, extension: str | None = None) -> FloatArray:
    """Return the times of a WFDB record's annotated beats, in seconds.

    `extension` chooses the annotation file, as in `atr`. By default it is the file that `record` names, or
    else the first of `BEAT_EXTENSIONS` that the record has.
    """
    given = Path(record)
    record = record_of(given) or given
    extension = extension or _beat_extension(record, given)
    if extension is None:
        raise InputError(f"{record} has no beat annotations. They belong beside it, as in {record.name}.atr.")
    annotations = read_annotations(record, extension.lstrip("."))
    times_s: FloatArray = np.unique(annotations.times_s[np.isin(annotations.symbols, BEAT_SYMBOLS)])
    return times_s[times_s >= 0]


def read_annotations(record: Path, extension: str) -> Annotations:
    path = sibling(record, extension)
    data = read_whole(path)
    if len(data) % 2 or not data.endswith(b"\0\0"):
        raise InputError(f"{path} is cut short, or is not a WFDB annotation file. Copy it again.")
    source = _LibraryInput(record, [path])
    with _library(f"{path} is damaged, or is not a WFDB annotation file") as wfdb:
        annotations = wfdb.rdann(source.name, extension)
    if not annotations.fs:
        raise InputError(f"{path} does not give its sample rate. Put {record.name}.hea beside it.")
    notes = [note.rstrip("\0") for note in annotations.aux_note]
    return Annotations(annotations.sample / float(annotations.fs), list(map(str, annotations.symbol)), notes)


def check_record(record: Path) -> None:
    """Refuse a single-segment record whose header is damaged or whose signal files are cut short."""
    _check_sizes(record, _read_header(record))


def read_start(record: Path) -> datetime | None:
    return _start(_read_header(record)) if sibling(record, "hea").is_file() else None


def _start(header: Any) -> datetime | None:
    is_dated = header.base_date and header.base_date.year in YEARS
    return datetime.combine(header.base_date, header.base_time) if is_dated else None


def _beat_extension(record: Path, given: Path) -> str | None:
    """Return the extension of the beat annotations to read, or None if there is no such file.

    If `given` is itself a beat annotation file, only that one is considered. A file that marks only rhythms,
    as afdb's `.atr` does, gives way to a later one.
    """
    extensions = [given.suffix[1:]] if given.suffix[1:] in BEAT_EXTENSIONS else BEAT_EXTENSIONS
    there = [extension for extension in extensions if sibling(record, extension).is_file()]
    for extension in there[:-1]:
        if np.isin(read_annotations(record, extension).symbols, BEAT_SYMBOLS).any():
            return extension
    return there[-1] if there else None


def _open_beats(record: Path, header: Any, given: Path) -> Recording:
    """Open a record's beat annotations as a beats-only recording."""
    extension = _beat_extension(record, given)
    times_s = read_beat_annotations(record, extension)
    if not len(times_s):
        raise InputError(f"{record}.{extension} marks no beats. Give a record that has a signal or beats.")
    duration_s = max((header.sig_len or 0) / header.fs, float(times_s[-1]))
    check_duration(str(record), duration_s)
    started_at = _start(header)
    line = description(record.name, ["WFDB record", f"{len(times_s):,} beats from .{extension}"], started_at)
    return beat_recording(record.name, times_s, duration_s, started_at, line)


def _read_header(record: Path) -> Any:
    """Return the record's header as wfdb parses it, or refuse one that is damaged.

    A length of 0 becomes None, and a start that is not in the standard notation is parsed here.
    """
    path = sibling(record, "hea")
    words = _record_line(read_whole(path)).split()
    source = _LibraryInput(record)
    with _library(f"{path} is damaged, or is not a WFDB header") as wfdb:
        header = wfdb.rdheader(source.name, rd_segments=True)
        whole = hasattr(header, "segments") or len(header.file_name or []) == header.n_sig
    if not (whole and header.fs > 0):
        raise InputError(f"{path} is cut short, or is not a WFDB header. Copy it again.")
    header.sig_len = header.sig_len or None
    if not header.base_date and (starts := moments(" ".join(words[4:]))):
        header.base_date, header.base_time = starts[0].date(), starts[0].time()
    return header


def _record_line(header: bytes) -> str:
    """Return the header's first line that is not a comment, which describes the record as a whole."""
    lines = map(str.strip, header.decode("latin-1").splitlines())
    return next((line for line in lines if line and not line.startswith("#")), "")


class _LibraryInput:
    """A record as wfdb can read it. `name` is the path to give wfdb, and is valid while this object lives.

    A record whose header follows the standard is read where it lies. Some programs write a record line that
    does not, such as `r1.mat 3 250 10000 17-Mar-2024 23:59:45`, or that gives an unknown length as 0. wfdb
    4.3 fails on those, and its public interface offers no way round: `rdheader` and `rdrecord` take only a
    path and always parse the header file themselves, and a header can name only signal files in its own
    folder. So such a record's `files` are copied once to a temporary folder, beside a header whose record
    line is corrected. They are copied and not linked, since a symbolic link needs privileges on Windows.
    """

    def __init__(self, record: Path, files: Iterable[Path] = ()) -> None:
        self.name = str(record.absolute())
        path = sibling(record, "hea")
        try:
            header = _corrected(path.read_bytes()) if path.is_file() else None
            if header is None:
                return
            folder = Path(tempfile.mkdtemp(prefix="apnea-monitor-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            for file in filter(Path.is_file, set(files)):
                shutil.copyfile(file, folder / file.name)
            (folder / path.name).write_bytes(header)
        except PermissionError as error:
            raise InputError(f"cannot read {record}: {error.strerror}. Check its files' rights.") from None
        except OSError as error:
            raise MonitorError(
                f"cannot make a temporary copy of {record}, which its unusual header needs: "
                f"{error.strerror}. Free some room, or set TMPDIR to another folder."
            ) from None
        self.name = str(folder / record.name)


def _corrected(header: bytes) -> bytes | None:
    """Return the header with a standard record line, or None if it needs no correction or can have none.

    The new line keeps the number of signals, the sample rate and any length but 0. `_read_header` takes the
    start from the original line. A multi-segment header is never corrected.
    """
    line = _record_line(header)
    words = line.split()
    if len(words) < 3 or "/" in words[0] or _is_standard(words):
        return None
    fields = ["record", words[1], words[2]]
    if len(words) > 3 and words[3].strip("0"):
        fields.append(words[3])
    return header.replace(line.encode("latin-1"), " ".join(fields).encode(), 1)


def _is_standard(words: list[str]) -> bool:
    """Tell whether the words of a record line are in the form that wfdb reads correctly.

    That needs a plain name, a length other than 0, and any start written as in `23:05:15 21/03/2024`.
    """
    start = " ".join(words[4:])
    if not re.fullmatch(r"[\w-]+", words[0], re.ASCII) or words[3:4] == ["0"]:
        return False
    pattern = "%H:%M:%S.%f" if "." in start else "%H:%M:%S"
    if len(words) > 5:
        pattern += " %d/%m/%Y"
    try:
        return not start or bool(datetime.strptime(start, pattern))
    except ValueError:
        return False


def _check_sizes(record: Path, header: Any) -> None:
    """Refuse a signal file that holds less than its header promises."""
    for name in set(header.file_name or []):
        path = record.parent / name
        if not path.is_file():
            continue
        signals = [index for index, file in enumerate(header.file_name) if file == name]
        size = path.stat().st_size - (header.byte_offset[signals[0]] or 0)
        if size <= 0:
            raise InputError(f"{path} is empty. Copy it again.")
        frame_bytes = sum(
            _BYTES_PER_SAMPLE.get(header.fmt[i], 0) * header.samps_per_frame[i] for i in signals
        )
        if size < math.floor(frame_bytes * (header.sig_len or 0)):
            raise InputError(
                f"{path} is cut short: it holds {length_text(size / frame_bytes / header.fs)} of the "
                f"{length_text(header.sig_len / header.fs)} that its header promises. Copy it again."
            )


def _read_signal(
    record: Path, source: _LibraryInput, header: Any, index: int, first: int, last: int
) -> FloatArray:
    """Return frames `first` to `last` of one signal, at its own rate.

    A record in format 8, or with no stated length, is read to its end whatever `last` is.
    """
    whole = header.sig_len is None or "8" in (getattr(header, "fmt", None) or [])
    with _library(f"the signal of {record} is cut short or damaged") as wfdb:
        signals = wfdb.rdrecord(
            source.name,
            sampfrom=first,
            sampto=None if whole else min(last, header.sig_len),
            channels=[index],
            smooth_frames=False,
        )
        return np.asarray(signals.e_p_signal[0], dtype=np.float64)


@contextmanager
def _library(cause: str) -> Iterator[Any]:
    """Import and yield `wfdb`, and turn any failure inside the block into an `InputError` with `cause`.

    The import waits until here because it is slow.
    """
    with warnings.catch_warnings(action="ignore"):  # It calls pandas in deprecated ways.
        import wfdb

        try:
            yield wfdb
        except FileNotFoundError as error:
            raise InputError(
                f"{error.filename} is missing. Copy all of the record's files into one folder."
            ) from None
        except Exception as error:  # On bad input it raises anything from IndexError to plain Exception.
            raise InputError(f"{cause}. Copy it again.") from error
