"""A model: its feature settings, its support vector machines and its calibrations."""

from __future__ import annotations  # So that help() shows types by their short names.

import hashlib
import math
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TypeAlias

from monitor.config import WindowSettings
from monitor.config.recipes import STANDARD
from monitor.errors import InputError
from monitor.events import FloatArray, Json
from monitor.hrv import FeatureSpec
from monitor.hrv.time_domain import COUNTS
from monitor.limits import MAX_MODEL_BYTES
from monitor.model.ahi import AhiScale, JointScale, ScreeningScale
from monitor.model.file import OXYGEN, number, pack, unpack
from monitor.model.new_clinic import NewClinic, Outcomes
from monitor.model.oxygen import N_FEATURES, OxygenPart, OxygenWindow
from monitor.model.provenance import Provenance
from monitor.model.svm import Matrix, Svm, summed_scores

SCORE_DIGITS = 4  # Enough for any use, and short in JSON.
BUNDLED = Path(__file__).parent / "bundled"


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that a verdict depends on besides the signal. Any number of monitors can share one.

    Get one from `load_model`, `train_subject_model` or `train_from_oximeter`.

    `name`: what it is called in results.
    `spec`: its features, with the epoch's length in seconds and the window and delay in epochs.
    `machines`: its support vector machines, whose scores add up.
    `log_odds_per_score`: turns a score into a probability.
    `ahi_scale`: turns a night's scores into events per hour.
    `trained_on`: the data that it was fitted to, in words.
    `personal_scale`: the `ahi_scale` of models that are adapted from it.
    `oxygen`: the part that weighs SpO2, if it has one.
    `new_clinic`: how often it, or the model that it was adapted from, was wrong at new clinics, if known.
    `provenance`: what it was fitted on, in the fields `is_standard_corpus` (the project's own databases),
    `is_adapted` (to one person) and `sites`.
    """

    name: str
    spec: FeatureSpec
    machines: tuple[Svm, ...] = field(default=(), repr=False)
    log_odds_per_score: float = 1.0
    ahi_scale: AhiScale | ScreeningScale = field(default_factory=AhiScale)
    trained_on: str = ""
    personal_scale: ScreeningScale | None = field(default=None, kw_only=True)
    oxygen: OxygenPart | None = field(default=None, kw_only=True, repr=False)
    new_clinic: NewClinic | None = field(default=None, kw_only=True, repr=False)
    provenance: Provenance = field(default_factory=Provenance, kw_only=True, repr=False)

    @property
    def epoch_s(self) -> float:
        """The length of an epoch, in seconds."""
        return float(self.spec.window.epoch_s)

    @property
    def verdict_delay_s(self) -> float:
        """The seconds from the end of an epoch to the end of its window."""
        return self.spec.verdict_delay_s

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the model's file, by which stored nights refer to the model."""
        return hashlib.sha256(self.to_bytes()).hexdigest()

    def score(self, features: FloatArray, spo2: OxygenWindow | None = None) -> float:
        """Return the score of one epoch's `features`, which is above zero for apnea.

        `spo2` is the SpO2 around the epoch, and only a model with an oxygen part reads it.
        """
        return self.score_each([features], [spo2])[0]

    def score_each(self, epochs: Sequence[FloatArray], spo2: Sequence[OxygenWindow | None]) -> list[float]:
        """Return the scores of many `epochs`, given the `spo2` of each.

        The results equal those of `score`, and come more quickly.
        """
        scores = [0.0] * len(epochs)
        for svm in self.machines if epochs else ():
            scores = [score + part for score, part in zip(scores, svm.score_each(epochs), strict=True)]
        if self.oxygen:
            scores = self.oxygen.revised_each(scores, spo2)
        return [round(score, SCORE_DIGITS) for score in scores]

    def scores(self, rows: Matrix) -> FloatArray:
        """Return the unrounded scores of many `rows` of features, without SpO2. This is used in fitting."""
        return summed_scores(self.machines, rows)

    def probability(self, score: float) -> float:
        """Return the probability of apnea, from 0 to 1, for a `score`. A score of zero is an even chance."""
        return 0.5 + 0.5 * math.tanh(0.5 * self.log_odds_per_score * score)

    def with_window(self, window: WindowSettings) -> Model:
        """Return this model set to run with another `window`: an epoch length, window length and delay.

        The classifier is not fitted again.
        """
        fitted = self.spec.window
        if window == fitted:
            return self
        # Only the two NN50 counts grow with the window. Every other feature is defined in seconds.
        growth = window.epoch_s * window.window_epochs / (fitted.epoch_s * fitted.window_epochs)
        counts = [place for place, feature in enumerate(self.spec.features) if feature.name in COUNTS]
        machines = []
        for svm in self.machines:
            mean, scale = svm.mean.copy(), svm.scale.copy()
            mean[counts] *= growth
            scale[counts] *= growth
            machines.append(replace(svm, mean=mean, scale=scale))
        spec = replace(self.spec, window=window)
        name = f"{self.name}, run at {spec.describe_window()}"
        return replace(self, name=name, spec=spec, machines=tuple(machines), new_clinic=None)

    def to_bytes(self) -> bytes:
        """Return the content of the model's file, in the oldest format that can hold its AHI scales."""
        fields: Json = {
            "name": self.name,
            "trained_on": self.trained_on,
            "recipe": self.spec.recipe,
            "window": {**asdict(self.spec.window), "epoch_s": self.epoch_s},
            "log_odds_per_score": self.log_odds_per_score,
            "ahi_scale": asdict(self.ahi_scale),
        }
        # A file from before provenance was stored must keep its bytes, since stored nights hold its digest.
        on_reading = _infer_provenance(self.name, self.trained_on, len(self.machines))
        if not (self.provenance.is_inferred and self.provenance == on_reading):
            fields["provenance"] = self.provenance.as_json()
        oxygen = self.oxygen.svm if self.oxygen else None
        if isinstance(self.ahi_scale, AhiScale):
            # Format 1 is written exactly as it was, so that such a model keeps its digest.
            return pack(fields, self.machines, 1, oxygen)
        fields["personal_scale"] = asdict(self.personal_scale) if self.personal_scale else None
        if self.new_clinic:
            fields["new_clinic"] = asdict(self.new_clinic)
        is_joint = isinstance(self.ahi_scale, JointScale) or isinstance(self.personal_scale, JointScale)
        return pack(fields, self.machines, 3 if is_joint else 2, oxygen)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's file at `path`. A failed write leaves no partial file."""
        path = Path(path)
        partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
        try:
            partial.write_bytes(self.to_bytes())
            partial.replace(path)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        finally:
            partial.unlink(missing_ok=True)


ModelSource: TypeAlias = Model | str | os.PathLike[str] | None


def resolve_model(model: ModelSource) -> Model:
    """Return `model` if it is a `Model`. Otherwise load it from its path, or the bundled one for None."""
    return model if isinstance(model, Model) else load_model(model)


def load_model(path: str | os.PathLike[str] | None = None, *, recipe: str = STANDARD) -> Model:
    """Read a model file, and return the `Model`.

    `path`: the file. With none, a bundled model is returned.
    `recipe`: which bundled model: "rhythm", or "paper" for the eleven time-domain features.

    Raises `InputError` for a file that is missing, damaged or from a later release.
    """
    if path is None:
        return _bundled(FeatureSpec(recipe).recipe)
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}. Check its path.") from None
    return model_from_bytes(data, str(path))


