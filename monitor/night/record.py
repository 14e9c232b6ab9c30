"""`NightRecord`, which builds a night from updates, and `Night`, the finished result."""

from __future__ import annotations  # So that help() shows types by their short names.

import math
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from monitor.channels.oxygen import LATE_S
from monitor.engine import Monitor, beats_block, spo2_block
from monitor.engine.recording import RecordingMonitor
from monitor.errors import InputError
from monitor.events import (
    BeatLabels,
    Beats,
    Block,
    Caution,
    Checkpoint,
    Closed,
    DoubledBeat,
    Epoch,
    FloatArray,
    Gap,
    Json,
    Label,
    Mark,
    Samples,
    SideSamples,
    Span,
    Summary,
    Update,
)
from monitor.model import Model, ModelSource, resolve_model
from monitor.night.cautions import carried
from monitor.night.local_time import moment_after
from monitor.night.notebook import epoch_frame, night_figure
from monitor.night.parts import BEATS, GAPS, Details, part_holding
from monitor.night.parts import Heartbeats as Heartbeats
from monitor.night.parts import Outage as Outage
from monitor.night.summary import Tally
from monitor.timebase.spans import SAME_TIME_S

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# 0 and 1 are also the codes of an expert's scoring.
LABEL_CODES: dict[Label, int] = {"normal": 0, "apnea": 1, "unknown": 2}


