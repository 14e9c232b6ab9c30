"""Turn a scoring's sleep stages into the stretches of sleep that its AHI is counted over."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from monitor.events import FloatArray
from monitor.formats.scorings.event_names import folded

STAGE_EPOCH_S = 30.0

_SAYS_STAGE = re.compile(r"sleep|stage|schlaf|stadium")
_ASLEEP = re.compile(r"(n|s|nrem|nonrem)[1-4]|r|rem|nrem|nonrem")
_NOT_ASLEEP = re.compile(r"w|s0|a?wake|wach|mt|unscored|notscored")


@lru_cache(maxsize=1024)
def is_asleep(name: str) -> bool | None:
    """Tell whether the stage called `name` is a stage of sleep. Return None if it is not a stage's name."""
    name = folded(name.partition("|")[0])
    rest = re.sub(r"\W", "", _SAYS_STAGE.sub("", name))
    if _SAYS_STAGE.search(name) and len(rest) < 2 and rest != "r":  # As in "Stage 2" and "Sleep stage ?".
        if not rest and "?" not in name:
            return None
        return rest in ("1", "2", "3", "4", "5")
    if _ASLEEP.fullmatch(rest):
        return True
    return False if _NOT_ASLEEP.fullmatch(rest) else None


def sleep_spans(rows: Iterable[tuple[str, float, float]]) -> FloatArray | None:
    """Return the start and end of each stage of sleep, from a scoring's rows of name, onset and duration.

    Return None if no row is a stage. A stage with no duration lasts until the next, or for one epoch if it is
    the last.
    """
    stages = sorted(
        (onset_s, duration_s, asleep)
        for name, onset_s, duration_s in rows
        if (asleep := is_asleep(name)) is not None and np.isfinite(onset_s + duration_s)
    )
    if not stages:
        return None
    onsets_s, durations_s, are_asleep = np.array(stages, float).T
    next_s = np.append(onsets_s[1:], onsets_s[-1] + STAGE_EPOCH_S)
    ends_s = np.where(durations_s > 0, onsets_s + durations_s, next_s)
    spans_s: FloatArray = np.column_stack([onsets_s, ends_s])[are_asleep > 0]
    return spans_s
