"""Read EDF, EDF+ and BDF files.

Records are read a few at a time from any stream, so a gzipped file, a week of BDF or a file that was never
closed costs no more memory than a short one.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from functools import cached_property, lru_cache
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monitor.encoding import decode_text
from monitor.errors import InputError
from monitor.events import FloatArray, Gap, Samples
from monitor.formats.files import EXPORTER, content_bytes, open_bytes, unpadded_bytes
from monitor.formats.recording import counted, length_text, repairs
from monitor.formats.recordings.signals import PEEK_S, Signals
from monitor.formats.text.notation import ANONYMOUS_DATE
from monitor.limits import MAX_DURATION_S, MAX_EDF_RECORD_BYTES, YEARS, check_duration
from monitor.remedies import Message, Remedy
from monitor.timebase.stamped_rows import Counts, record_gaps

Records = NDArray[np.uint8]  # One row of bytes for each data record.

HEADER_BYTES = 256  # The size of the file's own header, and of each signal's.
RECORDING_FIELD = slice(88, 168)
READ_BYTES = 1 << 20
PEEK_BYTES = 32 << 20
_BDF_MAGIC = b"\xffBIOSEMI"
# The fields of a signal's header, in order, with their widths in bytes.
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
}
_ANNOTATION_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)")

MIN_SALVAGE_S = 60.0  # A file with less than this, and under half of its stated length, is a failed copy.
# Text and random bytes, when read as samples, usually step by more than this. Signals seldom do.
MAX_SIGNAL_STEP = 1000

# A CPAP's card repeats the same few fields millions of times.
_decoded = lru_cache(maxsize=1024)(decode_text)


@dataclass(frozen=True)
class Signal:
    """What an EDF header says of one signal.

    A physical value is `gain` times the stored one, plus `offset`.
    """

    label: str
    unit: str
    samples: int  # The number in each data record.
    span: slice  # Its bytes in each record.
    gain: float
    offset: float

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Annotation:
    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class EdfFile:
    """An EDF or BDF file's header, with methods that read its data records from the disk."""

    path: Path
    format: str  # EDF or BDF, then +C or +D where it says so.
    equipment: str  # The header's recording field.
    started_at: datetime | None
    time_of_day: time | None  # The time of its start, if the date is withheld.
    record_s: float
    promised_records: int  # -1 where the recorder never closed the file.
    data_bytes: int
    signals: tuple[Signal, ...]

    @property
    def record_bytes(self) -> int:
        return int(self.signals[-1].span.stop)

    @property
    def whole_records(self) -> int:
        """The number of complete data records on disk.

        This can be more or fewer than the header promises, if the recorder died.
        """
        return self.data_bytes // self.record_bytes

    def records(self) -> Iterator[Records]:
        """Yield all complete data records as rows of bytes, about `READ_BYTES` at a time."""
        per_read = max(1, READ_BYTES // self.record_bytes)
        with open_bytes(self.path) as file:
            file.seek(HEADER_BYTES * (len(self.signals) + 1))
            for first in range(0, self.whole_records, per_read):
                data = file.read(min(per_read, self.whole_records - first) * self.record_bytes)
                if not data or len(data) % self.record_bytes:
                    raise InputError(f"{self.path} shrank while it was being read. Try again.")
                yield np.frombuffer(data, np.uint8).reshape(-1, self.record_bytes)

    @cached_property
    def first_records(self) -> Records:
        """The records of the first `PEEK_S` seconds, or as many of them as fill about `PEEK_BYTES`."""
        count = math.ceil(min(PEEK_S / self.record_s, PEEK_BYTES / self.record_bytes))
        reads = islice(self.records(), math.ceil(count / max(1, READ_BYTES // self.record_bytes)))
        return np.concatenate(list(reads))[:count]

    def values(self, records: Records, signal: Signal) -> FloatArray:
        """Return a signal's physical values in these records."""
        raw = np.ascontiguousarray(records[:, signal.span])
        if self.format.startswith("EDF"):
            digital = raw.view("<i2").ravel().astype(np.float64)
        else:
            low, middle, high = raw.reshape(-1, 3).T
            digital = high.view(np.int8) * 65536.0 + middle * 256.0 + low
        return digital * signal.gain + signal.offset

    def onsets_s(self, records: Records) -> list[float]:
        """Return the start of each record in seconds, from its first annotation, or NaN if it has none."""
        span = next((signal.span for signal in self.signals if signal.is_annotations), slice(0))
        found = (_ANNOTATION_LIST.match(record[span].tobytes()) for record in records)
        return [float(match[1]) if match else math.nan for match in found]

    def annotations(self) -> Iterator[Annotation]:
        spans = [signal.span for signal in self.signals if signal.is_annotations]
        if not spans:
            return
        for records in self.records():
            data = b"\0".join(record[span].tobytes() for record in records for span in spans)
            for onset, duration, texts in _ANNOTATION_LIST.findall(data):
                for text in filter(None, texts.split(b"\x14")):
                    yield Annotation(float(onset), float(duration or 0), _decoded(text))


def is_edf(head: bytes) -> bool:
    return head.startswith((b"0       ", _BDF_MAGIC)) and b"\n" not in head[:100]


def read_edf(path: Path) -> EdfFile:
    """Read an EDF or BDF file's header. The data records stay on disk."""
    with open_bytes(path) as file:
        head = file.read(HEADER_BYTES)
        try:
            count = int(_number(head[252:256])) if len(head) == HEADER_BYTES else 1
            table = file.read(HEADER_BYTES * max(count, 0))
            if len(table) < HEADER_BYTES * count:
                raise InputError(f"{path} is cut short inside its EDF header. Copy it again.")
            is_bdf = head.startswith(_BDF_MAGIC)
            signals = tuple(_signals(table, count, 3 if is_bdf else 2))
            promised, record_s = int(_number(head[236:244])), _number(head[244:252])
            if not signals or record_s < 0 or not signals[-1].span.stop:
                raise ValueError
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{path} has a damaged EDF header. Export or copy it again.") from None
    record_bytes, header_bytes = signals[-1].span.stop, len(head) + len(table)
    if record_bytes > MAX_EDF_RECORD_BYTES:
        raise InputError(
            f"{path} has data records of over {MAX_EDF_RECORD_BYTES >> 20} MB, which is the limit. "
            "Export it with shorter records, or fewer channels."
        )
    enough = header_bytes + record_bytes * (MAX_DURATION_S / record_s + 1) if record_s else math.inf
    data_bytes = content_bytes(path, enough) - header_bytes
    plus = _text(head[195:197]) if head[195:197] in (b"+C", b"+D") else ""
    equipment = _text(head[RECORDING_FIELD])
    start = _start(_text(head[168:184]), equipment)
    format = ("BDF" if is_bdf else "EDF") + plus
    return _without_trailer(EdfFile(path, format, equipment, *start, record_s, promised, data_bytes, signals))


def _without_trailer(edf: EdfFile) -> EdfFile:
    """Leave out what follows the last record that the header counts, unless it is more records.

    It may be those, if the recorder died before it updated its count. Or it may be padding, or other data.
    """
    if not 0 < edf.promised_records < edf.whole_records:
        return edf
    counted_bytes = edf.promised_records * edf.record_bytes
    end = HEADER_BYTES * (len(edf.signals) + 1) + counted_bytes
    extra_bytes = unpadded_bytes(edf.path, end, edf.data_bytes - counted_bytes)
    with open_bytes(edf.path) as file:
        file.seek(end - edf.record_bytes)
        last, following = np.frombuffer(file.read(2 * edf.record_bytes), np.uint8).reshape(2, 1, -1)
    signal = max(edf.signals, key=lambda signal: 0 if signal.is_annotations else signal.samples)
    usual, after = (
        np.median(np.abs(np.diff(edf.values(record, signal), prepend=0) / signal.gain))
        for record in (last, following)
    )
    is_signal = signal.is_annotations or after <= max(MAX_SIGNAL_STEP, 10 * usual)
    extra_records = math.ceil(extra_bytes / edf.record_bytes) if is_signal else 0
    return replace(edf, data_bytes=min(edf.data_bytes, counted_bytes + extra_records * edf.record_bytes))


def _signals(table: bytes, count: int, sample_bytes: int) -> Iterator[Signal]:
    """Parse the signals' part of the header, which gives each field for all signals before the next field."""
    first_byte = 0
    for index in range(count):
        fields, position = {}, 0
        for name, width in _SIGNAL_FIELDS.items():
            fields[name] = table[position + index * width : position + (index + 1) * width]
            position += count * width
        samples = int(_number(fields["samples"]))
        if samples < 0:
            raise ValueError
        span = slice(first_byte, first_byte + samples * sample_bytes)
        first_byte = span.stop
        yield Signal(_text(fields["label"]), _text(fields["unit"]), samples, span, *_scale(fields))


def _scale(fields: dict[str, bytes]) -> tuple[float, float]:
    """Return the gain and offset that convert a signal's stored values to physical ones.

    A signal with no valid range stays as it is stored, since beats can be found in any unit.
    """
    try:
        low, digital_low = _number(fields["physical_min"]), _number(fields["digital_min"])
        gain = (_number(fields["physical_max"]) - low) / (_number(fields["digital_max"]) - digital_low)
    except (ValueError, ZeroDivisionError):
        return 1.0, 0.0
    return (gain, low - gain * digital_low) if gain else (1.0, 0.0)


def _start(stamp: str, equipment: str) -> tuple[datetime | None, time | None]:
    """Return the recording's start and None, or None and its time of day if the date is withheld or invalid.

    Both are None if the time is invalid, or if it is midnight with no date, which stands for an unknown time.
    """
    try:
        clock = time(int(stamp[8:10]), int(stamp[11:13]), int(stamp[14:16]))
    except ValueError:
        return None, None
    with suppress(ValueError):
        day, month, year = (int(stamp[i : i + 2]) for i in (0, 3, 6))
        full_year = re.match(r"Startdate \d\d-\w{3}-(\d{4})", equipment)
        year = int(full_year[1]) if full_year else year + (1900 if year >= 85 else 2000)
        is_withheld = date(year, month, day) == ANONYMOUS_DATE or re.match(r"Startdate X\b", equipment)
        if year in YEARS and not is_withheld:
            return datetime.combine(date(year, month, day), clock), None
    return None, None if clock == time() else clock


def _text(field: bytes) -> str:
    return _decoded(field.replace(b"\0", b" ")).strip()


def _number(field: bytes) -> float:
    value = float(_text(field).replace(",", "."))
    if not math.isfinite(value):
        raise ValueError
    return value


def edf_signals(path: Path) -> Signals:
    """Return the signals of an EDF or BDF file. The pauses of an EDF+D file become gaps."""
    edf = read_edf(path)
    signals = [signal for signal in edf.signals if not signal.is_annotations]
    if not signals or not edf.record_s:
        raise InputError(Message(f"{path} holds annotations and no ECG.", Remedy.USE_AS_SCORING))
    note, warnings = _shortfall(edf)
    check_duration(str(path), edf.whole_records * edf.record_s)
    rates_hz = [signal.samples / edf.record_s for signal in signals]
    stamped = edf.records() if edf.format.endswith("+D") else ()
    counts = Counts()
    gaps_s = record_gaps([s for records in stamped for s in edf.onsets_s(records)], edf.record_s, counts)
    duration_s = edf.whole_records * edf.record_s + counts.gaps_s
    check_duration(str(path), duration_s)
    if counts.skipped:
        strays = counted(counts.skipped, "record")
        warnings.append(f"{path} has {strays} with an impossible time, read as following on.")

    def blocks(index: int) -> Iterator[Samples | Gap]:
        first = 0
        for records in edf.records():
            cuts = [row for row in range(1, len(records)) if first + row in gaps_s]
            for start, stop in pairwise([0, *cuts, len(records)]):
                if first + start in gaps_s:
                    yield Gap(gaps_s[first + start], "not recorded")
                yield Samples(edf.values(records[start:stop], signals[index]), rates_hz[index])
            first += len(records)

    return Signals(
        path,
        edf.format,
        [signal.label for signal in signals],
        [signal.unit for signal in signals],
        rates_hz,
        blocks,
        lambda index: edf.values(edf.first_records, signals[index]),
        duration_s,
        edf.started_at,
        edf.time_of_day,
        notes=[note, *repairs(counts)],
        warnings=warnings,
        is_export=EXPORTER in edf.equipment,
    )


def _shortfall(edf: EdfFile) -> tuple[str, list[str]]:
    """Return a note for the description, and warnings, if the file's length differs from its header's.

    A file that holds too little to be worth reading is refused.
    """
    held_s, promised_s = edf.whole_records * edf.record_s, edf.promised_records * edf.record_s
    held = f"it holds {length_text(held_s)}"
    if held_s < promised_s:
        held += f" of the {length_text(promised_s)} that its header promises"
    if not held_s or held_s < min(MIN_SALVAGE_S, promised_s / 2):
        raise InputError(f"{edf.path} is cut short: {held}. Copy it again.")
    if edf.whole_records == edf.promised_records:
        return "", []
    if edf.whole_records == edf.promised_records - 1:
        return "last record cut", [f"the last record of {edf.path} is cut short. The rest is read."]
    if held_s < promised_s:
        return "cut short", [f"{edf.path} is cut short: {held}. That much is read."]
    return "never closed", [f"{edf.path} was never closed by its recorder: {held}, which is read."]
