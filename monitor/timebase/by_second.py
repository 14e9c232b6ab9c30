"""Hold a side channel at one value a second, whatever its sample rate and the order of its blocks."""

import math

import numpy as np

from monitor.events import FloatArray, SideSamples
from monitor.limits import MAX_DURATION_S
from monitor.timebase.spans import SAME_TIME_S

PAGE_S = 300
MISSING = -math.inf  # Marks a second whose sample did arrive, but holds no usable measurement.


def second_at(time_s: float) -> int:
    """Return the index of the first whole second whose middle is at or after `time_s`."""
    return math.ceil(time_s - 0.5 - SAME_TIME_S)


class BySecond:
    """A side channel's values, one for each second, stored in pages of `PAGE_S` seconds.

    Each second holds the sample that covers its middle, or NaN if none has arrived. A sample covers the time
    until the next is due, up to `longest_hold_s`. Only seconds from the page of the time given to `forget`
    are kept, up to the length of the longest recording.
    """

    def __init__(self, longest_hold_s: float) -> None:
        self.end = 0  # One past the latest second that was stored. Zero if the channel never arrived.
        self._longest_hold_s = longest_hold_s
        self._first_page = 0
        self._pages: dict[int, FloatArray] = {}

    def put(self, block: SideSamples) -> None:
        """Store a block's samples in the seconds that they cover, replacing any earlier values."""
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
        """Return the values of seconds `first` to `end` (exclusive), with NaN where none is stored."""
        values = np.full(max(end - first, 0), np.nan)
        for page in range(first // PAGE_S, (end - 1) // PAGE_S + 1):
            if (held := self._pages.get(page)) is not None:
                offset = page * PAGE_S - first
                part = held[max(-offset, 0) : len(values) - offset]
                values[max(offset, 0) :][: len(part)] = part
        return values

    def forget(self, before_s: float) -> None:
        """Free the pages that end at or before `before_s`, and ignore any later data for them."""
        while (self._first_page + 1) * PAGE_S <= before_s:
            self._pages.pop(self._first_page, None)
            self._first_page += 1
