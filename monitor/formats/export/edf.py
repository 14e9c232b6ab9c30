"""Export a night as EDF+, with annotations for each epoch's verdict, each gap and each mark."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from monitor.errors import InputError
from monitor.events import MOVEMENT, POSITION, POSITIONS, SPO2, Beats, FloatArray, Span
from monitor.formats.export.signal import EvenSignal, even_signal, find_scale
from monitor.formats.files import EXPORTER, MARK_PREFIX
from monitor.formats.recording import Recording
from monitor.night import Night
from monitor.night.cautions import short_name
from monitor.night.marks import shown_marks
from monitor.remedies import Message, Remedy
from monitor.timebase.spans import spans

DIGITAL_MIN, DIGITAL_MAX = -32768, 32767
MAX_PHYSICAL = 9_999_999  # With its sign, a header field has room for no more.
YEARS = range(1985, 2085)  # All that EDF's two digits can mean.
MAX_ANNOTATION = 40  # Every data record is as long as the longest, so one long text would swell the file.
HEART_RATE_MAX_BPM = 300
# Every night from a strap begins with beats and no ECG. With up to this much of that, the export gets no
# heart rate signal, and so can still be read back as an ECG.
BRIEF_S = 90
# Sixty-fourths are exact in both binary and the header's decimals. With any other length, rounding creeps
# into the records' time stamps, and strict readers refuse the file.
RECORDS_S = np.arange(64, 640) / 64
RATE_TOLERANCE = 1e-6


class SideSignal(NamedTuple):
    """How a known side channel is labelled and scaled in the file."""

    label: str
    unit: str
    meaning: str
    none: int  # EDF cannot mark a missing sample, so this value, which no reading has, stands for one.
    highest: int
    steps: int  # Digital steps in each physical unit.


_POSITION_CODES = ", ".join(f"{code} {name}" for code, name in enumerate(POSITIONS))
SIDE_SIGNALS = {
    SPO2: SideSignal("SpO2", "%", "Pulse oximeter", 0, 100, 100),
    POSITION: SideSignal("Position", "", _POSITION_CODES, -1, len(POSITIONS) - 1, 1),
    MOVEMENT: SideSignal("Movement", "mg", "Accelerometer", -1, 3000, 10),
}


def write_edf(path: Path, night: Night, recording: Recording, subject: str) -> None:
    """Write a night's ECG, side channels and annotations to `path` as EDF+.

    A night that has beats but no ECG, throughout or for over `BRIEF_S`, also gets a heart rate signal.
    """
    ecg = even_signal(recording)
    signal = ecg or EvenSignal(np.zeros(max(1, math.ceil(night.duration_s))), 1.0, np.zeros((1, 2)))
    record_s = _record_s(signal.rate_hz)
    per_record = round(signal.rate_hz * record_s)
    rate_hz = per_record / record_s
    values = np.pad(signal.values, (0, -len(signal.values) % per_record), constant_values=np.nan)
    records = len(values) // per_record
    channels = [_channel("ECG", values, rate_hz, recording.unit)] if ecg else []
    without_ecg = [span for span in spans(recording.blocks()) if _has_beats(span)] if ecg else []
    if not ecg or sum(span.end_s - span.start_s for span in without_ecg) > BRIEF_S:
        channels.append(_heart_rate(night, signal, rate_hz, records, record_s))
    start = night.started_at if night.started_at and night.started_at.year in YEARS else None
    index = [] if night.cvhr_index is None else [f"CVHR_index={night.cvhr_index:.1f}"]
    edfio.Edf(
        [*channels, *_side_channels(night, signal, rate_hz, records, record_s)],
        patient=edfio.Patient(name=_ascii(subject)[:70] or "X"),
        recording=edfio.Recording(
            startdate=start and start.date(), equipment_code=EXPORTER, additional=index
        ),
        starttime=start.time().replace(microsecond=0) if start else None,
        data_record_duration=record_s,
        annotations=_annotations(night, without_ecg, signal, rate_hz),
    ).write(path)


def _record_s(rate_hz: float) -> float:
    """Return the shortest length of data record, in seconds, that holds a whole number of samples.

    If none of `RECORDS_S` does at this rate, return the one that comes closest.
    """
    errors = np.abs(np.rint(rate_hz * RECORDS_S) / RECORDS_S / rate_hz - 1)
    return float(RECORDS_S[np.maximum(errors, RATE_TOLERANCE).argmin()])


def _side_channels(
    night: Night, signal: EvenSignal, rate_hz: float, records: int, record_s: float
) -> Iterator[edfio.EdfSignal]:
    """Yield each side channel as an EDF signal, with its rate rounded up to whole samples in a record.

    A channel that is not in `SIDE_SIGNALS` has 0 where a sample is missing.
    """
    for name, group in groupby(night.side_samples, lambda run: run.channel):
        runs = list(group)
        per_record = math.ceil(record_s * max(run.sample_rate_hz for run in runs) - RATE_TOLERANCE)
        middles_s = (np.arange(records * per_record) + 0.5) * record_s / per_record
        values = signal.held(runs, middles_s, rate_hz)
        if not (known := SIDE_SIGNALS.get(name)):
            yield _channel(_ascii(name)[:16], np.nan_to_num(values), per_record / record_s, None)
            continue
        yield edfio.EdfSignal(
            np.nan_to_num(values, nan=known.none).clip(known.none, known.highest),
            per_record / record_s,
            label=known.label,
            transducer_type=f"{known.meaning}; {known.none} is no reading",
            physical_dimension=known.unit,
            physical_range=(known.none, known.highest),
            digital_range=(known.none * known.steps, known.highest * known.steps),
        )


def _channel(label: str, values: FloatArray, rate_hz: float, unit: str | None) -> edfio.EdfSignal:
    """Return the values as an EDF signal, scaled to keep a converter's steps exact if 16 bits allow.

    Missing samples are written as the median.
    """
    present = np.isfinite(values)
    kept = values[present]
    step = find_scale(kept).step
    low, high = float(kept.min()), max(float(kept.max()), float(kept.min()) + step)
    if max(-low, high) > MAX_PHYSICAL:
        raise InputError(Message("this night's samples are too large for EDF's header.", Remedy.EXPORT_WFDB))
    # A whole number of EDF's steps to each of the converter's puts every sample exactly on one.
    steps = round((high - low) / step)
    span = DIGITAL_MAX - DIGITAL_MIN
    span = span // steps * steps or span
    limits = _just_beside(low, 1), _just_beside(high, -1)
    return edfio.EdfSignal(
        np.clip(np.where(present, values, np.median(kept)), *limits),
        rate_hz,
        label=label,
        physical_dimension=_ascii((unit or "").replace("µ", "u").replace("μ", "u"))[:8],
        physical_range=limits,
        digital_range=(DIGITAL_MIN, DIGITAL_MIN + span),
    )


def _just_beside(limit: float, side: int) -> float:
    """Move a limit of the physical range very slightly up (`side` 1) or down (-1), unless it is whole.

    This is because edfio rounds a range outwards to fit the header. From just inside the range, that rounding
    lands on the limit itself.
    """
    limit = float(f"{limit:.12g}")
    return limit if limit.is_integer() else limit + side * abs(limit) * 1e-13


def _has_beats(span: Span) -> bool:
    return isinstance(span.block, Beats) and len(span.block.times_s) > 0


def _heart_rate(
    night: Night, signal: EvenSignal, rate_hz: float, records: int, record_s: float
) -> edfio.EdfSignal:
    """Return a signal with one sample in each record: the heart rate of its epoch, or 0 if that has none."""
    rates_bpm = np.array([epoch.vitals.heart_rate_bpm or 0.0 for epoch in night.epochs] or [0.0])
    starts_s = signal.file_times_s(np.array([epoch.start_s for epoch in night.epochs] or [0.0]), rate_hz)
    values = rates_bpm[starts_s[1:].searchsorted(record_s * np.arange(records), side="right")]
    return edfio.EdfSignal(
        np.clip(values, 0, HEART_RATE_MAX_BPM),
        1 / record_s,
        label="Heart rate",
        physical_dimension="bpm",
        physical_range=(0, HEART_RATE_MAX_BPM),
    )


def _annotations(
    night: Night, without_ecg: list[Span], signal: EvenSignal, rate_hz: float
) -> list[edfio.EdfAnnotation]:
    """Return annotations for the verdicts, gaps, spans without ECG, cautions, rest period and marks."""

    def brief(name: str, reason: str | None) -> str:
        return f"{name}: {_ascii(reason, space=' ')}"[:MAX_ANNOTATION] if reason else name

    notes = [
        (epoch.start_s, epoch.start_s + epoch.duration_s, brief(epoch.label.capitalize(), epoch.reason))
        for epoch in night.epochs
    ]
    notes += [(gap.start_s, gap.end_s, brief("Gap", gap.reason)) for gap in night.gaps]
    notes += [(span.start_s, span.end_s, "No ECG: beats only") for span in without_ecg]
    notes += [(0.0, 0.0, brief("Caution", short_name(caution))) for caution in night.cautions]
    if rest := night.rest_period:
        notes.append((rest.start_s, rest.end_s, "Rest period"))
    # An annotation may be any UTF-8 but a control character, so what a person wrote is kept whole.
    notes += [(mark.time_s, mark.time_s, MARK_PREFIX + mark.text) for mark in shown_marks(night)]
    spans_s = signal.file_times_s(np.array([note[:2] for note in notes]).reshape(-1, 2), rate_hz)
    return [
        edfio.EdfAnnotation(round(start_s, 4), round(end_s - start_s, 4), text)
        for (start_s, end_s), (_, _, text) in zip(spans_s.tolist(), notes, strict=True)
    ]


def _ascii(text: str, space: str = "_") -> str:
    """Reduce text to the printable ASCII that EDF's header allows, so that "Zoë" becomes "Zoe".

    Each run of spaces or control characters is replaced by `space`.
    """
    plain = unicodedata.normalize("NFKD", text).encode("ascii", errors="ignore").decode()
    return re.sub(r"[^!-~]+", space, plain)
