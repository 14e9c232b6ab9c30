"""Choose the ECG in a file of named signals (such as EDF or WFDB), and read its side channels."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError
from monitor.events import MOVEMENT, POSITION, SPO2, Block, FloatArray, Gap, Samples, SideSamples
from monitor.formats.channel_names import (
    doubt_pulse_wave,
    find_channel,
    listed,
    named_ecgs,
    overruled_rate,
    oximetry_only,
    role_of,
)
from monitor.formats.recording import Hints, Recording, description
from monitor.formats.recordings.content import ecg_score, spo2_readings
from monitor.limits import MAX_UNNAMED_CHANNELS, MIN_RATE_HZ, check_rate
from monitor.remedies import Message, Remedy
from monitor.timebase.even_grid import BLOCK_SAMPLES
from monitor.timebase.spans import spans

PEEK_S = 300.0  # How much of a signal is looked at, where names do not settle the choice.
POSTURE_STEP_S = 30.0  # The time between values of position, and of movement.


@dataclass(frozen=True)
class Signals:
    """The named signals of an opened file, in the same form for every format. Samples are read on demand."""

    path: Path
    format: str
    names: Sequence[str]
    units: Sequence[str]
    rates_hz: Sequence[float]
    blocks: Callable[[int], Iterator[Samples | Gap]]  # Yields the signal with that index.
    peek: Callable[[int], FloatArray]  # Returns that signal's beginning, usually `PEEK_S` long.
    duration_s: float
    started_at: datetime | None
    time_of_day: time | None = None  # The time of the start, if the date is withheld.
    notes: Sequence[str] = ()  # For the description.
    warnings: Sequence[str] = ()
    is_export: bool = False  # The file is one of our own exports.

    def channel(self, index: int) -> str:
        """Return the words for a signal in a message, as in `channel 'II'`, or `channel 2` if unnamed."""
        return f"channel {self.names[index] or index + 1!r}"

    def every(self, step_s: float, index: int) -> FloatArray:
        """Sample signal `index` in the middle of each `step_s` from time zero, with NaN in its gaps."""
        parts = [np.empty(0)]
        for span in spans(self.blocks(index)):
            first, last = (math.ceil(time_s / step_s - 0.5) for time_s in (span.start_s, span.end_s))
            if isinstance(block := span.block, Samples):
                places = ((np.arange(first, last) + 0.5) * step_s - span.start_s) * block.sample_rate_hz
                parts.append(block.values.take(places.astype(int), mode="clip"))
            else:
                parts.append(np.full(last - first, np.nan))
        return np.concatenate(parts)

    def find_spo2(self) -> int | None:
        """Return the index of the SpO2 channel, or None.

        Of several, the first that has readings is preferred, since another may have had no probe attached.
        """
        named = [i for i, name in enumerate(self.names) if role_of(name) == "spo2" and self.rates_hz[i]]
        worn = (i for i in named if len(named) > 1 and np.isfinite(spo2_readings(self.peek(i))).any())
        return next(worn, named[0] if named else None)


def lone_ecg(
    path: Path, format: str, values: NDArray[np.floating], unit: str, rate_hz: float, warnings: Sequence[str]
) -> Signals:
    """Return the signals of a file that has one ECG and was read whole."""

    def blocks(_: int) -> Iterator[Samples]:
        for first in range(0, len(values), BLOCK_SAMPLES):
            yield Samples(values[first : first + BLOCK_SAMPLES].astype(np.float64), rate_hz)

    peeked = values[: round(PEEK_S * rate_hz)].astype(np.float64)
    duration_s = len(values) / rate_hz
    return Signals(
        path,
        format,
        ["ECG"],
        [unit],
        [rate_hz],
        blocks,
        lambda _: peeked,
        duration_s,
        None,
        warnings=warnings,
    )


def ecg_recording(signals: Signals, hints: Hints) -> Recording:
    """Choose the ECG among a file's signals, and return it as a recording with its side channels."""
    index, doubts = _choose_ecg(signals, hints)
    rate_hz = signals.rates_hz[index]
    facts = [signals.format, f"ECG from {signals.channel(index)} at {rate_hz:.6g} Hz", *signals.notes]
    line = description(signals.path.name, facts, signals.started_at or signals.time_of_day)
    recording = Recording(
        signals.path.name,
        rate_hz,
        signals.duration_s,
        signals.started_at,
        lambda: signals.blocks(index),
        lambda: line,
        signals.units[index] or None,
        (*signals.warnings, *doubts),
        signals.time_of_day,
    )
    return with_side_channels(recording, signals)