@cache
def _bundled(recipe: str) -> Model:
    return load_model(BUNDLED / f"{recipe}.model")


def model_from_bytes(data: bytes, origin: str = "the stored model") -> Model:
    """Read a model from the bytes of its file. `origin` names the file in errors."""
    with unpack(data, origin) as file:
        header = file.header
        spec = FeatureSpec(header["recipe"], WindowSettings(**header["window"]))
        if not (isinstance(header["name"], str) and isinstance(header["trained_on"], str)):
            raise TypeError
        personal = header.get("personal_scale")
        read_scale = _ahi_scale if header["version"] == 1 else _screening_scale
        machines = file.machines(spec.n_features)
        if "provenance" in header:
            provenance = Provenance.from_json(header["provenance"])
        else:
            provenance = _infer_provenance(header["name"], header["trained_on"], len(machines))
        return Model(
            header["name"],
            spec,
            machines,
            number(header["log_odds_per_score"], low=0),
            read_scale(header["ahi_scale"]),
            header["trained_on"],
            personal_scale=None if personal is None else _screening_scale(personal),
            oxygen=OxygenPart(file.oxygen(1 + N_FEATURES)) if OXYGEN in header else None,
            new_clinic=_new_clinic(header["new_clinic"]) if "new_clinic" in header else None,
            provenance=provenance,
        )


def _infer_provenance(name: str, trained_on: str, n_machines: int) -> Provenance:
    """Work out the provenance of a model whose file does not store it, from the words that the file holds.

    This is a migration, and the only code that may read those words. Releases before 0.3.0 wrote:

    - as the name, "rhythm population" for the standard corpus, and "rhythm model of SITES" for any other;
    - as `trained_on`, "117 nights of 104 people from ucddb, slpdb", or "... from 12 sites" for many sites;
    - as `trained_on` after adapting, "NAME OF THE BASE MODEL, and 180 scored minutes of one person, ...".
    """
    population = re.fullmatch(r"[\d,]+ nights of [\d,]+ people from (.+)", trained_on, re.DOTALL)
    is_adapted = n_machines > 1 or (not population and " minutes of one person" in trained_on)
    sites: tuple[str, ...] = ()
    if population and not re.fullmatch(r"[\d,]+ sites", population[1]):
        sites = tuple(population[1].split(", "))
    return Provenance(
        is_standard_corpus=" model of " not in (trained_on if is_adapted else name),
        is_adapted=is_adapted,
        sites=sites,
        is_inferred=True,
    )


def _new_clinic(entry: Json) -> NewClinic:
    """Read and check a header's `new_clinic` entry."""
    bands = (
        Outcomes(**{name: int(number(count, low=0)) for name, count in dict(entry[band]).items()})
        for band in ("patients", "mild", "healthy")
    )
    patients, mild, healthy = bands
    return NewClinic(
        int(number(entry["clinics"], low=1)), patients, mild, healthy, number(entry["ahi_error"], low=0)
    )


def _ahi_scale(entry: Json) -> AhiScale:
    """Read and check the AHI scale in a header of format 1."""
    return AhiScale(*(number(entry[name], low=0) for name in asdict(AhiScale())))


def _screening_scale(entry: Json) -> ScreeningScale:
    """Read and check an AHI scale in a header of format 2 or 3."""
    kind = JointScale if "probit_index" in entry else ScreeningScale
    scale = kind(*(number(entry[name]) for name in asdict(kind())))
    if isinstance(scale, JointScale) and not (
        min(scale.probit_evidence, scale.probit_index) >= 0
        and 0 <= scale.joint_unlikely_under <= 0.5 <= scale.joint_likely_over <= 1
    ):
        raise ValueError
    rises = scale.slope >= 0 and min(scale.spread, scale.steepness, scale.power) > 0
    if not (rises and 0 <= scale.unlikely_under <= 0.5 <= scale.likely_over <= 1):
        raise ValueError
    return scale
