"""Decide which peaks of the integrated signal are heartbeats, and give each beat's time and quality.

Spans are counted in grid points. The stages share one file because they are cached as one kernel.

Where the detector departs from Pan and Tompkins' rules, and why:
- The signal is resampled to 125 Hz, and a linear-phase filter passes 5 to 25 Hz, with nulls at 50 and 60.
  Electrode motion and T waves have little above 15 Hz.
- Both thresholds are on the root of the integrated signal. Small beats survive beside tall ectopic ones.
- Levels are learnt from similar, evenly spaced peaks, and afresh after 2.4 s with no beat. Hum and most noise
  never start the detector, and it recovers within 5 s.
- A train of up to ten faint peaks also starts a rhythm. With dry electrodes, no single beat may stand out.
- One peak can lift a level only so far, so a spike cannot blind the detector.
- A peak must be prominent or of the usual shape, or else wait for room in the rhythm. Noise gives fewer false
  beats.
- Search-back goes by likeness, size and timing. In noise the tallest peak is often wrong.
- Blunt waves count as T waves for 500 ms, and cannot start a rhythm in a pause. A slow heart has a long QT,
  and P waves go on through a block.
- A blunt wave that is far larger than the usual T wave is a beat. Early ventricular beats look like that.
- The fiducial point is interpolated on one lobe of the band-passed signal, so it does not hop from R to S.
"""

import math

import numpy as np

from monitor.ecg.faults import FLAT_SHARE
from monitor.ecg.filters import BAND, ENERGY, ENERGY_LAG, POWER, RAW, SIGNAL, SlidingBuffer
from monitor.ecg.grid import GRID_HZ, SUBDIVISIONS
from monitor.ecg.state import ODD_SHAPES, PEAK, PEAKS, SHAPE, STATE, TRAIN
from monitor.events import FloatArray
from monitor.kernels import kernel, stage

MAX_LATENCY_S = 2.5
GOOD_QUALITY = 0.5
PLACE, QUALITY, TIME = range(3)  # The rows of a table of beats. The place is counted in grid points.

REFRACTORY = round(0.2 * GRID_HZ)  # The ventricles cannot depolarise again sooner.
QRS_REACH = round(0.065 * GRID_HZ)  # From the peak of the energy to the furthest lobe of its complex.
LOBE_REACH = 2.5  # Half the width of a lobe (a half-wave) of the band-passed signal.
BACKGROUND = round(GRID_HZ)  # The span over which a peak's background is measured.
# An older peak is too late to report. The 0.1 s covers the resampler.
OLDEST = round((MAX_LATENCY_S - 0.1) * GRID_HZ) - ENERGY_LAG - QRS_REACH
NEVER = 2**62
TINY = 1e-300

# Heights. These are amplitudes, so a quarter here is a sixteenth of the energy.
THRESHOLD = 0.25  # The share of the way from the noise level up to the signal level.
SEARCH_SHARE = 0.6  # The share of that threshold that is enough once a beat is overdue.
FULL_SIZE = 0.7  # A peak above this share of the signal level is full-sized.
FAINTEST = 0.1  # A share of the signal level. A lower peak is under both thresholds, and not worth measuring.

# Prominence: a peak's height over its background. Steady hum has 1, and the peaks of white noise about 1.6.
MIN_PROMINENCE = 1.5
DISTINCT = 2.0  # A peak this prominent can be part of a new rhythm.
CLEAR = 3.0  # A peak this prominent is a beat whatever its shape, when the signal quality index is 1.
CLEAN = 6.5  # The prominence needed for that when the signal quality index is 0.

# Template correlation.
UNLIKE = 0.5  # Below this, a peak is another kind of beat.
SIMILAR = 0.85  # Peaks this similar can start a new rhythm.
ALIKE = 0.9  # Above this, a peak has the usual shape.
TWINS = 0.95  # Above this, a peak so clearly has the usual shape that it is certain even when early.

