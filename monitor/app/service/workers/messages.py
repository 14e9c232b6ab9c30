"""What passes through the two pipes between a ward's main process and a worker."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from monitor.config import Settings
from monitor.events import Beat, Checkpoint, EarlyVerdict, Link, Samples, Span, Update, Vitals
from monitor.model import Model
from monitor.sources.device import Expectations
from monitor.sources.sharing import Item

Call: TypeAlias = Literal["claim", "release", "reopen", "correct_nights"]

# The models that have been sent or received, by digest. Each is megabytes, so a worker sends it only once.
_MODELS: dict[str, Model] = {}


@dataclass(frozen=True)
class Setup:
    """The first thing that a worker is sent."""

    source: str
    settings: Settings
    model_for: Callable[[str], Model]
    expected: Expectations
    unit: str | None
    is_saving: bool
    workers: int
    devices: tuple[str, ...] = ()  # Those that the worker before it was following.


class Order(NamedTuple):
    """The next messages for a worker, with the main process's present state."""

    items: list[Item]
    warning: str | None
    has_backlog: bool
    is_last: bool  # The worker is to close its nights and end.


class Report(NamedTuple):
    """A worker's next updates, by device. An empty report says that the worker is ready."""

    updates: list[tuple[str, list[Update]]]
    since_s: float  # When the first of them was made, by `Clock.elapsed_s`.


class Request(NamedTuple):
    """A worker's call of the main process's recorder, which sends back the result or the exception."""

    name: Call
    arguments: tuple[Any, ...]


def _model(digest: str, data: bytes) -> Model:
    return _MODELS.get(digest) or _MODELS.setdefault(digest, pickle.loads(data))


def _reduce_model(model: Model) -> tuple[Any, ...]:
    data = b"" if model.digest in _MODELS else pickle.dumps(_MODELS.setdefault(model.digest, model))
    return _model, (model.digest, data)


def _samples_span(start_s: float, end_s: float, values: bytes, rate_hz: float) -> Span:
    return Span(start_s, end_s, Samples(np.frombuffer(values), rate_hz))


def _reduce_span(span: Span) -> tuple[Any, ...]:
    if isinstance(block := span.block, Samples):
        values = block.values.astype(np.float64, copy=False).tobytes()
        return _samples_span, (span.start_s, span.end_s, values, block.sample_rate_hz)
    return Span, (span.start_s, span.end_s, block)


def _checkpoint(since_s: float, size: int, places: bytes, filled: bytes) -> Checkpoint:
    values = np.zeros(size)
    values[np.frombuffer(places, np.intp)] = np.frombuffer(filled)
    return Checkpoint(since_s, values)


def _reduce_checkpoint(checkpoint: Checkpoint) -> tuple[Any, ...]:
    """Leave out the zeros of a night's counts, which would be most of what is sent when verdicts are due."""
    values = checkpoint.values
    places = np.flatnonzero(values != 0)
    return _checkpoint, (checkpoint.since_s, len(values), places.tobytes(), values[places].tobytes())


def _by_arguments(kind: type) -> Callable[[Any], tuple[Any, ...]]:
    arguments = attrgetter(*(part.name for part in fields(kind)))
    return lambda record: (kind, arguments(record))


# Pickle's own way with frozen dataclasses and small arrays is several times slower.
_REDUCERS: dict[type, Any] = {kind: _by_arguments(kind) for kind in (Beat, Link, Vitals, EarlyVerdict)}
_REDUCERS |= {Span: _reduce_span, Model: _reduce_model, Checkpoint: _reduce_checkpoint}


def pickled(message: Report | Request | str) -> bytes:
    """Pickle what a worker sends. A string is the cause of the worker's failure."""
    data = io.BytesIO()
    pickler = pickle.Pickler(data, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = _REDUCERS
    pickler.dump(message)
    return data.getvalue()
