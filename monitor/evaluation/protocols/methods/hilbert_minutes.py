"""The Hilbert method under its paper's protocol: minutes and subjects of Apnea-ECG."""

from monitor.evaluation.datasets import databases
from monitor.evaluation.datasets.folders import (
    Data,
    those_there,
)
from monitor.evaluation.metrics import Confusion, compare_minutes
from monitor.events import Json
from monitor.methods import hilbert
from monitor.methods.run import judged_epochs
from monitor.training.method_cases import beat_cases
from monitor.training.progress import Progress

HILBERT_PUBLISHED_PCT = {"learning": 81.5, "test": 84.5, "both": 83.3}


def evaluate_hilbert(data: Data, progress: Progress = None) -> Json:
    """Fit on the Apnea-ECG learning set, then count the minutes and subjects judged rightly in both sets."""
    learning, (withheld,) = (
        databases.learning_set(data),
        those_there(data, databases.withheld_set, need_one=False),
    )
    cases = beat_cases([*learning, *withheld], progress)
    parameters = hilbert.fit([case.example("hilbert") for case in cases if not case.record.is_test])
    minutes = dict.fromkeys(HILBERT_PUBLISHED_PCT, Confusion())
    subjects: dict[str, list[bool]] = {records: [] for records in HILBERT_PUBLISHED_PCT}
    for case in cases:
        findings = hilbert.judge(case.example("hilbert").measures, parameters)
        for records in ("test" if case.record.is_test else "learning", "both"):
            minutes[records] += compare_minutes(judged_epochs(case.night, findings), case.record.labels(60))
            if scored_as := hilbert.subject_class(case.labels):
                subjects[records].append(findings.details["subject_verdict"] == scored_as)
    rows = [
        {
            "records": records,
            "minutes": result.total,
            **result.as_json(),
            "published_pct": HILBERT_PUBLISHED_PCT[records],
            "subjects_right": sum(subjects[records]),
            "subjects": len(subjects[records]),
        }
        for records, result in minutes.items()
        if withheld or records == "learning"
    ]
    notes = [
        "From beat annotations, with limits fitted on the learning set. Unknown minutes count as normal.",
        "Subjects are the apnea and control records, without the borderline ones. Published: 54 of 60.",
    ]
    return {"rows": rows, "notes": notes}