def with_side_channels(recording: Recording, signals: Signals) -> Recording:
    """Add the file's SpO2 to the recording, and its position and movement if it is our own export.

    Other files' positions are not read, since each maker codes them differently.
    """
    spo2 = signals.find_spo2()
    names = [name.lower() for name in signals.names] if signals.is_export else []
    postures = {name: names.index(name) for name in (POSITION, MOVEMENT) if name in names}

    def sides() -> Iterator[SideSamples]:
        if spo2 is not None:
            yield SideSamples(SPO2, 0.0, spo2_readings(signals.every(1.0, spo2)), 1.0)
        for name, index in postures.items():
            values = signals.every(POSTURE_STEP_S, index).round(0 if name == POSITION else 1)
            yield SideSamples(name, 0.0, np.where(values >= 0, values, np.nan), 1 / POSTURE_STEP_S)

    def blocks() -> Iterator[Block]:
        yield from (side for side in sides() if np.isfinite(side.values).any())
        yield from recording.blocks()

    found = list(postures)
    if spo2 is not None:
        found.insert(0, f"SpO2 from {signals.channel(spo2)}")
    if not found:
        return recording
    return replace(
        recording, blocks=blocks, describe=lambda: f"{recording.describe()}; with {', '.join(found)}"
    )


def _choose_ecg(signals: Signals, hints: Hints) -> tuple[int, list[str]]:
    """Return the index of the ECG, and any warnings about the choice.

    The user's choice comes first, then a channel named as an ECG or a lead, and then one that looks like an
    ECG.
    """
    source, names, rates_hz = str(signals.path), signals.names, signals.rates_hz
    warnings: list[str] = []
    if hints.channel is not None:
        index = find_channel(source, names, hints.channel)
        if role_of(names[index]) == "spo2":
            raise oximetry_only(f"{signals.channel(index)} of {source}")
    elif signals.is_export and "heart rate" in map(role_of, names):
        cause = f"{source} is our export of a night that has no ECG in all or part of it, and holds no beats."
        raise InputError(Message(cause, Remedy.EXPORT_BEATS))
    elif named := named_ecgs(names):
        named = [index for index in named if rates_hz[index] >= MIN_RATE_HZ] or named
        # A lead that was never connected must not hide one that was.
        connected = (index for index in named if len(named) == 1 or _varies(signals.peek(index)))
        index = next(connected, named[0])
    else:
        index, warnings = _choose_unnamed(signals)
    what = f"{signals.channel(index)} of {source}"
    check_rate(what, rates_hz[index])
    warnings += doubt_pulse_wave(what, names[index], signals.units[index])
    return index, warnings + overruled_rate(source, rates_hz[index], hints)


def _choose_unnamed(signals: Signals) -> tuple[int, list[str]]:
    """Return the index of the channel that looks most like an ECG, where no name says so, and any warning.

    If none looks like one, the first is read with a warning, but only if every channel could be an ECG.
    """
    source, names, rates_hz = str(signals.path), signals.names, signals.rates_hz
    unknown = [i for i, name in enumerate(names) if rates_hz[i] >= MIN_RATE_HZ and role_of(name) == "unknown"]
    if len(unknown) > MAX_UNNAMED_CHANNELS:
        cause = f"{source} has no channel called ECG, and over {MAX_UNNAMED_CHANNELS} that could be one."
        raise InputError(Message(cause, Remedy.PICK_CHANNEL, listed(names)))
    scores = {index: ecg_score(signals.peek(index), rates_hz[index]) for index in unknown}
    index = max(unknown, key=scores.__getitem__, default=-1)
    if scores.get(index):
        return index, []
    if index < 0 or len(unknown) < len(names):
        has_spo2 = signals.find_spo2() is not None
        remedy = Remedy.PICK_ECG_CHANNEL_OR_USE_SPO2 if has_spo2 else Remedy.PICK_ECG_CHANNEL
        raise InputError(Message(f"{source} has no ECG channel.", remedy, listed(names)))
    cause = f"no channel of {source} is called ECG or looks like one, so the first is read."
    return index, [Message(cause, Remedy.PICK_ECG_CHANNEL, listed(names))]


def _varies(values: FloatArray) -> bool:
    present = values[np.isfinite(values)]
    return len(present) > 0 and bool(np.ptp(present) > 0)
