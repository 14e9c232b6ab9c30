"""Measure what SpO2 adds to the heart's verdicts, for people whom the model was not fitted on."""

import string
from collections.abc import Iterator, Sequence

import numpy as np

from monitor.config import WindowSettings
from monitor.config.recipes import STANDARD
from monitor.engine import spo2_block
from monitor.evaluation.datasets.databases import training_nights
from monitor.evaluation.datasets.folders import (
    APNEA_ECG_SPO2,
    LAS_PALMAS,
    Data,
)
from monitor.evaluation.datasets.spo2_traces import apnea_ecg_spo2, las_palmas_spo2
from monitor.evaluation.judging import Judged, pooled_row, tables
from monitor.evaluation.metrics import MINUTE_S, Confusion, compare_minutes
from monitor.evaluation.protocols.held_out import NESTED, PER_MINUTE
from monitor.events import FloatArray, Json, SideSamples
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.night import analyze_blocks
from monitor.training.corpus import CALIBRATION_FITS, FIT_STEPS, FOLDS, Corpus, calibrated
from monitor.training.labelled_night import PATIENT, LabelledNight
from monitor.training.oxygen_part import as_a_ring, oxygen_rows, with_oxygen
from monitor.training.progress import Progress, Steps

CHECK = APNEA_ECG_SPO2  # This SpO2 is from another hospital. It never trains or tunes a model.
# For `as_a_ring`: the averaging and delay, in seconds, of an oximeter that no fit has seen.
UNSEEN = (8, 5.0)
ALONE, JOINED = "beats alone", "with SpO2"


def evaluate_oxygen(data: Data, window: WindowSettings, progress: Progress = None) -> Json:
    """Judge each night that has SpO2 both with and without it, in the folds of `evaluate subjects`."""
    spec, nights = FeatureSpec(STANDARD, window), training_nights(data)
    spo2, checked = las_palmas_spo2(data, nights, spec), apnea_ecg_spo2(data, nights)
    healthy = next((values for night, values in spo2.items() if night.ahi_group != PATIENT), None)
    steps = Steps(progress, len(nights) + FOLDS * (2 * CALIBRATION_FITS + 1) * FIT_STEPS)
    corpus, rows = Corpus(nights, spec, steps), oxygen_rows(spo2, spec)

    by_database: dict[str, list[Judged]] = {}
    by_sleeper_group: dict[str, list[Judged]] = {}  # The Las Palmas nights again, split three ways.
    records = []
    for fold in steps.over(corpus.folds(), FIT_STEPS):
        model = with_oxygen(calibrated(corpus.fit(fold), corpus.held_out(fold)), corpus, rows, fold)
        for night, values in {**spo2, **checked}.items():
            if night.subject not in fold:
                continue
            database = CHECK if night in checked else LAS_PALMAS
            for name, sides in _trials(night, values, healthy):
                result = _judged(night, model, sides)
                records.append({**result.as_json(), "signals": name})
                by_database.setdefault(f"{database}, {name}", []).append(result)
                if night in spo2 and name in (ALONE, JOINED):
                    letters = night.name.rstrip(string.digits)
                    by_sleeper_group.setdefault(f"its {letters} nights, {name}", []).append(result)
    groups = dict(sorted((by_database | by_sleeper_group).items()))
    screened = tables({}, dict(sorted(by_database.items())))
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
    """Yield each way of testing a night, as its name and the SpO2 that the engine is given.

    `healthy` is a control's SpO2, which stands in for a patient whose apneas leave it steady.
    """
    whole = spo2_block(spo2, 1.0)
    yield ALONE, []
    yield JOINED, [whole]
    if night.database == LAS_PALMAS:
        yield "with SpO2 as from a ring", [as_a_ring(spo2, *UNSEEN)]
        yield "with SpO2 for half the night", [whole.between(0, night.duration_s / 2)]
        if night.ahi_group == PATIENT and healthy is not None:
            yield "with a control's SpO2 for a patient's", [spo2_block(np.resize(healthy, len(spo2)), 1.0)]


def _judged(record: LabelledNight, model: Model, sides: Sequence[SideSamples]) -> Judged:
    """Judge a record from its beats together with the side channels in `sides`."""
    night = analyze_blocks([*sides, *record.blocks()], None, model)
    return Judged(record, night.summary, night.epochs, compare_minutes(night.epochs, record.labels(MINUTE_S)))


def _epoch_kappa(results: Sequence[Judged]) -> float | None:
    """Return Cohen's kappa over all the scored epochs, where the other figures are per minute."""
    total = Confusion()
    for result in results:
        labels = result.record.labels(result.epochs[0].duration_s)
        is_apnea = np.array([epoch.label == "apnea" for epoch in result.epochs])
        total += Confusion.of(labels[labels >= 0], is_apnea[labels >= 0])
    kappa: float | None = total.as_json()["kappa"]
    return kappa