# Evidence is prominence squared over one minus the correlation. Quality grades its logarithm.
NOISE_EVIDENCE = 33.0  # Quality 0: a prominence of 3 with a correlation of 0.74.
CLEAN_EVIDENCE = 2200.0  # Quality 1: a prominence of 8 with a correlation of 0.98.
SHAPE_SLACK = 0.01  # Breathing alone changes a beat this much.
PROOF = 0.6  # The summed quality of similar peaks that is needed to accept a new rhythm.

# Timing, in multiples of the running mean interval.
EARLY = 0.7
ROOMY = 1.1  # The shortest wait that could hold another beat.
OVERDUE = 1.5
MIDWAY = 0.03  # How near the middle of a wait a peak must lie to halve it, as a share of the wait.
UNEVEN = 0.25  # The most that two intervals of a new rhythm may differ.

T_WAVE = 0.36 * GRID_HZ
LATE_T_WAVE = 0.5 * GRID_HZ  # A sleeping heart is slow, and its T wave comes later.
T_SLOPE = 0.5  # A T wave has less than this share of the last beat's slope.
# An early ventricular beat can be as blunt as a T wave, but it swings further than the normal beat before it,
# and this many times as far as the usual T wave.
OVER_T_WAVE = 2.0
SWING_REACH = round(0.1 * GRID_HZ)
BLUNT = 0.7  # A wave with less than this share of the usual sharpness is blunt.

LOST = 2.4 * GRID_HZ  # With no beat for this long, what was learnt may no longer hold.
MIN_SQI = 0.1  # The rhythm also counts as lost when the signal quality index falls below this.
LONGEST_PAUSE = 15.0 * GRID_HZ  # The heart seldom pauses for longer, so the lead has more likely changed.
RHYTHM_SPAN = 5.0 * GRID_HZ  # Three beats at 24 a minute.
LEARNING_RATE = 0.125  # Averages remember about eight beats.
SWITCH_BALANCE = 0.13  # The fiducial point moves to the opposite lobe once that averages 30 % taller.
SETTLED = 6  # Until this many beats have had the usual shape, it may have been learnt from artefacts.

# A train is a run of faint beats. Each pair of neighbours adds its contrast and correlation to the train's
# evidence, less a cost for mistiming.
TRAIN_PROOF = 1.25  # The evidence that a train needs. White noise does not reach this in hours.
MOST_CONTRAST = 0.5  # A cap on one pair's contrast, so that two peaks alone are never enough.
CHANCE_CORRELATION = 0.7  # Any two lobes of the band-passed signal are about this much alike.
MISTIMING_COST = 1.5
TRAIN_SQI = 0.3  # The signal quality index after a train. It outlasts eight beats of quality 0.
COMPLEX_REACH = round(0.1 * GRID_HZ)  # From the tallest lobe to the ends of its complex in the band.
LEAK = 0.02  # A share of the signal's steepest step. The filters pass less than this of any hum.

_stage = stage(fastmath={"reassoc", "contract"})


class Decider:
    """The decision stage of the beat detector. It scans a filtered buffer and reports each beat once."""

    def __init__(self) -> None:
        self._peaks = np.zeros(PEAKS, PEAK)
        self._state = np.zeros(1, STATE)
        self._found = np.empty((3, 0))  # Each scan writes its beats here.
        self._state["search_at"], self._state["last_swing"] = NEVER, np.inf
        self._state["last_index"] = self._state["last_position"] = -RHYTHM_SPAN

    def scan(self, buffer: SlidingBuffer, new_points: int, origin_s: float) -> FloatArray | None:
        """Scan the buffer's newest points, and return the beats that are now decided, or None if none are.

        The result has a column for each beat, and the rows `PLACE`, `QUALITY` and `TIME`. `origin_s` is the
        time of grid point 0.
        """
        beats, most = self._found, (new_points + OLDEST) // REFRACTORY + 2
        if beats.shape[1] < most:
            beats = self._found = np.empty((3, most))
        found = _scan(self._state, self._peaks, buffer.rows, buffer.start, buffer.filled, origin_s, beats)
        return beats[:, :found].copy() if found else None