@dataclass(frozen=True, eq=False)
class Night(Summary):
    """A night's summary with the verdicts, beats, gaps and side channels behind it.

    `screening`: whether an AHI of 15 or more is "likely", "unclear" or "unlikely".
    `chance_ahi_15`: the calibrated chance of that, from 0 to 1.
    `ahi`: the estimated apnea-hypopnea index, in events per assessed hour, not per hour of sleep.
    `ahi_range`: its 90 % range.
    `severity`: "normal", "mild", "moderate" or "severe".
    These five are None where too little was assessed, or where `cautions` say why they are withheld.
    `cvhr_index`: cyclic surges of heart rate per assessed hour. They are not single apneas.
    `cautions`: doubts about the night, each with a `code` and a `text`.
    `rest_period`: of a recording much longer than a night, the part that the figures above cover, or None.

    `duration_s`: the night's length in seconds, gaps included.
    `ended_by`: why a live night ended: "no_heartbeat", "link_lost", "new_day" or "stopped".
    `treatments`: the names of the treatments in use on a stored night. The result includes their effect.
    `mask_on_min`: the minutes of a stored night with a CPAP's mask on, or None if no card says.
    `assessed_min`, `apnea_min`: the minutes that were judged, and those judged apnea.
    `episodes`: the number of unbroken runs of apnea epochs.
    `beats`: the number of heartbeats.
    `median_hr_bpm`: the median heart rate, in beats per minute.
    `rhythm`: the mean heart rate, pauses, early and wide beats and irregular spells, as a `Rhythm`.
    `sample_rate_hz`: the ECG's sample rate, in hertz. None for a recording of beats alone.
    `model`: the name of the model that judged the night.
    `started_at`: the datetime of time zero, where it is known.
    `epochs`: every `Epoch`, in order.
    `heartbeats`: arrays of every beat's time in seconds, its quality, its label and its `BeatShapes`.
    `gaps`: stretches with no data, each with its start and end in seconds and a reason.
    `oxygen`: desaturations per hour, and SpO2 in per cent. None without an oximeter.
    `positions`: the minutes in each sleeping position.
    `side_samples`: unbroken runs of SpO2, position and movement.
    `marks`: a stored night's timed notes, in order of time. Each `Mark` has a `time_s` and a `text`.
    `doubled_beats`: each `DoubledBeat` that was taken out of a list of beats. `heartbeats` lacks them.
    """

    epochs: tuple[Epoch, ...]
    heartbeats: Heartbeats
    gaps: tuple[Outage, ...] = ()
    started_at: datetime | None = None
    side_samples: tuple[SideSamples, ...] = field(default=(), kw_only=True)
    marks: tuple[Mark, ...] = field(default=(), kw_only=True)
    doubled_beats: tuple[DoubledBeat, ...] = field(default=(), kw_only=True)

    @property
    def summary(self) -> Summary:
        """The night's figures alone, as a plain `Summary`."""
        return Summary(**{part.name: getattr(self, part.name) for part in fields(Summary)})

    def as_json(self) -> Json:
        return {
            **super().as_json(),
            "started_at": self.started_at and self.started_at.isoformat(timespec="seconds"),
            "marks": [mark.as_json() for mark in self.marks],
            "epochs": [epoch.as_json() for epoch in self.epochs],
        }

    def __repr__(self) -> str:
        ahi = None if self.ahi is None else round(self.ahi, 1)
        return (
            f"<Night of {self.duration_s / 60:.0f} min, {self.assessed_min:.0f} assessed and "
            f"{self.apnea_min:.0f} in apnea: screening={self.screening!r}, ahi={ahi}, "
            f"cautions={[caution.code for caution in self.cautions]}>"
        )

    def to_frame(self) -> DataFrame:
        """Return a pandas `DataFrame` with a row for each epoch.

        Its columns are the fields of an epoch's JSON, unrounded. A number that was not measured is NaN.
        """
        return epoch_frame(self)

    def plot(self) -> Figure:
        """Draw the verdicts, the heart rate, the RMSSD and any SpO2, and return the matplotlib `Figure`.

        A notebook shows it. In a script, call its `savefig`, or `matplotlib.pyplot.show()`.
        """
        return night_figure(self)

    def between(self, start_s: float, end_s: float) -> Night:
        """Return the part of the night from `start_s` to `end_s`, in seconds, timed from its own start.

        Figures such as the AHI are not recomputed, and remain those of the whole night.
        """
        return replace(
            self,
            **Details.of(self).between(start_s, end_s).night_fields(),
            duration_s=end_s - start_s,
            started_at=self.started_at and moment_after(self.started_at, start_s),
            marks=tuple(
                Mark(mark.time_s - start_s, mark.text)
                for mark in self.marks
                if start_s <= mark.time_s <= end_s
            ),
        )

    def blocks(self) -> Iterator[Block]:
        """Yield the night's side channels, beats and gaps as blocks, for the engine to judge again."""
        yield from self.side_samples
        times_s, first = self.heartbeats.times_s, 0
        for gap in self.gaps:
            last = int(np.searchsorted(times_s, gap.start_s + SAME_TIME_S))
            yield self.beats_block(slice(first, last), gap.start_s)
            yield Gap(gap.end_s - gap.start_s, gap.reason)
            first = last
        yield self.beats_block(slice(first, None), self.duration_s)

    def beats_block(self, kept: slice, until_s: float) -> Beats:
        """Return the slice `kept` of the night's beats as a block that reaches to `until_s`, in seconds.

        Labels that came from an ECG go with them, as the engine could not find those again from times alone.
        A list gets its doubled beats back, so that it is judged again as it first came.
        """
        heart = self.heartbeats
        codes = heart.codes_of(kept) if self.sample_rate_hz and heart.label_codes is not None else None
        times_s, quality = heart.times_s[kept], heart.quality[kept]
        if self.doubled_beats and codes is None and len(times_s):
            first, end = (
                bisect_left(self.doubled_beats, times_s[i], key=attrgetter("time_s")) for i in (0, -1)
            )
            doubled_s = [beat.time_s for beat in self.doubled_beats[first:end]]
            places = times_s.searchsorted(doubled_s, side="right")
            times_s, quality = np.insert(times_s, places, doubled_s), np.insert(quality, places, 1.0)
        return Beats(times_s, until_s, quality, label_codes=codes)


