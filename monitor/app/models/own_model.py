"""Install a subject's own model, or go back to the standard one. A model that hides apnea needs consent."""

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

# Called with a warning about the new model. It returns whether to install the model anyway.
Confirm: TypeAlias = Callable[[str], bool] | None
Progress: TypeAlias = Callable[[int, int], None] | None

CHECKED_NIGHTS = 30  # A new model is tried on this many stored nights: those with the most apnea.
NOTABLE_APNEA_MIN = 30.0  # Less can be a healthy sleeper's false alarms, which training should remove.


def install_model(
    model: Model, base: Model, settings: Settings, output: Path | None = None, confirm: Confirm = None
) -> None:
    """Store `model`, which was adapted from `base`, as the own model of `settings.subject`.

    It is also written to `output`, if given. A model that would miss most of the apnea in the subject's
    stored nights raises `UnconfirmedError`, unless `confirm` agrees.
    """
    with open_store(settings.store, create=False) as store:
        danger = _missed_apnea_warning(store, settings.subject, model, base)
    if danger and not (confirm and confirm(danger)):
        raise UnconfirmedError(f"{danger} It was not installed.")
    if output:
        model.save(output)
    with open_store(settings.store) as store:
        store.save_subject_model(settings.subject, model)


def forget_model(settings: Settings) -> None:
    """Delete the own model of `settings.subject`, so that the population model judges their next nights."""
    with open_store(settings.store, create=False) as store:
        if not store.forget_subject_model(settings.subject):
            raise InputError(f"{settings.subject} has no model of their own. Check the name.")


def back_to_standard(settings: Settings, standard: Model, progress: Progress = None) -> int:
    """Delete the subject's own model, judge their nights again with `standard`, and return how many."""
    forget_model(settings)
    return rescore_subject(settings, standard, progress)


def rescore_subject(settings: Settings, model: Model, progress: Progress = None) -> int:
    """Judge the subject's outdated nights again with `model`, and return how many there were.

    This puts all their nights on one model's scale, so that they can be compared.
    """
    with open_store(settings.store, create=False) as store:
        entries = list(outdated(store.entries(settings.subject), lambda _: model))
        for done, entry in enumerate(reversed(entries), 1):
            rescore(store, entry.id, model)
            if progress:
                progress(done, len(entries))
    return len(entries)


def _missed_apnea_warning(store: Store, subject: str, model: Model, base: Model) -> str | None:
    """Return a warning if the new model misses over half of the apnea found so far, or else None.

    The subject's stored nights with the most apnea are checked, first together and then one by one.
    """
    entries = sorted(store.entries(subject), key=lambda entry: -entry.summary.apnea_min)[:CHECKED_NIGHTS]
    minutes = {entry.id: _before_and_after(store, entry, model, base) for entry in entries}
    if not minutes:
        return None
    each_alone = [[night_id] for night_id in minutes]
    for night_ids in (list(minutes), *each_alone):
        before, after = np.sum([minutes[night_id] for night_id in night_ids], axis=0)
        if before >= NOTABLE_APNEA_MIN and after < before / 2:
            return (
                f"the new model finds {after:,.0f} minutes of apnea in {subject}'s {_named(night_ids)}, "
                f"where {before:,.0f} were found before, so it may hide apnea."
            )
    return None


def _before_and_after(store: Store, entry: Entry, model: Model, base: Model) -> tuple[float, float]:
    """Return a night's minutes of apnea as found before, and as the new `model` finds them.

    Both come from the heartbeat alone, as SpO2 could cover for a model that misses apnea. The first is the
    larger of what `base` finds and, for a night with no SpO2, what is stored.
    """
    night = store.load_night(entry.id)
    features = collect_features(night.blocks(), model.spec)
    features = features[~np.isnan(features[:, 0])]
    stored_min = 0.0 if night.oxygen else night.apnea_min
    return max(stored_min, _apnea_min(base, features)), _apnea_min(model, features)


def _apnea_min(model: Model, features: Matrix) -> float:
    """Return the minutes that `model` scores as apnea, given a row of features for each epoch."""
    epochs = np.count_nonzero(model.scores(features) > 0) if len(features) else 0
    return epochs * model.epoch_s / 60


def _named(night_ids: Sequence[int]) -> str:
    """Name nights for a message, as "night 7" or "12 stored nights"."""
    return f"night {night_ids[0]}" if len(night_ids) == 1 else counted(len(night_ids), "stored night")