@kernel(_nrt=False)
def _scan(
    states: np.ndarray,
    peaks: np.ndarray,
    rows: FloatArray,
    start: int,
    filled: int,
    origin_s: float,
    beats: FloatArray,
) -> int:
    """Find and judge the peaks in the unscanned energy, write the beats to `beats`, and return their count.

    A peak counts only if nothing higher follows it within the refractory period.
    """
    state, energy = states[0], rows[ENERGY]
    state.start, state.found = start, 0
    top_index, top_energy = state.top_index, state.top_energy
    now, end = state.scanned, start + filled - ENERGY_LAG
    while now < end:
        due = min(end - 1, top_index + REFRACTORY, state.search_at)
        while now < due and energy[np.uint64(now - start)] <= top_energy:  # Most points change nothing.
            now += 1
        value = energy[np.uint64(now - start)]
        if value > top_energy and value > energy[np.uint64(now - start - 1)]:
            top_index, top_energy = now, value
        elif now - top_index == REFRACTORY and top_energy > 0:
            _judge(state, peaks, rows, beats, top_index)
            top_energy = 0.0
        if now >= state.search_at:
            state.search_at = NEVER
            missed = _search_back(state, peaks, now, now)
            if missed >= 0:
                _accept(state, rows, beats, peaks[missed])
        now += 1
    state.scanned, state.top_index, state.top_energy = now, top_index, top_energy
    for beat in range(state.found):
        beats[TIME, beat] = origin_s + beats[PLACE, beat] / GRID_HZ
    return int(state.found)


# Deciding.


@_stage
def _judge(state: np.record, peaks: np.ndarray, rows: FloatArray, beats: FloatArray, index: int) -> None:
    """Record the peak at `index`, and accept it as a beat, keep it for search-back, or count it as noise.

    If the rhythm has been lost, also try to learn a new one from the recent peaks.
    """
    peak, now = peaks[state.peaks_seen % PEAKS], index + REFRACTORY
    state.peaks_seen += 1
    peak.index, peak.height = index, math.sqrt(rows[ENERGY, index - state.start])
    peak.eligible, peak.prominence = False, 0.0
    lost = index - state.last_index > LOST or state.sqi < MIN_SQI
    if peak.height > FAINTEST * state.signal_level or lost or state.search_at == NEVER:
        _measure(state, rows, peak)
        if lost:
            peak.eligible = peak.prominence > CLEAR and peak.correlation > ALIKE
        else:
            peak.eligible = peak.prominence > MIN_PROMINENCE
    if peak.eligible and _is_certain(state, peak):
        missed = _search_back(state, peaks, now, index)
        while missed >= 0:
            _accept(state, rows, beats, peaks[missed])
            missed = _search_back(state, peaks, now, index)
        _accept(state, rows, beats, peak)
        return
    state.noise_level += LEARNING_RATE * (min(peak.height, state.signal_level) - state.noise_level)
    if peak.eligible and state.search_at == NEVER:
        state.search_at = now + REFRACTORY
    if lost or (state.usual_beats < SETTLED and not _is_t_wave(state, peak)):
        length = _find_train(state, peaks, rows, peak)
        if length:
            _learn_train(state, peaks, rows, beats, length, now)
            return
    previous = _find_rhythm(state, peaks, rows, peak) if lost else -1
    if previous >= 0:
        _learn_afresh(state, rows, peak, peaks[previous])
        _report_first_beats(state, peaks, rows, beats, now)


@_stage
def _threshold(state: np.record) -> float:
    """Return the height that a peak needs to be a beat, which lies between the noise and signal levels."""
    return float(state.noise_level + THRESHOLD * (state.signal_level - state.noise_level))


@_stage
def _is_t_wave(state: np.record, peak: np.record) -> bool:
    """Tell whether a peak is the last beat's T wave: soon after that beat, and less steep."""
    since, slope = peak.index - state.last_index, peak.slope / state.last_slope
    blunt = peak.sharpness < BLUNT * state.sharpness and peak.correlation < ALIKE
    if peak.swing > max(state.last_swing, OVER_T_WAVE * state.t_swing):
        return False
    if since < T_WAVE:
        return bool(slope < (1.0 if blunt else T_SLOPE))
    return bool(since < LATE_T_WAVE and blunt and slope < T_SLOPE)


