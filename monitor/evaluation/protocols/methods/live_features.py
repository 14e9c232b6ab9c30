"""Would derived respiration, or another method's features, improve the live model?

Only sleep-ecg has the raw ECG to tell. The live score of each of its epochs comes from a model that never
saw that person, run over the whole slpdb night so that it has its usual history. A logistic regression,
fitted on the other people, then joins that score to each set of candidate features.

The best candidate there needs only beats, so it is also tried inside the SVM, on every training night.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import numpy as np
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from monitor.errors import InputError
from monitor.evaluation.datasets import databases
from monitor.evaluation.datasets.folders import (
    SLEEP_ECG,
    SLPDB,
    Data,
    those_there,
)
from monitor.evaluation.datasets.sleep_ecg_cases import epoch_starts, scored_epochs, scored_stretches
from monitor.evaluation.metrics import auc, percent, person_interval
from monitor.evaluation.protocols.methods.person_folds import splittable
from monitor.events import BoolArray, FloatArray, Json
from monitor.hrv import FeatureSpec
from monitor.hrv.features import Feature
from monitor.hrv.intervals import clean_intervals, intervals_of
from monitor.hrv.time_domain import time_domain_features
from monitor.methods import coupling, hilbert, series, texture, wavelet
from monitor.methods.learning import standardise
from monitor.model.examples import Examples
from monitor.model.population import fit_population
from monitor.night import Heartbeats, Night
from monitor.training.corpus import FIT_STEPS, FOLDS, Corpus
from monitor.training.labelled_night import LabelledNight
from monitor.training.method_cases import Case
from monitor.training.progress import Progress, Steps

EPOCH_S = 30
HORIZON_S = 210  # How long after the epoch's end a feature may look.
# A clip ends at the horizon. Beyond the recording's ends, each series stays level.
CLIP_S = coupling.WINDOW_S
EPOCH = slice(CLIP_S - HORIZON_S - EPOCH_S, CLIP_S - HORIZON_S)
NEAR, WIDE = (slice(EPOCH.start - reach_s, EPOCH.stop + reach_s) for reach_s in (45, 135))
# Columns of the Morlet transform: two apnea bands, the band between, and slow and fast breathing.
BANDS = (slice(0, 2), slice(2, 6), slice(6, 14), slice(14, 26), slice(26, 40))
# The 13 texture features that Al-Abed chose.
RR_TEXTURES = ("ASM2", "IDM4", "COR4", "ASM4", "ENT4", "IND4", "ENT8", "IND9", "ASM10")
ENVELOPE_TEXTURES = ("IDM2", "IDM4", "IDM5", "IDM8")
MORLET_RR = "wavelet of RR"
TINY = 1e-9

PENALTY_C = 0.01  # The regression's C. The penalty is strong, since 14 people are few.
LIVE_WEIGHT = 30.0  # Scaling the live score up all but frees it from the penalty.

NightScores = dict[LabelledNight, FloatArray]


def _clip(night: Night, start_s: float) -> Night:
    """Return a night with only the beats of the `CLIP_S` that end at the horizon of the epoch at `start_s`.

    The cut comes before any cleaning or filtering, so that neither can see past the horizon.
    """
    from_s = start_s - EPOCH.start
    kept = slice(*night.heartbeats.times_s.searchsorted([from_s, from_s + CLIP_S]))
    columns = (getattr(night.heartbeats, part.name) for part in fields(Heartbeats) if not part.kw_only)
    beats = Heartbeats(*(column[kept] for column in columns))
    return replace(night, heartbeats=replace(beats, times_s=beats.times_s - from_s))


def _bands(signal: FloatArray) -> FloatArray:
    """Return a signal's log Morlet magnitude, with a row for each second and a column for each band."""
    magnitudes = wavelet.morlet_magnitudes(signal) + wavelet.FLOOR
    return np.asarray(np.log(np.column_stack([magnitudes[:, band].mean(axis=1) for band in BANDS])))


def _respiration(amplitude: FloatArray) -> FloatArray:
    """Return features of ECG-derived respiration, from the R wave's amplitude in each second.

    They measure how much of its swing is slow, and how the depth of breathing varies around the epoch.
    """
    bands = _bands(amplitude)
    depth = bands[:, -2:].max(axis=1)
    slow = [bands[span, :3].mean(axis=0) - depth[span].mean() for span in (NEAR, WIDE)]
    usual = np.median(depth[WIDE])
    changes = depth[EPOCH].min() - usual, depth[EPOCH].mean() - usual, depth[NEAR].std(), depth[WIDE].std()
    return np.concatenate([*slow, [usual, *changes]])


