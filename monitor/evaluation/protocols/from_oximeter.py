"""Measure what a person's model gains by training on a night with an oximeter."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from string import digits
from typing import NamedTuple

from monitor.config import WindowSettings
from monitor.config.recipes import STANDARD
from monitor.engine import spo2_block
from monitor.evaluation.datasets.databases import SAME_NIGHT, apnea_ecg, training_nights
from monitor.evaluation.datasets.folders import APNEA_ECG_SPO2, LAS_PALMAS, Data
from monitor.evaluation.datasets.spo2_traces import apnea_ecg_spo2, las_palmas_spo2
from monitor.evaluation.judging import Judged, pooled_row, tables
from monitor.evaluation.metrics import MINUTE_S, compare_minutes, percent
from monitor.evaluation.protocols.held_out import PER_MINUTE
from monitor.events import Beats, FloatArray, Json
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.model.personal import GUARD_S
from monitor.night import NightRecord, analyze_blocks
from monitor.training.corpus import CALIBRATION_FITS, FIT_STEPS, FOLDS, Corpus, calibrated
from monitor.training.labelled_night import LabelledNight
from monitor.training.oximeter_nights import NothingToLearnError, oximeter_examples, taught_model
from monitor.training.oxygen_part import oxygen_rows, with_oxygen
from monitor.training.progress import Progress, Steps

STANDARD_MODEL, TAUGHT = "standard model", "taught by the oximeter"


class _Comparison(NamedTuple):
    """One night, judged by the standard model and again after training from an oximeter."""

    before: Judged
    after: Judged
    is_taught: bool  # False where the oximeter could teach nothing, so that both used the standard model.


def evaluate_from_oximeter(data: Data, window: WindowSettings, progress: Progress = None) -> Json:
    """Compare the standard model with one trained from an oximeter, in the folds of `evaluate subjects`.

    The nights that are tested are judged from their beats alone.
    """
    spec, nights = FeatureSpec(STANDARD, window), training_nights(data)
    spo2, repeated = las_palmas_spo2(data, nights, spec), apnea_ecg_spo2(data, nights)
    every = [night for night in apnea_ecg(data) if night.name not in SAME_NIGHT] if repeated else []
    steps = Steps(progress, len(nights) + FOLDS * (2 * CALIBRATION_FITS + 2) * FIT_STEPS)
    corpus, rows = Corpus(nights, spec, steps), oxygen_rows(spo2, spec)

    by_database: dict[str, list[_Comparison]] = {}
    by_sleeper_group: dict[str, list[_Comparison]] = {}  # The Las Palmas nights again, split three ways.
    for fold in steps.over(corpus.folds(), 2 * FIT_STEPS):
        model = calibrated(corpus.fit(fold), corpus.held_out(fold), personal=True)
        model = with_oxygen(model, corpus, rows, fold)
        for night in (night for night in repeated if night.subject in fold):
            own = _taught(model, night, repeated[night], 0.0, night.duration_s)
            for other in every:
                if other.subject == night.subject and other.name != night.name:
                    compared = _Comparison(
                        Judged.of(other, model), Judged.of(other, own), own.provenance.is_adapted
                    )
                    by_database.setdefault(f"{APNEA_ECG_SPO2}, other nights", []).append(compared)
        for night in (night for night in spo2 if night.subject in fold):
            compared, letters = _by_halves(model, night, spo2[night]), night.name.rstrip(digits)
            by_database.setdefault(f"{LAS_PALMAS}, halves", []).append(compared)
            by_sleeper_group.setdefault(f"{LAS_PALMAS}, halves of its {letters} nights", []).append(compared)

    groups = _before_and_after(by_database | by_sleeper_group)
    records = [_record(*compared) for name in sorted(by_database) for compared in by_database[name]]
    return {
        **tables({}, _before_and_after(by_database)),
        "rows": [pooled_row(name, results) for name, results in groups.items()],
        "notes": [
            f"{FOLDS} folds, split by person. The oximeter taught a model for "
            f"{sum(record['taught'] for record in records)} of these {len(records)} nights. The others keep "
            "the standard model, and count too.",
            PER_MINUTE,
        ],
        "records": records,
    }


def _before_and_after(comparisons: Mapping[str, Sequence[_Comparison]]) -> dict[str, list[Judged]]:
    """Split each named group of comparisons into the standard model's results and the taught model's."""
    groups = {}
    for name in sorted(comparisons):
        groups[f"{name}, {STANDARD_MODEL}"] = [compared.before for compared in comparisons[name]]
        groups[f"{name}, {TAUGHT}"] = [compared.after for compared in comparisons[name]]
    return groups


def _taught(model: Model, night: LabelledNight, spo2: FloatArray, start_s: float, end_s: float) -> Model:
    """Adapt `model` with the oximeter, on only the part of the night from `start_s` to `end_s`.

    Return `model` itself if that part can teach nothing.
    """
    times_s = night.beat_times_s[slice(*night.beat_times_s.searchsorted([start_s, end_s]))] - start_s
    blocks = spo2_block(spo2[int(start_s) : int(end_s)], 1.0), Beats(times_s, end_s - start_s)
    with suppress(NothingToLearnError):
        return taught_model(model, [oximeter_examples(blocks, model)], TAUGHT)
    return model


def _by_halves(model: Model, record: LabelledNight, spo2: FloatArray) -> _Comparison:
    """Judge a night with `model`, and again with each half judged by a model adapted to the other half.

    The `GUARD_S` next to the tested half are left out of training.
    """
    half = int(record.duration_s / 2 // MINUTE_S * MINUTE_S // model.epoch_s)
    middle_s = half * model.epoch_s
    parts_s = (
        (min(middle_s + GUARD_S, record.duration_s), record.duration_s),
        (0.0, max(middle_s - GUARD_S, 0)),
    )
    models = [_taught(model, record, spo2, *part_s) for part_s in parts_s]
    first, second = (analyze_blocks(record.blocks(), None, own) for own in models)
    epochs = (*first.epochs[:half], *second.epochs[half:])
    taught = [own for own in models if own.provenance.is_adapted]
    whole = NightRecord(taught[0] if taught else model)
    whole.carry_on(replace(first, epochs=epochs), epochs)
    after = Judged(record, whole.summary(), epochs, compare_minutes(epochs, record.labels(MINUTE_S)))
    return _Comparison(Judged.of(record, model), after, bool(taught))


def _record(before: Judged, after: Judged, is_taught: bool) -> Json:
    """Return one night's row, with its accuracy and outcome before and after training."""
    return {
        "record": before.record.name,
        "taught": is_taught,
        "population_pct": percent(before.minutes.accuracy),
        "personal_pct": percent(after.minutes.accuracy),
        "population_screening": before.night.screening,
        "personal_screening": after.night.screening,
    }