@_stage
def _is_blocked_p_wave(state: np.record, peak: np.record) -> bool:
    """Tell whether a peak is probably a P wave with no QRS complex, during a pause of the heart.

    Such P waves keep their rhythm, so they look like beats after a drop in gain, but they are blunter.
    """
    pausing = peak.index - state.last_index < LONGEST_PAUSE and state.sqi > GOOD_QUALITY
    blunt = peak.sharpness < state.sharpness and abs(peak.correlation) < ALIKE
    pausing &= state.usual_beats >= SETTLED
    return bool(pausing and blunt and peak.height < _threshold(state))


@_stage
def _is_certain(state: np.record, peak: np.record) -> bool:
    """Tell whether a peak is so clearly a beat that it can be reported at once.

    A doubtful peak waits for search-back, which accepts it only if the rhythm has room for it.
    """
    if peak.height < _threshold(state) or _is_t_wave(state, peak):
        return False
    needed = CLEAN + state.sqi * (CLEAR - CLEAN)
    if peak.prominence * min(1.0, state.signal_level / peak.height) > needed:
        return True
    early = peak.index - state.last_index < EARLY * state.interval
    return bool(peak.correlation > (TWINS if early else ALIKE))


@_stage
def _search_back(state: np.record, peaks: np.ndarray, now: int, until: int) -> int:
    """Find the peak that is most likely a missed beat between the last beat and `until`.

    Return its slot in `peaks`, or -1 if there is none.
    """
    wait = (until - state.last_index) / state.interval
    crowded = until < now and wait < OVERDUE + state.sqi * (ROOMY - OVERDUE)
    lowest = _threshold(state) * (SEARCH_SHARE if wait > OVERDUE or until == now else 1.0)
    best, best_merit = -1, -np.inf
    for age in range(min(PEAKS, state.peaks_seen)):
        slot = (state.peaks_seen - 1 - age) % PEAKS
        peak = peaks[slot]
        if peak.index <= state.last_index or now - peak.index > OLDEST:
            break
        if not peak.eligible or peak.height < lowest or peak.index >= until or _is_t_wave(state, peak):
            continue
        if crowded and not _halves_wait(state, peak, until):
            continue
        mistiming = min(1.0, abs((peak.index - state.last_index) / state.interval - 1))
        size = min(peak.height / state.signal_level, state.signal_level / peak.height)
        merit = peak.correlation + size - mistiming
        if merit > best_merit:
            best, best_merit = slot, merit
    return best


@_stage
def _halves_wait(state: np.record, peak: np.record, until: int) -> bool:
    """Tell whether a peak is full-sized and lies midway between the last beat and `until`.

    Such a peak is the sign that only every other beat is being found.
    """
    wait = until - state.last_index
    off_centre = abs((peak.index - state.last_index) / wait - 0.5)
    return bool(wait > 2 * T_WAVE and off_centre < MIDWAY and peak.height > FULL_SIZE * state.signal_level)


@_stage
def _accept(state: np.record, rows: FloatArray, beats: FloatArray, peak: np.record) -> None:
    """Report a peak as a beat, with its quality, and update the running averages from it.

    A peak within the refractory period of the last beat is dropped.
    """
    peak.eligible = False
    if peak.position - state.last_position < REFRACTORY:
        return
    _cut_shape(rows, peak.position - state.start, state.this_shape)
    correlation = peak.correlation
    for odd in range(ODD_SHAPES):  # An ectopic beat has usually been seen before too.
        correlation = max(correlation, _correlation(state.this_shape, state.odd_shapes[odd]))
    quality = _quality(correlation, peak.prominence)
    beats[PLACE, state.found], beats[QUALITY, state.found] = peak.position, quality
    state.found += 1
    state.sqi += LEARNING_RATE * (quality - state.sqi)
    _follow_levels(state, peak)
    _follow_swings(state, rows, peak)
    _follow_shape(state, peak)
    state.last_index, state.last_position = peak.index, peak.position
    state.last_slope = peak.slope
    state.search_at = peak.index + min(int(OVERDUE * state.interval) + REFRACTORY, OLDEST)


