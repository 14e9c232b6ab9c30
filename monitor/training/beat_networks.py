"""Fit the networks that tell wide beats and an irregular rhythm, from records that experts annotated."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.neural_network import MLPClassifier

from monitor.arrhythmia.irregular import GROUP, irregular_features
from monitor.arrhythmia.networks import Network
from monitor.arrhythmia.wide import wide_features
from monitor.ecg.front_end import Evidence
from monitor.events import FloatArray
from monitor.events.rhythm import NORMAL, UNSURE, WIDE

HIDDEN_UNITS = 32
WIDE_PENALTY, IRREGULAR_PENALTY = 0.5, 1.0
# A record gives at most this many examples of each answer, so that no one heart teaches too much.
MOST_NO, MOST_YES = 1200, 400
# Fibrillation is much the same at any rate, and annotated spells are few, so they are also slowed and sped.
STRETCHES = (0.7, 1.0, 1.4)
MEMBERS = 4  # Networks from different random starts are averaged, which steadies the result.


@dataclass(frozen=True, eq=False)
class AnnotatedBeats:
    """The beats that were found in a record, each with what its annotators said there."""

    times_s: FloatArray
    quality: FloatArray
    seen: FloatArray
    evidence: Evidence | None  # None if the record has no ECG.
    classes: FloatArray  # `NORMAL` for a false beat, and `UNSURE` for one that is not scored.
    fibrillates: FloatArray  # 1 or 0, or NaN where the rhythm is not known.


def fit_wide(records: Iterable[AnnotatedBeats]) -> Network:
    """Fit the network for wide beats on records that have an ECG."""
    examples = []
    for one in records:
        assert one.evidence
        features = wide_features(one.times_s, one.quality, one.evidence.traits, 0, False)
        examples.append((features, np.where(one.classes == UNSURE, np.nan, one.classes == WIDE)))
    return _fit(examples, WIDE_PENALTY)


def fit_irregular(records: Iterable[AnnotatedBeats]) -> Network:
    """Fit the network for an irregular rhythm.

    A record with an ECG also counts as a list of beats, in which the wide ones cannot be left out.
    """
    examples = []
    for one in records:
        count = len(one.times_s)
        answers = one.fibrillates[np.minimum(np.arange(0, count, GROUP) + GROUP // 2, count - 1)]
        for classes in (np.full(count, float(NORMAL)), one.classes)[: 2 if one.evidence else 1]:
            examples += [
                (irregular_features(stretch * one.times_s, one.quality, one.seen, classes, 0, count), answers)
                for stretch in (STRETCHES if one.evidence else (1.0,))
            ]
    return _fit(examples, IRREGULAR_PENALTY)


def _fit(examples: Sequence[tuple[FloatArray, FloatArray]], penalty: float) -> Network:
    """Fit a network on each record's features and answers. An example with NaN in either is left out."""
    random, rows, answers = np.random.default_rng(0), [], []
    for features, own in examples:
        for answer, most in ((0, MOST_NO), (1, MOST_YES)):
            chosen = random.permutation(np.flatnonzero((own == answer) & ~np.isnan(features[:, 0])))[:most]
            rows.append(features[chosen])
            answers += [answer] * len(chosen)
    table = np.concatenate(rows)
    mean, scale = table.mean(axis=0), table.std(axis=0)
    members = [
        MLPClassifier(
            [HIDDEN_UNITS // MEMBERS],
            alpha=penalty,
            batch_size=min(512, len(table)),
            max_iter=2000,  # It stops long before this, once the loss has settled.
            learning_rate_init=0.005,
            random_state=seed,
        ).fit((table - mean) / scale, answers)
        for seed in range(MEMBERS)
    ]
    weights = np.hstack([member.coefs_[0] for member in members]) / scale[:, None]
    biases = np.concatenate([member.intercepts_[0] for member in members]) - mean @ weights
    output = np.concatenate([member.coefs_[1][:, 0] for member in members])
    bias = sum(member.intercepts_[1][0] for member in members)
    return Network(np.vstack([weights, biases]), np.append(output, bias) / MEMBERS)
