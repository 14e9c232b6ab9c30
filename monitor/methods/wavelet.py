"""Sakai's method: Morlet components of the heart rate and derived respiration, and a verdict each second.

Medians of 200 and 600 ms remove the baseline. The modulus maxima of a dyadic wavelet transform place each R
peak, QRS onset and T end. That gives three derived respirations: the R wave's area, the QRST area, and the
area from R to R. These and RR are resampled at 1 Hz. Their complex Morlet magnitudes at 0.01, 0.02 ... 0.40
Hz go to a linear SVM each second. Where there is no ECG, a second SVM takes RR alone.

Departures from the paper:
- Delineation starts from the engine's beats. A stored night whose ECG has expired uses the engine's own
  areas.
- The paper stops at seconds. Here an event is 10 s or more above a cut, split where its peaks are 20 s
  apart. The cut is where the training nights give as many events as were scored.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len
from scipy.ndimage import grey_opening
from scipy.signal import find_peaks

from monitor.events import BoolArray, FloatArray
from monitor.methods import series
from monitor.methods.delineation import beat_areas
from monitor.methods.learning import fit_linear_svm, has_both_classes, linear_scores, require_both_classes
from monitor.methods.method import MIN_APNEA_S, Arrays, Ecg, Example, Findings, Method
from monitor.methods.parameters import bundled_parameters
from monitor.night import Night
from monitor.night.assessment import HOUR_S

FREQUENCIES_HZ = np.arange(1, 41) / 100
OMEGA = 6.0  # The paper leaves it open. This is the usual value.
PADDING_S = 400  # Four deviations of the slowest wavelet, which is 97 s wide.
MIN_SIGNAL_S = 300  # Three cycles of the slowest component.
FLOOR = 1e-3  # Keeps the logarithm finite where a series is level.
SOURCES = ("hrv", "r_area", "qrst_area", "rr_area")
CLASSIFIERS = {"rr": SOURCES[:1], "ecg": SOURCES}
AREA_UNIT_S = 0.1  # Areas are divided by this times the median R amplitude, so the ECG's gain drops out.
MAX_TRAINING_SECONDS = 40_000  # Neighbouring seconds are nearly equal, so more add time and nothing else.

MIN_EVENT_S = 10  # An apnea lasts at least this long by definition.
MIN_CYCLE_S = 20  # An event and the breaths that end it.
EVENT_CUTS = np.array(sorted(np.arange(-20, 21) / 20, key=abs))  # A tie goes to the SVM's own threshold.
MIN_NIGHTS_FOR_SPREAD = 10
NORMAL_95 = 1.96


@dataclass(frozen=True, eq=False)
class Signals:
    """A night's series at 1 Hz, for each of `SOURCES` that it has, and where they can be trusted."""

    series: dict[str, FloatArray]
    usable: BoolArray  # For each second.
    has_areas: BoolArray  # For each second.
    areas_from: str | None

    def seconds_for(self, sources: Sequence[str]) -> BoolArray:
        """Return a mask of the usable seconds in which all of `sources` were measured."""
        if tuple(sources) == CLASSIFIERS["rr"]:
            return self.usable.copy()
        return self.usable & self.has_areas


def morlet_magnitudes(signal: FloatArray) -> FloatArray:
    """Return the magnitude of a 1-Hz series' complex Morlet transform, with a row per second.

    The columns are `FREQUENCIES_HZ`. The scale is such that a sine gives its own amplitude.
    """
    padded = np.pad(signal - signal.mean(), PADDING_S, mode="reflect").astype(np.float32)
    size = next_fast_len(len(padded))
    scales_s = (OMEGA + math.sqrt(2 + OMEGA**2)) / (4 * np.pi * FREQUENCIES_HZ)
    offsets = (np.outer(scales_s, 2 * np.pi * fftfreq(size)) - OMEGA).astype(np.float32)
    responses = 2 * np.exp(-0.5 * np.minimum(offsets * offsets, 50))
    return np.asarray(np.abs(ifft(fft(padded, size) * responses)[:, PADDING_S : PADDING_S + len(signal)]).T)


