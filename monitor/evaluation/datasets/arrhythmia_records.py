"""Read the databases whose beats and rhythms were annotated, and find their beats as the engine would."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.ecg import FrontEnd
from monitor.evaluation.datasets.databases import apnea_ecg
from monitor.evaluation.datasets.ecg_records import read_signal
from monitor.evaluation.datasets.folders import Data, database_folder
from monitor.events import FloatArray
from monitor.events.rhythm import EARLY, NORMAL, TIMED, UNSURE, WIDE
from monitor.formats.recordings.wfdb_record import BEAT_SYMBOLS, read_annotations
from monitor.training.beat_networks import AnnotatedBeats

TOLERANCE_S = 0.15  # As in ANSI/AAMI EC57.
# EC57's classes for PhysioNet's symbols. Fusion, paced and unclassified beats are not scored.
CLASS_OF = {**dict.fromkeys("NLRBejn", NORMAL), **dict.fromkeys("AaJS", EARLY), **dict.fromkeys("VE", WIDE)}
PACED = "/"
FIBRILLATION, ATRIAL_FLUTTER = "(AFIB", "(AFL"


@dataclass(frozen=True, eq=False)
class Reference:
    """What a record's annotators marked."""

    times_s: FloatArray
    classes: FloatArray
    is_paced: bool
    changes_s: FloatArray  # When each of `rhythms` begins.
    rhythms: list[str]
    unreadable_s: FloatArray  # The start and end of each stretch in which beats were not marked, in one row.

    def rhythm_at(self, times_s: FloatArray) -> np.ndarray:
        """Return the name of the rhythm at each time, or an empty name before the first."""
        return np.take(["", *self.rhythms], self.changes_s.searchsorted(times_s, side="right"))

    def is_scored(self, times_s: FloatArray) -> np.ndarray:
        """Tell for each time whether it lies outside the stretches in which beats were not marked."""
        return np.equal(self.unreadable_s.searchsorted(times_s) % 2, 0)


def annotated_records(data: Data, name: str) -> list[Path]:
    """List the records of a database that have annotations and a header."""
    notes = sorted(database_folder(data, name).glob("*.atr"))
    return [path.with_suffix("") for path in notes if path.with_suffix(".hea").is_file()]


def read_reference(record: Path) -> Reference:
    notes = read_annotations(record, "atr")
    symbols = np.array(notes.symbols)
    is_beat, is_change = np.isin(symbols, BEAT_SYMBOLS), symbols == "+"
    return Reference(
        notes.times_s[is_beat],
        np.array([CLASS_OF.get(symbol, UNSURE) for symbol in symbols[is_beat]], float),
        PACED in notes.symbols,
        notes.times_s[is_change],
        [note for note, changes in zip(notes.notes, is_change, strict=True) if changes],
        notes.times_s[np.isin(symbols, ["[", "]"])],  # Ventricular flutter.
    )


def nearest(times_s: FloatArray, among_s: FloatArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index in `among_s` that is nearest to each time, and whether it is near enough to match."""
    places = ((among_s[1:] + among_s[:-1]) / 2).searchsorted(times_s)
    return places, np.abs(among_s[places] - times_s) <= TOLERANCE_S


def annotated_beats(record: Path, reference: Reference) -> AnnotatedBeats:
    """Find the beats in a record's ECG, and add what was annotated at each."""
    ecg, rate_hz = read_signal(record)
    front = FrontEnd(rate_hz, with_seen=True, with_traits=True)
    times_s, quality = np.hstack([front.feed(ecg), front.finish()])
    places, matches = nearest(times_s, reference.times_s)
    classes = np.where(matches, reference.classes[places], NORMAL)
    classes[~reference.is_scored(times_s)] = UNSURE
    return AnnotatedBeats(
        times_s, quality, front.take_seen(), front.take_evidence(), classes, _fibrillates(reference, times_s)
    )


def unpaced_beats(data: Data, name: str) -> list[tuple[Reference, AnnotatedBeats]]:
    """Return the annotations and the found beats of each record of a database, but for the paced ones.

    ANSI/AAMI EC57 leaves those out.
    """
    references = {record: read_reference(record) for record in annotated_records(data, name)}
    return [(own, annotated_beats(record, own)) for record, own in references.items() if not own.is_paced]


def healthy_sleepers(data: Data) -> list[AnnotatedBeats]:
    """Return the beats of Apnea-ECG's controls, whose breathing varies the rhythm with no fibrillation."""
    records = []
    for night in apnea_ecg(data, lambda name: name.startswith("c")):
        ones = np.ones(len(night.beat_times_s))
        records.append(AnnotatedBeats(night.beat_times_s, ones, TIMED * ones, None, UNSURE * ones, 0 * ones))
    return records


def _fibrillates(reference: Reference, times_s: FloatArray) -> FloatArray:
    """Return 1 in atrial fibrillation and otherwise 0, but NaN in atrial flutter, which may look like it."""
    rhythms = reference.rhythm_at(times_s)
    return np.where(rhythms == ATRIAL_FLUTTER, np.nan, rhythms == FIBRILLATION)
