"""A side channel second by second, whatever its rate, and whenever its blocks come."""

import math

import numpy as np

from monitor.events import FloatArray, SideSamples
from monitor.limits import MAX_DURATION_S
from monitor.timebase.spans import SAME_TIME_S

PAGE_S = 300
MISSING = -math.inf  # A sample that came, and said that nothing was measured.


def second_at(time_s: float) -> int:
    """The first second whose middle is not before `time_s`."""
    return math.ceil(time_s - 0.5 - SAME_TIME_S)


class BySecond:
    """Each second holds the sample that covers its middle, or NaN where none has come.

    A sample lasts until the next is due, and for `longest_hold_s` at most. It holds only what lies
    after the time given to `forget`, and within the longest recording from there.
    """

    def __init__(self, longest_hold_s: float) -> None:
        self.end = 0  # The second after the last that was given. Zero for a channel that never came.
        self._longest_hold_s = longest_hold_s
        self._first_page = 0
        self._pages: dict[int, FloatArray] = {}

    def put(self, block: SideSamples) -> None:
        values = np.asarray(block.values, np.float64)
        earliest = self._first_page * PAGE_S
        first, end = (
            second_at(min(max(time_s, earliest), earliest + MAX_DURATION_S))
            for time_s in (block.start_s, block.end_s)
        )
        if first >= end:
            return
        self.end = max(self.end, end)
        for page in range(first // PAGE_S, (end - 1) // PAGE_S + 1):
            seconds = np.arange(max(first, page * PAGE_S), min(end, (page + 1) * PAGE_S))
            since_s = seconds + 0.5 + SAME_TIME_S - block.start_s
            places = (since_s * block.sample_rate_hz).clip(0, len(values) - 1).astype(int)
            is_fresh = since_s - places / block.sample_rate_hz < self._longest_hold_s
            if page not in self._pages:
                self._pages[page] = np.full(PAGE_S, np.nan)
            taken = values[places]
            self._pages[page][seconds % PAGE_S] = np.where(is_fresh & np.isfinite(taken), taken, MISSING)

    def between(self, first: int, end: int) -> FloatArray:
        """The seconds from `first`, and before `end`."""
        values = np.full(max(end - first, 0), np.nan)
        for page in range(first // PAGE_S, (end - 1) // PAGE_S + 1):
            if (held := self._pages.get(page)) is not None:
                offset = page * PAGE_S - first
                part = held[max(-offset, 0) : len(values) - offset]
                values[max(offset, 0) :][: len(part)] = part
        return values

    def forget(self, before_s: float) -> None:
        while (self._first_page + 1) * PAGE_S <= before_s:
            self._pages.pop(self._first_page, None)
            self._first_page += 1
