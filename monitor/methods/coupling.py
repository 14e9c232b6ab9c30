"""Mietus' cardiopulmonary coupling: at which frequencies the heart rate and the breathing move together.

The NN series and the R amplitude are resampled linearly at 2 Hz. In each 1024-point window, coupling is
their coherence times their cross-power. High-frequency coupling (0.1 to 0.4 Hz) marks stable sleep, low
(0.01 to 0.1 Hz) unstable sleep, and very low (under 0.01 Hz) wake or REM. Apnea is a raised low-frequency
share.

Departures from the paper:
- The slides leave out the averaging that coherence needs, so a window here has three half-overlapping
  parts.
- The slides give no thresholds. Ours are fitted on sleep-ecg, where non-REM sleep with apnea stands in for
  unstable sleep.
- Raised coupling is narrow-band where most of it lies in runs of five windows with one sharp, steady peak.
  That rule is ours, and is not fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import logit

from monitor.errors import InputError
from monitor.events import BoolArray, FloatArray
from monitor.methods import series
from monitor.methods.learning import best_cut, has_both_classes, require_both_classes
from monitor.methods.method import Arrays, Ecg, Example, Findings, Method, apnea_share, for_json, window_share
from monitor.methods.parameters import bundled_parameters
from monitor.night import Night

State: TypeAlias = Literal["stable", "unstable", "wake-rem", "unknown"]
Pattern: TypeAlias = Literal["narrow-band", "broad-band"]

RATE_HZ = 2
WINDOW_S = 512  # 1024 points.
STEP_S = 128
PART_POINTS = 512  # Coherence is 1 by definition without averaging, so a window has three overlapping parts.
FREQUENCIES_HZ = np.arange(PART_POINTS // 4 + 1) * RATE_HZ / PART_POINTS  # Up to 0.5 Hz.
BANDS_HZ = ((0.0, 0.01), (0.01, 0.1), (0.1, 0.4))  # Very low, low and high.
MIN_STATE_MIN = 20  # A share of stable sleep from a few windows is noise.
# A narrow band keeps this share of the low-frequency coupling within one bin of a peak that stays in place.
NARROW_SHARE = 0.7
NARROW_WINDOWS = 5  # About 17 minutes.
NEEDS_ECG = (
    "coupling needs ECG, to derive the breathing from, and this recording has only beat times. "
    "Give it a recording with the signal, or choose another method."
)


@dataclass(frozen=True, eq=False)
class Coupling:
    """A night's cardiopulmonary coupling, as a spectrum for each window."""

    starts_s: FloatArray
    power: FloatArray  # A row per window and a column per frequency. NaN in a mostly unusable window.
    usable: BoolArray  # For each second, whether the engine assessed it and it has ECG.


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """A night's coupling, for drawing. Power is relative to the night's median window, and has no unit."""

    times_s: FloatArray  # The centre of each window. They are evenly spaced.
    frequencies_hz: FloatArray
    coupling: FloatArray  # A row per window and a column per frequency. NaN in an `unknown` window.
    states: tuple[State, ...]
    stable_share: float | None  # Stable sleep's share of the assessed time, which includes wake and REM.
    pattern: Pattern | None  # The kind of raised low-frequency coupling, if there is enough. Not a diagnosis.


def in_band(band_hz: tuple[float, float]) -> BoolArray:
    """Return a mask of the `FREQUENCIES_HZ` above a band's lower edge and up to its upper edge."""
    return np.asarray((band_hz[0] < FREQUENCIES_HZ) & (band_hz[1] >= FREQUENCIES_HZ))


def band_shares(power: FloatArray) -> FloatArray:
    """Return each window's shares of coupling in the very low, low and high bands, as three columns."""
    bands = np.column_stack([power[:, in_band(band)].sum(axis=1) for band in BANDS_HZ])
    return np.asarray(np.clip(bands / bands.sum(axis=1, keepdims=True), 1e-9, 1 - 1e-9))