class NightRecord:
    """Accumulates a night from its updates.

    It can give a summary only if it has the night's `model`. With `details` it keeps every verdict and beat,
    and without them it grows by a few bytes an epoch. The other keywords are passed to `Tally`.
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        details: bool = False,
        started_at: datetime | None = None,
        is_trimmed: bool = False,
        cautions: tuple[Caution, ...] = (),
    ) -> None:
        self.end_s = 0.0
        self.sample_rate_hz: float | None = None
        self.labels = bytearray()  # One of `LABEL_CODES` for each verdict.
        self.latest: Epoch | None = None
        self.treatments: tuple[str, ...] = ()  # Copied into the summary.
        self._model, self._is_trimmed = model, is_trimmed
        self._tally = model and Tally(model, started_at=started_at, is_trimmed=is_trimmed, cautions=cautions)
        self._details = Details() if details else None
        self._last_gap: Outage | None = None

    def add(self, updates: Sequence[Update]) -> None:
        """Record the night's next updates. An update of an undeclared kind is dropped with a warning."""
        details = self._details
        for update in updates:
            if isinstance(update, Span):
                self._add_span(update)
            elif part := part_holding(update):
                if details:
                    details.add(part, update)
                if isinstance(update, Epoch):
                    self.labels.append(LABEL_CODES[update.label])
                    self.latest = update
            elif isinstance(update, Closed):
                self.end_s, self.sample_rate_hz = update.summary.duration_s, update.summary.sample_rate_hz
        if self._tally:
            self._tally.add(updates)

    def add_beats(self, times_s: FloatArray, quality: FloatArray) -> None:
        """Record beats from arrays, which is quicker than adding a `Beat` for each."""
        if self._details:
            self._details.add_rows(BEATS, np.array([times_s, quality]).T)
        if self._tally:
            self._tally.add_beats(times_s, quality, has_ecg=bool(self.sample_rate_hz))

    def set_caution(self, caution: Caution, stands: bool) -> None:
        """Add a caution about the night's input if `stands` is true, and otherwise withdraw it."""
        if self._tally and stands != (caution in self._tally.cautions):
            others = tuple(other for other in self._tally.cautions if other != caution)
            self._tally.cautions = (*others, caution) if stands else others

    def checkpoint(self) -> Checkpoint:
        """Return the running counts, with which `carry_on` needs only the last minutes of beats and SpO2."""
        assert self._tally, "a record with no model counts nothing"
        return Checkpoint(max(0.0, self.end_s - LATE_S), self._tally.state)

    def carry_on(self, stored: Night, epochs: Sequence[Epoch], checkpoint: Checkpoint | None = None) -> None:
        """Restart the record from a stored night, counting only the verdicts in `epochs`.

        The stored details are not kept. With a `checkpoint`, the night needs its beats and side channels only
        from `since_s` on.
        """
        self.end_s, self.sample_rate_hz = stored.duration_s, stored.sample_rate_hz
        self.labels = bytearray([LABEL_CODES[epoch.label] for epoch in epochs])
        self.latest = epochs[-1] if epochs else None
        if self._model:
            heart = stored.heartbeats
            self._tally = Tally(
                self._model,
                started_at=stored.started_at,
                is_trimmed=self._is_trimmed,
                cautions=carried(stored.cautions),
            )
            counted_s = self._tally.restore(checkpoint.values) if checkpoint else -math.inf
            first = heart.times_s.searchsorted(counted_s, side="right")
            self._tally.add_beats(heart.times_s[first:], heart.quality[first:])
            labels = heart.label_rows()
            if stored.rhythm is None and not len(labels):  # An earlier release labelled no beats.
                self._tally.rhythm = None
            self._tally.add([BeatLabels(*labels.T)])
            self._tally.add(Span(self.end_s, self.end_s, run) for run in stored.side_samples)
            self._tally.add(beat for beat in stored.doubled_beats if beat.time_s > counted_s)
            self._tally.add(epochs)

    @property
    def beats(self) -> int:
        return self._tally.beats if self._tally else 0

    def summary(self, until_s: float = math.inf) -> Summary:
        """Return the summary of the night so far, or of the night as if it ended at `until_s`.

        No beat or verdict later than `until_s` may have been added.
        """
        assert self._tally, "a record with no model has no summary"
        summary = self._tally.summary(min(self.end_s, until_s), self.sample_rate_hz)
        return replace(summary, treatments=self.treatments) if self.treatments else summary

    def take_details(self) -> Details:
        """Return the details that were added since the last call, and forget them."""
        assert self._details, "this record keeps no details"
        details, self._details = self._details, Details()
        return details

    def _add_span(self, span: Span) -> None:
        """Advance the night's end to the span's, and record any gap, sample rate or side samples."""
        if span.start_s > self.end_s + SAME_TIME_S:
            self.add_gap(Outage(self.end_s, span.start_s, "monitor not running"))
        self.end_s = max(self.end_s, float(span.end_s))
        block = span.block
        if isinstance(block, Samples):
            self.sample_rate_hz = block.sample_rate_hz
        elif isinstance(block, Gap) and span.end_s > span.start_s:
            self.add_gap(Outage(span.start_s, span.end_s, block.reason))
        elif isinstance(block, SideSamples) and self._details and len(block.values):
            self._details.side_samples.append(block)

    def add_gap(self, gap: Outage) -> None:
        """Record a gap. One that continues the last gap, with the same reason, extends it."""
        last = self._last_gap
        if last and last.reason == gap.reason and gap.start_s - last.end_s <= SAME_TIME_S:
            gap = replace(gap, start_s=last.start_s)
        self._last_gap = gap
        if self._details:
            self._details.add(GAPS, gap)


