"""Read a cohort's recordings and scorings through the cache, as nights whose beats stay on disk."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.errors import InputError, MonitorError
from monitor.evaluation.datasets.ecg_records import Heart, Source, find_heart, heart_in, moment_in
from monitor.evaluation.metrics import MINUTE_S
from monitor.events import Beats
from monitor.formats import Scoring, find_scoring, read_scoring
from monitor.formats.recording import Hints
from monitor.formats.scorings import is_our_export
from monitor.formats.scorings.scoring import UNTYPED, RowCount
from monitor.parallel import run_each
from monitor.remedies import Message, Remedy
from monitor.training.cache import Arrays, cached, digest_of, digest_of_files, read_cached
from monitor.training.labelled_night import LabelledNight
from monitor.training.progress import Progress, Steps

MANY_SCORINGS = 100  # Fewer are read before a worker has started.
FROM_TABLE, FROM_STAGES, FROM_EVENTS = "table", "events and stages", "events alone"
NO_SCORING = "it has no scoring."

_SPANS = ("events_s", "scored_s", "asleep_s")


@dataclass(frozen=True, eq=False)
class ScoredFile(LabelledNight):
    """A labelled night from a researcher's own files.

    Thousands of nights would fill the memory, so `beat_times_s` is empty, and `beats` reads the cache.
    """

    file: Path = field(kw_only=True)
    scoring_file: Path = field(kw_only=True)
    beats_file: Path = field(kw_only=True)
    ahi_from: str | None = field(default=None, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def beats(self) -> Beats:
        times_s, quality = read_cached(self.beats_file, "times_s", "quality")
        return Beats(times_s, self.duration_s, quality)

    def _beats_digest(self) -> str:
        return self.beats_file.stem


class _Pair(NamedTuple):
    source: Source
    scoring: Path

    def __str__(self) -> str:
        return str(self.scoring)


def read_scored_files(
    scorings: Mapping[Path, Path], hints: Hints, starts: Mapping[Path, time | None], progress: Progress
) -> Iterator[tuple[Path, ScoredFile | MonitorError]]:
    """Yield each recording's path with its night, or with the error that kept it from being read.

    `scorings` maps each recording to its scoring's file. `starts` are for recordings that do not state their
    own.
    """
    pairs = [_Pair(Source(path, hints), scoring) for path, scoring in scorings.items()]
    steps = Steps(progress, 3 * len(pairs))
    keys: dict[_Pair, tuple[str, str]] = {}
    workers = None if len(pairs) >= MANY_SCORINGS else 1
    for pair, digests in steps.over(run_each(_digests, pairs, workers)):
        if isinstance(digests, MonitorError):
            yield pair.source.path, digests
        else:
            keys[pair] = digests

    scored: dict[_Pair, Scoring] = {}
    items = [(key, pair) for pair, (_, key) in keys.items()]
    for pair, kept in zip(keys, cached("scorings", _read, items, steps, workers), strict=True):
        if isinstance(kept, MonitorError):
            yield pair.source.path, kept
        else:
            scored[pair] = _scoring_in(kept)

    sources = [(keys[pair][0], pair.source) for pair in scored]
    for (pair, scoring), kept in zip(
        scored.items(), cached("beats", find_heart, sources, steps), strict=True
    ):
        path = pair.source.path
        if isinstance(kept, MonitorError):
            yield path, kept
            continue
        try:
            yield path, _night(pair, scoring, kept, starts.get(path))
        except InputError as error:
            yield path, error


def _digests(pair: _Pair) -> tuple[str, str]:
    """Return the cache keys of a recording and of its scoring."""
    source = pair.source.digest()
    is_inside = pair.scoring == pair.source.path
    return source, digest_of(source, pair.scoring, is_inside or digest_of_files([pair.scoring]))


def _read(pair: _Pair) -> Arrays:
    """Read a pair's scoring for the cache. Refuse our own exports and CPAP logs, which are no reference."""
    is_inside = pair.scoring == pair.source.path
    scoring = find_scoring(pair.scoring) if is_inside else read_scoring(pair.scoring)
    if not scoring:
        raise InputError(NO_SCORING)
    if is_our_export(pair.scoring):
        raise InputError(f"{scoring.name} holds this program's own verdicts, and is no reference.")
    if scoring.is_treated:
        raise InputError(f"{scoring.name} is a CPAP's log, and is no reference.")
    fields = {**vars(scoring), "origin": scoring.origin and scoring.origin.isoformat()}
    fields |= {name: None if fields[name] is None else fields[name].tolist() for name in _SPANS}
    return {"scoring": json.dumps(fields)}


def _scoring_in(path: Path) -> Scoring:
    """Read a scoring back from the cached file that holds the result of `_read`."""
    fields = json.loads(str(read_cached(path, "scoring")[0]))
    fields |= {
        name: np.array(fields[name], float).reshape(-1, 2) for name in _SPANS if fields[name] is not None
    }
    fields |= {"origin": moment_in(fields["origin"]), "warnings": tuple(fields["warnings"])}
    return Scoring(**fields | {"row_counts": tuple(RowCount(*row) for row in fields["row_counts"])})


def _without_offset(warning: str) -> str:
    """Drop a warning's advice to move the scoring, since a cohort's scorings take no offset."""
    message = Message.of(warning)
    if message.remedy is Remedy.CHECK_NIGHT_OR_MOVE:
        return Message(message.cause, Remedy.CHECK_NIGHT)
    return warning


def _night(pair: _Pair, scoring: Scoring, beats_file: Path, start: time | None) -> ScoredFile:
    """Build a night from its scoring and cached beats, and check that the scoring is plausible for it.

    Until the cohort says otherwise, the night is of a person named after its file, at a site with no name.
    """
    path, heart = pair.source.path, heart_in(beats_file)
    scoring = _aligned(scoring, heart, start)
    night = ScoredFile(
        path.name,
        "",
        path.name,
        np.empty(0),
        heart.duration_s,
        scoring,
        sample_rate_hz=heart.sample_rate_hz,
        file=path,
        scoring_file=pair.scoring,
        beats_file=beats_file,
        warnings=(*heart.warnings, *map(_without_offset, scoring.warnings)),
    )
    if not (night.labels(MINUTE_S) >= 0).any():
        raise InputError(f"{scoring.name} scores no minute of it. Check that they are the same night.")
    if share := scoring.excess():
        cause = f"{scoring.name} marks {share:.0%} of the time as apnea or hypopnea"
        if any(kind.type == UNTYPED for kind in scoring.row_counts):
            raise InputError(f"{cause}, so it may list sleep stages too. Give each row its type.")
        # To leave it out would drop the most severe nights.
        night = replace(night, warnings=(*night.warnings, f"{cause}. Check it."))
    ahi_from = FROM_EVENTS if scoring.asleep_s is None else FROM_STAGES
    return replace(night, ahi=scoring.ahi, ahi_from=None if scoring.ahi is None else ahi_from)


def _aligned(scoring: Scoring, heart: Heart, start: time | None) -> Scoring:
    """Align a scoring to its recording. `start` is used if the recording does not state its own."""
    began = start if heart.start is None else heart.start
    if scoring.needs_clock and len(scoring.events_s) and began is None:
        raise InputError(
            f"{scoring.name} gives clock times, and the recording does not say when it began. Give that in "
            "the table, in a column called start."
        )
    return scoring.align(began, heart.duration_s)