def _hilbert(clip: Night) -> FloatArray:
    """Return the Hilbert method's features around the epoch.

    They are the mean and spread of log amplitude and of frequency, and the share of time at a low frequency.
    """
    amplitude, frequency_hz = hilbert.amplitude_and_frequency(hilbert.band_limited_intervals(clip, CLIP_S))
    level, frequency_hz = np.log(amplitude[WIDE] + TINY), frequency_hz[WIDE]
    low = (frequency_hz <= hilbert.MAX_FREQUENCY_HZ).mean()
    return np.array([level.mean(), level.std(), frequency_hz.mean(), frequency_hz.std(), low])


def _textures(signal: FloatArray, names: tuple[str, ...]) -> FloatArray:
    """Return the texture features of a signal that are listed in `names`."""
    return texture.texture_features(signal)[[texture.SERIES_FEATURES.index(name) for name in names]]


def candidate_features(night: Night, start_s: float) -> dict[str, FloatArray]:
    """Return the candidate features of the epoch at `start_s`, by their source.

    None sees past its horizon.
    """
    clip = _clip(night, start_s)
    beats, nn = clip.heartbeats, series.nn_intervals(clip)
    unit = float(np.nanmedian(beats.amplitude)) if series.has_ecg(clip) else 1.0
    amplitude, *areas = (
        series.derived_respiration(clip, values / unit)
        for values in (beats.amplitude, beats.qrs_area, beats.qrst_area, beats.rr_area)
    )
    rr_s, envelope = series.resample(*nn, CLIP_S, cubic=True), series.resample(*amplitude, CLIP_S, cubic=True)
    power = coupling.coherent_cross_power(
        *(series.resample(*x, CLIP_S, coupling.RATE_HZ) for x in (nn, amplitude))
    )
    even_areas = [series.resample(*area, CLIP_S, cubic=True) / wavelet.AREA_UNIT_S for area in areas]
    intervals = intervals_of(beats.times_s, beats.quality)
    return {
        "derived respiration": _respiration(envelope),
        "hilbert": _hilbert(clip),
        "coupling": logit(coupling.band_shares(power[None] + np.finfo(float).tiny)[0]),
        "short-epoch": np.sqrt(
            time_domain_features(intervals, *intervals.end_s.searchsorted([EPOCH.start, EPOCH.stop]))
        ),
        "texture": np.concatenate([_textures(rr_s, RR_TEXTURES), _textures(envelope, ENVELOPE_TEXTURES)]),
        MORLET_RR: _bands(rr_s)[EPOCH].mean(axis=0),
        "wavelet of areas": np.concatenate([_bands(area)[EPOCH].mean(axis=0) for area in even_areas]),
    }


def whole_night_bands(beat_times_s: FloatArray, epochs: int) -> FloatArray:
    """Return the `MORLET_RR` features of every epoch of a night at once.

    Only the tails of the slowest wavelets reach past an epoch's horizon.
    """
    rr_s = series.resample(*clean_intervals(beat_times_s), epochs * EPOCH_S, cubic=True)
    return np.asarray(_bands(rr_s).reshape(epochs, EPOCH_S, -1).mean(axis=1))


class _WithMorletBands(FeatureSpec):
    """A recipe's features, with the Morlet bands of the RR interval added."""

    @property
    def features(self) -> tuple[Feature, ...]:
        return *super().features, *(Feature(f"morlet_{band}", MORLET_RR) for band in range(len(BANDS)))


def _joined(live: FloatArray, extra: FloatArray, is_apnea: BoolArray, people: Sequence[str]) -> FloatArray:
    """Return each epoch's log odds of apnea, from a logistic regression on the live score and `extra`.

    Each person's epochs are scored by a regression that was fitted on everybody else.
    """
    log_odds = np.empty(len(live))
    for person in set(people):
        tested = np.array(people) == person
        _, mean, scale = standardise(extra[~tested])
        inputs = np.column_stack([LIVE_WEIGHT * live, (extra - mean) / scale])
        # The same as giving it C, whose name changes between versions of scikit-learn.
        weights = np.full((~tested).sum(), PENALTY_C)
        regression = LogisticRegression(solver="newton-cholesky").fit(
            inputs[~tested], is_apnea[~tested], weights
        )
        log_odds[tested] = regression.decision_function(inputs[tested])
    return log_odds


def _gain(before: FloatArray, after: FloatArray, is_apnea: BoolArray, people: Sequence[str]) -> Json:
    """Return the change in accuracy from the scores `before` to those `after`, with its interval and AUCs."""
    was_right = (before > 0) == is_apnea
    gained = ((after > 0) == is_apnea).astype(float) - was_right
    low, high = person_interval(people, lambda rows: float(gained[rows].mean()))
    return {
        "epochs": len(is_apnea),
        "accuracy_pct": percent(was_right.mean()),
        "always_normal_pct": percent(1 - is_apnea.mean()),
        "gain_pct": percent(gained.mean()),
        "low_pct": percent(low),
        "high_pct": percent(high),
        "auc": round(auc(is_apnea, before), 3),
        "auc_after": round(auc(is_apnea, after), 3),
    }


