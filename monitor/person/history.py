"""Go back over a person's nights: their result as it stood each morning, and each night against its usual."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise

from monitor.night.assessment import is_well_covered
from monitor.night.entry import Entry
from monitor.night.vitals import NightVitals
from monitor.person.counted import one_for_each_date, trend_nights
from monitor.person.morning import Reading, readings_of, usual_nights
from monitor.person.pooling import RECENT_DAYS, WEEK, Pool, pools

MOST_NIGHTS_SKIPPED = 2  # A run of results carries on past this many nights with other treatments.


def count_nights(entries: Iterable[Entry]) -> int:
    """Count the nights that some recordings make. Those of one date are one, unless undated or simulated."""
    return len({entry.date if entry.is_dated and not entry.simulated else entry.id for entry in entries})


def whole_nights(entries: Sequence[Entry]) -> list[Entry]:
    """Return the well-covered nights in order of date, with one model's recordings of one date merged."""
    by_model = defaultdict(list)
    for entry in entries:
        if is_well_covered(entry.summary):
            by_model[entry.model_digest].append(entry)
    nights = (night for group in by_model.values() for night in one_for_each_date(group))
    return sorted(nights, key=lambda night: night.date)


def result_runs(entries: Sequence[Entry]) -> Iterator[list[Pool]]:
    """Yield the pooled result after each of one subject's nights, in runs of one model and treatments.

    A run ends where over a week passes with no such night, or where three other nights come between.
    """
    kinds = defaultdict(list)
    judged = [entry for entry in trend_nights(entries) if entry.summary.screening]
    for place, night in enumerate(whole_nights(judged)):
        kinds[night.summary.treatments, night.model_digest].append((place, night))
    for placed in kinds.values():
        results = list(pools([night for _, night in placed]))
        breaks = [
            index
            for index, ((place_before, before), (place, night)) in enumerate(pairwise(placed), 1)
            if place - place_before > MOST_NIGHTS_SKIPPED + 1 or (night.date - before.date).days > WEEK
        ]
        for start, end in pairwise([0, *breaks, len(results)]):
            yield results[start:end]


def nightly_readings(
    nights: Iterable[Entry], entries: Sequence[Entry], vitals: Mapping[int, NightVitals]
) -> dict[int, tuple[Reading, ...]]:
    """Return, by id, each of `nights` against the usual ranges of its own morning.

    `entries` are all of the subject's recordings, oldest first. `vitals` must reach back 60 days further than
    `nights` do.
    """
    counted = trend_nights(entries)
    dates = [entry.date for entry in counted]
    readings = {}
    for night in nights:
        # Searching only the recent nights keeps a trend of years quick.
        start = bisect_left(dates, night.date - timedelta(RECENT_DAYS))
        recent = counted[start : bisect_right(dates, night.date)]
        readings[night.id] = readings_of(night, usual_nights(night, recent), vitals)
    return readings
