"""Measure each beat's height and areas, which breathing modulates as it turns the heart's axis.

- `amplitude`: the peak of the main wave.
- `qrs_area`: 48 ms on each side of it, counting both sides of the baseline as positive.
- `qrst_area`: from 48 ms before it, for 0.42 s times the cube root of the RR interval.
- `rr_area`: from the previous beat to this one.
"""

from typing import TypeAlias

import numpy as np

from monitor.ecg.decision import GOOD_QUALITY, PLACE, QUALITY, TIME
from monitor.ecg.filters import BAND, RAW, SIGNAL
from monitor.ecg.grid import GRID_HZ, SUBDIVISIONS
from monitor.events import FloatArray, IntArray
from monitor.kernels import kernel, stage

# The baseline is a 200 ms median, which removes the QRS complex and the P wave, then a 600 ms median, which
# removes the T wave. It changes slowly, so it is worked out at knots 40 ms apart, joined by straight lines.
KNOT = 5
QRS_MEDIAN, QRS_MEDIAN_STEP = 13, 2
T_MEDIAN = 15
MEDIANS_REACH = QRS_MEDIAN // 2 * QRS_MEDIAN_STEP + T_MEDIAN // 2 * KNOT
BASELINE_REACH = MEDIANS_REACH + 2 * KNOT

# The QRS complex is upsampled by this factor, or its measures would depend on where the grid points fall.
FINE = 4
FINE_LOBES = 3
PEAK_REACH = 2  # The band-passed peak lies within 16 ms of the signal's own.
QRS_REACH = 6  # Half of a normal QRS complex.

QT_AT_60_BPM = 0.42 * GRID_HZ  # Scaled by the cube root of the interval, after Fridericia.
LONGEST_INTERVAL = round(2.5 * GRID_HZ)  # A longer interval spans a missed beat.
# A beat can be measured once the buffer runs this far past it.
SHAPE_LAG = int(QT_AT_60_BPM * (LONGEST_INTERVAL / GRID_HZ) ** (1 / 3)) + BASELINE_REACH
SHAPE_ROWS = 5

_T_MEMBERS = np.arange(T_MEDIAN)
Five: TypeAlias = tuple[int, int, int, int, int]
Eight: TypeAlias = tuple[float, float, float, float, float, float, float, float]
_NONE_YET: Eight = (np.inf, np.inf, np.inf, np.inf, np.inf, np.inf, np.inf, np.inf)

_DISTANCES = np.arange(1 - FINE_LOBES, FINE_LOBES + 1) - np.arange(FINE)[:, None] / FINE
_LANCZOS = np.sinc(_DISTANCES) * np.sinc(_DISTANCES / FINE_LOBES)
_FINE_KERNELS = _LANCZOS / _LANCZOS.sum(axis=1, keepdims=True)


