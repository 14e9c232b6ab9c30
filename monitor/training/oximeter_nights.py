"""Adapt a model to one person from nights with an oximeter, labelled by a model's verdicts with SpO2."""

from __future__ import annotations  # So that help() shows types by their short names.

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from monitor.channels.oxygen import SENSITIVE_DEPTH, desaturations, night_readings
from monitor.engine import beats_block, spo2_block
from monitor.errors import InputError
from monitor.events import Block, BoolArray, FloatArray
from monitor.model import Model, ModelSource, resolve_model
from monitor.model.examples import Examples
from monitor.model.personal import check_adaptable, personalise
from monitor.night import Night, analyze_blocks
from monitor.night.matching import best_match, heart_rate_by_second
from monitor.training.scored_nights import collect_features

# Some people's apneas leave SpO2 steady. So a night is used only if it shows that this sleeper desaturates:
# it needs this many desaturations, and an ODI 3 of this many an hour.
LEAST_FALLS, LEAST_ODI3 = 20, 5.0
LEAST_WITH_FALL = 0.9  # This share of the epochs that the heart alone calls apnea must have a desaturation.
# Where a desaturation must lie, from the epoch's centre. A dip reaches the finger about half a minute late.
FALL_WITHIN_S = (-30, 90)
# The sleeper's own SpO2 swings with their heart rate. Another person's seldom matches it by this many
# standard deviations, at any lag up to this one.
LEAST_DEVIATIONS, MAX_LAG_S = 3.0, 120

_log = logging.getLogger(__name__)


class NothingToLearnError(InputError):
    """A night's SpO2 cannot be trusted to label its epochs."""


def train_from_oximeter(
    nights: Iterable[tuple[ArrayLike, ArrayLike]], model: ModelSource = None, *, name: str = "personal"
) -> Model:
    """Adapt a model to one person from nights with an oximeter, and return the new `Model`.

    It then needs only the heartbeat. Its labels are the verdicts of `model` with SpO2, and no expert's.

    `nights`: pairs of beat times in seconds, and the same sleeper's SpO2 in per cent, once a second from
    time zero. NaN or under 50 is no reading.
    `model`: the `Model` to start from, or its path. By default, the bundled one.
    `name`: what the new model is called in results.

    A night whose SpO2 is steady, or does not follow the heart, is left out with a warning. Raises
    `InputError` if that leaves none.
    """
    base = resolve_model(model)
    streams: dict[str, list[Block]] = {}
    for number, night in enumerate(nights, 1):
        try:
            beat_times_s, spo2 = night
        except (TypeError, ValueError):
            raise InputError("each night must be a pair. Give [(beat_times_s, spo2), ...].") from None
        streams[f"night {number}"] = [spo2_block(spo2, 1.0), beats_block(beat_times_s)]
    return taught_model(base, list(label_nights(streams.items(), base).values()), name)


def label_nights(streams: Iterable[tuple[str, Sequence[Block]]], base: Model) -> dict[str, Examples]:
    """Label each named stream with the help of its SpO2, and return the examples by name.

    A stream whose SpO2 cannot be trusted is left out with a warning. If none is left, raise
    `NothingToLearnError` with the reasons.
    """
    if base.oxygen is None:
        raise InputError(f"the model {base.name!r} cannot weigh SpO2. Start from the standard model.")
    labelled, reasons = {}, []
    for name, blocks in streams:
        try:
            labelled[name] = oximeter_examples(blocks, base)
        except NothingToLearnError as error:
            reasons.append(f"In {name}, {error}")
    if not labelled:
        raise NothingToLearnError(
            f"the oximeter can teach nothing. {' '.join(reasons[:3]) or 'No night was given.'} "
            "The standard model still works. Try another night, or train on a sleep study's scoring."
        )
    for reason in reasons:
        _log.warning(f"{reason[0].lower()}{reason[1:]} It is left out.")
    return labelled


def taught_model(base: Model, nights: Sequence[Examples], name: str) -> Model:
    """Adapt `base` to nights that were labelled with an oximeter, and say so in its `trained_on`."""
    minutes = sum(int(night.usable.sum()) for night in nights) * base.epoch_s / 60
    trained_on = f"{base.name}, and {minutes:,.0f} minutes of one person, model-labelled with an oximeter"
    return replace(personalise(base, nights, name), trained_on=trained_on)


def oximeter_examples(blocks: Sequence[Block], base: Model) -> Examples:
    """Return a stream's features, labelled with the population model's verdicts on heart and SpO2.

    An epoch has no label where SpO2 is missing, or where SpO2 overruled the heart's "apnea". Raise
    `NothingToLearnError` if the night's SpO2 cannot be trusted.
    """
    check_adaptable(base)
    population = replace(base, machines=base.machines[:1])
    night = analyze_blocks(blocks, None, population)
    features = collect_features(blocks, base.spec)
    has_both = np.array(
        [epoch.score is not None and epoch.lowest_spo2 is not None for epoch in night.epochs], np.bool_
    )
    by_both = np.array([epoch.label == "apnea" for epoch in night.epochs], np.bool_)
    by_heart = np.zeros(len(features), np.bool_)
    if has_both.any():
        by_heart[has_both] = population.machines[0].scores(features[has_both]) > 0
    _check_falls(night, has_both, by_heart, base.epoch_s)
    is_overruled = by_heart & ~by_both
    return Examples(features, np.where(has_both & ~is_overruled, by_both, -1).astype(np.int8))


def _check_falls(night: Night, has_both: BoolArray, by_heart: BoolArray, epoch_s: float) -> None:
    """Raise `NothingToLearnError` unless the night has enough desaturations, and they follow the heart."""
    oxygen = night.oxygen
    if not (oxygen and oxygen.odi3 is not None and has_both.any()):
        raise NothingToLearnError("too little time has both SpO2 and a heartbeat that can be judged.")
    if oxygen.odi3 < LEAST_ODI3 or oxygen.odi3 * oxygen.measured_min / 60 < LEAST_FALLS:
        raise NothingToLearnError("oxygen hardly fell. Apnea can leave it steady, so that shows nothing.")
    spo2 = night_readings(night.side_samples, night.duration_s)
    if best_match(heart_rate_by_second(night), -spo2, -MAX_LAG_S, MAX_LAG_S).deviations < LEAST_DEVIATIONS:
        raise NothingToLearnError(
            "the falls in oxygen do not follow the heartbeat, so may be someone else's."
        )
    if (
        by_heart.any()
        and _has_fall(spo2, (np.flatnonzero(by_heart) + 0.5) * epoch_s).mean() < LEAST_WITH_FALL
    ):
        raise NothingToLearnError(
            "oxygen often stayed steady while the heart showed apnea, as it does in some patients."
        )


def _has_fall(spo2: FloatArray, centres_s: FloatArray) -> BoolArray:
    """Tell for each epoch's centre whether a desaturation lies within `FALL_WITHIN_S` of it."""
    falls_s = desaturations(spo2, SENSITIVE_DEPTH)
    before, by_end = (falls_s.searchsorted(centres_s + offset_s) for offset_s in FALL_WITHIN_S)
    return np.asarray(by_end > before)
