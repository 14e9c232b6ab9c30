"""Fit a subject's own model to their scored nights or their oximeter, and say how far it can be trusted."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.analysis import analyze_recording
from monitor.app.models.own_model import Confirm, Progress, install_model, rescore_subject
from monitor.app.models.training_nights import is_treated, with_matched_oximeter
from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import Json
from monitor.formats import Recording, Scoring
from monitor.formats.scorings.reference import laid_over
from monitor.model import Model
from monitor.model.examples import Examples
from monitor.model.personal import Gain, held_out_gain, personalise
from monitor.model.provenance import own_name
from monitor.night import Night
from monitor.store import Entry, open_store
from monitor.training.oximeter_nights import label_nights, taught_model
from monitor.training.scored_nights import collect_examples

# A held-out balanced accuracy below this is so near chance that the scoring may be of another recording.
POOR_AGREEMENT = 0.6
ENOUGH_MIN = 30  # The minutes of each class that are needed for that accuracy to mean anything.
NOTABLE_LOSS = 0.01  # A drop in held-out accuracy of more than this gets a warning.
LEAST_GAIN = 0.005  # A smaller gain in accuracy is a few epochs of a night, which chance can give.
MOST_OXIMETER_NIGHTS = 30  # Training from an oximeter uses only this many of the latest nights.
ONLY_TREATED = (
    "a night on CPAP cannot teach what untreated apnea looks like, and a model that learnt only from "
    "it could hide apnea. Add a scored night without treatment, or use --from-oximeter."
)

_log = logging.getLogger(__name__)


class ScoredNight(NamedTuple):
    """An analysed night with its recording and its reference scoring, ready to train on."""

    night: Night
    recording: Recording
    scoring: Scoring  # Aligned to the night.


@dataclass(frozen=True)
class Trained:
    """A subject's newly trained model, with what it learnt from and how much it gained."""

    subject: str
    model: Model
    nights: int
    normal_min: float
    apnea_min: float
    gain: Gain | None  # None where too little was scored to hold any out.
    oximeter_nights: tuple[int, ...] = ()  # The ids of the nights used, if it learnt from an oximeter.
    rescored: int = 0  # How many stored nights the new model has judged again.

    @property
    def no_better(self) -> bool:
        """Whether held-out blocks of the nights showed no gain over the base model."""
        return self.gain is not None and self.gain.after < self.gain.before + LEAST_GAIN

    def as_json(self) -> Json:
        return {
            "subject": self.subject,
            "model": self.model.name,
            "nights": self.nights,
            "scored_min": self.normal_min + self.apnea_min,
            "apnea_min": self.apnea_min,
            "held_out_before_pct": self.gain and round(100 * self.gain.before, 1),
            "held_out_after_pct": self.gain and round(100 * self.gain.after, 1),
            "no_better": self.no_better,
            "labels": "model" if self.oximeter_nights else "scoring",
            "oximeter_nights": list(self.oximeter_nights),
            "rescored_nights": self.rescored,
        }


def scored_night(
    source: Recording | int,
    scoring: Scoring,
    settings: Settings,
    model: Model | None = None,
    *,
    offset_s: float = 0.0,
    started_at: datetime | time | None = None,
    confirm_scoring: bool = False,
) -> ScoredNight:
    """Align a scoring with a recording, or with the stored night of `settings.subject` whose id is `source`.

    `offset_s` moves the scoring later. `started_at` gives the start of a night that has none. A scoring in
    which nearly everything is an event raises `InputError`, unless `confirm_scoring` is true.
    """
    _log.info(scoring.describe())
    if isinstance(source, Recording):
        night, recording = analyze_recording(source, model), source
        _log.info(recording.describe())
    else:
        with open_store(settings.store, create=False) as store:
            if (owner := store.entry(source).subject) != settings.subject:
                raise InputError(
                    f"night {source} is of {owner}, not of {settings.subject}. Check the ID with nights."
                )
            night, recording = store.load_recording(source, whole=True)
            scoring = replace(scoring, is_treated=True) if is_treated(store.entry(source)) else scoring
    start = night.started_at or started_at or recording.time_of_day
    scoring = laid_over(scoring, start, night.duration_s, offset_s)
    if not confirm_scoring and (share := scoring.excess()):
        raise InputError(
            f"{scoring.name} marks {share:.0%} of the scored time as apnea or hypopnea, so it may list other "
            "things too, such as sleep stages. Give each row its type, or --confirm-scoring if it is right."
        )
    return ScoredNight(night, recording, scoring)


