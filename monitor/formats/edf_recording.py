"""Read the ECG of an EDF, EDF+ or BDF file."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.events import Block, FloatArray, Gap, Samples
from monitor.formats.edf_file import EdfFile, read_edf
from monitor.formats.recording import Hints, Recording, counted, description, length_text, repairs
from monitor.formats.signals import PEEK_S, choose_signal
from monitor.limits import check_duration
from monitor.timebase.stamped_rows import Counts, record_gaps

MIN_SALVAGE_S = 60.0  # A cut file that holds less, and under half of its promise, is a failed copy.


def open_edf(path: Path, hints: Hints) -> Recording:
    edf = read_edf(path)
    signals = [signal for signal in edf.signals if not signal.is_annotations]
    if not signals or not edf.record_s:
        raise InputError(f"{path} holds annotations and no ECG. Give it to --scoring, beside a recording.")
    note, warnings = _shortfall(edf)
    check_duration(str(path), edf.whole_records * edf.record_s)
    rates_hz = [signal.samples / edf.record_s for signal in signals]

    def peek(index: int) -> FloatArray:
        parts: list[FloatArray] = []
        for records in edf.records():
            parts.append(edf.values(records, signals[index]))
            if sum(map(len, parts)) >= PEEK_S * rates_hz[index]:
                break
        return np.concatenate(parts)

    index, doubts = choose_signal(str(path), [signal.label for signal in signals], rates_hz, peek, hints)
    signal, rate_hz = signals[index], rates_hz[index]
    stamped = edf.records() if edf.format.endswith("+D") else ()
    counts = Counts()
    gaps_s = record_gaps([s for records in stamped for s in edf.onsets_s(records)], edf.record_s, counts)
    duration_s = edf.whole_records * edf.record_s + counts.gaps_s
    check_duration(str(path), duration_s)
    if counts.skipped:
        strays = counted(counts.skipped, "record")
        warnings.append(f"{path} has {strays} with an impossible time, read as following on.")

    def blocks() -> Iterator[Block]:
        first = 0
        for records in edf.records():
            cuts = [row for row in range(1, len(records)) if first + row in gaps_s]
            for start, stop in pairwise([0, *cuts, len(records)]):
                if first + start in gaps_s:
                    yield Gap(gaps_s[first + start], "not recorded")
                yield Samples(edf.values(records[start:stop], signal), rate_hz)
            first += len(records)

    facts = [edf.format, f"ECG from channel {signal.label!r} at {rate_hz:.6g} Hz", note, *repairs(counts)]
    line = description(path.name, facts, edf.started_at)
    unit = signal.unit or None
    return Recording(
        path.name, rate_hz, duration_s, edf.started_at, blocks, lambda: line, unit, (*warnings, *doubts)
    )


def _shortfall(edf: EdfFile) -> tuple[str, list[str]]:
    """A note and a warning where the file does not hold what its header says."""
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
