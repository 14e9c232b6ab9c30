"""Fit the model's oxygen part on labelled nights that have SpO2."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from monitor.channels.oxygen import Readings, night_readings
from monitor.config.recipes import PAPER
from monitor.engine import Monitor, spo2_block
from monitor.events import FloatArray, SideSamples
from monitor.hrv import FeatureSpec, Window
from monitor.model import Model
from monitor.model.examples import Examples
from monitor.model.oxygen import N_FEATURES, oxygen_window
from monitor.model.population import fit_oxygen
from monitor.model.svm import Matrix
from monitor.timebase.by_second import second_at
from monitor.training.corpus import Corpus
from monitor.training.labelled_night import LabelledNight

Spo2: TypeAlias = Mapping[LabelledNight, FloatArray]  # Each night's SpO2, with a value for each second.

RING_STEP_S = 4  # The time between a ring oximeter's readings.
# Two other oximeters to imitate: the seconds that each averages over, and by which its readings come later.
SLOWER, QUICKER = (12, 10.0), (4, -12.0)


def as_a_ring(spo2: FloatArray, averaged_s: int, later_s: float) -> SideSamples:
    """Imitate a ring oximeter from a night's SpO2, which has a value for each second.

    The readings are averaged over `averaged_s`, come `later_s` later, and give a whole per cent every 4 s.
    """
    readings = night_readings([spo2_block(spo2, 1.0)], len(spo2))
    total, share = uniform_filter1d([np.nan_to_num(readings), ~np.isnan(readings)], averaged_s)
    means = np.divide(total, share, out=np.full(len(spo2), np.nan), where=~np.isnan(readings))
    return replace(spo2_block(means[::RING_STEP_S].round(), 1 / RING_STEP_S), start_s=later_s)


def oxygen_rows(spo2: Spo2, spec: FeatureSpec) -> dict[LabelledNight, Matrix]:
    """Return each night's oxygen features: a row for each epoch, which is NaN where it has too little SpO2.

    Two epochs in seven take their SpO2 from an imitation of a slower or a quicker oximeter.
    """
    return {night: _rows(night, values, spec) for night, values in spo2.items()}


def _rows(night: LabelledNight, spo2: FloatArray, spec: FeatureSpec) -> Matrix:
    """Run one night through the engine, and return each epoch's oxygen features."""
    own, slower, quicker = Readings(), Readings(), Readings()
    own.put(spo2_block(spo2, 1.0))
    slower.put(as_a_ring(spo2, *SLOWER))
    quicker.put(as_a_ring(spo2, *QUICKER))
    turns = own, own, slower, own, own, quicker, own
    rows: list[FloatArray] = []

    def keep(window: Window) -> None:
        horizon_s = min(window.start_s + window.duration_s + spec.verdict_delay_s, night.duration_s)
        seen = oxygen_window(turns[len(rows) % len(turns)], window, second_at(horizon_s))
        rows.append(seen.features if seen else np.full(N_FEATURES, np.nan))

    # Every recipe gives the same intervals, and the paper's is quicker.
    monitor = Monitor(None, Model("untrained", replace(spec, recipe=PAPER)), on_window=keep)
    for block in night.blocks():
        monitor.feed(block)
    monitor.finish()
    return np.array(rows, np.float32)


def with_oxygen(
    model: Model, corpus: Corpus, rows: Mapping[LabelledNight, Matrix], without: Collection[str] = ()
) -> Model:
    """Return `model` with an oxygen part, fitted on `rows` and on the held-out heart scores of their nights.

    The subjects in `without` take no part. With too few rows, the model gets no oxygen part.
    """
    if not rows:
        return model
    streams = []
    for held in corpus.held_out(without):
        if held.night in rows:
            features = np.column_stack([held.scores, rows[held.night][held.assessed]])
            kept = ~np.isnan(features).any(axis=1)
            streams.append(Examples(features[kept].astype(np.float32), held.labels[kept]))
    return replace(model, oxygen=fit_oxygen(streams)) if streams else model
