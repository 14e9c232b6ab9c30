"""The files of HuGCDN2014-OXI, from Las Palmas, in their published layout.

Juliá-Serdá, Navarro-Esteva and Ravelo-García 2023, doi:10.17632/cdxs63gdzc.1, CC BY 4.0. A signal comes
as five-minute frames that step by a minute: frame j covers minutes j - 2 to j + 2. Those at the ends
are empty.
"""

import math
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats import Scoring

# No night has an AHI of its own. The letters of its name give its group: controls, or patients who do and
# do not desaturate.
AHI_BOUNDS = {"C": (0.0, 5.0), "D": (25.0, math.inf), "ND": (25.0, math.inf)}
STEP_S = 60.0
FRAMES_BEFORE = 2  # Minutes of a frame before the one that it is labelled for.
STEP_SLACK_S = 15.0  # The authors' corrections change a minute's sum of intervals by less than this.
MATCHED_INTERVALS = 60
SPO2_RATE_HZ = 50

_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    NotImplementedError,
    MatReadError,
    zlib.error,
)


def read_frames(path: Path, variable: str) -> list[FloatArray]:
    """Read one variable of a MATLAB file, and return each of its elements as a flat array."""
    try:
        return [np.asarray(frame, np.float64).ravel() for frame in loadmat(path)[variable].ravel()]
    except _DAMAGE:
        raise InputError(f"{path} is missing, or holds no {variable}. Download it again.") from None


def read_night(folder: Path, name: str) -> tuple[FloatArray, Scoring]:
    """Return a record's beat times, and its expert's minute labels for as long as there are beats."""
    frames_ms = read_frames(folder / "RR" / f"{name}.mat", "RR_notch_abs_pr_ada")
    times_s = chain_frames([frame / 1000 for frame in frames_ms])
    labels = read_frames(folder / "LABELS" / f"{name}.mat", "salida_man_1m")
    if not len(times_s) or not labels:
        raise InputError(f"{name} in {folder} has no beats or no labels. Download it again.")
    is_apnea = np.concatenate(labels)[: round(times_s[-1] / STEP_S)] == 1
    minutes_s = STEP_S * (np.arange(len(is_apnea))[:, None] + np.array([0.0, 1.0]))
    return times_s, Scoring(name, minutes_s[is_apnea], scored_s=minutes_s, by_epoch=True)


def read_spo2(folder: Path, name: str) -> FloatArray:
    """Return a record's SpO2 at the middle of each second, on the clock of the labels."""
    frames = read_frames(folder / "SAT" / f"{name}.mat", "SAT")
    own = SPO2_RATE_HZ * (np.arange(int(STEP_S)) + FRAMES_BEFORE * int(STEP_S)) + SPO2_RATE_HZ // 2
    return np.ravel([frame[own] if len(frame) > own[-1] else np.full(len(own), np.nan) for frame in frames])


def chain_frames(frames_s: Sequence[FloatArray]) -> FloatArray:
    """Join overlapping frames of RR intervals into beat times, on the clock of the labels.

    Corrected intervals do not add up to the time that passed, by up to three minutes a night. So where the
    sum has strayed by a whole beat, a beat's time is skipped or an interval dropped. None is stretched.
    """
    parts_s, now_s = [np.empty(0)], 0.0
    for index, (frame_s, next_s) in enumerate(zip(frames_s, [*frames_s[1:], np.empty(0)], strict=False)):
        if len(frame_s) <= MATCHED_INTERVALS or not (frame_s > 0).all():
            continue
        own_s, beat_s = frame_s[: _step(frame_s, next_s)], float(np.median(frame_s[:5]))
        behind = int(((index - FRAMES_BEFORE) * STEP_S + beat_s / 2 - now_s) / beat_s)
        times_s = now_s + max(behind, 0) * beat_s + np.cumsum(own_s[max(-behind, 0) :])
        if len(times_s):
            parts_s.append(times_s)
            now_s = times_s[-1]
    return np.concatenate(parts_s)


def _step(frame_s: FloatArray, next_s: FloatArray) -> int:
    """Return how many of a frame's intervals come before the next frame begins.

    The authors corrected each frame separately, so a few shared intervals differ, and the closest match is
    taken.
    """
    if len(next_s) <= MATCHED_INTERVALS:
        return len(frame_s)
    stretches_s = sliding_window_view(frame_s, MATCHED_INTERVALS)
    off_s = np.abs(np.cumsum(frame_s) - frame_s - STEP_S)[: len(stretches_s)]
    near = np.argsort(off_s)[: max(int((off_s < STEP_SLACK_S).sum()), 1)]  # The nearest wins a tie.
    return int(near[np.median(np.abs(stretches_s[near] - next_s[:MATCHED_INTERVALS]), axis=1).argmin()])