@_stage
def _quality(correlation: float, prominence: float) -> float:
    """Return a beat's quality, from 0 to 1, from its prominence and its correlation with a known shape.

    More of either makes up for less of the other.
    """
    evidence = prominence * prominence / (1 + SHAPE_SLACK - correlation)
    graded = math.log(evidence / NOISE_EVIDENCE) / math.log(CLEAN_EVIDENCE / NOISE_EVIDENCE)
    # Hum repeats its shape perfectly, so correlation cannot make up for everything.
    return max(0.0, min(1.0, graded, (prominence - MIN_PROMINENCE) / (CLEAR - MIN_PROMINENCE)))


# Learning.


@_stage
def _follow_levels(state: np.record, peak: np.record) -> None:
    """Update the running mean interval and the signal level from an accepted beat.

    No single peak can lift the level far. A peak of the usual shape may lift it further, as it more surely
    shows a change of gain.
    """
    since, usual = peak.index - state.last_index, peak.correlation > ALIKE
    if since < LOST:
        state.interval += LEARNING_RATE * (min(since, OVERDUE * state.interval) - state.interval)
    rate, most = (2 * LEARNING_RATE, 3.0) if usual else (LEARNING_RATE, 1.5)
    state.signal_level += rate * (min(peak.height, most * state.signal_level) - state.signal_level)


@_stage
def _follow_swings(state: np.record, rows: FloatArray, peak: np.record) -> None:
    """Note an accepted beat's swing, and learn the T wave's from the last beat if there was room for one."""
    if state.usual_beats == 0:
        state.t_swing = peak.swing  # Until it has been learnt, a T wave may be as large as a beat.
    elif state.last_swing < np.inf and LATE_T_WAVE + SWING_REACH < peak.index - state.last_index < LOST:
        last = state.last_index - state.start
        t_swing = _swing(rows, last + REFRACTORY - SWING_REACH, last + int(LATE_T_WAVE))
        state.t_swing += LEARNING_RATE * (t_swing - state.t_swing)
    state.last_swing = peak.swing if peak.correlation > ALIKE else np.inf


@_stage
def _follow_shape(state: np.record, peak: np.record) -> None:
    """Update the template, sharpness and polarity from an accepted beat.

    A beat that is unlike the template counts for a fifth as much, and is remembered in `odd_shapes`.
    """
    rate = LEARNING_RATE
    if peak.correlation > ALIKE:
        state.usual_beats += 1
    if peak.correlation <= ALIKE:
        rate /= 5
        for i in range(SHAPE):
            state.odd_shapes[state.odd_seen % ODD_SHAPES, i] = state.this_shape[i]
        state.odd_seen += 1
    state.sharpness += rate * (peak.sharpness - state.sharpness)
    state.balance += rate * (peak.balance - state.balance)
    if state.balance * state.polarity < -SWITCH_BALANCE:
        state.polarity = -state.polarity
    for i in range(SHAPE):
        state.template[i] += rate * (state.this_shape[i] - state.template[i])


@_stage
def _find_rhythm(state: np.record, peaks: np.ndarray, rows: FloatArray, peak: np.record) -> int:
    """Look for a heartbeat in the recent peaks, and return the slot of the beat before `peak`, or -1.

    A heartbeat takes similar, evenly spaced peaks with nothing much taller among them. Two clean peaks are
    enough, and noisier ones need more.
    """
    if peak.prominence < DISTINCT or _is_blocked_p_wave(state, peak):
        return -1
    _cut_shape(rows, peak.position - state.start, state.this_shape)
    sign = rows[BAND, int(peak.position - state.start + 0.5)]
    previous, later, evidence = -1, peak.index, 0.0
    shortest, longest = 0.0, RHYTHM_SPAN
    for age in range(1, min(PEAKS, state.peaks_seen)):
        slot = (state.peaks_seen - 1 - age) % PEAKS
        other = peaks[slot]
        interval = later - other.index
        if interval > longest or peak.index - other.index > RHYTHM_SPAN or other.height > 2 * peak.height:
            break
        if interval < shortest or other.prominence < DISTINCT or other.height < peak.height / 2:
            continue
        # The two peaks may have been marked on different lobes, so compare them on the lobe of `peak`.
        column = _lobe(rows, other.index - state.start, sign, -1.0)
        correlation = _correlation_at(rows, column, state.this_shape, state.other_shape)
        if previous < 0:
            if correlation < SIMILAR:
                continue
            previous, shortest, longest = slot, (1 - UNEVEN) * interval, (1 + UNEVEN) * interval
        later = other.index
        evidence += _quality(correlation, min(peak.prominence, other.prominence))
        if evidence > PROOF:
            return previous
    return -1


