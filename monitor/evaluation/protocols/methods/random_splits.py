"""The protocols of the short-epoch and texture papers, which split picked stretches at random."""

from collections.abc import Sequence

import numpy as np

from monitor.errors import InputError
from monitor.evaluation.datasets import databases
from monitor.evaluation.datasets.folders import (
    APNEA_ECG,
    SLEEP_ECG,
    Data,
    those_there,
)
from monitor.evaluation.datasets.sleep_ecg_cases import scored_stretches
from monitor.evaluation.metrics import Confusion, percent
from monitor.events import BoolArray, FloatArray, Json
from monitor.methods import texture
from monitor.methods.hilbert import subject_class
from monitor.methods.learning import fit_linear_svm, linear_scores, standardise
from monitor.methods.method import apnea_share
from monitor.methods.perceptron import select_features
from monitor.methods.short_epoch import EPOCH_LENGTHS_S
from monitor.training.method_cases import Case, beat_cases
from monitor.training.progress import Progress, counting

# The first and last minute of each record's regular stretch, then of its apnea stretch.
STRETCHES_MIN = {"a03": ((147, 177), (186, 216)), "b02": ((117, 137), (77, 97))}
SHORT_EPOCH_PUBLISHED_PCT = {10: 86.1, 15: 96.5, 30: 95.0}
SHORT_EPOCH_TEST_SHARE = 0.2
SHORT_EPOCH_SPLITS = 100  # The paper drew one, which tests only a few dozen epochs.

PEOPLE_PER_CLASS = 7
CLIPS_PER_PERSON = 4
TEXTURE_TEST_SHARE = 0.3
TEXTURE_SPLITS = 500
TEXTURE_PUBLISHED_PCT = 97.8
# A clip is clear if this share of its minutes is apnea: at least the first, or at most the second. The paper
# does not say how it picked its clips.
CLEAR_APNEA, CLEAR_NORMAL = 0.8, 0.2

Clips = tuple[FloatArray, BoolArray, np.typing.NDArray[np.str_]]  # Features, labels and people.


