"""Tell from the numbers alone what a column or channel holds."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.events import FloatArray
from monitor.limits import MAX_RATE_HZ, MIN_RATE_HZ, SPO2_RANGE

WINDOW_S = 10.0
MAX_WINDOWS = 40  # They are spread over the signal, so that a bad first minute does not decide.
MIN_ECG_SHARE = 0.15  # Noise passes for an ECG in an occasional window by chance.
SLOPE_S = 0.02  # One side of an R wave. Averaging over it also removes most mains hum.
QRS_S = 0.12
REFRACTORY_S = 0.25
MIN_CONTRAST = 8.0  # The ratio of the slope's energy in QRS complexes to that between them.
MIN_SYMMETRY = 0.4  # A QRS complex falls nearly as fast as it rises. A pulse wave does not.
MAX_IRREGULARITY = 0.25
TRIED_RATES_HZ = (100.0, 250.0, 600.0)  # At one of these, an ECG at any rate has a possible heart rate.

INTERVAL_RANGE_S = (0.25, 3.0)
RESTING_RANGE_S = (0.56, 1.6)  # In milliseconds this excludes 512 and 2048, where converters idle.
RACING_S = 0.45
EFFORT_BEATS = 30  # Over this many beats, the heart rate in exercise is nearly level.
STRETCH_VALUES = 300  # If the values are ECG samples, this many hold a heartbeat.
MAX_LEAP = 0.3  # The largest median change between RR intervals, as a share of their length.
HEART_RATE_RANGE_BPM = (25.0, 230.0)
MIN_USUAL_SPO2 = 85.0
SLEEPING_RANGE_BPM = (42.0, 100.0)  # The range of a sleeper's usual heart rate.
MIN_STEADY_BEATS = 6


def ecg_score(values: FloatArray, rate_hz: float) -> float:
    """Return the share of the signal's windows that show a train of QRS complexes.

    The result is zero if the share is so small that chance could explain it.
    """
    values = values[np.isfinite(values)]
    length = min(round(WINDOW_S * rate_hz), len(values))
    if length < max(3 * rate_hz, 50):
        return 0.0
    count = min(len(values) // length, MAX_WINDOWS)
    starts = np.linspace(0, len(values) - length, count).astype(int)
    share = float(np.mean([_has_qrs_train(values[start : start + length], rate_hz) for start in starts]))
    return share if share >= MIN_ECG_SHARE else 0.0


def ecg_score_at_any_rate(values: FloatArray) -> float:
    """Return the best `ecg_score` over `TRIED_RATES_HZ`, for a signal whose sample rate is unknown."""
    return max(ecg_score(values, rate_hz) for rate_hz in TRIED_RATES_HZ)


def interval_unit_s(values: FloatArray) -> float | None:
    """Return 1 or 0.001 if most values have the size of RR intervals in seconds or milliseconds.

    Otherwise return None.
    """
    low, high = INTERVAL_RANGE_S
    values = values[values != 0]  # Many loggers write zero until they have an interval.
    in_s, in_ms = ((values >= low / unit) & (values <= high / unit) for unit in (1.0, 0.001))
    if (in_s | in_ms).sum() < max(0.8 * len(values), 1):
        return None
    return 1.0 if in_s.sum() > in_ms.sum() else 0.001


def varies_like_intervals(intervals_s: FloatArray) -> bool:
    """Tell whether values of the right size also vary like RR intervals, and not like a signal's samples.

    The limits lie at the edge of what public databases of beats show. A wrong "no" only means that the user
    must give a flag.
    """
    median_s = float(np.median(intervals_s))
    steps = np.diff(intervals_s)
    if len(steps) < 3 or np.mean(np.abs(steps)) < 0.003 * median_s or np.mean(steps == 0) > 0.7:
        return False
    if _follows_effort(intervals_s):
        return True
    if median_s < RACING_S and np.median(np.abs(steps)) > 0.025 * median_s:  # A racing heart is steady.
        return False
    steps = steps.clip(*np.percentile(steps, [0.5, 99.5]))
    # A waveform tends to keep its direction from step to step, whereas RR intervals tend to reverse.
    momentum = _autocorrelation(steps)
    kurtosis = np.mean(steps**4) / (np.mean(steps**2) ** 2 or 1.0)  # 1.5 for a sine, 3 for noise.
    # The share of steps so small that they could be a converter's last bits, read as milliseconds.
    flicker = np.mean((steps != 0) & (np.abs(steps) < 0.0025))
    if (flicker > 0.16 and kurtosis > 2.2) or _may_be_ecg(intervals_s, momentum):
        return False
    if RESTING_RANGE_S[0] <= median_s <= RESTING_RANGE_S[1]:
        return not (momentum > 0.45 and kurtosis > 3.5)
    wanders = _autocorrelation(intervals_s.clip(*np.percentile(intervals_s, [5, 95]))) > 0.5
    return median_s < RESTING_RANGE_S[0] and momentum < 0.0 and wanders


def _may_be_ecg(values: FloatArray, momentum: float) -> bool:
    """Tell whether values that could be RR intervals may instead be the samples of an ECG.

    `momentum` is the lag-1 autocorrelation of their differences. An ECG has QRS complexes in every stretch,
    whereas ectopic beats and arousals make intervals resemble them only in some.
    """
    score = ecg_score_at_any_rate(values) if momentum > -0.3 else 0.0
    if momentum > 0.15:
        return score > 0
    if score <= 0.5:
        return False
    steps, count = np.diff(values), max(4, len(values) // STRETCH_VALUES)
    least, most = np.percentile(
        np.ptp(steps[: len(steps) // count * count].reshape(count, -1), axis=1), [10, 90]
    )
    return bool(least > 0.4 * most)


def _follows_effort(intervals_s: FloatArray) -> bool:
    """Tell whether the values look like RR intervals that were recorded during exercise.

    In exercise the heart rate moves far and slowly, and steadies as it rises. A converter's noise does not.
    """
    count = len(intervals_s) // EFFORT_BEATS
    if count < 10:
        return False
    stretches = intervals_s[: count * EFFORT_BEATS].reshape(count, -1)
    levels, steps = np.median(stretches, axis=1), np.diff(stretches)
    # This percentile is not swayed by a minority of artefacts.
    sizes = np.percentile(np.abs(steps), 70, axis=1)
    low, high = np.percentile(levels, [5, 95])
    if high < 1.12 * low or high - low < 8 * np.median(sizes) or not np.ptp(sizes):
        return False
    is_slow = np.mean(np.abs(np.diff(levels))) < 0.2 * (high - low)
    momentum = _autocorrelation(steps.clip(*np.percentile(steps, [5, 95])).ravel())
    ranks = [values.argsort().argsort() for values in (levels, sizes)]
    if not is_slow or momentum > 0.4:
        return False
    calm, restless = np.percentile(sizes, [10, 90])
    # At the highest heart rates, a strap's errors exceed the heart's own variability.
    is_uneven = restless > 3 * max(calm, 0.001)
    return bool(np.corrcoef(ranks).min() > 0.4 or (is_uneven and not ecg_score_at_any_rate(intervals_s)))


def is_scattered(values: FloatArray) -> bool:
    """Tell whether the values jump about more than RR intervals do, even in fibrillation or bigeminy."""
    values = values[values != 0]
    if len(values) < 10:
        return False
    leap = min(np.median(np.abs(values[lag:] - values[:-lag])) for lag in (1, 2, 3))
    return bool(leap > MAX_LEAP * abs(np.median(values)))


def looks_like_heart_rate(values: FloatArray) -> bool:
    """Tell whether the values have the size of heart rates per minute, vary, and are not an ECG."""
    low, high = HEART_RATE_RANGE_BPM
    values = values[values != 0]
    in_range = len(values) > 0 and np.mean((values >= low) & (values <= high)) > 0.95
    varies = in_range and np.mean(values == np.median(values)) < 0.6  # A scoring's durations are mostly 30.
    return bool(varies and not ecg_score_at_any_rate(values))


def spo2_readings(values: FloatArray) -> FloatArray:
    """Return SpO2 in per cent, with NaN for codes such as 0, 127 and 255 that mean no reading.

    Values that are fractions of 1 are converted.
    """
    low, high = SPO2_RANGE
    if not np.any((values >= low) & (values <= high)) and np.any((values > 0.5) & (values < 1)):
        values = values * 100
    values = values.round(1)  # A file's scale leaves 90 as 89.999, which is under 90.
    return np.where((values >= low) & (values <= high + 0.5), np.minimum(values, high), np.nan)


def pulse_readings(values: FloatArray) -> FloatArray:
    """Return pulse rates per minute, with NaN for values that no heart rate can have."""
    low, high = HEART_RATE_RANGE_BPM
    return np.where((values >= low) & (values <= high), values.round(1), np.nan)


def looks_like_spo2(values: FloatArray) -> bool:
    """Tell whether the values look like SpO2: near 100, not above it, and mostly equal to the one before."""
    values = values[(values > 0) & (values != 127) & (values < 255)]
    readings = spo2_readings(values)
    if len(readings) < 2 or np.isnan(readings).mean() > 0.01:
        return False
    return bool(np.nanmedian(readings) >= MIN_USUAL_SPO2 and 0.5 < np.mean(np.diff(readings) == 0) < 1)


def varies_like_pulse(pulse_bpm: FloatArray) -> bool:
    """Tell whether values that are a second apart change as little as a heart rate does."""
    steps = np.abs(np.diff(pulse_bpm))
    return bool(np.isfinite(steps).any() and np.nanmedian(steps) <= 3)


def samples_per_beat(values: FloatArray, *rates_hz: float) -> float | None:
    """Return the median number of samples between heartbeats, in an ECG that has one of these rates.

    The result is None if no rate gives a steady rhythm.
    """
    from monitor.ecg import detect_beats

    lengths = []
    for rate_hz in np.clip(rates_hz, MIN_RATE_HZ, MAX_RATE_HZ).tolist():
        steps = np.diff(detect_beats(values, rate_hz)) * rate_hz
        # At too low a rate T waves pass for beats, which makes the intervals alternate.
        if len(steps) >= MIN_STEADY_BEATS and np.median(np.abs(np.diff(steps))) < 0.15 * np.median(steps):
            lengths.append(float(np.median(steps)))
    return min(lengths, default=None)  # The shortest is right, as too high a rate misses beats.


def suits_a_sleeper(beat_samples: float, rate_hz: float) -> bool:
    """Tell whether a beat every `beat_samples` samples, at `rate_hz`, is a usual heart rate in sleep."""
    return SLEEPING_RANGE_BPM[0] <= 60 * rate_hz / beat_samples <= SLEEPING_RANGE_BPM[1]


def _autocorrelation(values: FloatArray) -> float:
    """Return the autocorrelation of the values at a lag of one."""
    centred = values - values.mean()
    return float(np.sum(centred[1:] * centred[:-1]) / (np.sum(centred**2) or 1.0))


def _has_qrs_train(values: FloatArray, rate_hz: float) -> bool:
    """Tell whether a window has regular peaks of slope that are as sharp and symmetric as QRS complexes."""
    lag = max(1, round(SLOPE_S * rate_hz))
    smooth = _moving_mean((values - values[0]) / (np.ptp(values) or 1.0), lag)
    slope = smooth[lag:] - smooth[:-lag]
    width, reach = max(2, round(QRS_S * rate_hz)), max(1, round(REFRACTORY_S * rate_hz))
    energy = _moving_mean(slope**2, width)
    peaks: list[int] = []
    tall = energy > 0.3 * np.percentile(energy, 97)
    crests = tall[1:-1] & (energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:])
    for peak in (np.flatnonzero(crests) + 1).tolist():
        if not peaks or peak - peaks[-1] > reach:
            peaks.append(peak)
        elif energy[peak] > energy[peaks[-1]]:
            peaks[-1] = peak
    if len(peaks) < max(3, 0.45 * len(values) / rate_hz):
        return False
    complexes = sliding_window_view(slope, width)[peaks]
    rise, fall = np.median(complexes.max(axis=1)), -np.median(complexes.min(axis=1))
    intervals = np.diff(peaks)
    return bool(
        np.median(energy[peaks]) > MIN_CONTRAST * np.median(energy)
        and min(rise, fall) > MIN_SYMMETRY * max(rise, fall)
        and np.median(np.abs(np.diff(intervals))) < MAX_IRREGULARITY * np.median(intervals)
    )


def _moving_mean(values: FloatArray, width: int) -> FloatArray:
    sums: FloatArray = np.concatenate([[0.0], np.cumsum(values)])
    return (sums[width:] - sums[:-width]) / width