@_stage
def _learn_afresh(state: np.record, rows: FloatArray, peak: np.record, previous: np.record) -> None:
    """Reset the levels, interval, polarity and template from the last two peaks of a new rhythm."""
    state.signal_level, state.noise_level = (peak.height + previous.height) / 2, 0.0
    state.interval = min(peak.index - previous.index, LOST)
    state.balance = (peak.balance + previous.balance) / 2
    state.polarity = 1.0 if state.balance > 0 else -1.0
    state.sqi = _quality(TWINS, min(peak.prominence, previous.prominence))
    _cut_shape(rows, _lobe(rows, peak.index - state.start, state.polarity, -1.0), state.template)
    state.sharpness, state.usual_beats = peak.sharpness, 0


@_stage
def _report_first_beats(
    state: np.record, peaks: np.ndarray, rows: FloatArray, beats: FloatArray, now: int
) -> None:
    """Judge the recent peaks again by a newly learnt rhythm, and report those that are certainly beats."""
    for seen in range(max(0, state.peaks_seen - PEAKS), state.peaks_seen):
        peak = peaks[seen % PEAKS]
        peak.eligible = False
        if peak.index > state.last_index and now - peak.index <= OLDEST:
            _measure(state, rows, peak)
            # Before the first beat there is no slope to tell a T wave by, so require a similar shape.
            in_place = peak.index - state.last_index < LOST or peak.correlation > SIMILAR
            if in_place and peak.prominence > MIN_PROMINENCE and _is_certain(state, peak):
                _accept(state, rows, beats, peak)


@_stage
def _find_train(state: np.record, peaks: np.ndarray, rows: FloatArray, peak: np.record) -> int:
    """Look for a train of faint beats that ends at `peak`, and return its length in peaks, or 0 if none.

    No beat of a train need be prominent. Earlier peaks are added until their summed evidence is enough. The
    members are left in `state.train`.
    """
    column = _lobe(rows, peak.index - state.start, peak.balance, -1.0)
    if (
        peak.prominence < MIN_PROMINENCE
        or _is_blocked_p_wave(state, peak)
        or _is_leak(rows, int(column + 0.5))
    ):
        return 0
    _cut_shape(rows, column, state.train_shape)
    state.train[0] = state.peaks_seen - 1
    newest, evidence, interval = column, 0.0, 0.0
    for length in range(1, TRAIN):
        seen, column, link = _best_link(state, peaks, rows, state.train[length - 1], column, interval)
        evidence += link
        if evidence < 0:
            break
        state.train[length], interval = seen, (newest - column) / length
        _cut_shape(rows, column, state.this_shape)
        for i in range(SHAPE):
            state.train_shape[i] += state.this_shape[i]
        if evidence > TRAIN_PROOF:
            return length + 1
    return 0


@_stage
def _best_link(
    state: np.record, peaks: np.ndarray, rows: FloatArray, later_seen: int, later: float, interval: float
) -> tuple[int, float, float]:
    """Choose the earlier peak that best extends a train backwards from its member at column `later`.

    Return that peak's serial number, its column, and the evidence that it adds.
    """
    newest = peaks[state.train[0] % PEAKS]
    best = -1, 0.0, -np.inf
    for seen in range(later_seen - 1, max(0, state.peaks_seen - PEAKS) - 1, -1):
        other = peaks[seen % PEAKS]
        wait = state.start + later - other.index
        if wait > LOST or newest.index - other.index > RHYTHM_SPAN:
            break
        if wait < T_WAVE or other.prominence == 0 or other.height > 2 * newest.height:
            continue
        column = _lobe(rows, other.index - state.start, newest.balance, -1.0)
        link = min(MOST_CONTRAST, _contrast(rows, int(column + 0.5), int(later + 0.5)))
        link += _correlation_at(rows, column, state.train_shape, state.this_shape) - CHANCE_CORRELATION
        if interval:
            link -= MISTIMING_COST * abs(math.log((later - column) / interval))
        if link > best[2]:
            best = seen, column, link
    return best


