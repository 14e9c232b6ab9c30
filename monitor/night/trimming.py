"""The summary of a trimmed night."""

from dataclasses import replace

from monitor.events import Summary
from monitor.model import Model
from monitor.night import Night, NightRecord


def trim_summary(whole: Night, model: Model, start_s: float, end_s: float) -> Summary:
    """Return the summary of a night from `start_s` to `end_s`, recounting the verdicts that `model` gave."""
    kept, record = whole.between(start_s, end_s), NightRecord(model, is_trimmed=True)
    record.carry_on(kept, kept.epochs)
    return replace(record.summary(), ended_by=whole.ended_by if end_s >= whole.duration_s else None)
