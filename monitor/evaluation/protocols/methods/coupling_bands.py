"""Measure how well cardiopulmonary coupling's bands separate apnea, and the stages of sleep."""

import numpy as np

from monitor.evaluation.datasets.folders import (
    Data,
)
from monitor.evaluation.datasets.sleep_ecg_cases import sleep_ecg_cases
from monitor.evaluation.metrics import auc, person_interval
from monitor.events import BoolArray, FloatArray, Json
from monitor.methods import coupling
from monitor.training.progress import Progress


def evaluate_coupling(data: Data, progress: Progress = None) -> Json:
    """Measure by AUC how well each band's share of the power separates sleep-ecg's windows.

    Nothing is fitted, so no split is needed.
    """
    cases = sleep_ecg_cases(data, progress)
    examples = [case.example("coupling") for case in cases]
    very_low, low, _ = np.concatenate([coupling.band_shares(e.measures.power) for e in examples]).T
    apnea, non_rem = coupling.scored_shares(examples)
    people = np.repeat([case.record.subject for case in cases], [len(e.measures.starts_s) for e in examples])

    def row(share: str, against: str, values: FloatArray, first: BoolArray, second: BoolArray) -> Json:
        kept = (first | second) & np.isfinite(values)
        values, first = values[kept], first[kept]
        interval = person_interval(people[kept].tolist(), lambda rows: auc(first[rows], values[rows]))
        return {
            "share": share,
            "separates": against,
            "windows": int(first.sum()),
            "other_windows": int((~first).sum()),
            "auc": round(auc(first, values), 3),
            "auc_low": round(interval[0], 3),
            "auc_high": round(interval[1], 3),
        }

    rows = [
        row("low", "apnea from quiet sleep", low, apnea >= 0.5, (apnea == 0) & (non_rem >= 0.5)),
        row("low", "apnea from all the rest", low, apnea >= 0.5, apnea < 0.5),
        row("very low", "wake or REM from non-REM", very_low, non_rem < 0.5, non_rem >= 0.5),
    ]
    notes = [
        "From raw ECG. A window is apnea where at least half its minutes are, and quiet sleep where it is "
        "mostly non-REM with no event. The two windows of a 10-minute stretch overlap.",
        "The 95 % intervals come from resampling people.",
    ]
    return {"rows": rows, "notes": notes}