@_stage
def _learn_train(
    state: np.record, peaks: np.ndarray, rows: FloatArray, beats: FloatArray, length: int, now: int
) -> None:
    """Reset the levels and template from a train's averages, and report its peaks that are not too old."""
    newest, oldest = peaks[state.train[0] % PEAKS], peaks[state.train[length - 1] % PEAKS]
    state.signal_level = state.noise_level = state.balance = state.sharpness = 0.0
    for member in range(length):
        peak = peaks[state.train[member] % PEAKS]
        state.signal_level += peak.height / length
        state.balance += peak.balance / length
        state.sharpness += peak.sharpness / length
    state.interval = (newest.index - oldest.index) / (length - 1)
    state.polarity = math.copysign(1.0, newest.balance)
    state.sqi, state.usual_beats = TRAIN_SQI, 0
    for i in range(SHAPE):
        state.template[i] = state.train_shape[i] / length
    for member in range(length - 1, -1, -1):
        peak = peaks[state.train[member] % PEAKS]
        if peak.index > state.last_index and now - peak.index <= OLDEST:
            _measure(state, rows, peak)
            _accept(state, rows, beats, peak)


# Measuring.


@_stage
def _measure(state: np.record, rows: FloatArray, peak: np.record) -> None:
    """Fill in a peak's slope, sharpness, balance, swing, position, correlation and prominence."""
    centre = peak.index - state.start
    band, power = rows[BAND, centre - QRS_REACH :], rows[POWER, centre - QRS_REACH :]
    up = down = steepest = 0.0
    for i in range(2 * QRS_REACH + 1):
        up, down, steepest = max(up, band[i]), max(down, -band[i]), max(steepest, power[i])
    peak.slope = math.sqrt(steepest)
    peak.sharpness, peak.balance = peak.slope / (up + down), (up - down) / (up + down)
    peak.swing = _swing(rows, centre - SWING_REACH, centre + SWING_REACH + 1)

    column = _place(state, rows, peak)
    peak.position = state.start + column
    dead = _is_dead(rows, int(column + 0.5), centre)
    peak.prominence = 0.0 if dead else peak.height / _background(rows, centre)


@stage(fastmath=True)
def _swing(rows: FloatArray, first: int, end: int) -> float:
    """Return the range of the unfiltered signal from column `first` up to `end`."""
    signal = rows[SIGNAL, first:]
    lowest = highest = signal[0]
    for i in range(end - first):
        lowest, highest = min(lowest, signal[i]), max(highest, signal[i])
    return float(highest - lowest)


@_stage
def _place(state: np.record, rows: FloatArray, peak: np.record) -> float:
    """Return the column of a peak's fiducial point, and set its correlation with the template there.

    The point stays on the same lobe as the template's wherever the shape allows.
    """
    centre = peak.index - state.start
    column: float = _lobe(rows, centre, state.polarity, -1.0)
    peak.correlation = _correlation_at(rows, column, state.template, state.this_shape)
    if peak.correlation > ALIKE:
        return column
    # The halves of a notched wave take turns to be the taller.
    rival = _lobe(rows, centre, state.polarity, column)
    correlation = _correlation_at(rows, rival, state.template, state.this_shape)
    if correlation > max(peak.correlation, SIMILAR):
        column, peak.correlation = rival, correlation
    elif peak.balance * state.polarity <= 0:
        # Another kind of beat, or the usual kind upside down, is marked on its own tallest lobe.
        rival = _lobe(rows, centre, peak.balance, -1.0)
        correlation = _correlation_at(rows, rival, state.template, state.this_shape)
        if peak.correlation < UNLIKE or correlation < -ALIKE:
            column, peak.correlation = rival, correlation
    return column


