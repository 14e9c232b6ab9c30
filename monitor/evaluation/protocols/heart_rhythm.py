"""Measure the beat labels, pauses, irregular spells and heart cautions against annotated databases."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from monitor.analysis import analyze
from monitor.arrhythmia.labeller import Labeller
from monitor.arrhythmia.networks import Networks, bundled_networks
from monitor.evaluation.datasets.arrhythmia_records import (
    ATRIAL_FLUTTER,
    FIBRILLATION,
    Reference,
    annotated_records,
    nearest,
    read_reference,
    unpaced_records,
    wide_examples,
)
from monitor.evaluation.datasets.databases import sleep_ecg, training_nights
from monitor.evaluation.datasets.folders import (
    AFDB,
    MITDB,
    NSTDB,
    SLEEP_ECG,
    SVDB,
    YOUNG_SLEEPERS,
    Data,
    database_folder,
    those_there,
)
from monitor.evaluation.metrics import Confusion, percent
from monitor.evaluation.protocols.at_home import TURNED_WRONG
from monitor.evaluation.protocols.doubled_beats import doubled_beat_rows
from monitor.events import FloatArray, Json, Rhythm
from monitor.events.rhythm import EARLY, PAUSE_S, UNSURE, WIDE
from monitor.formats import list_recordings
from monitor.model import Model
from monitor.night import Night
from monitor.night.cautions import IRREGULAR_RHYTHM, OF_THE_HEART
from monitor.training.beat_networks import AnnotatedBeats, fit_wide
from monitor.training.labelled_night import HEALTHY, PATIENT
from monitor.training.progress import Progress, Steps

SAME_PAUSE_S = 0.5  # A pause matches an annotated one if both of its ends are this close.
MUCH_FIBRILLATION_MIN = 30
NOTES = [
    "Wide and early beats are labelled by a network that was fitted on the other database alone. Paced "
    "records are left out, and a missed beat counts against sensitivity.",
    "Irregular time is scored second by second, leaving out atrial flutter. No afdb record was fitted on.",
    f"Doubled beats are simulated, on nights that trained the bundled model. {TURNED_WRONG}",
]


def evaluate_rhythm(data: Data, model: Model, progress: Progress = None) -> Json:
    """Measure each finding of the heart's rhythm on whichever of its databases are in `data`."""
    mitdb, svdb, nstdb, afdb, stretches, young, sleepers = those_there(
        data,
        *(lambda data, name=name: annotated_records(data, name) for name in (MITDB, SVDB, NSTDB, AFDB)),
        lambda data: [night.ecg for night in sleep_ecg(data)],
        lambda data: list_recordings(database_folder(data, YOUNG_SLEEPERS)),
        lambda data: [night for night in training_nights(data) if night.ahi_group in (PATIENT, HEALTHY)],
    )
    groups = {MITDB: mitdb, NSTDB: nstdb, SLEEP_ECG: stretches, AFDB: afdb, YOUNG_SLEEPERS: young}
    steps = Steps(progress, sum(map(len, groups.values())) + len(sleepers))
    nights = {
        name: {path: analyze(path, model) for path in steps.over(paths)}
        for name, paths in groups.items()
        if paths
    }
    fibrillation = [_Fibrillation(record, night) for record, night in nights.get(AFDB, {}).items()]
    return {
        "rows": _beat_rows(data) if mitdb and svdb and nstdb else [],
        "pauses": [_pause_row(name, nights[name]) for name in (MITDB, NSTDB, SLEEP_ECG) if name in nights],
        "irregular": [_irregular_row(fibrillation)] if fibrillation else [],
        "cautions": [
            _caution_row(name, nights[name]) for name in (YOUNG_SLEEPERS, SLEEP_ECG) if name in nights
        ],
        "doubled": doubled_beat_rows(sleepers, model, steps),
        "records": [one.row() for one in fibrillation],
        "notes": NOTES,
    }


def _beat_rows(data: Data) -> list[Json]:
    """Score the wide and early beats of each of two databases, with a network that the other taught."""
    records = {name: unpaced_records(data, name) for name in (MITDB, SVDB)}
    rows = []
    for name, other in (MITDB, SVDB), (SVDB, MITDB):
        networks = bundled_networks()._replace(wide=fit_wide(wide_examples(records[other])))
        labelled = [(reference, beats, classes_of(beats, networks)) for reference, beats, _ in records[name]]
        for title, kind in ("wide", WIDE), ("early", EARLY):
            annotated, found, matched = np.sum(
                [_beat_counts(*one, kind) for one in labelled], axis=0
            ).tolist()
            rows.append(
                {
                    "beats": title,
                    "database": name,
                    "fitted_on": other,
                    "annotated": annotated,
                    "sensitivity_pct": percent(matched / annotated) if annotated else None,
                    "precision_pct": percent(matched / found) if found else None,
                }
            )
    return rows


