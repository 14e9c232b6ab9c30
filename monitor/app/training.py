"""Fit a subject's own model to their scored nights, and say how far it can be trusted."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

from monitor.analysis import analyze_recording
from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import Json
from monitor.formats import Recording, Scoring
from monitor.model import Model
from monitor.model.personal import Gain, held_out_gain, personalise
from monitor.night import Night
from monitor.store import open_store
from monitor.training import collect_examples

POOR_AGREEMENT = 0.6  # Held out and balanced. So near chance, the scoring may not be of this recording.
ENOUGH_MIN = 30  # Of each class, for that to mean anything.
NOTABLE_LOSS = 0.01  # Of the held-out epochs.
LEAST_GAIN = 0.005  # Less is a few epochs of a night, which chance can give.

_log = logging.getLogger(__name__)


class ScoredNight(NamedTuple):
    night: Night
    recording: Recording
    scoring: Scoring  # Aligned to the night.


@dataclass(frozen=True)
class Trained:
    subject: str
    model: Model
    nights: int
    normal_min: float
    apnea_min: float
    gain: Gain | None  # None where too little was scored to hold any out.

    @property
    def no_better(self) -> bool:
        """True if held-out blocks showed no gain over the base model."""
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
    """Lay a scoring over a recording, or over the stored night of `settings.subject` with that id.

    `offset_s` moves the scoring later. `started_at` is for a night that does not know its start. A scoring
    in which nearly everything is an event raises `InputError`, unless `confirm_scoring` is true.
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
    scoring = scoring.align(
        night.started_at or started_at or recording.time_of_day, night.duration_s, offset_s
    )
    for warning in scoring.warnings:
        _log.warning(warning)
    if not confirm_scoring and (share := scoring.excess()):
        raise InputError(
            f"{scoring.name} marks {share:.0%} of the scored time as apnea or hypopnea, so it may list other "
            "things too, such as sleep stages. Give each row its type, or --confirm-scoring if it is right."
        )
    return ScoredNight(night, recording, scoring)


def train_subject(
    scored: Iterable[ScoredNight], base: Model, settings: Settings, output: Path | None = None
) -> Trained:
    """Adapt `base` to `settings.subject`, and store the result as their model, and in the file `output`."""
    subject = settings.subject
    nights = [collect_examples(night.blocks(), scoring, base.spec) for night, _, scoring in scored]
    model = personalise(base, nights, f"{subject}'s own")
    gain = held_out_gain(base, nights)
    if output:
        model.save(output)
    with open_store(settings.store) as store:
        store.save_subject_model(subject, model)

    normal_min, apnea_min = (
        sum(int((night.labels[night.usable] == label).sum()) for night in nights) * base.epoch_s / 60
        for label in (0, 1)
    )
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


def forget_model(settings: Settings) -> None:
    """Judge `settings.subject` with the population model again."""
    with open_store(settings.store, create=False) as store:
        if not store.forget_subject_model(settings.subject):
            raise InputError(f"{settings.subject} has no model of their own. Check the name.")
