"""Make a model a subject's own, or go back to the standard one. No new model may hide apnea unasked."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from monitor.analysis.stored import rescore
from monitor.app.nights.rescoring import outdated
from monitor.config import Settings
from monitor.errors import InputError, UnconfirmedError
from monitor.formats.recording import counted
from monitor.model import Model
from monitor.model.svm import Matrix
from monitor.store import Entry, Store, open_store
from monitor.training.scored_nights import collect_features

Confirm: TypeAlias = Callable[[str], bool] | None  # Is told the danger, and says whether to go ahead.
Progress: TypeAlias = Callable[[int, int], None] | None

CHECKED_NIGHTS = 30  # Those with the most apnea.
NOTABLE_APNEA_MIN = 30.0  # Less can be a healthy sleeper's false alarms, which training should remove.


def install_model(
    model: Model, base: Model, settings: Settings, output: Path | None = None, confirm: Confirm = None
) -> None:
    """Store `model`, which was adapted from `base`, as `settings.subject`'s, and in the file `output`.

    One that would erase most of their stored apnea raises `UnconfirmedError`, unless `confirm` agrees.
    """
    with open_store(settings.store, create=False) as store:
        danger = _erasure(store, settings.subject, model, base)
    if danger and not (confirm and confirm(danger)):
        raise UnconfirmedError(f"{danger} It was not installed.")
    if output:
        model.save(output)
    with open_store(settings.store) as store:
        store.save_subject_model(settings.subject, model)


def forget_model(settings: Settings) -> None:
    """Judge `settings.subject` with the population model again."""
    with open_store(settings.store, create=False) as store:
        if not store.forget_subject_model(settings.subject):
            raise InputError(f"{settings.subject} has no model of their own. Check the name.")


def back_to_standard(settings: Settings, standard: Model, progress: Progress = None) -> int:
    """`forget_model`, then `rescore_subject`."""
    forget_model(settings)
    return rescore_subject(settings, standard, progress)


def rescore_subject(settings: Settings, model: Model, progress: Progress = None) -> int:
    """Put all the subject's nights on the scale of `model`, and return how many were judged again."""
    with open_store(settings.store, create=False) as store:
        entries = list(outdated(store.entries(settings.subject), lambda _: model))
        for done, entry in enumerate(reversed(entries), 1):
            rescore(store, entry.id, model)
            if progress:
                progress(done, len(entries))
    return len(entries)


def _erasure(store: Store, subject: str, model: Model, base: Model) -> str | None:
    """In words, if the model misses over half of the apnea in the nights together, or in any one."""
    entries = sorted(store.entries(subject), key=lambda entry: -entry.summary.apnea_min)[:CHECKED_NIGHTS]
    minutes = {entry.id: _before_and_after(store, entry, model, base) for entry in entries}
    each = [[night_id] for night_id in minutes]
    for night_ids in (list(minutes), *each) if minutes else ():
        before, after = np.sum([minutes[night_id] for night_id in night_ids], axis=0)
        if before >= NOTABLE_APNEA_MIN and after < before / 2:
            return (
                f"the new model finds {after:,.0f} minutes of apnea in {subject}'s {_named(night_ids)}, "
                f"where {before:,.0f} were found before, so it may hide apnea."
            )
    return None


def _before_and_after(store: Store, entry: Entry, model: Model, base: Model) -> tuple[float, float]:
    """A night's apnea minutes from its heartbeat alone, as SpO2 could cover for a model that misses them."""
    night = store.load_night(entry.id)
    features = collect_features(night.blocks(), model.spec)
    features = features[~np.isnan(features[:, 0])]
    stored_min = 0.0 if night.oxygen else night.apnea_min
    return max(stored_min, _apnea_min(base, features)), _apnea_min(model, features)


def _apnea_min(model: Model, features: Matrix) -> float:
    epochs = np.count_nonzero(model.scores(features) > 0) if len(features) else 0
    return epochs * model.epoch_s / 60


def _named(night_ids: Sequence[int]) -> str:
    return f"night {night_ids[0]}" if len(night_ids) == 1 else counted(len(night_ids), "stored night")