def _stretches(case: Case, length_s: int) -> tuple[FloatArray, BoolArray]:
    """Return the features and labels of the epochs in the paper's regular and apnea stretches of a record."""
    epochs = case.example("short-epoch").measures.by_length[length_s]
    regular, apnea = (
        epochs[first * 60 // length_s : last * 60 // length_s]
        for first, last in STRETCHES_MIN[case.record.name]
    )
    features, is_apnea = np.vstack([regular, apnea]), np.repeat([False, True], [len(regular), len(apnea)])
    measured = np.isfinite(features).all(axis=1)
    return features[measured], is_apnea[measured]


def _random_splits(features: FloatArray, is_apnea: BoolArray) -> list[Confusion]:
    """Test a linear SVM on each of `SHORT_EPOCH_SPLITS` random splits, and return each split's result."""
    results = []
    for tested in (
        np.random.default_rng(0).random((SHORT_EPOCH_SPLITS, len(features))) <= SHORT_EPOCH_TEST_SHARE
    ):
        weights = fit_linear_svm(features[~tested], is_apnea[~tested])
        results.append(Confusion.of(is_apnea[tested], linear_scores(features[tested], weights) > 0))
    return results


def evaluate_short_epoch(data: Data, progress: Progress = None) -> Json:
    """Reproduce the short-epoch paper: random splits of its picked stretches of a03 and b02."""
    cases = beat_cases(databases.apnea_ecg(data, STRETCHES_MIN.__contains__), progress)
    if len(cases) < len(STRETCHES_MIN):
        raise InputError(f"this protocol needs the Apnea-ECG records a03 and b02. Put them in {data}.")
    rows = []
    for length_s in EPOCH_LENGTHS_S:
        parts = {case.record.name: _stretches(case, length_s) for case in cases}
        features, is_apnea = zip(*parts.values(), strict=True)
        for records, part in {"both": (np.vstack(features), np.concatenate(is_apnea)), **parts}.items():
            results = _random_splits(*part)
            low, high = np.percentile([result.accuracy or 0.0 for result in results], [2.5, 97.5])
            rows.append(
                {
                    "epoch_s": length_s,
                    "records": records,
                    "epochs": len(part[1]),
                    **sum(results, Confusion()).as_json(),
                    "split_low_pct": percent(low),
                    "split_high_pct": percent(high),
                    "published_pct": SHORT_EPOCH_PUBLISHED_PCT[length_s],
                }
            )
    notes = [
        f"The mean of {SHORT_EPOCH_SPLITS} random 80/20 splits, and the range of the middle 95 % of them. "
        "Neighbouring epochs fall on both sides of a split, so this is no estimate for a new night.",
        "From beat annotations, so the paper's R-peak rule plays no part.",
    ]
    return {"rows": rows, "notes": notes}


def _clear_clips(case: Case, columns: int) -> Clips:
    """Return the clips of a case that do not overlap and are clearly apnea or clearly normal.

    Only the first `columns` features are kept.
    """
    clips = case.example("texture").measures
    apart = slice(None, None, texture.CLIP_S // texture.STEP_S + 1)
    features = clips.features[apart, :columns]
    shares = apnea_share(case.labels, clips.starts_s[apart], clips.length_s)
    clear = np.isfinite(features).all(axis=1) & ((shares >= CLEAR_APNEA) | (shares <= CLEAR_NORMAL))
    return features[clear], shares[clear] >= CLEAR_APNEA, np.full(clear.sum(), case.record.subject)


def _join(parts: Sequence[Clips]) -> Clips:
    features, is_apnea, people = (np.concatenate(column) for column in zip(*parts, strict=True))
    return features, is_apnea, people


def _papers_sample(cases: Sequence[Case]) -> Clips:
    """Pick clips as the paper did: four from each of seven people with apnea and seven without.

    The people are the first who have enough clear clips, and their clips are spread over the night.
    """
    parts: dict[str, dict[str, Clips]] = {"apnea": {}, "control": {}}
    for case in cases:
        kind, person = subject_class(case.labels), case.record.subject
        if kind and len(parts[kind]) < PEOPLE_PER_CLASS and person not in parts[kind]:
            features, is_apnea, people = _clear_clips(case, texture.NETWORKS["rr"])
            rows = np.flatnonzero(is_apnea == (kind == "apnea"))
            if len(rows) >= CLIPS_PER_PERSON:
                rows = rows[np.linspace(0, len(rows) - 1, CLIPS_PER_PERSON).astype(int)]
                parts[kind][person] = features[rows], is_apnea[rows], people[rows]
    if min(map(len, parts.values())) < PEOPLE_PER_CLASS:
        raise InputError("this protocol needs the whole Apnea-ECG learning set. Add the missing records.")
    return _join([*parts["apnea"].values(), *parts["control"].values()])


def monte_carlo(clips: Clips, *, as_published: bool, runs: int) -> Confusion:
    """Test the texture network on `runs` random splits, and return the pooled result.

    With `as_published`, features are chosen on all the clips, and a person's clips can fall on both sides of
    a split. Otherwise the split is by person, and nothing is chosen on the test clips.
    """
    features, is_apnea, people = clips
    if as_published:
        features = features[:, select_features(standardise(features)[0], is_apnea)]
    units = np.arange(len(people)) if as_published else np.unique(people, return_inverse=True)[1]
    random, total = np.random.default_rng(0), Confusion()
    for run in range(runs):
        tested = random.permutation(units.max() + 1)[units] < round(TEXTURE_TEST_SHARE * (units.max() + 1))
        network = texture.fit_network(features[~tested], is_apnea[~tested], seed=run)
        total += Confusion.of(is_apnea[tested], texture.network_scores(features[tested], network) > 0)
    return total


def evaluate_texture(data: Data, progress: Progress = None) -> Json:
    """Reproduce the texture paper on 56 picked clips of 14 people, and on sleep-ecg's clear clips.

    Each sample is split both as published and by person.
    """
    learning, stretches = those_there(data, databases.learning_set, scored_stretches)
    samples = {(APNEA_ECG, "RR"): _papers_sample(beat_cases(learning))} if learning else {}
    if stretches:
        for inputs, network in ("RR", "rr"), ("RR, envelope", "ecg"):
            clips = [_clear_clips(case, texture.NETWORKS[network]) for case in stretches]
            samples[SLEEP_ECG, inputs] = _join(clips)
    rows = [
        {
            "data": database,
            "inputs": inputs,
            "split": "as published" if as_published else "by person",
            "clips": len(samples[database, inputs][1]),
            **monte_carlo(
                samples[database, inputs], as_published=as_published, runs=TEXTURE_SPLITS
            ).as_json(),
        }
        for (database, inputs), as_published in counting(
            [(key, way) for key in samples for way in (True, False)], progress
        )
    ]
    notes = [
        f"The mean of {TEXTURE_SPLITS} random 70/30 splits. "
        f"The paper gives {TEXTURE_PUBLISHED_PCT} % on its private clips.",
        "As published, features are chosen on all clips, and a person's clips fall on both sides.",
        "Apnea-ECG is from beat annotations. sleep-ecg is from raw ECG, in 10-minute clips.",
    ]
    return {"rows": rows, "notes": notes}
