"""Measure the whole path from raw ECG, and whether the monitor says `unknown` when it cannot tell."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from monitor.analysis import analyze
from monitor.evaluation.datasets.databases import apnea_ecg, sleep_ecg
from monitor.evaluation.datasets.folders import (
    MITDB,
    NSTDB,
    Data,
    database_folder,
    those_there,
)
from monitor.evaluation.metrics import percent
from monitor.events import Beats, Epoch, Json
from monitor.model import Model
from monitor.night import analyze_blocks
from monitor.training.progress import Progress, Steps

GRID_S = 0.01  # Apnea-ECG's beat times are this coarse.
PURE_NOISE = ("bw", "em", "ma")
FIBRILLATION, PACED, SINUS = "(AFIB", "(P", "(N"
HEAVY_ECTOPY = ("(B", "(T", "(AB")  # Bigeminy and trigeminy.


def evaluate_raw_ecg(data: Data, model: Model, progress: Progress = None) -> Json:
    """Compare the verdicts from our detector's beats with those from the reference beats, on sleep-ecg."""
    records = sleep_ecg(data)
    reference: list[Epoch] = []
    others: dict[str, list[Epoch]] = {"our detector, from raw ECG": [], "reference beats on a 10 ms grid": []}
    detected, gridded = others.values()
    for record in Steps(progress, len(records)).over(records):
        coarse = Beats(GRID_S * np.round(record.beat_times_s / GRID_S), record.duration_s)
        expected = analyze_blocks(record.blocks(), None, model).epochs
        found = analyze(record.ecg or record.name, model).epochs
        count = min(len(expected), len(found))
        reference += expected[:count]
        detected += found[:count]
        gridded += analyze_blocks([coarse], None, model).epochs[:count]
    rows = [
        {
            "beats": name,
            "epochs": len(epochs),
            "same_verdict_pct": _share([a.label == b.label for a, b in zip(reference, epochs, strict=True)]),
            "apnea_pct": _share([epoch.label == "apnea" for epoch in epochs]),
            "unknown_pct": _share([epoch.label == "unknown" for epoch in epochs]),
        }
        for name, epochs in {"reference beats": reference, **others}.items()
    ]
    note = (
        "These sleepers are in the bundled model's training data, so this shows agreement and not accuracy."
    )
    return {"rows": rows, "notes": [note]}


def evaluate_unknown(data: Data, model: Model, progress: Progress = None) -> Json:
    """Measure the share of `unknown` epochs in arrhythmia, in pure noise and in readable signal."""
    arrhythmias, noises, sleepers = those_there(
        data,
        lambda data: sorted(database_folder(data, MITDB).glob("[12][0-9][0-9].atr")),
        lambda data: [database_folder(data, NSTDB) / name for name in PURE_NOISE],
        apnea_ecg,
    )
    steps = Steps(progress, len(arrhythmias) + len(noises) + len(sleepers))

    by_rhythm: dict[str, list[Epoch]] = {}
    for path in steps.over(arrhythmias):
        epochs = analyze(path.with_suffix(""), model).epochs
        for epoch, rhythm in zip(epochs, _sustained_rhythms(path, epochs), strict=True):
            by_rhythm.setdefault(rhythm, []).append(epoch)
    groups = {
        "mitdb, atrial fibrillation": by_rhythm.get(FIBRILLATION, []),
        "mitdb, bigeminy or trigeminy": [epoch for name in HEAVY_ECTOPY for epoch in by_rhythm.get(name, [])],
        "mitdb, paced": by_rhythm.get(PACED, []),
        "mitdb, sinus rhythm": by_rhythm.get(SINUS, []),
        "nstdb, pure noise": [epoch for path in steps.over(noises) for epoch in analyze(path, model).epochs],
        "apnea-ecg": [
            e for night in steps.over(sleepers) for e in analyze_blocks(night.blocks(), None, model).epochs
        ],
    }
    rows = [
        {
            "signal": name,
            "epochs": len(epochs),
            "unknown_pct": _share([epoch.label == "unknown" for epoch in epochs]),
            "usual_reason": _commonest([epoch.reason for epoch in epochs if epoch.reason]),
        }
        for name, epochs in groups.items()
        if epochs or (arrhythmias and name.startswith(MITDB))
    ]
    note = "mitdb and nstdb start from raw ECG. A rhythm counts where it lasts for the whole epoch."
    return {"rows": rows, "notes": [note]}


def _sustained_rhythms(annotations: Path, epochs: Sequence[Epoch]) -> list[str]:
    """Return each epoch's annotated rhythm, such as "(AFIB", or "" where it changes within the epoch."""
    import wfdb

    notes = wfdb.rdann(str(annotations.with_suffix("")), "atr")
    changes = [(n / notes.fs, text.strip("\0")) for n, text in zip(notes.sample, notes.aux_note, strict=True)]
    changes = [(-np.inf, ""), *(change for change in changes if change[1].startswith("("))]
    onsets_s = np.array([onset_s for onset_s, _ in changes])
    spans = [
        onsets_s.searchsorted([epoch.start_s, epoch.start_s + epoch.duration_s], "right") for epoch in epochs
    ]
    return [changes[first - 1][1] if first == last else "" for first, last in spans]


def _share(outcomes: Sequence[bool]) -> float | None:
    """Return the percentage of `outcomes` that are true, or None if there are none."""
    return percent(sum(outcomes) / len(outcomes)) if outcomes else None


def _commonest(reasons: Sequence[str]) -> str | None:
    return Counter(reasons).most_common(1)[0][0] if reasons else None