def coherent_cross_power(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return two signals' coherence times their cross-power at each of `FREQUENCIES_HZ`.

    The last axis of each signal holds the samples of one window.
    """
    spectra = [_part_spectra(signal) for signal in (first, second)]
    cross = np.abs((spectra[0] * spectra[1].conj()).mean(axis=-2))
    own = (np.abs(spectra[0]) ** 2).mean(axis=-2) * (np.abs(spectra[1]) ** 2).mean(axis=-2)
    return np.asarray(cross**2 / np.maximum(own, np.finfo(float).tiny) * cross)


def _part_spectra(windows: FloatArray) -> np.typing.NDArray[np.complex128]:
    """Return the spectra of each window's three half-overlapping parts, detrended and Hann-tapered."""
    every_start = np.lib.stride_tricks.sliding_window_view(windows, PART_POINTS, axis=-1)
    parts = every_start[..., :: PART_POINTS // 2, :]
    ramp = np.linspace(-1, 1, PART_POINTS)
    level = parts - parts.mean(axis=-1, keepdims=True) - (parts @ ramp)[..., None] * ramp / (ramp @ ramp)
    return np.fft.rfft(level * np.hanning(PART_POINTS))[..., : len(FREQUENCIES_HZ)]


def measure(night: Night, _ecg: Ecg | None = None) -> Coupling:
    """Measure the coupling between NN intervals and R amplitude in each window of a night.

    Raises `InputError` for a recording that has only beat times.
    """
    if night.sample_rate_hz is None and not series.has_ecg(night):
        raise InputError(NEEDS_ECG)
    usable = series.usable_seconds(night)
    starts_s = series.window_starts(len(usable), WINDOW_S, STEP_S)
    times_s, amplitude = series.derived_respiration(night, night.heartbeats.amplitude)
    # A night can lose its ECG and carry on with beats alone, which the engine still assesses.
    usable &= series.covered_seconds(times_s, len(usable))
    judged = series.usable_windows(usable, starts_s, WINDOW_S)
    points = (starts_s[judged, None] * RATE_HZ).astype(int) + np.arange(WINDOW_S * RATE_HZ)
    power = np.full((len(starts_s), len(FREQUENCIES_HZ)), np.nan)
    power[judged] = coherent_cross_power(
        series.resample(*series.nn_intervals(night), len(usable), RATE_HZ)[points],
        series.resample(times_s, amplitude, len(usable), RATE_HZ)[points],
    )
    power[~(power[:, in_band((0, BANDS_HZ[-1][1]))].sum(axis=1) > 0)] = np.nan  # A paced heart does not vary.
    return Coupling(starts_s, power, usable)


def _log_ratios(coupling: Coupling) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each window's evidence for wake or REM, for unstable against stable sleep, and for apnea.

    These are the logit of the very low share, the log of low over high, and the logit of the low share.
    """
    very_low, low, high = band_shares(coupling.power).T
    return logit(very_low), np.log(low / high), logit(low)


def fit(examples: Sequence[Example[Coupling]]) -> Arrays:
    """Fit a threshold on each of the three log ratios, where sensitivity plus specificity is greatest.

    No scoring of the cyclic alternating pattern is at hand, so non-REM sleep with apnea stands in for
    unstable sleep. Without sleep stages, the two thresholds between states keep their bundled values.
    """
    very_low, low_to_high, low = np.hstack([_log_ratios(example.measures) for example in examples])
    apnea, non_rem = scored_shares(examples)
    scored = np.isfinite(low + apnea)
    require_both_classes(apnea[scored] >= 0.5, "8.5-minute windows of ECG")
    staged, asleep = np.isfinite(low + non_rem), scored & (non_rem >= 0.5)
    apnea_cut = np.array(best_cut(low[scored], apnea[scored] >= 0.5))
    if not (has_both_classes(non_rem[staged] < 0.5) and has_both_classes(apnea[asleep] >= 0.5)):
        return {**bundled_parameters("coupling").arrays, "apnea_cut": apnea_cut}
    return {
        "wake_rem_cut": np.array(best_cut(very_low[staged], non_rem[staged] < 0.5)),
        "unstable_cut": np.array(best_cut(low_to_high[asleep], apnea[asleep] >= 0.5)),
        "apnea_cut": apnea_cut,
    }


def scored_shares(examples: Sequence[Example[Coupling]]) -> tuple[FloatArray, FloatArray]:
    """Return each window's scored share of apnea and of non-REM sleep, with NaN where it was not scored."""
    apnea, non_rem = [], []
    for example in examples:
        stages = np.empty(0, np.int8) if example.non_rem is None else example.non_rem
        apnea.append(apnea_share(example.labels, example.measures.starts_s, WINDOW_S))
        non_rem.append(window_share(stages, example.measures.starts_s, WINDOW_S))
    return np.concatenate(apnea), np.concatenate(non_rem)


def _pattern(power: FloatArray, raised: BoolArray) -> Pattern | None:
    """Classify a night's raised low-frequency coupling as narrow-band or broad-band.

    It is narrow-band where most raised windows lie in runs with one sharp, steady peak. Return None if too
    few windows are raised.
    """
    if raised.sum() < NARROW_WINDOWS:
        return None
    low = np.nan_to_num(power[:, in_band(BANDS_HZ[1])])
    peak = low.argmax(axis=1)
    at_peak = np.abs(np.arange(low.shape[1]) - peak[:, None]) <= 1
    sharp = raised & ((low * at_peak).sum(axis=1) >= NARROW_SHARE * low.sum(axis=1))
    narrow = np.zeros(len(raised), bool)
    for first in range(len(raised) - NARROW_WINDOWS + 1):
        run = slice(first, first + NARROW_WINDOWS)
        narrow[run] |= sharp[run].all() and np.ptp(peak[run]) <= 1
    return "narrow-band" if narrow.sum() > raised.sum() / 2 else "broad-band"


def _spectrogram(coupling: Coupling, parameters: Arrays) -> Spectrogram:
    """Give each window a sleep state by the fitted thresholds, and return the night's `Spectrogram`."""
    very_low, low_to_high, low = _log_ratios(coupling)
    raised = low > parameters["apnea_cut"]
    states = np.select(
        [
            np.isnan(low),
            raised,
            very_low > parameters["wake_rem_cut"],
            low_to_high > parameters["unstable_cut"],
        ],
        ["unknown", "unstable", "wake-rem", "unstable"],
        "stable",
    )
    times_s, known = coupling.starts_s + WINDOW_S / 2, np.isfinite(low)
    stable = series.spread_over_seconds(
        np.where(known, states == "stable", np.nan), times_s, len(coupling.usable)
    )
    stable = stable[coupling.usable & np.isfinite(stable)]
    typical = np.median(coupling.power[known].sum(axis=1)) if known.any() else 1.0
    return Spectrogram(
        times_s=times_s,
        frequencies_hz=FREQUENCIES_HZ,
        coupling=coupling.power / typical,
        states=tuple(states.tolist()),
        stable_share=float(stable.mean()) if len(stable) >= MIN_STATE_MIN * 60 else None,
        pattern=_pattern(coupling.power, raised),
    )


def sleep_spectrogram(night: Night) -> Spectrogram | None:
    """Return a night's coupling and sleep states, by the bundled thresholds.

    Return None for a night with no ECG, or one that is shorter than a window.
    """
    if not series.has_ecg(night) or night.duration_s < WINDOW_S:
        return None
    return _spectrogram(measure(night), bundled_parameters("coupling").arrays)


def judge(coupling: Coupling, parameters: Arrays) -> Findings:
    """Score each second by how far its window's low-frequency coupling is above the apnea threshold."""
    spectrogram = _spectrogram(coupling, parameters)
    centres_s, stable, pattern = spectrogram.times_s, spectrogram.stable_share, spectrogram.pattern
    margins = _log_ratios(coupling)[2] - parameters["apnea_cut"]
    scores = series.spread_over_seconds(margins, centres_s, len(coupling.usable))
    shares = [(for_json(low, 3), for_json(high, 3)) for _, low, high in band_shares(coupling.power).tolist()]
    windows = [
        {"centre_s": round(centre_s, 1), "state": state, "low_share": low, "high_share": high}
        for centre_s, state, (low, high) in zip(centres_s.tolist(), spectrogram.states, shares, strict=True)
    ]
    remarks = [] if stable is None else [f"Stable sleep fills {stable:.0%} of the assessed time."]
    if pattern:
        remarks.append(f"The raised low-frequency coupling is mostly {pattern}: a pattern, not a diagnosis.")
    details = {"stable_share": for_json(stable, 4), "pattern": pattern, "windows": windows}
    reason = "too little ECG for an 8.5-minute window"
    return Findings(np.where(coupling.usable, scores, np.nan), reason, details, tuple(remarks))


METHOD = Method(measure, fit, judge)
