"""Choose the model that judges a subject's nights."""

import logging
import time
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TypeVar

from monitor.config import ModelSettings, Settings, WindowSettings
from monitor.errors import MonitorError
from monitor.model import Model, load_model, model_from_bytes
from monitor.store import Store, open_store
from monitor.store.database import storable

Data = TypeVar("Data")

_log = logging.getLogger(__name__)


def choose_model(settings: Settings, subject: str, model_file: Path | None = None) -> Model:
    """Return the model that judges `subject`.

    In order of preference, that is the one in `model_file`, the subject's own, the one that the settings
    name, or the bundled one.
    """
    if model_file is None and (own := subject_model(settings, subject)):
        _log.info(f"Using the model trained for {subject}.")
        return own
    return population_model(settings, model_file)


def ward_models(settings: Settings, model_file: Path | None = None) -> Callable[[str], Model]:
    """Return a function that gives each subject's model, as `choose_model` does, for a ward of many devices.

    Their nights may all open at once, so the list of who has their own model is read at most once a second.
    The function can be pickled, for a ward's workers.
    """
    return partial(_ward_model, settings, model_file, {})


def _ward_model(
    settings: Settings, model_file: Path | None, trained_at: dict[int, set[str]], subject: str
) -> Model:
    """Return a subject's model. `trained_at` holds who had their own in the latest second that was asked."""
    if (second := int(time.monotonic())) not in trained_at:
        trained_at.clear()
        trained_at[second] = own_data(settings, Store.trained_subjects) or set()
    if storable(subject) in trained_at[second]:
        return choose_model(settings, subject, model_file)
    return population_model(settings, model_file)


def population_model(settings: Settings, model_file: Path | None = None) -> Model:
    """Return the model for someone with none of their own: `model_file`, the settings' or the bundled one."""
    path = model_file or (Path(settings.model.file).expanduser() if settings.model.file else None)
    if path is not None:
        return _with_settings_window(
            _from_file(path, path.stat().st_mtime_ns if path.is_file() else 0), settings.window
        )
    return _with_settings_window(_bundled(settings.model.recipe), settings.window)


def own_data(settings: Settings, read: Callable[[Store], Data]) -> Data | None:
    """Return what `read` gets from the store, or warn and return None if the store cannot be read.

    This is for looking up a subject's own model. An unreadable store need not stop work that saves nothing.
    """
    try:
        with open_store(settings.store, create=False) as store:
            return read(store)
    except MonitorError as error:
        _warn_once(f"{error} Meanwhile, no one's own model is used.")
        return None


def subject_model(settings: Settings, subject: str) -> Model | None:
    """Load the subject's own model from the store, or return None if they have none."""

    def read(store: Store) -> Model | None:
        data = store.subject_model(subject)
        return None if data is None else model_from_bytes(data, f"the model of {subject}")

    model = own_data(settings, read)
    return model and _with_settings_window(model, settings.window)


# The caches let a ward share one model, and make each notice appear once.


_warn_once = lru_cache(maxsize=8)(_log.warning)


@lru_cache(maxsize=8)
def _from_file(path: Path, _modified_ns: int) -> Model:
    """Load a model file. `_modified_ns` is only a cache key, so that a changed file is read again."""
    model = load_model(path)
    _log.info(f"Using the model in {path}.")
    return model


@cache
def _bundled(recipe: str) -> Model:
    model = load_model(recipe=recipe)
    if recipe != ModelSettings().recipe:
        _log.info(f'Using the "{recipe}" model, as the settings ask.')
    return model


def _with_settings_window(model: Model, window: WindowSettings) -> Model:
    """Return the model with the settings' window, if that is neither the default nor the model's own."""
    return model if window in (model.spec.window, WindowSettings()) else _with_window(model, window)


@lru_cache(maxsize=8)
def _with_window(model: Model, window: WindowSettings) -> Model:
    """Adapt a model to another window, and warn that its measured accuracy no longer holds."""
    adapted = model.with_window(window)
    _log.warning(
        "the [window] settings differ from those that the model was fitted with. They apply, and "
        f"verdicts come {adapted.verdict_delay_s:g} s later, but its measured accuracy does not "
        "hold. To fit a model for them: apnea-monitor fit DATA --output FILE"
    )
    return adapted
