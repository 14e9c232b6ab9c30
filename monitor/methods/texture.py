"""Al-Abed's method: the texture of the RR and R-peak-envelope spectrograms of 15-minute clips.

RR and the R-peak envelope are resampled at 1 Hz by cubic spline, and cut into 15-minute clips. Each
spectrogram becomes four grey images, ten co-occurrence matrices and nine textures of each: 180 features. A
piecewise linear fit selects 13. A perceptron with 8 hidden nodes, trained by 46 Levenberg-Marquardt steps,
classifies them. Where there is no ECG, a second network chooses from the 90 of RR.

Departures from the paper:
- The paper gives no transform size. Frames are 64 s long and 4 s apart. They and a weight decay, which the
  paper lacks, were chosen on the learning set.
- Selection is forward only, and is redone on the training data, so the 13 are not the paper's 13.
- The inverse difference divides by 1 + |i - j|. As printed, without the bars, it divides by zero.
- Clips start at most 5 minutes apart, and each moment takes the nearest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import entr

from monitor.events import BoolArray, FloatArray, IntArray
from monitor.methods import series
from monitor.methods.learning import has_both_classes, require_both_classes, standardise
from monitor.methods.method import Arrays, Ecg, Example, Findings, Method, apnea_share, for_json
from monitor.methods.perceptron import fit_perceptron, perceptron_output, select_features
from monitor.night import Night

# The paper gives no sizes for its transform. These did best on the Apnea-ECG learning set, split by person.
FRAME_S = 64
HOP_S = 4
DYNAMIC_RANGE = 1e-6  # Keeps the logarithm of an empty bin finite.

# The image, the distance in pixels, the axis along which pairs lie, and whether to stop at 0.25 Hz.
MATRICES = (
    ("linear-16", 5, "frequency", False),
    ("linear-16", 1, "frequency", False),
    ("linear-16", 5, "frequency", True),
    ("linear-16", 5, "time", False),
    ("linear-32", 5, "frequency", False),
    ("linear-32", 3, "frequency", False),
    ("linear-32", 1, "frequency", False),
    ("log-16", 5, "frequency", False),
    ("log-16", 5, "frequency", True),
    ("equalised-16", 5, "frequency", False),
)
TEXTURES = ("VAR", "ENT", "ASM", "CON", "COR", "DIS", "IND", "IDM", "INR")
SERIES_FEATURES = tuple(
    f"{texture}{number}" for number in range(1, len(MATRICES) + 1) for texture in TEXTURES
)

CLIP_S = 900
MIN_CLIP_S = 590  # A recording of about ten minutes is one short clip. Textures do not depend on length.
STEP_S = 300
NAMES = tuple(f"{source} {name}" for source in ("RR", "RPE") for name in SERIES_FEATURES)
# One network is for RR alone and one for RR with the envelope. Each selects from this many of the first
# `NAMES`.
NETWORKS = {"rr": len(SERIES_FEATURES), "ecg": len(NAMES)}


def spectrogram(clip: FloatArray) -> FloatArray:
    """Return the magnitude of a 1-Hz series' short-time Fourier transform, with a row per frequency."""
    frames = sliding_window_view(clip, FRAME_S)[::HOP_S]
    return np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * np.hanning(FRAME_S))).T