@_stage
def _lobe(rows: FloatArray, centre: int, sign: float, passed_over: float) -> float:
    """Return the fractional column of the tallest band-passed lobe of the given sign near `centre`.

    A lobe at the column `passed_over` is skipped, and -1 skips none. A parabola refines the position.
    """
    first = centre - QRS_REACH - 1
    band, sign = rows[BAND, first:], math.copysign(1.0, sign)
    top, highest = 1, -np.inf
    for i in range(1, 2 * QRS_REACH + 2):
        if sign * band[i] > highest and abs(first + i - passed_over) > LOBE_REACH:
            top, highest = i, sign * band[i]
    curve = band[top - 1] - 2 * band[top] + band[top + 1]
    shift = (band[top - 1] - band[top + 1]) / (2 * curve) if curve != 0 else 0.0
    shift = np.rint(min(0.5, max(-0.5, shift)) * SUBDIVISIONS) / SUBDIVISIONS
    return float(first + top + shift)


@_stage
def _is_dead(rows: FloatArray, fiducial: int, centre: int) -> bool:
    """Tell whether a peak lies in a gap, or is only a flicker on a flat line."""
    raw, still = rows[RAW, centre - REFRACTORY :], 0
    for i in range(2 * REFRACTORY):
        still += raw[i] == raw[i + 1]
    return bool(np.isnan(rows[RAW, fiducial]) or still > FLAT_SHARE * 2 * REFRACTORY)


@_stage
def _is_leak(rows: FloatArray, fiducial: int) -> bool:
    """Tell whether a lobe is only the residue of a far larger signal outside the pass band, such as hum."""
    signal, steepest = rows[SIGNAL, fiducial - QRS_REACH :], 0.0
    for i in range(2 * QRS_REACH):
        steepest = max(steepest, abs(signal[i + 1] - signal[i]))
    return bool(abs(rows[BAND, fiducial]) < LEAK * steepest)


@_stage
def _contrast(rows: FloatArray, earlier: int, later: int) -> float:
    """Return how far two lobes stand out from the signal between their complexes, as a log ratio.

    The ratio is the lower lobe's height over the greatest height between them.
    """
    band, tallest = rows[BAND], TINY
    for i in range(earlier + COMPLEX_REACH, later - COMPLEX_REACH + 1):
        tallest = max(tallest, abs(band[i]))
    return math.log(max(TINY, min(abs(band[earlier]), abs(band[later]))) / tallest)


@_stage
def _background(rows: FloatArray, centre: int) -> float:
    """Return the background level around a peak, against which its prominence is measured.

    This is the root mean of the below-average energy in the second that ends just after the peak, with gaps
    left out.
    """
    first = centre + REFRACTORY - BACKGROUND
    energy, raw, limit = rows[ENERGY, first:], rows[RAW, first:], np.inf
    for _ in range(2):
        total, count = 0.0, 0
        for i in range(BACKGROUND):
            counted = (energy[i] <= limit) & ~np.isnan(raw[i])
            total += energy[i] if counted else 0.0
            count += counted
        limit = total / count
    return math.sqrt(limit)


@_stage
def _cut_shape(rows: FloatArray, column: float, shape: FloatArray) -> None:
    """Fill `shape` with the band-passed signal around a fractional column, scaled to unit norm."""
    band, part = rows[BAND, int(column) - SHAPE // 2 :], column - int(column)
    power = TINY
    for i in range(SHAPE):
        shape[i] = band[i] + part * (band[i + 1] - band[i])
        power += shape[i] * shape[i]
    scale = 1 / math.sqrt(power)
    for i in range(SHAPE):
        shape[i] *= scale


@_stage
def _correlation(shape: FloatArray, template: FloatArray) -> float:
    """Return the cosine similarity of a template and a shape that already has unit norm."""
    product, power = 0.0, TINY
    for i in range(SHAPE):
        product += shape[i] * template[i]
        power += template[i] * template[i]
    return product / math.sqrt(power)


@_stage
def _correlation_at(rows: FloatArray, column: float, template: FloatArray, space: FloatArray) -> float:
    """Return the template's correlation with the signal around `column`, using `space` as scratch."""
    _cut_shape(rows, column, space)
    return float(_correlation(space, template))
