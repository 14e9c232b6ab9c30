"""Figures that follow from one night's summary: by body position, of oxygen, and of the assessed time."""

from monitor.events import PositionTime, Summary
from monitor.night.assessment import GOOD_COVERAGE, MIN_ASSESSED_S, coverage, judged_part

POSITION_MIN = 30  # The assessed minutes that a position needs before any figure is given for it.
LEAST_BACK_SHARE = 0.1  # With a smaller share of apnea on the back, there is too little to call positional.
# Stable sleep and apnea exclude each other, but the spectrogram's long windows blur them by this share.
STABLE_OVERLAP = 0.1


def odi3_of(night: Summary) -> float | None:
    """Return the desaturations of 3 points per hour, or None with too few readings from an oximeter."""
    return night.oxygen.odi3 if night.oxygen else None


def is_too_short_for_rates(night: Summary) -> bool:
    """Tell whether under two hours were assessed, which is too little for any figure per hour."""
    return 60 * night.assessed_min < MIN_ASSESSED_S


def reported_cvhr_index(night: Summary) -> float | None:
    """Return the cyclic surges of heart rate per hour, or None if too little was assessed for a rate."""
    return None if is_too_short_for_rates(night) else night.cvhr_index


def disordered_share(night: Summary) -> float | None:
    """Return the share of the assessed time that was labelled apnea, or None if nothing was assessed.

    Only the rest period counts, where the night has one.
    """
    judged = judged_part(night)
    return judged.apnea_min / judged.assessed_min if judged.assessed_min else None


def disordered_pct(night: Summary) -> float | None:
    """Return `disordered_share` as a percentage, or None for a night that has no AHI."""
    judged = judged_part(night)
    if night.ahi is None or not judged.assessed_min:
        return None
    return 100 * judged.apnea_min / judged.assessed_min


def worrying_unknown_s(night: Summary) -> float | None:
    """Return the time that was not assessed, if some of the night was assessed but under 80 % of it."""
    share = coverage(night)
    if not 0 < share < GOOD_COVERAGE:
        return None
    return 60 * judged_part(night).assessed_min * (1 / share - 1)


def contradicts_apnea(stable_share: float, night: Summary) -> bool:
    """Tell whether a share of stable sleep is too large to fit beside the apnea found in the night."""
    return stable_share + night.apnea_min / max(night.assessed_min, 1) > 1 + STABLE_OVERLAP


def apnea_share(time: PositionTime) -> float | None:
    """Return the share of a position's assessed time that was apnea, or None under 30 assessed minutes."""
    return time.apnea_min / time.assessed_min if time.assessed_min >= POSITION_MIN else None


def is_worse_on_back(night: Summary) -> bool:
    """Tell whether apnea was at least twice as common on the back as in every other position.

    This is Cartwright's rule for positional apnea. It needs another position to compare with, and apnea for
    at least a tenth of the time on the back.
    """
    shares = {time.position: share for time in night.positions if (share := apnea_share(time)) is not None}
    back = shares.pop("back", 0.0)
    return bool(shares) and back >= max(2 * max(shares.values()), LEAST_BACK_SHARE)


def back_pct(night: Summary) -> float | None:
    """Return the time on the back as a percentage of the time lying in a known position, if there is any."""
    minutes = {time.position: time.total_min for time in night.positions if time.position != "upright"}
    lying_min = sum(minutes.values())
    return 100 * minutes.get("back", 0.0) / lying_min if lying_min else None


def ahi_by_position(night: Summary, *, on_back: bool) -> float | None:
    """Return the supine AHI, or the non-supine AHI if `on_back` is false.

    The night's AHI is scaled by how common apnea was in those positions, relative to the whole night. The
    result is None if the night has no AHI, or if under 30 minutes were assessed in those positions.
    """
    lying = [time for time in night.positions if time.position != "upright"]
    chosen = [time for time in lying if (time.position == "back") == on_back]
    assessed_min = sum(time.assessed_min for time in chosen)
    if night.ahi is None or assessed_min < POSITION_MIN:
        return None
    if not night.apnea_min:
        return night.ahi
    apnea_min = sum(time.apnea_min for time in chosen)
    return night.ahi * apnea_min / assessed_min * night.assessed_min / night.apnea_min


def heart_rate_bpm(night: Summary) -> float | None:
    """Return the night's one heart rate: its mean, or its median if its beats have no labels."""
    return (night.rhythm and night.rhythm.mean_hr_bpm) or night.median_hr_bpm


def lacks_rhythm(night: Summary) -> bool:
    """Tell whether a night has beats that were never labelled, so that nothing is known of its rhythm."""
    return night.beats > 0 and night.rhythm is None


def rhythm_read_s(night: Summary) -> float:
    """Return about how long the heart's rhythm could be read: the time of its labelled beats and flutter."""
    if not (rhythm := night.rhythm):
        return 0.0
    beats_s = 60 * rhythm.labelled_beats / rhythm.mean_hr_bpm if rhythm.mean_hr_bpm else 0.0
    return min(night.duration_s, beats_s + sum(spell.duration_s for spell in rhythm.flutter))


def is_rhythm_well_read(night: Summary) -> bool:
    """Tell whether enough of the rhythm was read to mention what was not seen in it."""
    return rhythm_read_s(night) >= GOOD_COVERAGE * night.duration_s
