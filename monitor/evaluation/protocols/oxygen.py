"""Fitting the model's oxygen part on the Las Palmas nights, and what it adds for people it has not met."""

import logging
import string
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from monitor.channels.oxygen import Readings, night_readings
from monitor.config import WindowSettings
from monitor.config.recipes import PAPER, RECIPES, STANDARD
from monitor.engine import Monitor, spo2_block
from monitor.errors import InputError
from monitor.evaluation.datasets.databases import PATIENT, LabelledNight, apnea_ecg_spo2, training_nights
from monitor.evaluation.datasets.folders import (
    APNEA_ECG_SPO2,
    LAS_PALMAS,
    Data,
    MissingDatabaseError,
    database_folder,
)
from monitor.evaluation.datasets.las_palmas import read_spo2
from monitor.evaluation.judging import Judged, pooled_row, tables
from monitor.evaluation.metrics import MINUTE_S, Confusion, compare_minutes
from monitor.evaluation.protocols.held_out import NESTED, PER_MINUTE
from monitor.events import FloatArray, Json, SideSamples
from monitor.hrv import FeatureSpec, Window
from monitor.model import Model
from monitor.model.examples import Examples
from monitor.model.oxygen import N_FEATURES, oxygen_window
from monitor.model.population import fit_oxygen
from monitor.model.svm import Matrix
from monitor.night import analyze_blocks
from monitor.timebase.by_second import second_at
from monitor.training.corpus import CALIBRATION_FITS, FIT_STEPS, FOLDS, Corpus, calibrated
from monitor.training.progress import Progress, Steps

Spo2: TypeAlias = Mapping[LabelledNight, FloatArray]  # A value for each second.

CHECK = APNEA_ECG_SPO2  # From another hospital. It never trains or tunes a model.
RING_STEP_S = 4
# Other oximeters, as the time that they average over, and how much later their readings come.
SLOWER, QUICKER, UNSEEN = (12, 10.0), (4, -12.0), (8, 5.0)
ALONE, JOINED = "beats alone", "with SpO2"


def training_spo2(data: Data, nights: Sequence[LabelledNight], spec: FeatureSpec) -> Spo2:
    """The SpO2 that an oxygen part is fitted on. Empty for a recipe that has no such part."""
    own = [night for night in nights if night.database == LAS_PALMAS and RECIPES[spec.recipe].uses_oxygen]
    if not own:
        return {}
    folder = database_folder(data, LAS_PALMAS)
    if not (folder / "SAT").is_dir():
        logging.getLogger(__name__).warning(f"{folder} holds no SAT, so no model will use SpO2.")
        return {}
    return {night: read_spo2(folder, night.name) for night in own}


def las_palmas_spo2(data: Data, nights: Sequence[LabelledNight], spec: FeatureSpec) -> Spo2:
    """`training_spo2`, for a protocol that cannot go without it."""
    if not (database_folder(data, LAS_PALMAS) / "SAT").is_dir():
        raise InputError(
            f"the oxygen part is fitted on {LAS_PALMAS}, which has no SAT here. Download that too."
        )
    if not (spo2 := training_spo2(data, nights, spec)):
        raise MissingDatabaseError(data, LAS_PALMAS)
    return spo2


def as_a_ring(spo2: FloatArray, averaged_s: int, later_s: float) -> SideSamples:
    """The same night from an oximeter that averages for longer, and gives a whole per cent each 4 s."""
    readings = night_readings([spo2_block(spo2, 1.0)], len(spo2))
    total, share = uniform_filter1d([np.nan_to_num(readings), ~np.isnan(readings)], averaged_s)
    means = np.divide(total, share, out=np.full(len(spo2), np.nan), where=~np.isnan(readings))
    return replace(spo2_block(means[::RING_STEP_S].round(), 1 / RING_STEP_S), start_s=later_s)


def oxygen_rows(spo2: Spo2, spec: FeatureSpec) -> dict[LabelledNight, Matrix]:
    """Each epoch's oxygen features, or NaN. Two epochs in seven are seen through another oximeter."""
    return {night: _rows(night, values, spec) for night, values in spo2.items()}


