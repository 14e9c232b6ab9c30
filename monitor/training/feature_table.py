"""A night as a table with a row for each epoch: its verdict, any reference label, and every feature."""

from __future__ import annotations  # So that help() shows types by their short names.

import logging
import math
import os
from typing import TYPE_CHECKING, Any

from monitor.analysis import analyze_recording, open_and_warn
from monitor.errors import InputError
from monitor.formats import Scoring, read_scoring
from monitor.formats.recording import Hints
from monitor.formats.scorings.pairing import scoring_of
from monitor.formats.scorings.reference import REFERENCE, epoch_numbers, laid_over, reference_labels
from monitor.hrv import FeatureSpec
from monitor.model import ModelSource, resolve_model
from monitor.night import Night, analyze_blocks
from monitor.training.scored_nights import collect_features

if TYPE_CHECKING:
    from datetime import datetime, time

    from pandas import DataFrame

    from monitor.formats.recording import Kind, TimeUnit

VERDICT_COLUMNS = ("start_s", "duration_s", "label", "score", "probability", "reason")

_log = logging.getLogger(__name__)


def features(
    path_or_night: str | os.PathLike[str] | Night,
    model: ModelSource = None,
    *,
    scoring: str | os.PathLike[str] | Scoring | None = None,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    kind: Kind | None = None,
    time_unit: TimeUnit | None = None,
    started_at: datetime | time | None = None,
) -> DataFrame:
    """Return a pandas `DataFrame` with a row for each epoch, as the live engine measured it.

    `path_or_night`: a recording, as for `analyze`, or a `Night`.
    `model`: a `Model` or the path of one, which sets the features and gives the verdicts. By default the
    features are the bundled model's, and a `Night` keeps its own verdicts.
    `scoring`: a `Scoring` or the path of one. By default, any that comes with the recording.
    `rate_hz`, in hertz, `channel`, `kind`, `time_unit` and `started_at`: as for `analyze`.

    The columns are `start_s`, `duration_s`, `label`, `score`, `probability` and `reason`, as in an `Epoch`.
    `reference` is "apnea" where scored events cover 5 seconds of the epoch, "normal" where they do not, and
    missing where nobody scored it. The features follow, and are NaN where the heart could not be judged.
    `attrs["features"]` lists them. `power@-60..70` is of those seconds about the epoch's centre.

    Raises `InputError` for a file that cannot be read.
    """
    import pandas

    judge = resolve_model(model)
    scored = scoring if scoring is None or isinstance(scoring, Scoring) else read_scoring(os.fspath(scoring))
    if isinstance(path_or_night, Night):
        night = path_or_night
        start, aligned = night.started_at or started_at, None
        if model is not None:
            night = analyze_blocks(night.blocks(), night.sample_rate_hz, judge)
    elif isinstance(path_or_night, str | os.PathLike):
        path = os.fspath(path_or_night)
        recording = open_and_warn(path, Hints(rate_hz, channel, kind, time_unit), started_at)
        night = analyze_recording(recording, judge)
        start = night.started_at or recording.time_of_day
        aligned = None if scored else _scoring_beside(path, start, night.duration_s)
    else:
        raise InputError(
            "features takes a recording's path or a Night. For beat times, give analyze_beats(times)."
        )
    if scored:
        aligned = laid_over(scored, start, night.duration_s)
    frame = pandas.DataFrame(feature_columns(night, judge.spec, aligned))
    frame = frame.astype({"score": float, "probability": float})
    frame.attrs["features"] = [feature.name for feature in judge.spec.features]
    return frame


def _scoring_beside(path: str, start: datetime | time | None, duration_s: float) -> Scoring | None:
    """Return the scoring that comes with a recording, aligned to it, or None if there is none.

    The caller did not ask for it, so a scoring that cannot be used gives a warning and not an error.
    """
    try:
        scoring = scoring_of(path)
        return laid_over(scoring, start, duration_s) if scoring else None
    except InputError as error:
        _log.warning(f"{error} There are no reference labels.")
        return None


def feature_columns(night: Night, spec: FeatureSpec, aligned: Scoring | None) -> dict[str, Any]:
    """Return the table's columns by name: each epoch's verdict, reference label and features."""
    epoch_s = spec.window.epoch_s
    if len(night.epochs) > 1 and not math.isclose(night.epochs[0].duration_s, epoch_s):
        raise InputError(f"this night's epochs do not last {epoch_s:g} s. Give the model that judged it.")
    rows = collect_features(night.blocks(), spec)[epoch_numbers(night.epochs, epoch_s)]
    return {
        **{name: [getattr(epoch, name) for epoch in night.epochs] for name in VERDICT_COLUMNS},
        REFERENCE: reference_labels(night.epochs, aligned),
        **{feature.name: column for feature, column in zip(spec.features, rows.T, strict=True)},
    }
