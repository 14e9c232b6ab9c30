"""Judge a night that the engine has analysed again, with one of the other published methods."""

from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np

from monitor.errors import InputError
from monitor.events import Epoch, Json
from monitor.methods import METHOD_NAMES
from monitor.methods.method import Ecg, Findings, Method
from monitor.methods.parameters import Parameters, bundled_parameters
from monitor.methods.series import seconds_of
from monitor.night import Night
from monitor.night.assessment import HOUR_S, reported_ahi, time_lying_s
from monitor.night.cautions import REST_PERIOD, waking_hours
from monitor.night.summary import Tally


@dataclass(frozen=True, eq=False)
class MethodNight(Night):
    """The engine's beats, gaps and epochs, with another method's verdicts and what else it found."""

    method: str = ""
    details: Json = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    unjudged_min: float = 0.0  # Minutes that the engine could assess and this method could not.
    why_not: str = ""  # The reason why the method could not assess those minutes.

    def as_json(self) -> Json:
        return {**super().as_json(), "method": self.method, "details": self.details}


def get_method(name: str) -> Method[Any]:
    """Return the method with this name, importing its module on first use, or raise `InputError`."""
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
    """Build a `MethodNight` from the engine's night and a method's findings about it."""
    epochs = judged_epochs(night, findings)
    tally = Tally()
    tally.add(epochs)
    counted = tally.summary(night.duration_s, night.sample_rate_hz)
    # The engine's AHI is calibrated for its own verdicts, so only counted events can replace it.
    rate, assessed_s = events_per_hour(findings), 60 * counted.assessed_min
    ahi, ahi_range, severity = None, None, None
    if rate is not None:
        lying_s = time_lying_s(night.duration_s, counted.positions)
        ahi, ahi_range, severity = reported_ahi(rate, findings.ahi_spread, assessed_s, lying_s)
    # Each field is named, so that nothing else that the live model concluded passes for the method's.
    return MethodNight(
        duration_s=night.duration_s,
        sample_rate_hz=night.sample_rate_hz,
        beats=night.beats,
        median_hr_bpm=night.median_hr_bpm,
        assessed_min=counted.assessed_min,
        apnea_min=counted.apnea_min,
        episodes=counted.episodes,
        ahi=ahi,
        ahi_range=ahi_range,
        severity=severity,
        model=f"{name} ({trained_on})",
        oxygen=night.oxygen,
        rhythm=night.rhythm,
        positions=counted.positions,
        cautions=tuple(waking_hours() if one.code == REST_PERIOD else one for one in night.cautions),
        epochs=epochs,
        heartbeats=night.heartbeats,
        gaps=night.gaps,
        started_at=night.started_at,
        side_samples=night.side_samples,
        method=name,
        details=findings.details,
        remarks=findings.remarks,
        unjudged_min=max(night.assessed_min - counted.assessed_min, 0.0),
        why_not=findings.reason,
    )


def judged_epochs(night: Night, findings: Findings) -> tuple[Epoch, ...]:
    """Return the night's epochs, labelled and scored again from a method's score for each second.

    An epoch that the engine left unknown stays so. An epoch also becomes unknown where the method scored
    under half of it.
    """
    epochs = []
    for epoch in night.epochs:
        scores = findings.scores[seconds_of(epoch)]
        known = scores[np.isfinite(scores)]
        if epoch.label == "unknown":
            epochs.append(epoch)
        elif not len(known) or len(known) < len(scores) / 2:
            epochs.append(
                replace(
                    epoch,
                    label="unknown",
                    score=None,
                    probability=None,
                    reason=findings.reason,
                    surges_s=None,
                )
            )
        else:
            score = round(float(findings.pool(known)), 4)
            epochs.append(
                replace(epoch, label="apnea" if score > 0 else "normal", score=score, probability=None)
            )
    return tuple(epochs)


def events_per_hour(findings: Findings) -> float | None:
    """Return a method's events per hour that it scored, or None if it counts no events or scored nothing."""
    assessed_s = int(np.isfinite(findings.scores).sum())
    if findings.event_count is None or not assessed_s:
        return None
    return findings.event_count * HOUR_S / assessed_s