def components(signals: Signals, sources: Iterable[str]) -> FloatArray:
    """Return the SVM's features, a row per second: the log Morlet magnitudes of each of `sources`."""
    return np.hstack([np.log(morlet_magnitudes(signals.series[source]) + FLOOR) for source in sources])


def measure(night: Night, ecg: Ecg | None = None) -> Signals:
    """Resample a night's NN intervals and, if it has ECG, its three derived respirations to 1 Hz."""
    usable = series.usable_seconds(night)
    seconds, beats = len(usable), night.heartbeats
    if usable.sum() < MIN_SIGNAL_S:
        usable[:] = False
    even = {"hrv": series.resample(*series.nn_intervals(night), seconds, cubic=True)}
    if not series.has_ecg(night):
        return Signals(even, usable, np.zeros(seconds, bool), None)
    areas = beat_areas(ecg, beats.times_s) if ecg else np.full((3, len(beats.times_s)), np.nan)
    areas_from = "delineation"
    # A stored night keeps the engine's areas for longer than its ECG.
    if np.isfinite(areas[0]).sum() < np.isfinite(beats.qrs_area).sum() / 2:
        areas, areas_from = np.stack([beats.qrs_area, beats.qrst_area, beats.rr_area]), "engine"
    unit = AREA_UNIT_S * np.nanmedian(np.abs(beats.amplitude)) or 1.0
    has_areas = np.ones(seconds, bool)
    for source, per_beat in zip(SOURCES[1:], areas, strict=True):
        times_s, values = series.derived_respiration(night, per_beat / unit)
        even[source] = series.resample(times_s, values, seconds, cubic=True)
        has_areas &= series.covered_seconds(times_s, seconds)
    return Signals(even, usable, has_areas, areas_from)


def _scored_seconds(example: Example[Signals], sources: Sequence[str]) -> BoolArray:
    """Return a mask of the seconds that have a label and in which all of `sources` were measured."""
    return example.measures.seconds_for(sources) & (example.labels >= 0)


def _labels(examples: Sequence[Example[Signals]], sources: Sequence[str]) -> BoolArray:
    """Return whether each labelled, measured second of the examples is apnea, as one array."""
    return np.concatenate([example.labels[_scored_seconds(example, sources)] == 1 for example in examples])


def fit_svm(examples: Sequence[Example[Signals]], sources: Sequence[str]) -> FloatArray:
    """Fit a linear SVM on the components of `sources`, with balanced classes, and return its weights."""
    step = math.ceil(len(_labels(examples, sources)) / MAX_TRAINING_SECONDS)
    features, is_apnea = [], []
    for example in examples:
        seconds = np.flatnonzero(_scored_seconds(example, sources))[::step]
        if len(seconds):
            features.append(components(example.measures, sources)[seconds])
            is_apnea.append(example.labels[seconds] == 1)
    require_both_classes(np.concatenate(is_apnea), "seconds")
    return fit_linear_svm(np.concatenate(features, dtype=float), np.concatenate(is_apnea), balanced=True)


def second_scores(signals: Signals, sources: Sequence[str], weights: FloatArray) -> FloatArray:
    """Return the SVM's score for each second, or NaN where one of `sources` was not measured."""
    measured = signals.seconds_for(sources)
    if not measured.any():
        return np.full(len(measured), np.nan)
    return np.where(measured, linear_scores(components(signals, sources), weights), np.nan)


def sustained(scores: FloatArray) -> FloatArray:
    """Return the scores with every peak that is briefer than `MIN_EVENT_S` flattened. NaN stays NaN."""
    floor = np.nanmin(scores, initial=0.0) + EVENT_CUTS.min()
    opened = grey_opening(np.nan_to_num(scores, nan=floor), MIN_EVENT_S, mode="constant", cval=floor)
    return np.where(np.isnan(scores), np.nan, opened)


def find_events(margins: FloatArray) -> list[tuple[int, int]]:
    """Return the onset and end of each event, which is a run of seconds with a margin above zero.

    A run with several peaks is split at the dips between them.
    """
    events: list[tuple[int, int]] = []
    for start, end in series.runs_of(margins > 0):
        peaks = start + find_peaks(np.pad(margins[start:end], 1), distance=MIN_CYCLE_S)[0] - 1
        borders = [start]
        for first, last in itertools.pairwise(peaks.tolist()):
            dip = first + int(margins[first:last].argmin())
            if min(dip - borders[-1], end - dip) >= MIN_EVENT_S:
                borders.append(dip)
        events += itertools.pairwise([*borders, end])
    return events


