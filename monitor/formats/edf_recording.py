"""Read the ECG of an EDF, EDF+ or BDF file."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.events import Block, FloatArray, Gap, Samples
from monitor.formats.edf_file import EdfFile, read_edf
from monitor.formats.recording import Hints, Recording, counted, description, length_text
from monitor.formats.signals import PEEK_S, choose_signal
from monitor.limits import MAX_GAP_S, check_duration

MIN_GAP_S = 0.02  # Less is the rounding of a record's onset. It adds up until it counts.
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
    gaps_s, strays = _gaps(edf) if edf.format.endswith("+D") else ({}, 0)
    duration_s = edf.whole_records * edf.record_s + sum(gaps_s.values())
    check_duration(str(path), duration_s)
    if strays:
        warnings.append(
            f"{path} has {counted(strays, 'record')} with an impossible time, read as following on."
        )

    def blocks() -> Iterator[Block]:
        first = 0
        for records in edf.records():
            cuts = [row for row in range(1, len(records)) if first + row in gaps_s]
            for start, stop in pairwise([0, *cuts, len(records)]):
                if first + start in gaps_s:
                    yield Gap(gaps_s[first + start], "not recorded")
                yield Samples(edf.values(records[start:stop], signal), rate_hz)
            first += len(records)

    facts = [edf.format, f"ECG from channel {signal.label!r} at {rate_hz:.6g} Hz", note]
    if gaps_s:
        facts.append(f"{counted(len(gaps_s), 'gap')} of {length_text(sum(gaps_s.values()))} in all")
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


def _gaps(edf: EdfFile) -> tuple[dict[int, float], int]:
    """The seconds missing before each record that follows a gap, and the number of stray onsets."""
    onsets_s = [onset for records in edf.records() for onset in edf.onsets_s(records).tolist()]
    gaps_s, strays, due_s = {}, 0, 0.0
    for index, (onset_s, next_s) in enumerate(pairwise([*onsets_s, math.inf])):
        late_s = onset_s - due_s
        if (late_s >= MIN_GAP_S and due_s < next_s < onset_s) or not late_s > -edf.record_s:
            strays += 1
        elif late_s > MAX_GAP_S:
            strays += 1
            due_s = onset_s
        elif late_s >= MIN_GAP_S:
            gaps_s[index] = late_s
            due_s = onset_s
        due_s += edf.record_s
    return gaps_s, strays
