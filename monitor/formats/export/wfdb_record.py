"""Export a night as a WFDB record.

The ECG and SpO2 are its signals. Beats go in `.qrs`, verdicts in `.epo`, minute labels in `.apn`, and marks
in `.mrk`.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

from monitor.errors import InputError
from monitor.events import SPO2, FloatArray, IntArray
from monitor.formats.export.signal import EvenSignal, even_signal, find_scale
from monitor.formats.files import EXPORTER
from monitor.formats.recording import Recording
from monitor.night import Night
from monitor.night.marks import shown_marks

SYMBOLS = {"apnea": "A", "normal": "N", "unknown": "~"}  # As in Apnea-ECG, and WFDB's mark for noise.
SPO2_GAIN = 100.0
BEATS_ONLY_HZ = 1000.0  # The clock of a record with no signal.
COMMENT = f"Beats and apnea labels are {EXPORTER}'s own, not an expert's."
BEAT_KEY = "Beats are N (normal), S (early), V (wide, which only an ECG can show) or Q (cannot be told)."
NOTE = '"'  # WFDB's symbol for a comment.
MAX_NOTE_BYTES = 255
UNLABELLED = "The beats were not classified, so N stands for any beat."


def write_wfdb(header: Path, night: Night, recording: Recording) -> None:
    name, folder = header.stem, str(header.parent)
    if not re.fullmatch(r"[\w-]+", name, re.ASCII):
        raise InputError(f"a WFDB record cannot be named {name!r}. Use letters, digits, - and _ alone.")
    signal = even_signal(recording)
    start = night.started_at and night.started_at.replace(tzinfo=None, microsecond=0)
    if signal:
        digits, bits, gain, baseline = _digitised(signal.values)
        unit = re.sub(r"[^A-Za-z]", "", re.sub("[µμ]", "u", recording.unit or "")) or "NU"
        signals = [("ECG", unit, digits, gain, baseline)]
        if runs := [run for run in night.side_samples if run.channel == SPO2]:
            spo2 = signal.held(runs, (np.arange(len(digits)) + 0.5) / signal.rate_hz, signal.rate_hz)
            counts = np.nan_to_num(np.rint(spo2 * SPO2_GAIN), nan=-(2 ** (bits - 1))).astype(np.int64)
            signals.append(("SpO2", "%", counts, SPO2_GAIN, 0))
        labels, units, columns, gains, baselines = map(list, zip(*signals, strict=True))
        wfdb.wrsamp(
            name,
            signal.rate_hz,
            units,
            labels,
            d_signal=np.column_stack(columns),
            fmt=[str(bits)] * len(signals),
            adc_gain=gains,
            baseline=baselines,
            comments=_comments(night),
            base_datetime=start,
            write_dir=folder,
        )
    else:
        signal = EvenSignal(np.empty(0), BEATS_ONLY_HZ, np.zeros((1, 2)))
        # wfdb writes no header for a record without signals.
        line = f"{name} 0 {BEATS_ONLY_HZ:g} {round(night.duration_s * BEATS_ONLY_HZ)}"
        line += start.strftime(" %H:%M:%S %d/%m/%Y") if start else ""
        header.write_text("\n# ".join([line, *_comments(night)]) + "\n", "ascii")

    beats_s, starts_s = night.heartbeats.times_s, np.array([epoch.start_s for epoch in night.epochs])
    _annotate(header.with_suffix(".qrs"), signal, beats_s, _beat_symbols(night))
    _annotate(header.with_suffix(".epo"), signal, starts_s, [SYMBOLS[epoch.label] for epoch in night.epochs])
    minutes = _minute_labels(night)
    _annotate(header.with_suffix(".apn"), signal, 60.0 * np.array(list(minutes)), list(minutes.values()))
    # A comment on the first sample would be read as a definition, and not as an annotation.
    notes = [
        (max(mark.time_s, 1 / signal.rate_hz), part)
        for mark in shown_marks(night)
        for part in _note_parts(mark.text)
    ]
    times_s, texts = np.array([time_s for time_s, _ in notes]), [text for _, text in notes]
    _annotate(header.with_suffix(".mrk"), signal, times_s, [NOTE] * len(notes), texts)


def _note_parts(text: str) -> Iterator[str]:
    """Cut text into parts that each fit a comment. They are in UTF-8, with a character for each byte."""
    while text:
        part = text.encode()[:MAX_NOTE_BYTES].decode(errors="ignore")
        yield part.encode().decode("latin-1")
        text = text[len(part) :]


def _beat_symbols(night: Night) -> list[str]:
    """Return each beat's class. In a night that was never labelled all are `N`, as from any QRS detector."""
    beats = night.heartbeats
    return beats.labels.tolist() if night.rhythm else ["N"] * len(beats.times_s)