def _calibrate(examples: Sequence[Example[Signals]], name: str, weights: FloatArray) -> FloatArray:
    """Return the threshold at which as many events are found as were scored, and the AHI's spread.

    The spread is half of a 95 % range for the error in the square root of the AHI. With few nights, the
    bundled spread is kept.
    """
    sources = CLASSIFIERS[name]
    found, scored, hours = [], [], []
    for example in examples:
        seconds = _scored_seconds(example, sources)
        if seconds.any():
            scores = np.where(seconds, sustained(second_scores(example.measures, sources, weights)), np.nan)
            found.append([len(find_events(scores - cut)) for cut in EVENT_CUTS])
            scored.append(len(series.runs_of(seconds & (example.labels == 1))))
            hours.append(seconds.sum() / HOUR_S)
    best = np.abs(np.sum(found, axis=0) - sum(scored)).argmin()
    if len(hours) < MIN_NIGHTS_FOR_SPREAD:  # The errors on a few training nights would understate the spread.
        return np.array([EVENT_CUTS[best], bundled_parameters("wavelet").arrays[f"{name}_events"][1]])
    errors = np.sqrt(np.array(found)[:, best] / hours) - np.sqrt(np.array(scored) / hours)
    return np.array([EVENT_CUTS[best], NORMAL_95 * np.sqrt(np.average(errors**2, weights=hours))])


def fit(examples: Sequence[Example[Signals]]) -> Arrays:
    """Fit one SVM for the heart rate alone and, if there is enough ECG, one with derived respiration too.

    The threshold for counting events is fitted only from examples whose labels time each event.
    """
    require_both_classes(_labels(examples, CLASSIFIERS["rr"]), "seconds")
    timed = [example for example in examples if example.timed]
    arrays = {}
    for name, sources in CLASSIFIERS.items():
        if has_both_classes(_labels(examples, sources)):
            arrays[f"{name}_svm"] = fit_svm(examples, sources)
            if timed and has_both_classes(_labels(timed, sources)):
                arrays[f"{name}_events"] = _calibrate(timed, name, arrays[f"{name}_svm"])
    return arrays


def _fifth_greatest(scores: FloatArray) -> float:
    """Return the fifth greatest of an epoch's scores, or the least if there are fewer.

    It is above zero where events cover five seconds, which is how an epoch is labelled from a scoring.
    """
    return float(np.sort(scores)[-min(MIN_APNEA_S, len(scores))])


def judge(signals: Signals, parameters: Arrays) -> Findings:
    """Score each second with the SVM that suits the night, and find events if the parameters allow it."""
    mostly_ecg = (signals.has_areas & signals.usable).sum() > signals.usable.sum() / 2
    name = "ecg" if mostly_ecg and "ecg_svm" in parameters else "rr"
    scores = second_scores(signals, CLASSIFIERS[name], parameters[f"{name}_svm"])
    reason = f"under {MIN_SIGNAL_S // 60} minutes of signal, or beats that could not be measured"
    details = {
        "sources": list(CLASSIFIERS[name]),
        "areas_from": signals.areas_from if name == "ecg" else None,
    }
    if f"{name}_events" not in parameters:
        remark = "No events are counted: these parameters were trained on labelled epochs, with no onsets."
        return Findings(scores, reason, {**details, "events": None}, (remark,))

    cut, spread = parameters[f"{name}_events"].tolist()
    margins = sustained(scores) - cut
    events = find_events(margins)
    listed = [{"onset_s": onset, "duration_s": end - onset} for onset, end in events]
    source = "the heart rate and derived respiration" if name == "ecg" else "the heart rate alone"
    remark = f"Events found from {source}: {len(events)}. This method overcounts in healthy sleepers."
    remarks = (remark,) if np.isfinite(scores).any() else ()
    return Findings(
        margins,
        reason,
        {**details, "events": listed},
        remarks,
        pool=_fifth_greatest,
        event_count=len(events),
        ahi_spread=spread,
    )


METHOD = Method(measure, fit, judge)
