"""Read the databases whose beats and rhythms were annotated, and find their beats as the engine would."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from monitor.ecg import FrontEnd
from monitor.ecg.morphology import WAVE_UNLIKENESS
from monitor.evaluation.datasets.databases import apnea_ecg
from monitor.evaluation.datasets.ecg_records import TOLERANCE_S, read_signal
from monitor.evaluation.datasets.folders import NSTDB, Data, database_folder
from monitor.events import FloatArray
from monitor.events.rhythm import EARLY, NORMAL, TIMED, UNSURE, WIDE
from monitor.formats.recordings.wfdb_record import BEAT_SYMBOLS, read_annotations
from monitor.training.beat_networks import AnnotatedBeats

# EC57's classes for PhysioNet's symbols. Fusion, paced and unclassified beats are not scored.
CLASS_OF = {**dict.fromkeys("NLRBejn", NORMAL), **dict.fromkeys("AaJS", EARLY), **dict.fromkeys("VE", WIDE)}
PACED = "/"
FIBRILLATION, ATRIAL_FLUTTER = "(AFIB", "(AFL"

# Movement is imitated by adding a burst of recorded electrode motion to a record's start, every so often.
MOVED_S, BURST_EVERY_S = 900, 25
BURST_S, BURST_SIZE = (2, 12), (0.15, 1.0)  # The ranges of its length, and of its size against the ECG's.
DISTORTED = 1.0  # A burst has distorted a beat if it has changed the beat's log unlikeness by this much.
ARTEFACTS_A_RECORD = 40


@dataclass(frozen=True, eq=False)
class Reference:
    """What a record's annotators marked."""

    times_s: FloatArray
    classes: FloatArray
    is_paced: bool
    changes_s: FloatArray  # When each of `rhythms` begins.
    rhythms: list[str]
    unreadable_s: FloatArray  # The start and end of each stretch in which beats were not marked, in one row.
    noise_marks_s: FloatArray  # When the annotators noted that the signal's quality changed.

    def rhythm_at(self, times_s: FloatArray) -> np.ndarray:
        """Return the name of the rhythm at each time, or an empty name before the first."""
        return np.take(["", *self.rhythms], self.changes_s.searchsorted(times_s, side="right"))

    def is_scored(self, times_s: FloatArray) -> np.ndarray:
        """Tell for each time whether it lies outside the stretches in which beats were not marked."""
        return np.equal(self.unreadable_s.searchsorted(times_s) % 2, 0)


class AnnotatedRecord(NamedTuple):
    """A record's annotations, its beats, and some artefacts that movement would cause in it."""

    reference: Reference
    beats: AnnotatedBeats
    artefacts: AnnotatedBeats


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
        notes.times_s[symbols == "~"],
    )


def nearest(times_s: FloatArray, among_s: FloatArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index in `among_s` that is nearest to each time, and whether it is near enough to match."""
    places = ((among_s[1:] + among_s[:-1]) / 2).searchsorted(times_s)
    return places, np.abs(among_s[places] - times_s) <= TOLERANCE_S


def annotated_beats(ecg: FloatArray, rate_hz: float, reference: Reference) -> AnnotatedBeats:
    """Find the beats in an ECG, and add what was annotated at each."""
    front = FrontEnd(rate_hz, with_seen=True, with_traits=True)
    times_s, quality = np.hstack([front.feed(ecg), front.finish()])
    places, matches = nearest(times_s, reference.times_s)
    classes = np.where(matches, reference.classes[places], NORMAL)
    classes[~reference.is_scored(times_s)] = UNSURE
    return AnnotatedBeats(
        times_s, quality, front.take_seen(), front.take_evidence(), classes, _fibrillates(reference, times_s)
    )


def unpaced_records(data: Data, name: str) -> list[AnnotatedRecord]:
    """Load a database's records but for the paced ones, as ANSI/AAMI EC57 does. This needs nstdb too."""
    motion, motion_hz = read_signal(database_folder(data, NSTDB) / "em", 1)
    motion = motion[: len(motion) // 2]  # The other half is kept for tests.
    random, records = np.random.default_rng(0), []
    for record in annotated_records(data, name):
        if not (reference := read_reference(record)).is_paced:
            ecg, rate_hz = read_signal(record)
            beats = annotated_beats(ecg, rate_hz, reference)
            own_motion = resample_poly(motion - motion.mean(), round(rate_hz), round(motion_hz))
            moved = annotated_beats(_with_bursts(ecg, rate_hz, own_motion, random), rate_hz, reference)
            records.append(AnnotatedRecord(reference, beats, _artefacts(moved, beats, random)))
    return records


def _with_bursts(
    ecg: FloatArray, rate_hz: float, motion: FloatArray, random: np.random.Generator
) -> FloatArray:
    """Return the start of an ECG with bursts of `motion` added, which is at the same sample rate."""
    moved, every = ecg[: round(MOVED_S * rate_hz)].copy(), round(BURST_EVERY_S * rate_hz)
    scale = np.ptp(np.nanpercentile(moved, [0.3, 99.7])) / motion.std()
    for start in range(every, len(moved) - every, every):
        length = round(random.uniform(*BURST_S) * rate_hz)
        burst = motion[random.integers(len(motion) - length) :][:length]
        moved[start : start + length] += scale * random.uniform(*BURST_SIZE) * burst
    return moved


def _artefacts(moved: AnnotatedBeats, clean: AnnotatedBeats, random: np.random.Generator) -> AnnotatedBeats:
    """Return `moved` with only a few beats scored: ones that movement made or distorted, and are not wide."""
    assert moved.evidence
    assert clean.evidence
    places, matches = nearest(moved.times_s, clean.times_s)
    change = moved.evidence.traits[:, WAVE_UNLIKENESS] - clean.evidence.traits[places, WAVE_UNLIKENESS]
    is_artefact = (~matches | (np.abs(change) > DISTORTED)) & np.isin(moved.classes, [NORMAL, EARLY])
    classes = np.full(len(places), float(UNSURE))
    classes[random.permutation(np.flatnonzero(is_artefact))[:ARTEFACTS_A_RECORD]] = NORMAL
    return replace(moved, classes=classes)


def wide_examples(records: Sequence[AnnotatedRecord]) -> list[AnnotatedBeats]:
    """Return what the network for wide beats learns from. Without the artefacts, movement passes for them."""
    return [record.beats for record in records] + [record.artefacts for record in records]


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