def compare_candidates(
    live: FloatArray, extras: Mapping[str, FloatArray], is_apnea: BoolArray, people: Sequence[str]
) -> list[Json]:
    """Return a row for each candidate, with its gain over the same regression on the live score alone."""
    alone = _joined(live, np.empty((len(live), 0)), is_apnea, people)
    return [
        {"added": name, **_gain(alone, _joined(live, extra, is_apnea, people), is_apnea, people)}
        for name, extra in extras.items()
    ]


def _held_out_scores(
    examples: Mapping[LabelledNight, Examples], spec: FeatureSpec, folds: list[set[str]], steps: Steps
) -> NightScores:
    """Score every epoch with a model fitted on other people's whole nights. An unknown epoch gets NaN."""
    scores = {}
    for people in steps.over(folds, FIT_STEPS):
        others = [stream for night, stream in examples.items() if night.subject not in people]
        (svm,) = fit_population(others, spec).machines
        for night, stream in examples.items():
            if night.subject in people:
                scores[night] = np.full(len(stream.labels), np.nan)
                scores[night][stream.assessed] = svm.scores(stream.features[stream.assessed])
    return scores


def _on_sleep_ecg(data: Data, cases: Sequence[Case], scores: NightScores, steps: Steps) -> list[Json]:
    """Return the gain on sleep-ecg from joining each source of candidate features to the live score."""
    table = databases.read_table(databases.sleep_ecg_folder(data) / "segments.csv", "segment", "offset_s")
    places = {row["segment"]: row for row in table}
    seconds = {night.name: np.repeat(epochs, EPOCH_S) for night, epochs in scores.items()}
    live, truth, people, features = [], [], [], []
    for case in steps.over(cases):
        record, offset_s = (places[case.record.name][column] for column in ("slpdb_record", "offset_s"))
        if record not in seconds:
            raise InputError(f"{case.record.name} is part of {record}, which is missing. Add that to slpdb.")
        epochs = zip(epoch_starts(case), *scored_epochs(case, seconds[record][int(offset_s) :]), strict=True)
        for start_s, is_apnea, score in epochs:
            extras = candidate_features(case.night, start_s)
            if np.isfinite(np.concatenate([[score], *extras.values()])).all():
                live.append(score)
                truth.append(is_apnea)
                people.append(case.record.subject)
                features.append(extras)
    by_source = {name: np.array([epoch[name] for epoch in features]) for name in features[0]}
    by_source["all of them"] = np.hstack(list(by_source.values()))
    rows = compare_candidates(np.array(live), by_source, np.array(truth), people)
    return [{"data": SLEEP_ECG, **row} for row in rows]


def _inside_the_svm(corpus: Corpus, before: NightScores, steps: Steps) -> list[Json]:
    """Return the gain on each database from fitting the SVM again with the Morlet bands as features."""
    extended = {}
    for night, stream in corpus.examples.items():
        bands = whole_night_bands(night.beat_times_s, len(stream.labels))
        extended[night] = replace(stream, features=np.hstack([stream.features, bands], dtype=np.float32))
    after = _held_out_scores(extended, _WithMorletBands(), corpus.folds(), steps)
    rows = []
    for database in dict.fromkeys(night.database for night in extended):
        streams = {night: stream for night, stream in extended.items() if night.database == database}
        old, new = (
            np.concatenate([scores[n][s.usable] for n, s in streams.items()]) for scores in (before, after)
        )
        is_apnea = np.concatenate([stream.labels[stream.usable] == 1 for stream in streams.values()])
        people = [night.subject for night, stream in streams.items() for _ in range(stream.usable.sum())]
        rows.append({"data": database, "added": MORLET_RR, **_gain(old, new, is_apnea, people)})
    return rows


def evaluate_live_features(data: Data, progress: Progress = None) -> Json:
    """Measure whether any candidate features improve the live model, beside its SVM or inside it."""
    nights, cases = databases.training_nights(data), []
    if any(night.database == SLPDB for night in nights):  # Its whole nights give the stretches their scores.
        cases = splittable(data, *those_there(data, scored_stretches, need_one=False))
    steps = Steps(progress, len(nights) + len(cases) + 2 * FOLDS * FIT_STEPS)
    corpus = Corpus(nights, FeatureSpec(), steps)
    scores = _held_out_scores(corpus.examples, corpus.spec, corpus.folds(), steps)
    notes = [
        "Per 30-s epoch, split by person. Gains are in points, with 95 % intervals from resampling people.",
        "On sleep-ecg the candidates come from raw ECG, see at most 210 s past the epoch, and join the live "
        "score in a regression. Among so many, one may clear zero by chance.",
        "On the other databases the features go inside the SVM, and come from whole nights of beat times.",
    ]
    rows = _on_sleep_ecg(data, cases, scores, steps) if cases else []
    rows += _inside_the_svm(corpus, scores, steps)
    return {"rows": rows, "notes": notes}
