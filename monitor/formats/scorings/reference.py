"""Use a scoring as the reference for a night's epochs."""

import logging
from collections.abc import Sequence
from datetime import datetime, time

from monitor.events import Epoch, Label
from monitor.formats.scorings.scoring import Scoring

REFERENCE = "reference"  # What tables and JSON call an epoch's scored label.

_LABELS: dict[int, Label] = {0: "normal", 1: "apnea"}
_log = logging.getLogger(__name__)


def laid_over(
    scoring: Scoring, start: datetime | time | None, duration_s: float, offset_s: float = 0.0
) -> Scoring:
    """Align a scoring with a recording, as `Scoring.align` does, and log its warnings."""
    scoring = scoring.align(start, duration_s, offset_s)
    for warning in scoring.warnings:
        _log.warning(warning)
    return scoring


def reference_labels(epochs: Sequence[Epoch], aligned: Scoring | None) -> list[Label | None]:
    """Return the label that an aligned scoring gives each epoch, or None for an epoch that is not scored."""
    if not (epochs and aligned):
        return [None] * len(epochs)
    places = epoch_numbers(epochs, epochs[0].duration_s)
    return [
        _LABELS.get(code) for code in aligned.labels(places[-1] + 1, epochs[0].duration_s)[places].tolist()
    ]


def epoch_numbers(epochs: Sequence[Epoch], epoch_s: float) -> list[int]:
    """Return each epoch's position in the night, counted in epochs from zero."""
    return [round(epoch.start_s / epoch_s) for epoch in epochs]