def _comments(night: Night) -> list[str]:
    """Return the header's comments, each one line of ASCII: who labelled it, the CVHR index and cautions."""
    index = [] if night.cvhr_index is None else [f"CVHR index: {night.cvhr_index:.1f} surges an hour."]
    cautions = [re.sub(r"[^ -~]", "?", f"Caution: {caution.text}") for caution in night.cautions]
    return [COMMENT, *index, *cautions, BEAT_KEY if night.rhythm else UNLABELLED]


def _minute_labels(night: Night) -> dict[int, str]:
    """Return the label of each minute by its number, `A` for apnea or `N` for normal, as in Apnea-ECG.

    A minute is `A` if the mean score of its epochs is above zero. Any other is `N` if all of it was assessed,
    and is otherwise left out.
    """
    scores = defaultdict(list)
    for epoch in night.epochs:
        for minute in range(
            int(epoch.start_s // 60), math.ceil((epoch.start_s + epoch.duration_s) / 60 - 1e-9)
        ):
            scores[minute].append(epoch.score)
    labels = {minute: "A" if sum(filter(None, values)) > 0 else "N" for minute, values in scores.items()}
    return {minute: label for minute, label in labels.items() if label == "A" or None not in scores[minute]}


def _annotate(
    path: Path, signal: EvenSignal, times_s: FloatArray, symbols: list[str], notes: list[str] | None = None
) -> None:
    """Write an annotation file with these symbols, and any text for each, at these times of the night."""
    if not symbols:
        path.write_bytes(bytes(2))  # The end mark alone, which wfdb does not write.
        return
    rate_hz = signal.rate_hz
    samples = np.rint(signal.file_times_s(times_s, rate_hz) * rate_hz).clip(0).astype(np.int64)
    wfdb.wrann(
        path.stem, path.suffix[1:], samples, symbols, aux_note=notes, fs=rate_hz, write_dir=str(path.parent)
    )


def _digitised(values: FloatArray) -> tuple[IntArray, int, float, int]:
    """Convert samples to WFDB's whole numbers, and return those, their bits, the gain and the baseline.

    The converter's own steps are kept where WFDB can state them.
    """
    present = np.isfinite(values)
    kept = values[present]
    gain = float(f"{1 / find_scale(kept).step:.12g}")
    largest = float(np.abs(kept).max())
    if largest * gain >= 2**30 or not np.allclose(kept * gain, np.rint(kept * gain), rtol=0, atol=1e-3):
        gain = 2.0 ** (29 - math.ceil(math.log2(largest)))
    counts = np.rint(kept * gain).astype(np.int64)
    low, high = int(counts.min()), int(counts.max())
    baseline = -((low + high) // 2) if max(-low, high) >= 2**15 else 0
    bits = 16 if max(-low - baseline, high + baseline) < 2**15 else 32
    digits = np.full(len(values), -(2 ** (bits - 1)))  # The lowest number marks a missing sample.
    digits[present] = counts + baseline
    return digits, bits, gain, baseline