def refuse_treated_alone(scored: Iterable[ScoredNight]) -> list[ScoredNight]:
    """Return the scored nights as a list, or raise `InputError` if all of them were spent on CPAP."""
    scored = list(scored)
    if scored and all(night.scoring.is_treated for night in scored):
        raise InputError(ONLY_TREATED)
    return scored


def train_subject(
    scored: Iterable[ScoredNight],
    base: Model,
    settings: Settings,
    output: Path | None = None,
    *,
    confirm: Confirm = None,
) -> Trained:
    """Adapt `base` to the scored nights of `settings.subject`, and store the result as their own model.

    The model is also written to `output`, if given. One that would miss most of the apnea in their stored
    nights is refused, unless `confirm` is given and agrees.
    """
    subject, scored = settings.subject, list(scored)
    nights = [collect_examples(night.blocks(), scoring, base.spec) for night, _, scoring in scored]
    untreated = [own for own, night in zip(nights, scored, strict=True) if not night.scoring.is_treated]
    if len(untreated) < len(nights) and not any(own.usable.any() for own in untreated):
        raise InputError(ONLY_TREATED)
    model = personalise(base, nights, own_name(subject))
    gain = held_out_gain(base, nights)
    install_model(model, base, settings, output, confirm)

    normal_min, apnea_min = _minutes_by_label(nights, base.epoch_s)
    if not (normal_min and apnea_min):
        absent = "normal breathing" if apnea_min else "apnea"
        _log.warning(
            f"the scoring has no {absent}, so the model changes only a little. Add a night with both."
        )
    elif gain and gain.balanced < POOR_AGREEMENT and min(normal_min, apnea_min) >= ENOUGH_MIN:
        _log.warning(
            "the heart rhythm says little about this scoring. Check that it is of the same night, and "
            "whether it needs an --offset."
        )
    if gain and gain.after < gain.before - NOTABLE_LOSS:
        _log.warning(
            "the new model agreed less with the scoring than the one it started from, so it may be worse. "
            "Check the scoring, train again with more nights, or undo this with --forget."
        )
    return Trained(subject, model, len(nights), normal_min, apnea_min, gain)


def train_subject_from_oximeter(
    base: Model,
    settings: Settings,
    night_ids: Sequence[int] = (),
    output: Path | None = None,
    *,
    confirm: Confirm = None,
    progress: Progress = None,
) -> Trained:
    """Adapt `base` to `settings.subject` from their oximeter's readings, and store it as their own model.

    It learns from their stored nights whose oximeter was matched to the heartbeat, or only from `night_ids`.
    All their nights are then judged again, and `progress` is told how many are done, and of how many.
    `output` and `confirm` are as in `train_subject`.
    """
    subject = settings.subject
    with open_store(settings.store, create=False) as store:
        entries = _oximeter_nights(store.entries(subject), subject, night_ids)
        named = {f"night {entry.id}": entry.id for entry in entries}
        streams = ((name, list(store.load_night(night_id).blocks())) for name, night_id in named.items())
        labelled = label_nights(streams, base)
    nights = list(labelled.values())
    model = taught_model(base, nights, own_name(subject, by_oximeter=True))
    gain = held_out_gain(base, nights)
    install_model(model, base, settings, output, confirm)
    learnt_from = tuple(named[name] for name in labelled)
    trained = Trained(
        subject, model, len(nights), *_minutes_by_label(nights, base.epoch_s), gain, learnt_from
    )
    return replace(trained, rescored=rescore_subject(settings, model, progress))


def _oximeter_nights(entries: Sequence[Entry], subject: str, night_ids: Sequence[int]) -> list[Entry]:
    """Choose the latest nights that can train a model from their SpO2, only among `night_ids` if given."""
    if not entries:
        raise InputError(f"{subject} has no stored nights. Check the name, or save a night first.")
    usable = with_matched_oximeter(entries)
    rule = (
        "It needs a finished night of a chest strap, not on CPAP and not excluded, with an oximeter whose "
        "pulse was matched to the heartbeat."
    )
    if unusable := sorted(set(night_ids) - {entry.id for entry in usable}):
        raise InputError(f"night {unusable[0]} cannot teach {subject}'s model. {rule}")
    if not usable:
        raise InputError(
            f"no night of {subject}'s can teach a model. {rule} Record one, and add the ring's file."
        )
    return [entry for entry in usable if not night_ids or entry.id in night_ids][-MOST_OXIMETER_NIGHTS:]


def _minutes_by_label(nights: Sequence[Examples], epoch_s: float) -> tuple[float, float]:
    """Return the minutes of usable training epochs that are labelled normal, and those labelled apnea."""
    labels = np.concatenate([night.labels[night.usable] for night in nights])
    return np.count_nonzero(labels == 0) * epoch_s / 60, np.count_nonzero(labels == 1) * epoch_s / 60