def grey_images(magnitude: FloatArray) -> dict[str, tuple[IntArray, int]]:
    """Quantise a spectrogram in four ways, and return each image and its number of grey levels by name."""
    floor = max(magnitude.max() * DYNAMIC_RANGE, np.finfo(float).tiny)
    borders = np.sort(magnitude, axis=None)[np.arange(1, 16) * magnitude.size // 16]
    return {
        "linear-16": (_quantise(magnitude, 16), 16),
        "linear-32": (_quantise(magnitude, 32), 32),
        "log-16": (_quantise(np.log(magnitude + floor), 16), 16),
        "equalised-16": (np.searchsorted(borders, magnitude, side="right"), 16),
    }


def _quantise(values: FloatArray, levels: int) -> IntArray:
    scaled = (values - values.min()) / (np.ptp(values) or 1.0)
    return np.asarray(np.minimum(scaled * levels, levels - 1), np.int64)


def cooccurrence(image: IntArray, levels: int, distance: int) -> FloatArray:
    """Return an image's grey-level co-occurrence matrix for pixels that lie `distance` rows apart.

    The matrix is symmetric, and sums to one.
    """
    pairs = (image[:-distance] * levels + image[distance:]).ravel()
    counts = np.bincount(pairs, minlength=levels * levels).reshape(levels, levels)
    return np.asarray((counts + counts.T) / (2 * len(pairs)))


def textures(matrix: FloatArray) -> list[float]:
    """Return the nine texture features of a co-occurrence matrix, in the order of `TEXTURES`."""
    level = np.arange(len(matrix))
    apart = np.abs(level[:, None] - level)
    marginal = matrix.sum(axis=1)
    centred = level - marginal @ level
    variance = marginal @ centred**2
    return [
        variance,
        entr(matrix).sum(),
        (matrix * matrix).sum(),
        (matrix * apart**2).sum(),
        centred @ matrix @ centred / variance if variance > 0 else 1.0,
        (matrix * apart).sum(),
        (matrix / (1 + apart)).sum(),
        (matrix / (1 + apart**2)).sum(),
        entr(2 * matrix[apart > 0]).sum() / 2 + entr(matrix.diagonal()).sum(),
    ]


def texture_features(clip: FloatArray) -> FloatArray:
    """Return the 90 `SERIES_FEATURES` of a clip: nine textures of each of its spectrogram's `MATRICES`."""
    images = grey_images(spectrogram(clip))
    features = []
    for name, distance, along, lower_half in MATRICES:
        image, levels = images[name]
        image = image[: len(image) // 2 + 1] if lower_half else image
        features += textures(cooccurrence(image.T if along == "time" else image, levels, distance))
    return np.array(features)


@dataclass(frozen=True, eq=False)
class Clips:
    """A night cut into clips, with the texture features of each."""

    starts_s: FloatArray
    length_s: int
    # A row of `NAMES` per clip. NaN where a clip was mostly unusable, or had no envelope.
    features: FloatArray
    usable: BoolArray  # For each second.


def measure(night: Night, _ecg: Ecg | None = None) -> Clips:
    """Cut a night into clips, and compute the textures of each clip's RR series and R-peak envelope."""
    usable = series.usable_seconds(night)
    length_s = int(np.clip(len(usable), MIN_CLIP_S, CLIP_S))
    starts_s = series.window_starts(len(usable), length_s, STEP_S)
    halves = []
    for times_s, values in (
        series.nn_intervals(night),
        series.derived_respiration(night, night.heartbeats.amplitude),
    ):
        even = series.resample(times_s, values, len(usable), cubic=True)
        measured = usable & series.covered_seconds(times_s, len(usable))
        half = np.full((len(starts_s), len(SERIES_FEATURES)), np.nan)
        for index in np.flatnonzero(series.usable_windows(measured, starts_s, length_s)):
            half[index] = texture_features(even[int(starts_s[index]) :][:length_s])
        halves.append(half)
    return Clips(starts_s, length_s, np.hstack(halves), usable)


def fit_network(features: FloatArray, is_apnea: BoolArray, seed: int = 0) -> dict[str, FloatArray]:
    """Select features and fit a perceptron on them. Return their columns, scaling and the weights."""
    scores, mean, scale = standardise(features)
    chosen = select_features(scores, is_apnea)
    return {
        "features": chosen.astype(float),
        "mean": mean[chosen],
        "scale": scale[chosen],
        "weights": fit_perceptron(scores[:, chosen], is_apnea, seed),
    }


def network_scores(features: FloatArray, network: Arrays) -> FloatArray:
    """Return the score that a network from `fit_network` gives each clip. Above zero is apnea."""
    chosen = features[:, network["features"].astype(int)]
    return perceptron_output((chosen - network["mean"]) / network["scale"], network["weights"])


def fit(examples: Sequence[Example[Clips]]) -> Arrays:
    """Fit the network for RR alone and, if enough clips have ECG, the network for RR with the envelope.

    A clip counts as apnea where at least half of its minutes do.
    """
    features = np.concatenate([example.measures.features for example in examples])
    shares = np.concatenate(
        [apnea_share(e.labels, e.measures.starts_s, e.measures.length_s) for e in examples]
    )
    arrays: dict[str, FloatArray] = {}
    for name, columns in NETWORKS.items():
        scored = np.isfinite(shares + features[:, :columns].sum(axis=1))
        is_apnea = shares[scored] >= 0.5
        if name == "rr":
            require_both_classes(is_apnea, "15-minute clips")
        if has_both_classes(is_apnea):
            network = fit_network(features[scored, :columns], is_apnea)
            arrays |= {f"{name}_{part}": values for part, values in network.items()}
    return arrays


def judge(clips: Clips, parameters: Arrays) -> Findings:
    """Score each clip, with the ECG network where possible, and give each second its nearest clip's score."""
    scores, used = np.full(len(clips.starts_s), np.nan), None
    # The ECG network comes last, so its scores replace those of RR alone.
    for name, columns in NETWORKS.items():
        measured = np.isfinite(clips.features[:, :columns]).all(axis=1)
        if f"{name}_weights" in parameters and measured.any():
            network = {key.removeprefix(f"{name}_"): values for key, values in parameters.items()}
            scores[measured], used = network_scores(clips.features[measured], network), name
    details = {
        "features": [NAMES[int(column)] for column in parameters[f"{used}_features"]] if used else [],
        "clips": [
            {"start_s": round(start_s, 1), "duration_s": clips.length_s, "score": for_json(score, 3)}
            for start_s, score in zip(clips.starts_s.tolist(), scores.tolist(), strict=True)
        ],
    }
    source = "RR and the R-peak envelope" if used == "ecg" else "RR alone"
    remark = f"Apnea fills {(scores > 0).sum()} of {np.isfinite(scores).sum()} clips, judged from {source}."
    return Findings(
        series.spread_over_seconds(scores, clips.starts_s + clips.length_s / 2, len(clips.usable)),
        "too little signal for a 15-minute clip",
        details,
        (remark,) if used else (),
    )


METHOD = Method(measure, fit, judge)
