"""Measure what training on one scored night gains on the same person's other nights."""

from collections.abc import Sequence
from dataclasses import replace

from monitor.errors import InputError
from monitor.evaluation.datasets.databases import SAME_NIGHT, apnea_ecg, learning_set, training_nights
from monitor.evaluation.datasets.folders import (
    TEST_LABELS,
    Data,
    folders_of,
)
from monitor.evaluation.judging import Judged, pooled_row, tables
from monitor.evaluation.protocols.held_out import PER_MINUTE
from monitor.events import Json
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.model.examples import Examples
from monitor.model.personal import held_out_gain, personalise
from monitor.training.corpus import CALIBRATION_FITS, FIT_STEPS, Corpus, calibrated
from monitor.training.labelled_night import LabelledNight
from monitor.training.progress import Progress, Steps
from monitor.training.scored_nights import collect_examples

DELAYS = range(7)


def evaluate_later_nights(data: Data, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Adapt a model to each person's first record, and test it on their others.

    The population model that it starts from is fitted without that person.
    """
    labelled = apnea_ecg(data)
    people, nights = _repeat_sleepers(labelled, data), training_nights(data)
    if not any(night.is_test for night in labelled):
        folders_of(data).go_without(TEST_LABELS)
    steps = Steps(progress, len(nights) + (len(people) + CALIBRATION_FITS) * FIT_STEPS)
    corpus = Corpus(nights, spec, steps)
    held = corpus.held_out()
    before, after = [], []
    for first, *later in steps.over(people, FIT_STEPS):
        others = [one for one in held if one.night.subject != first.subject]
        population = calibrated(corpus.fit(without={first.subject}), others, personal=True)
        own = personalise(population, [_examples(first, spec)], first.subject)
        before += [Judged.of(night, population) for night in later]
        after += [Judged.of(night, own) for night in later]
    records = [
        {
            "record": old.record.name,
            "population_pct": old.as_json()["accuracy_pct"],
            "personal_pct": new.as_json()["accuracy_pct"],
        }
        for old, new in zip(before, after, strict=True)
    ]
    worse = sum(record["personal_pct"] < record["population_pct"] for record in records)
    groups = {"population model": before, "with one scored night": after}
    return {
        **tables(groups, groups),
        "notes": [
            f"{len(people)} people. Adapting made {worse} of their {len(after)} nights worse.",
            PER_MINUTE,
        ],
        "records": records,
    }


def evaluate_personal_delay(data: Data, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Test whether a delay chosen on each person's first night beats the common delay on their others.

    Only the learning set's people are tested.
    """
    people, nights = _repeat_sleepers(learning_set(data), data), training_nights(data)
    steps = Steps(progress, len(nights) + len(people) * 2 * FIT_STEPS)
    corpus = Corpus(nights, spec, steps)
    common: list[Judged] = []
    chosen: list[Judged] = []
    delays = []
    for first, *later in steps.over(people, 2 * FIT_STEPS):
        population = corpus.fit(without={first.subject})
        # The common delay comes first, so that it wins a tie.
        ordered = sorted(DELAYS, key=lambda delay: abs(delay - spec.window.delay_epochs))
        candidates = [population.with_window(replace(spec.window, delay_epochs=delay)) for delay in ordered]
        best = max(candidates, key=lambda model: _held_out_accuracy(model, first))
        delays.append(best.spec.window.delay_epochs)
        for results, model in ((common, population), (chosen, best)):
            own = personalise(model, [_examples(first, model.spec)], first.subject)
            results += [Judged.of(night, own) for night in later]
    return {
        "rows": [pooled_row("the common delay", common), pooled_row("each person's own delay", chosen)],
        "notes": [f"Delays chosen on contiguous held-out blocks, in epochs: {sorted(delays)}.", PER_MINUTE],
    }


def _held_out_accuracy(model: Model, night: LabelledNight) -> float:
    """Return the cross-validated accuracy of `model` once adapted to a night, or 0 for too short a night."""
    gain = held_out_gain(model, [_examples(night, model.spec)])
    return gain.after if gain else 0.0


def _examples(night: LabelledNight, spec: FeatureSpec) -> Examples:
    return collect_examples(night.blocks(), night.scoring, spec)


def _repeat_sleepers(nights: Sequence[LabelledNight], data: Data) -> list[list[LabelledNight]]:
    """Return the nights of each person who has more than one. Duplicate records do not count."""
    by_subject: dict[str, list[LabelledNight]] = {}
    for night in nights:
        if night.name not in SAME_NIGHT:
            by_subject.setdefault(night.subject, []).append(night)
    people = [own for own in by_subject.values() if len(own) > 1]
    if not people:
        raise InputError(f"nobody in {data} has two nights. Download the whole of Apnea-ECG.")
    return people