def judge(monitor: Monitor, block: Block) -> list[Update]:
    """Feed a block to the engine, and return its `Span` on the timeline, then the events it completed."""
    start_s = monitor.time_s
    events = monitor.feed(block)
    return [Span(start_s, monitor.time_s, block), *events]


def analyze_beats(
    beat_times_s: ArrayLike,
    spo2: ArrayLike | ModelSource = None,
    spo2_rate_hz: float = 1.0,
    model: ModelSource = None,
) -> Night:
    """Judge a night from its heartbeats, and return the `Night`.

    `beat_times_s`: the time of each beat, in seconds from the start of the recording, in rising order.
    `spo2`: an oximeter's readings in per cent, from time zero. NaN or under 50 is no reading.
    `spo2_rate_hz`: their rate, in hertz.
    `model`: a `Model` or the path of one. By default, the bundled model. It may also be the second argument.

    Raises `InputError` for times or readings that are invalid or implausible as given.
    """
    if isinstance(spo2, Model | str | os.PathLike):
        if model is not None:
            raise InputError("SpO2 readings must be numbers. Give a list or a one-dimensional array.")
        spo2, model = None, spo2
    sides = [] if spo2 is None else [spo2_block(spo2, spo2_rate_hz)]
    return analyze_blocks([*sides, beats_block(beat_times_s)], None, model)


def analyze_blocks(
    blocks: Iterable[Block | FloatArray],
    sample_rate_hz: float | None,
    model: ModelSource = None,
    started_at: datetime | None = None,
    cautions: tuple[Caution, ...] = (),
) -> Night:
    """Run a whole stream through the engine at full speed, and return its `Night`.

    Memory grows with the stream's beats, not with its samples.
    """
    model = resolve_model(model)
    record = NightRecord(model, details=True, started_at=started_at, cautions=cautions)
    record.sample_rate_hz = sample_rate_hz
    with ThreadPoolExecutor(1, "verdicts") as helper:
        monitor = RecordingMonitor(sample_rate_hz, model, helper, record.add_beats)
        for block in blocks:
            if not isinstance(block, Samples | Beats | Gap | SideSamples):
                block = Samples(block, sample_rate_hz or 0.0)
            record.add(judge(monitor, block))
        record.add(monitor.finish())
    return Night(**vars(record.summary()), **record.take_details().night_fields(), started_at=started_at)
