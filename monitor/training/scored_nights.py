"""Collect the live engine's features and labels from scored nights, and adapt a model to them."""

from __future__ import annotations  # So that help() shows types by their short names.

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitor.engine import Monitor, beats_block
from monitor.errors import InputError
from monitor.events import Block, Epoch
from monitor.formats import Scoring
from monitor.hrv import FeatureSpec, Window
from monitor.model import Model, ModelSource, resolve_model
from monitor.model.examples import Examples
from monitor.model.personal import personalise
from monitor.model.svm import Matrix
from monitor.night.counts import BinnedCounts

# Apnea-ECG marks whole minutes of disordered breathing, recoveries included. Timed events are brought to
# that scale: an epoch is apnea when the minute about its centre holds this much of them.
MIN_EVENT_S = 10.0
NEIGHBOURHOOD_S = 60.0
# The allowed ratio of labels to epochs. Outside it, the labels are for another night or epoch length.
LABEL_SURPLUS = (0.75, 1.5)


def train_subject_model(
    nights: Iterable[tuple[ArrayLike, ArrayLike]], model: ModelSource = None, *, name: str = "personal"
) -> Model:
    """Adapt a model to one person, and return the new `Model`.

    `nights`: pairs of beat times in seconds, and one label for each epoch from time zero. A label is true
    for apnea, false for normal, and -1 or NaN for not scored.
    `model`: the `Model` to start from, or its path. By default, the bundled one, with 30-second epochs.
    `name`: what the new model is called in results.

    Raises `InputError` where the labels do not fit the beats, or too little is scored.
    """
    base = resolve_model(model)
    examples = []
    for night in nights:
        try:
            beat_times_s, is_apnea = night
        except (TypeError, ValueError):
            raise InputError("each night must be a pair. Give [(beat_times_s, is_apnea), ...].") from None
        features = collect_features([beats_block(beat_times_s)], base.spec)
        examples.append(Examples(features, _checked_labels(is_apnea, len(features), base.epoch_s)))
    return personalise(base, examples, name)


class FeatureRows:
    """Gathers the features of a monitor's windows. Give it `add` as its `on_window`."""

    def __init__(self, spec: FeatureSpec) -> None:
        self._unknown = np.full(spec.n_features, np.nan, np.float32)
        self._rows: list[Matrix] = []

    def add(self, window: Window) -> None:
        self._rows.append(self._unknown if window.features is None else window.features.astype(np.float32))

    def matrix(self) -> Matrix:
        """Return a row for each epoch, which is NaN where the epoch could not be judged."""
        return np.array(self._rows, np.float32).reshape(-1, len(self._unknown))


def collect_features(blocks: Iterable[Block], spec: FeatureSpec) -> Matrix:
    """Run a stream through the engine, and return the features that it gives the classifier.

    There is a row for each epoch, which is NaN where the epoch could not be judged.
    """
    return _collect(blocks, spec)[0]


def collect_examples(blocks: Iterable[Block], scoring: Scoring, spec: FeatureSpec) -> Examples:
    """Return a stream's features, with labels from a scoring that has been aligned to it."""
    return examples_of(*_collect(blocks, spec), scoring, spec)


def examples_of(features: Matrix, epochs: Iterable[Epoch], scoring: Scoring, spec: FeatureSpec) -> Examples:
    """Return the features of a stream's epochs with the scoring's labels and the stream's CVHR index."""
    counts = BinnedCounts()
    for epoch in epochs:
        counts.add(epoch, 0.0)
    labels = training_labels(scoring, len(features), spec.window.epoch_s)
    return Examples(features, labels, cvhr_index=counts.total().cvhr_index)


def _collect(blocks: Iterable[Block], spec: FeatureSpec) -> tuple[Matrix, list[Epoch]]:
    """Run a stream through the engine, and return its features and its epochs."""
    rows = FeatureRows(spec)
    monitor = Monitor(None, Model("untrained", spec), on_window=rows.add, on_beats=lambda *_: None)
    events = [event for block in blocks for event in monitor.feed(block) if isinstance(event, Epoch)]
    events += [event for event in monitor.finish() if isinstance(event, Epoch)]
    return rows.matrix(), events


def training_labels(scoring: Scoring, n_epochs: int, epoch_s: float) -> NDArray[np.int8]:
    """Return each epoch's label for fitting: 1 for apnea, 0 for normal and -1 for not scored.

    With timed events, an epoch also counts as apnea if the minute around it holds `MIN_EVENT_S` of them.
    """
    labels = scoring.labels(n_epochs, epoch_s)
    if not scoring.surely_lists_epochs:
        centres_s = (np.arange(n_epochs) + 0.5) * epoch_s
        in_event = scoring.labels(int(n_epochs * epoch_s + NEIGHBOURHOOD_S), 1.0) == 1
        so_far_s = np.concatenate([[0], np.cumsum(in_event)])
        first, last = (np.maximum(centres_s + side * NEIGHBOURHOOD_S / 2, 0).astype(int) for side in (-1, 1))
        labels[(so_far_s[last] - so_far_s[first] >= MIN_EVENT_S) & (labels == 0)] = 1
    return labels


def _checked_labels(is_apnea: ArrayLike, n_epochs: int, epoch_s: float) -> NDArray[np.int8]:
    """Check a caller's labels, and return them cut or padded with -1 to `n_epochs`."""
    try:
        given = np.nan_to_num(np.asarray(is_apnea, np.float64), nan=-1)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.ndim != 1 or not np.isin(given, (-1, 0, 1)).all():
        raise InputError(
            "the labels must be a list of true for apnea, false for normal or -1 for not scored."
        )
    if not LABEL_SURPLUS[0] * n_epochs <= len(given) <= LABEL_SURPLUS[1] * n_epochs + 1:
        raise InputError(
            f"there are {len(given):,} labels for {n_epochs:,} epochs of {epoch_s:g} s. Give one for each "
            "epoch, with -1 where it was not scored."
        )
    labels = np.full(n_epochs, -1, np.int8)
    labels[: len(given)] = given[:n_epochs]
    return labels
