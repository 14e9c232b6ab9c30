"""Turn the engine's night into a method's night."""

import math
from dataclasses import dataclass, field, fields, replace
from importlib import import_module
from typing import Any

import numpy as np

from monitor.errors import InputError
from monitor.events import Epoch, Json, Summary
from monitor.methods import METHOD_NAMES
from monitor.methods.method import Ecg, Findings, Method
from monitor.methods.parameters import Parameters, bundled_parameters
from monitor.model import load_model
from monitor.model.model import AhiScale
from monitor.night import Night
from monitor.night.assessment import HOUR_S
from monitor.night.summary import Tally


@dataclass(frozen=True, eq=False)
class MethodNight(Night):
    """The engine's beats, gaps and epochs, with another method's verdicts and what else it found."""

    method: str = ""
    details: Json = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    unjudged_min: float = 0.0  # Time that the engine could assess and this method could not.
    why_not: str = ""

    def as_json(self) -> Json:
        return {**super().as_json(), "method": self.method, "details": self.details}


def get_method(name: str) -> Method[Any]:
    if name not in METHOD_NAMES:
        raise InputError(f"there is no method called {name!r}. Choose from {', '.join(METHOD_NAMES)}.")
    method: Method[Any] = import_module(f"monitor.methods.{name.replace('-', '_')}").METHOD
    return method


def apply_method(
    name: str, night: Night, ecg: Ecg | None = None, parameters: Parameters | None = None
) -> MethodNight:
    """Judge a night again with a method. `ecg` reads its blocks, for the methods that look at the signal."""
    method = get_method(name)
    findings = method.judge(method.measure(night, ecg), (parameters or bundled_parameters(name)).arrays)
    return method_night(name, night, findings, parameters.trained_on if parameters else "bundled")


def method_night(name: str, night: Night, findings: Findings, trained_on: str) -> MethodNight:
    epochs = judged_epochs(night, findings)
    tally = Tally()
    tally.add(epochs)
    counted = tally.summary(night.duration_s, night.sample_rate_hz)
    summary = replace(
        Summary(**{part.name: getattr(night, part.name) for part in fields(Summary)}),
        assessed_min=counted.assessed_min,
        apnea_min=counted.apnea_min,
        episodes=counted.episodes,
        model=f"{name} ({trained_on})",
    )
    return MethodNight(
        **vars(_with_ahi(summary, findings)),
        epochs=epochs,
        heartbeats=night.heartbeats,
        gaps=night.gaps,
        started_at=night.started_at,
        method=name,
        details=findings.details,
        remarks=findings.remarks,
        unjudged_min=max(night.assessed_min - counted.assessed_min, 0.0),
        why_not=findings.reason,
    )


def judged_epochs(night: Night, findings: Findings) -> tuple[Epoch, ...]:
    """The engine's `unknown` stands, and so does the method's where it scored under half of an epoch."""
    epochs = []
    for epoch in night.epochs:
        scores = findings.scores[round(epoch.start_s) : math.ceil(epoch.start_s + epoch.duration_s)]
        known = scores[np.isfinite(scores)]
        if epoch.label == "unknown":
            epochs.append(epoch)
        elif not len(known) or len(known) < len(scores) / 2:
            epochs.append(
                replace(epoch, label="unknown", score=None, probability=None, reason=findings.reason)
            )
        else:
            score = round(float(findings.pool(known)), 4)
            epochs.append(
                replace(epoch, label="apnea" if score > 0 else "normal", score=score, probability=None)
            )
    return tuple(epochs)


def events_per_hour(findings: Findings) -> float | None:
    assessed_s = int(np.isfinite(findings.scores).sum())
    return (
        None if findings.event_count is None or not assessed_s else findings.event_count * HOUR_S / assessed_s
    )


def _with_ahi(summary: Summary, findings: Findings) -> Summary:
    """The engine's AHI is calibrated for its own verdicts, so only counted events can replace it."""
    rate = events_per_hour(findings)
    if rate is None:
        return replace(summary, ahi=None, ahi_range=None, severity=None)
    # To the tally, the whole assessed time is apnea at this rate. Its rules on when to give an AHI then hold.
    tally = Tally(replace(load_model(), ahi_scale=AhiScale(rate, 0.0, findings.ahi_spread)))
    tally.add([Epoch(0.0, 60 * summary.assessed_min, "apnea")])
    counted = tally.summary(summary.duration_s, None)
    return replace(summary, ahi=counted.ahi, ahi_range=counted.ahi_range, severity=counted.severity)
