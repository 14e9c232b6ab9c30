"""Measure the beat detector against a database's annotated beats."""

import gzip
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from monitor.ecg import BeatDetector, detect_beats
from monitor.ecg.grid import checked_rate
from monitor.errors import InputError
from monitor.evaluation.datasets.ecg_records import TOLERANCE_S, read_signal
from monitor.events import FloatArray, Json
from monitor.formats import read_beat_annotations
from monitor.limits import MAX_SEARCH_DEPTH

LATENCY_SPAN_S = 60.0  # Timing a beat takes tiny blocks, so only the start of each record is timed.
LATENCY_BLOCK_S = 0.02
STRIP_COLUMNS = "ecg_mv,beat,masked"
STRIP_RATE_HZ = 500.0  # The sample rate of the TELE database, whose files do not state it.


@dataclass(frozen=True)
class AnnotatedEcg:
    ecg: FloatArray
    rate_hz: float
    beats_s: FloatArray
    masked: FloatArray | None = None  # Not zero at each sample that the annotators could not read.

    def counts(self, found_s: FloatArray) -> tuple[int, int, int]:
        """Return how many beats were annotated, found and matched, outside the masked samples."""
        reference_s, found_s = self._unmasked(self.beats_s), self._unmasked(found_s)
        return len(reference_s), len(found_s), count_matches(found_s, reference_s)

    def _unmasked(self, times_s: FloatArray) -> FloatArray:
        if self.masked is None:
            return times_s
        masked = self.masked.take(np.rint(times_s * self.rate_hz).astype(int), mode="clip")
        return np.compress(masked == 0, times_s)


def evaluate_beats(
    folder: str | Path,
    *,
    rate_hz: float | None = None,
    invert: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Json:
    """Measure the beat detector on the first ECG signal of each `.atr` record or `.csv.gz` strip.

    The signal is first resampled to `rate_hz` or inverted, if asked. The totals are gross: every beat counts
    the same, from the first second on.
    """
    rate_hz = None if rate_hz is None else checked_rate(rate_hz)
    records = _annotated_in(Path(folder))
    if not records:
        raise InputError(
            f"{folder} holds no annotated ECG (.atr or .csv.gz). Give one database's folder, such as mitdb."
        )
    rows, latencies_s = [], []
    for done, record in enumerate(records, 1):
        annotated = read_annotated(record)
        ecg, own_hz = annotated.ecg, annotated.rate_hz
        if rate_hz is not None:
            ecg, own_hz = _resampled(ecg, own_hz, rate_hz)
        ecg = -ecg if invert else ecg
        name = Path(record.name.removesuffix(".gz")).stem
        rows.append({"record": name, **_scores(*annotated.counts(detect_beats(ecg, own_hz)))})
        latencies_s += beat_latencies_s(ecg[: round(LATENCY_SPAN_S * own_hz)], own_hz)
        if progress:
            progress(done, len(records))
    totals = _scores(*(sum(row[count] for row in rows) for count in ("beats", "found", "matched")))
    return {
        "database": next(part for part in Path(folder).resolve().parts[::-1] if part.strip("0123456789.")),
        "rate_hz": rate_hz,
        "inverted": invert,
        **totals,
        "median_latency_s": round(float(np.median(latencies_s)), 3) if latencies_s else None,
        "rows": [*rows, {"record": "all", **totals}],
    }


def _annotated_in(folder: Path, depth: int = 0) -> list[Path]:
    """List the annotated records in a folder or, if it has none, below its only subfolder.

    Annotations with no header, such as mitdb's spare 102-0.atr, are passed over.
    """
    notes = [path for path in folder.glob("*.atr") if path.with_suffix(".hea").is_file()]
    records = sorted([*notes, *folder.glob("*.csv.gz")])
    if records or depth == MAX_SEARCH_DEPTH:
        return records
    below = [path for path in folder.glob("*") if path.is_dir()]
    return _annotated_in(below[0], depth + 1) if len(below) == 1 else []


def read_annotated(path: Path) -> AnnotatedEcg:
    """Read a WFDB record, given its `.atr` file, or a strip of the TELE database."""
    if path.suffix == ".atr":
        record = path.with_suffix("")
        return AnnotatedEcg(*read_signal(record), read_beat_annotations(record, "atr"))
    try:
        header, *lines = gzip.decompress(path.read_bytes()).decode().split()
        if header != STRIP_COLUMNS or not lines:
            raise ValueError
        ecg, beat, masked = np.loadtxt(lines, delimiter=",", ndmin=2, unpack=True)
    except (OSError, EOFError, ValueError, zlib.error):
        raise InputError(
            f"cannot read {path} as an annotated strip. Give gzipped numbers in the columns {STRIP_COLUMNS}."
        ) from None
    return AnnotatedEcg(ecg, STRIP_RATE_HZ, np.flatnonzero(beat) / STRIP_RATE_HZ, masked)


def count_matches(found_s: FloatArray, reference_s: FloatArray) -> int:
    """Count the found beats that lie within `TOLERANCE_S` of a reference beat, using each beat once."""
    found, reference = found_s.tolist(), reference_s.tolist()
    matched = i = j = 0
    while i < len(found) and j < len(reference):
        if abs(found[i] - reference[j]) <= TOLERANCE_S:
            matched, i, j = matched + 1, i + 1, j + 1
        elif found[i] < reference[j]:
            i += 1
        else:
            j += 1
    return matched


def beat_latencies_s(ecg: FloatArray, rate_hz: float) -> list[float]:
    """Return how long after its R wave each beat is reported, when the ECG arrives in tiny blocks."""
    detector, size = BeatDetector(rate_hz), max(1, round(LATENCY_BLOCK_S * rate_hz))
    latencies_s = []
    for end in range(size, len(ecg) + 1, size):
        latencies_s += [end / rate_hz - time_s for time_s in detector.feed(ecg[end - size : end]).tolist()]
    return latencies_s


def _resampled(ecg: FloatArray, from_hz: float, to_hz: float) -> tuple[FloatArray, float]:
    """Resample an ECG to about `to_hz`, and return it with its exact new rate."""
    ratio = Fraction(to_hz / from_hz).limit_denominator(1000)
    return resample_poly(ecg, ratio.numerator, ratio.denominator, padtype="edge"), from_hz * float(ratio)


def _scores(beats: int, found: int, matched: int) -> Json:
    """Return the counts of beats with the sensitivity, precision and F1 that follow from them."""

    def percent(part: int, whole: int) -> float | None:
        return round(100 * part / whole, 2) if whole else None

    return {
        "beats": beats,
        "found": found,
        "matched": matched,
        "sensitivity_pct": percent(matched, beats),
        "precision_pct": percent(matched, found),
        "f1_pct": percent(2 * matched, beats + found),
    }
