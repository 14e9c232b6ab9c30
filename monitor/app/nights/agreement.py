"""Compare a night's verdicts with a reference scoring of the same night."""

import math
from dataclasses import dataclass
from pathlib import Path

from monitor.evaluation.metrics import MINUTE_S, Confusion, compare_minutes
from monitor.events import Json, Label
from monitor.formats import Recording, Scoring, read_scoring
from monitor.formats.scorings.pairing import scoring_of
from monitor.formats.scorings.reference import REFERENCE, reference_labels
from monitor.night import Night


@dataclass(frozen=True)
class Agreement:
    """The comparison of one night's verdicts with a reference scoring."""

    scoring: str  # The name of the scoring's file.
    labels: list[Label | None]  # The scoring's label for each epoch.
    minutes: Confusion
    scored_ahi: float | None
    has_stages: bool
    warnings: tuple[str, ...]

    def added_to(self, night: Json) -> Json:
        """Return a night's JSON with the agreement figures added, and each epoch's reference label."""
        figures = {
            "scoring": self.scoring,
            "minutes": self.minutes.total,
            **self.minutes.as_json(baseline=True),
            "scored_apnea_min": self.minutes.scored_apnea,
            "scored_ahi": self.scored_ahi,
            "warnings": list(self.warnings),
        }
        epochs = [
            {**epoch, REFERENCE: label} for epoch, label in zip(night["epochs"], self.labels, strict=True)
        ]
        return {**night, "agreement": figures, "epochs": epochs}


@dataclass(frozen=True)
class Reference:
    """The scorings to compare recordings with. A recording not in `files` uses the scoring beside it."""

    files: dict[str, Path | str]
    offset_s: float = 0.0

    def scoring_for(self, source: str, recording: Recording) -> Scoring | None:
        """Read the scoring of the recording at `source`, or return None if it has none.

        A scoring that cannot be aligned raises `InputError` here, before the night is analysed and saved.
        """
        scoring = read_scoring(self.files[source]) if source in self.files else scoring_of(source)
        if scoring:
            scoring.align(recording.started_at or recording.time_of_day, 0.0, self.offset_s)
        return scoring

    def compare(self, scoring: Scoring, night: Night, recording: Recording) -> Agreement:
        """Align `scoring` to the night, and compare it with the night's verdicts minute by minute."""
        aligned = scoring.align(night.started_at or recording.time_of_day, night.duration_s, self.offset_s)
        minutes = compare_minutes(
            night.epochs, aligned.labels(math.ceil(night.duration_s / MINUTE_S), MINUTE_S)
        )
        doubts = aligned.warnings
        if share := aligned.excess():
            doubts += (
                f"{scoring.name} marks {share:.0%} of the time as events. Check that it lists nothing else.",
            )
        labels = reference_labels(night.epochs, aligned)
        return Agreement(scoring.name, labels, minutes, aligned.ahi, aligned.asleep_s is not None, doubts)