@kernel()
def measure_shapes(rows: FloatArray, start: int, filled: int, beats: FloatArray) -> FloatArray:
    """Measure the shapes of the beats that the buffer runs far enough past.

    The result has a column for each beat, and rows for its time, amplitude, QRS area, QRST area and R-to-R
    area. The first of `beats` is not measured, and only begins an interval. Signs follow the QRS complex, so
    that an upside-down lead measures the same. A poor beat's measures are NaN.
    """
    places, count = beats[PLACE], 0
    while count + 1 < len(places) and places[count + 1] < start + filled - SHAPE_LAG:
        count += 1
    shapes = np.empty((SHAPE_ROWS, count))
    if not count:
        return shapes
    first = int(max(places[0], places[1] - LONGEST_INTERVAL)) - BASELINE_REACH
    wave = _without_baseline(rows, first // KNOT * KNOT - start, int(places[count]) + SHAPE_LAG - start)
    for beat in range(count):
        at, interval = places[beat + 1] - start, places[beat + 1] - places[beat]
        amplitude = qrs_area = qrst_area = rr_area = np.nan
        if beats[QUALITY, beat + 1] >= GOOD_QUALITY:
            sign = 1.0 if rows[BAND, int(at + 0.5)] > 0 else -1.0
            known = interval <= LONGEST_INTERVAL
            qt = QT_AT_60_BPM * (interval / GRID_HZ) ** (1 / 3) if known else QT_AT_60_BPM
            qt = np.rint(qt * SUBDIVISIONS) / SUBDIVISIONS
            amplitude, qrs_area = _measure_qrs(wave, at, sign)
            qrst_area = sign * _area(wave, at - QRS_REACH, at - QRS_REACH + qt)
            rr_area = sign * _area(wave, at - interval, at) if known else np.nan
        for row, value in enumerate((beats[TIME, beat + 1], amplitude, qrs_area, qrst_area, rr_area)):
            shapes[row, beat] = value
    return shapes


@stage(allocates=True)
def _without_baseline(rows: FloatArray, first: int, end: int) -> FloatArray:
    """Return the signal minus its baseline, indexed by buffer column, with NaN in gaps.

    Only the columns from `first` to `end` are set, less a margin of `BASELINE_REACH` at each end.
    """
    knots = (end - first - (QRS_MEDIAN - 1) * QRS_MEDIAN_STEP - 1) // KNOT + 1
    without_qrs, baseline, wave = np.empty(knots), np.empty(knots - T_MEDIAN + 1), np.empty(end)
    phases, members = _by_phase(rows[SIGNAL, first:end])
    _medians(phases, members, without_qrs)
    _medians(without_qrs, _T_MEMBERS, baseline)
    first += MEDIANS_REACH
    _subtract(baseline, rows[RAW, first:], rows[SIGNAL, first:], wave[first:])
    return wave


@stage(allocates=True)
def _by_phase(signal: FloatArray) -> tuple[FloatArray, IntArray]:
    """Rearrange the signal so that `_medians` can take the 200 ms median of every knot in one pass.

    Each member of one knot's window then lies just before the same member of the next knot's. Return that
    array and the indexes of the first window's members. Each window is padded to fifteen values with one
    infinity of each sign, which leaves its median unchanged.
    """
    length = len(signal) // KNOT + 1
    phases, members = np.empty((KNOT + 2) * length), np.empty(T_MEDIAN, np.int64)
    for phase in range(KNOT):
        for i in range((len(signal) - phase + KNOT - 1) // KNOT):
            phases[np.uint64(phase * length + i)] = signal[np.uint64(i * KNOT + phase)]
    for member in range(QRS_MEDIAN):
        members[member] = member * QRS_MEDIAN_STEP % KNOT * length + member * QRS_MEDIAN_STEP // KNOT
    members[-2], members[-1] = KNOT * length, (KNOT + 1) * length
    phases[members[-2] : members[-1]], phases[members[-1] :] = -np.inf, np.inf
    return phases, members


@stage()
def _medians(values: FloatArray, members: IntArray, medians: FloatArray) -> None:
    """Fill `medians` with the medians of sliding windows of fifteen values.

    The first window is `values[members]`, the next is `values[members + 1]`, and so on.
    """
    a, b, c = _five_places(members, 0), _five_places(members, 5), _five_places(members, 10)
    for i in range(len(medians)):
        smallest = _with_five(_NONE_YET, values, a, i)
        smallest = _with_five(smallest, values, b, i)
        smallest = _with_five(smallest, values, c, i)
        medians[i] = smallest[7]  # The eighth smallest of fifteen is their median.


@stage(forceinline=True)
def _five_places(members: IntArray, first: int) -> Five:
    return members[first], members[first + 1], members[first + 2], members[first + 3], members[first + 4]


@stage(forceinline=True)
def _with_five(smallest: Eight, values: FloatArray, places: Five, shift: int) -> Eight:
    """Merge the five values at `places`, moved on by `shift`, into the eight smallest so far.

    This has no loop or branch, so that several windows are sorted side by side in registers.
    """
    smallest = _with_one(smallest, values[np.uint64(places[0] + shift)])
    smallest = _with_one(smallest, values[np.uint64(places[1] + shift)])
    smallest = _with_one(smallest, values[np.uint64(places[2] + shift)])
    smallest = _with_one(smallest, values[np.uint64(places[3] + shift)])
    return _with_one(smallest, values[np.uint64(places[4] + shift)])


@stage(forceinline=True)
def _with_one(smallest: Eight, value: float) -> Eight:
    """Insert `value` among the eight smallest values so far, and return the new eight in order."""
    a, b, c, d, e, f, g, h = smallest
    return (
        min(a, value),
        min(b, max(a, value)),
        min(c, max(b, value)),
        min(d, max(c, value)),
        min(e, max(d, value)),
        min(f, max(e, value)),
        min(g, max(f, value)),
        min(h, max(g, value)),
    )


@stage()
def _subtract(baseline: FloatArray, raw: FloatArray, signal: FloatArray, wave: FloatArray) -> None:
    """Fill `wave` with the signal minus the baseline, interpolated between knots, and with NaN in gaps."""
    for knot in range(len(baseline) - 1):
        rise = (baseline[knot + 1] - baseline[knot]) / KNOT
        for i in range(KNOT):
            at = np.uint64(knot * KNOT + i)
            wave[at] = signal[at] - baseline[knot] - rise * i
    for i in range((len(baseline) - 1) * KNOT):
        wave[i] = np.nan if np.isnan(raw[i]) else wave[i]


@stage()
def _measure_qrs(wave: FloatArray, at: float, sign: float) -> tuple[float, float]:
    """Return the height of a beat's main wave, and the absolute area of its QRS complex."""
    centre, height, area = int(at * FINE + 0.5), -np.inf, 0.0
    for offset in range(-QRS_REACH * FINE, QRS_REACH * FINE + 1):
        fine = np.uint64(centre + offset - (FINE_LOBES - 1) * FINE)
        first, phase, value = fine // np.uint64(FINE), fine % np.uint64(FINE), 0.0
        for tap in range(2 * FINE_LOBES):
            value += _FINE_KERNELS[phase, tap] * wave[first + np.uint64(tap)]
        area += abs(value)
        if abs(offset) <= PEAK_REACH * FINE:
            height = max(height, sign * value)
    return np.nan if np.isnan(area) else height, area / (FINE * GRID_HZ)


@stage(fastmath={"reassoc"})
def _area(wave: FloatArray, begin: float, end: float) -> float:
    """Return the integral of `wave` between two fractional columns, in the ECG's unit times seconds."""
    first, last = int(begin + 0.5), int(end + 0.5)
    total = wave[first] * (first + 0.5 - begin) + wave[last] * (end + 0.5 - last)
    between = wave[first + 1 : last]
    for i in range(len(between)):
        total += between[i]
    return float(total / GRID_HZ)
