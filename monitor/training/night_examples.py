"""Turn labelled nights into examples to fit on. They are kept in the cache, and read one night at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from monitor.events import Beats
from monitor.hrv import FeatureSpec
from monitor.model.examples import Examples
from monitor.model.population import Pooled, every_second, pool
from monitor.model.svm import Matrix
from monitor.training.cache import Arrays, all_cached, digest_of, keep_spare, read_cached
from monitor.training.labelled_night import HEALTHY, LabelledNight
from monitor.training.progress import Steps
from monitor.training.scored_nights import collect_examples, collect_features

# Healthy sleepers' nights weigh more, because a patient's normal minutes are often not quite normal.
HEALTHY_WEIGHT = 3.0
# The weight of a night and of the apnea epochs within it, where most of its site's events are apneas and
# where most are hypopneas. Hypopneas leave a fainter mark on the heart.
APNEA_WEIGHTS, HYPOPNEA_WEIGHTS = (1.0, 1.2), (0.5, 2.0)
# Whole nights have too few edges. Without excerpts, the minutes by a start, an end or a gap lean normal.
EXCERPT_S, EXCERPT_EVERY_S = 480.0, 1800.0


class NightExamples(Mapping[LabelledNight, Examples]):
    """A mapping from each night to the features, labels and weights of all its epochs."""

    def __init__(self, nights: Sequence[LabelledNight], spec: FeatureSpec, steps: Steps) -> None:
        items = [(_key(night, spec), night) for night in nights]
        self.files = dict(
            zip(nights, all_cached("features", partial(_measure, spec), items, steps), strict=True)
        )
        self.apnea_shares: dict[LabelledNight, float] = {}
        self._offered: dict[LabelledNight, int] = {}
        for night, path in self.files.items():
            labels, offered = read_cached(path, "labels", "offered_labels")
            self.apnea_shares[night], self._offered[night] = float(np.mean(labels == 1)), len(offered)

    def __getitem__(self, night: LabelledNight) -> Examples:
        return _weighted(night, examples_in(self.files[night]))

    def __iter__(self) -> Iterator[LabelledNight]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)

    def is_usable(self, night: LabelledNight) -> bool:
        """Tell whether a night has any epoch to fit on."""
        return self._offered[night] > 0

    def pooled(self, nights: Sequence[LabelledNight]) -> Pooled:
        """Return the weighted epochs that a fit on these nights learns from."""

        def offered(night: LabelledNight) -> Examples:
            features, labels = read_cached(self.files[night], "offered", "offered_labels")
            return _weighted(night, Examples(features, labels))

        return pool(map(offered, nights), sum(self._offered[night] for night in nights))

    def digest(self, nights: Sequence[LabelledNight]) -> str:
        """Return a cache key for the epochs that `pooled` returns for these nights."""
        return digest_of(*((self.files[night].stem, _weights(night)) for night in nights))


def examples_in(path: Path) -> Examples:
    """Read a night's unweighted examples from its cached file."""
    features, labels, index = read_cached(path, "features", "labels", "cvhr_index")
    return Examples(features, labels, cvhr_index=None if np.isnan(index) else float(index))


def keep_examples(night: LabelledNight, spec: FeatureSpec, whole: Examples, early: Matrix) -> None:
    """Cache the features that judging a night has measured, so that a fit need not measure them again."""
    keep_spare("features", _key(night, spec), partial(_arrays, night.beats(), spec, whole, early))


def _key(night: LabelledNight, spec: FeatureSpec) -> str:
    return digest_of(night.digest, spec)


def _measure(spec: FeatureSpec, night: LabelledNight) -> Arrays:
    """Compute one night's arrays for the cache."""
    beats = night.beats()
    whole = collect_examples([beats], night.scoring, spec)
    return _arrays(beats, spec, whole, collect_features([beats], replace(spec, early=True)))


def _arrays(beats: Beats, spec: FeatureSpec, whole: Examples, early: Matrix) -> Arrays:
    """Return one night's arrays for the cache, given the features of its final and its early verdicts.

    They hold all of its epochs, and the rows that it offers to a fit: every second usable epoch of the whole
    night, of its early verdicts' windows, and of its excerpts.
    """
    # Fitting on early verdicts' windows too lets one classifier give both early and final verdicts.
    provisional = replace(whole, features=early[1::2], labels=whole.labels[1::2])
    offered = list(map(every_second, [whole, provisional, *_excerpts(beats, whole, spec)]))
    return {
        "features": whole.features,
        "labels": whole.labels,
        "cvhr_index": np.nan if whole.cvhr_index is None else whole.cvhr_index,
        "offered": np.concatenate([stream.features for stream in offered]),
        "offered_labels": np.concatenate([stream.labels for stream in offered]),
    }


def _weights(night: LabelledNight) -> tuple[float, float]:
    """Return a night's weight in a fit, and the weight of its apnea epochs relative to its normal ones."""
    weight, apnea_weight = APNEA_WEIGHTS if night.is_mostly_apnea else HYPOPNEA_WEIGHTS
    return weight * (HEALTHY_WEIGHT if night.ahi_group == HEALTHY else 1.0), apnea_weight


def _weighted(night: LabelledNight, examples: Examples) -> Examples:
    """Return the examples with their night's weights set."""
    weight, apnea_weight = _weights(night)
    return replace(examples, weight=weight, apnea_weight=apnea_weight)


def _excerpts(beats: Beats, whole: Examples, spec: FeatureSpec) -> Iterator[Examples]:
    """Yield the examples of short excerpts of a night, each analysed as if it were the whole recording."""
    epoch_s = spec.window.epoch_s
    length, stride = round(EXCERPT_S / epoch_s), round(EXCERPT_EVERY_S / epoch_s)
    for count, first in enumerate(range(stride // 2, len(whole.labels) - length, stride)):
        start_s, duration_s = first * epoch_s, length * epoch_s
        inside = slice(*beats.times_s.searchsorted([start_s, start_s + duration_s]))
        quality = None if beats.quality is None else beats.quality[inside]
        excerpt = Beats(beats.times_s[inside] - start_s, duration_s, quality)
        features = collect_features([excerpt], spec)[:length]
        # Fitting takes every second epoch, so every second excerpt offers it the others.
        offered = slice(count % 2, length)
        yield replace(whole, features=features[offered], labels=whole.labels[first : first + length][offered])