def _rows(night: LabelledNight, spo2: FloatArray, spec: FeatureSpec) -> Matrix:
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
    """`model` with an oxygen part, fitted on scores from heart models that had not met the sleeper."""
    streams = []
    for held in corpus.held_out(without) if rows else ():
        if held.night in rows:
            features = np.column_stack([held.scores, rows[held.night][held.assessed]])
            kept = ~np.isnan(features).any(axis=1)
            streams.append(Examples(features[kept].astype(np.float32), held.labels[kept]))
    return replace(model, oxygen=fit_oxygen(streams)) if streams else model


def evaluate_oxygen(data: Data, window: WindowSettings, progress: Progress = None) -> Json:
    """The folds of `evaluate subjects`, with and without SpO2."""
    spec, nights = FeatureSpec(STANDARD, window), training_nights(data)
    spo2, checked = las_palmas_spo2(data, nights, spec), apnea_ecg_spo2(data, nights)
    healthy = next((values for night, values in spo2.items() if night.ahi_group != PATIENT), None)
    steps = Steps(progress, len(nights) + FOLDS * (2 * CALIBRATION_FITS + 1) * FIT_STEPS)
    corpus, rows = Corpus(nights, spec, steps), oxygen_rows(spo2, spec)

    groups: dict[str, list[Judged]] = {}
    records = []
    for fold in steps.over(corpus.folds(), FIT_STEPS):
        model = with_oxygen(calibrated(corpus.fit(fold), corpus.held_out(fold)), corpus, rows, fold)
        for night, values in {**spo2, **checked}.items():
            for name, sides in _trials(night, values, healthy) if night.subject in fold else ():
                result = _judged(night, model, sides)
                records.append({**result.as_json(), "signals": name})
                groups.setdefault(f"{CHECK if night in checked else LAS_PALMAS}, {name}", []).append(result)
                if night in spo2 and name in (ALONE, JOINED):
                    groups.setdefault(f"its {night.name.rstrip(string.digits)} nights, {name}", []).append(
                        result
                    )
    groups = dict(sorted(groups.items()))
    screened = tables({}, {name: results for name, results in groups.items() if not name.startswith("its")})
    return {
        **screened,
        "rows": [
            {**pooled_row(name, results), "epoch_kappa": _epoch_kappa(results)}
            for name, results in groups.items()
        ],
        "notes": [
            f"{FOLDS} folds, split by person. The oxygen part is fitted inside each.",
            NESTED,
            PER_MINUTE,
        ],
        "records": sorted(records, key=lambda record: record["record"]),
    }


def _trials(
    night: LabelledNight, spo2: FloatArray, healthy: FloatArray | None
) -> Iterator[tuple[str, list[SideSamples]]]:
    whole = spo2_block(spo2, 1.0)
    yield ALONE, []
    yield JOINED, [whole]
    if night.database == LAS_PALMAS:
        yield "with SpO2 as from a ring", [as_a_ring(spo2, *UNSEEN)]
        yield "with SpO2 for half the night", [whole.between(0, night.duration_s / 2)]
        if night.ahi_group == PATIENT and healthy is not None:
            yield "with a control's SpO2 for a patient's", [spo2_block(np.resize(healthy, len(spo2)), 1.0)]


def _judged(record: LabelledNight, model: Model, sides: Sequence[SideSamples]) -> Judged:
    night = analyze_blocks([*sides, *record.blocks()], None, model)
    return Judged(record, night.summary, night.epochs, compare_minutes(night.epochs, record.labels(MINUTE_S)))


def _epoch_kappa(results: Sequence[Judged]) -> float | None:
    total = Confusion()
    for result in results:
        labels = result.record.labels(result.epochs[0].duration_s)
        is_apnea = np.array([epoch.label == "apnea" for epoch in result.epochs])
        total += Confusion.of(labels[labels >= 0], is_apnea[labels >= 0])
    kappa: float | None = total.as_json()["kappa"]
    return kappa
