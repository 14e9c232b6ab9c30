"""Choose the recordings that count as a person's nights."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from monitor.events import Screening
from monitor.night.assessment import is_well_covered, judged_part, severity_of
from monitor.night.entry import Entry

LONGEST_TRY_S = 1800.0
_MOST_PRESSING_FIRST: tuple[Screening, ...] = ("likely", "unclear", "unlikely")


def trend_nights(entries: Sequence[Entry]) -> list[Entry]:
    """Return the recordings of one subject that a trend shows.

    Excluded recordings and waking time never count. Simulated recordings count only if there is nothing
    else, and so do naps and tries of a strap that have no outcome.
    """
    real = [entry for entry in entries if not entry.simulated]
    kept = [entry for entry in real or entries if not (entry.excluded or entry.is_waking)]
    return [
        entry for entry in kept if entry.summary.screening or not (entry.is_nap or _is_try(entry))
    ] or kept


def _is_try(entry: Entry) -> bool:
    """Tell whether a strap was worn so briefly that it was only being tried, as for `setup`."""
    return entry.origin == "live" and entry.whole.summary.duration_s < LONGEST_TRY_S


def last_night(entries: Sequence[Entry]) -> Entry:
    """Return the latest of one subject's recordings, preferring a real and dated night to any other."""
    return max(
        reversed(entries),
        key=lambda entry: (not entry.simulated, entry.is_dated, not entry.is_waking, not entry.is_nap),
    )


def main_recording(night: Entry, entries: Sequence[Entry]) -> Entry:
    """Return `night`, or if it is a fragment, a whole night among `entries` that has the same date."""
    if is_whole_night(night) or not night.is_dated:
        return night
    same_date = [one for one in entries if one.is_dated and one.date == night.date and is_whole_night(one)]
    return same_date[-1] if same_date else night


def is_whole_night(night: Entry) -> bool:
    """Tell whether a recording is well covered and is not waking time, so that it can be compared."""
    return is_well_covered(night.summary) and not night.is_waking


def comparable(entries: Sequence[Entry]) -> list[Entry]:
    """Return the well-covered nights of the model that judged the most of them, one for each date.

    On a tie, the model that was used later is chosen.
    """
    covered = [entry for entry in entries if is_well_covered(entry.summary)]
    counts = Counter(entry.model_digest for entry in reversed(covered))
    return one_for_each_date(
        [entry for entry in covered if entry.model_digest == counts.most_common(1)[0][0]]
    )


def nights_like(night: Entry, entries: Sequence[Entry]) -> list[Entry]:
    """Return the well-covered nights that had the same treatments and model as `night`, one for each date."""
    kind = night.summary.treatments, night.model_digest
    alike = [entry for entry in entries if (entry.summary.treatments, entry.model_digest) == kind]
    return one_for_each_date([entry for entry in alike if is_well_covered(entry.summary)])


def one_for_each_date(entries: Sequence[Entry]) -> list[Entry]:
    """Merge the recordings that share a date and treatments into one night. All must have an AHI.

    Undated recordings stay apart, since their date is only the day on which they were saved.
    """
    groups: dict[object, list[Entry]] = defaultdict(list)
    for entry in entries:
        is_own_night = not entry.is_dated or entry.simulated
        groups[entry.id if is_own_night else (entry.date, entry.summary.treatments)].append(entry)
    return [group[0] if len(group) == 1 else _merged(group) for group in groups.values()]


def _merged(entries: Sequence[Entry]) -> Entry:
    """Return the best-covered recording, with the figures of all of them weighted by assessed time.

    It takes the most pressing of their outcomes, and all of their tags.
    """
    summaries = [entry.summary for entry in entries]
    weights = [judged_part(summary).assessed_min for summary in summaries]
    main = entries[weights.index(max(weights))]
    ahi = round(fmean([summary.ahi or 0.0 for summary in summaries], weights), 1)
    ranges = [summary.ahi_range or (ahi, ahi) for summary in summaries]
    low, high = (fmean(ends, weights) for ends in zip(*ranges, strict=True))
    summary = replace(main.summary, ahi=ahi, ahi_range=(low, high), severity=severity_of(ahi))
    if all(one.screening for one in summaries):
        outcomes = {one.screening for one in summaries}
        summary = replace(
            summary,
            screening=next(outcome for outcome in _MOST_PRESSING_FIRST if outcome in outcomes),
            chance_ahi_15=fmean([one.chance_ahi_15 or 0.0 for one in summaries], weights),
        )
    tags = dict.fromkeys(tag for entry in entries for tag in entry.tags)
    return replace(main, summary=summary, tags=tuple(tags))