def classes_of(beats: AnnotatedBeats, networks: Networks) -> FloatArray:
    """Return the class that the engine's labeller gives each beat of a record, using these networks."""
    labeller = Labeller(networks)
    labeller.add(beats.times_s, beats.quality, beats.seen, None)
    return labeller.label(len(beats.times_s), beats.evidence).classes


def _beat_counts(reference: Reference, beats: AnnotatedBeats, classes: FloatArray, kind: int) -> list[int]:
    """Count the beats of one class that were annotated, that were labelled, and that were both."""
    is_labelled = (classes == kind) & (beats.classes != UNSURE)
    places, _ = nearest(beats.times_s[is_labelled & (beats.classes == kind)], reference.times_s)
    return [int((reference.classes == kind).sum()), int(is_labelled.sum()), len(set(places.tolist()))]


def _pause_row(name: str, nights: dict[Path, Night]) -> Json:
    """Count a database's annotated pauses, those of them that were found, and the false ones.

    A long annotated interval is no pause if the annotators marked flutter or a spell of noise inside it.
    """
    annotated = found = false = 0
    for record, night in nights.items():
        reference = read_reference(record)
        spans_s = np.column_stack([reference.times_s[:-1], reference.times_s[1:]])
        is_clean = np.diff(reference.noise_marks_s.searchsorted(reference.times_s)) < 2
        is_clean &= reference.is_scored(spans_s.mean(axis=1))
        spans_s = spans_s[(np.diff(reference.times_s) > PAUSE_S) & is_clean]
        matches = [
            bool((np.abs(spans_s - [pause.start_s, pause.end_s]).max(axis=1) < SAME_PAUSE_S).any())
            for pause in (night.rhythm or Rhythm()).pauses
        ]
        annotated, found, false = annotated + len(spans_s), found + sum(matches), false + matches.count(False)
    return {"pauses_in": name, "records": len(nights), "annotated": annotated, "found": found, "false": false}


class _Fibrillation:
    """One record's irregular spells, set against its annotated rhythm in seconds."""

    def __init__(self, record: Path, night: Night) -> None:
        seconds = np.arange(0.5, night.duration_s)
        rhythms = read_reference(record).rhythm_at(seconds)
        edges_s = np.ravel([(spell.start_s, spell.end_s) for spell in (night.rhythm or Rhythm()).irregular])
        is_found, is_scored = edges_s.searchsorted(seconds) % 2 == 1, rhythms != ATRIAL_FLUTTER
        self.name = record.name
        self.seconds = Confusion.of(rhythms[is_scored] == FIBRILLATION, is_found[is_scored])
        self.annotated_min = self.seconds.scored_apnea / 60
        self.has_caution = any(caution.code == IRREGULAR_RHYTHM for caution in night.cautions)

    def row(self) -> Json:
        figures = {"record": self.name, "fibrillation_min": round(self.annotated_min)}
        return {**figures, **_shares(self.seconds), "caution": "yes" if self.has_caution else "no"}


def _irregular_row(records: Sequence[_Fibrillation]) -> Json:
    long = [one for one in records if one.annotated_min >= MUCH_FIBRILLATION_MIN]
    return {
        "irregular_time_in": AFDB,
        "records": len(records),
        **_shares(sum((one.seconds for one in records), Confusion())),
        "with_30_min": len(long),
        "of_those_with_caution": sum(one.has_caution for one in long),
    }


def _shares(seconds: Confusion) -> Json:
    return {"sensitivity_pct": percent(seconds.sensitivity), "specificity_pct": percent(seconds.specificity)}


def _caution_row(name: str, nights: dict[Path, Night]) -> Json:
    """Count the ordinary sleep recordings with a heart caution, and name them so that they can be checked."""
    codes = {
        path.name: [caution.code for caution in night.cautions if caution.code in OF_THE_HEART]
        for path, night in nights.items()
    }
    named = [f"{record} ({', '.join(own)})" for record, own in codes.items() if own]
    return {
        "heart_cautions_in": name,
        "records": len(nights),
        "with_caution": len(named),
        "which": ", ".join(named),
    }
