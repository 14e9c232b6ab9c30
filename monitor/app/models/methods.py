"""Run, train, evaluate and fit the other published methods, for the commands' `--method` flag."""

import math
from collections.abc import Callable, Iterable

from monitor.config import Settings
from monitor.errors import InputError
from monitor.evaluation.datasets.folders import Data, folders_of
from monitor.events import Json
from monitor.formats import Recording, Scoring
from monitor.formats.recording import counted
from monitor.methods.method import Ecg, Example
from monitor.methods.parameters import Parameters, parameters_from_bytes
from monitor.methods.run import MethodNight, apply_method, get_method
from monitor.night import Night
from monitor.store import open_store

Progress = Callable[[int, int], None] | None


def _ecg(recording: Recording) -> Ecg | None:
    """Return the function that reads a recording's ECG, or None if it has only beats."""
    return recording.blocks if recording.sample_rate_hz else None


def judge_with_method(name: str, night: Night, recording: Recording, stored: bytes | None) -> MethodNight:
    """Judge an analysed night again with the method `name`, using any `stored` parameters of the subject."""
    parameters = parameters_from_bytes(name, stored) if stored else None
    try:
        return apply_method(name, night, _ecg(recording), parameters)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None


def train_method(
    name: str, scored: Iterable[tuple[Night, Recording, Scoring]], settings: Settings
) -> list[str]:
    """Fit a method to one subject's scored nights alone, and store the parameters. Returns lines to print."""
    method, subject = get_method(name), settings.subject
    examples = [
        Example(
            method.measure(night, _ecg(recording)),
            scoring.labels(math.ceil(night.duration_s), 1.0),
            timed=not scoring.by_epoch,
        )
        for night, recording, scoring in scored
    ]
    nights = f"{counted(len(examples), 'scored night')} of {subject}"
    parameters = Parameters(name, nights, method.fit(examples))
    with open_store(settings.store) as store:
        store.save_subject_method(subject, name, parameters.to_bytes())
    return [
        f"Fitted {name} on {nights}. analyze --method {name} now uses this for them.",
        "It has not been tested on another night, and may do worse there than the bundled parameters.",
    ]


def evaluate_method(name: str, folder: Data, progress: Progress = None) -> Json:
    """Run a method's evaluation protocol on the databases in `folder`, and return its figures."""
    from monitor.evaluation.protocols.methods.by_name import PROTOCOLS

    data = folders_of(folder)
    return data.described(PROTOCOLS[name](data, progress))
