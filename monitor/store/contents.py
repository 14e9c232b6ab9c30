"""A night taken apart into its recordings and what was added to it, and the rules for regrouping those.

What a person typed or added belongs to them and to a time, and not to a file. So a join pools it, and a split
shares it out. The one exception lets a join be undone: what a recording brought with it goes back to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from monitor.events import Caution
from monitor.night.additions import Addition, united
from monitor.night.entry import Entry
from monitor.night.local_time import moment_after, seconds_between
from monitor.night.oximeter_check import MOST_LAG_S
from monitor.night.rings import Ring
from monitor.store.joins import SLIVER_S, Part, Stretch

APART = "apart"  # The flag of a night that was saved with the wish that it join no other.
PARTED = "parted"  # The flag of a night that the user split from another.
SPLIT = "split"  # The flag of each night that a split made. A backup's longer copy does not replace it.
LEFT = "left night {}"  # The flag that says from which. It keeps them apart after a move there and back.


class Source(NamedTuple):
    """A stored night as it was when it was read, by which a change in the meantime is noticed."""

    entry: Entry
    additions: list[Addition]


@dataclass(frozen=True)
class Contents:
    """All that one night consists of, on one timeline."""

    subject: str
    started_at: datetime | None  # The clock at time zero.
    parts: list[Part]
    additions: list[Addition]
    rings: list[Ring]
    sources: list[Source]
    cautions: list[Caution] = field(default_factory=list)  # Those that are about no single part or ring.
    flags: frozenset[str] = frozenset()

    @property
    def start_s(self) -> float:
        return min(part.start_s for part in self.parts)

    @property
    def end_s(self) -> float:
        return max(part.end_s for part in self.parts)

    def moved(self, by_s: float) -> "Contents":
        """Return the same contents on a timeline whose zero is `by_s` seconds earlier."""
        return replace(
            self,
            started_at=self.started_at and moment_after(self.started_at, -by_s),
            parts=[part.moved(by_s) for part in self.parts],
            additions=[one.moved(by_s) for one in self.additions],
            rings=[ring.moved(by_s) for ring in self.rings],
        )

    def from_zero(self) -> "Contents":
        """Return the contents on a timeline that begins with their first recording."""
        first = min(self.parts, key=lambda part: part.start_s)
        at_zero = self.moved(-first.start_s)
        if all(part.is_placed for part in self.parts):
            return replace(at_zero, started_at=first.started_at)
        return at_zero

    def parted_from(self, night_id: int) -> "Contents":
        """Return the contents with the flags that keep them from joining the night that they have left."""
        return replace(self, flags=frozenset([SPLIT, PARTED, LEFT.format(night_id)]))

    def parts_between(self, stretch_s: Stretch) -> list[Part]:
        """Return the recordings, or the stretches of them, that lie between two times."""
        start_s, end_s = stretch_s
        inside = (
            part for part in self.parts if min(end_s, part.end_s) - max(start_s, part.start_s) > SLIVER_S
        )
        return [part.cut(start_s, end_s) for part in inside]


def on_one_timeline(nights: Sequence[Contents]) -> list[Contents]:
    """Move nights onto the timeline of the first, by their clocks. One with no clock stays where it is."""
    zero = nights[0].started_at
    return [
        night.moved(seconds_between(zero, night.started_at)) if zero and night.started_at else night
        for night in nights
    ]


def pooled(nights: Sequence[Contents], *, are_copies: bool = False) -> Contents:
    """Pool nights that are on one timeline. The first is the night that the others come into.

    A recording that is there twice is kept once. With `are_copies`, all are known to be one recording.
    """
    parts: list[Part] = []
    additions: list[Addition] = []
    rings: list[Ring] = []
    for night in nights:
        elsewhere = [one for other in nights if other is not night for one in other.additions]
        for part in _with_brought(night, len(parts), elsewhere if night is nights[0] else None):
            if twin := next(
                (known for known in parts if are_copies or _is_same_recording(known, part)), None
            ):
                parts[parts.index(twin)] = _better_copy(twin, part)
            else:
                parts.append(part)
        additions = united(additions, night.additions)
        rings += [ring for ring in night.rings if not any(_is_same_ring(ring, known) for known in rings)]
    return replace(
        nights[0],
        started_at=next((night.started_at for night in nights if night.started_at), None),
        parts=sorted(parts, key=lambda part: (round(part.start_s, 3), part.name)),
        additions=additions,
        rings=rings,
        sources=[source for night in nights for source in night.sources],
        cautions=list(dict.fromkeys(caution for night in nights for caution in night.cautions)),
    )


def _with_brought(night: Contents, arrival: int, elsewhere: Sequence[Addition] | None) -> list[Part]:
    """Number a night's parts from `arrival`, and note on the first what the night brings into a join.

    A joined night that others come into notes only what they have too, which is in `elsewhere`. The rest goes
    on belonging to all of its parts.
    """
    first, *others = sorted(night.parts, key=lambda part: part.rank)
    brought = [one for one in night.additions if not any(has_brought(part, one) for part in night.parts)]
    if others and elsewhere is not None:
        brought = [one for one in brought if one.is_among(elsewhere)]
    first = replace(first, brought=[*first.brought, *(one.moved(-first.start_s) for one in brought)])
    return [replace(part, arrival=number) for number, part in enumerate([first, *others], arrival)]


def has_brought(part: Part, addition: Addition) -> bool:
    return addition.moved(-part.start_s).is_among(part.brought)


def _is_same_recording(one: Part, other: Part) -> bool:
    fingerprint = one.columns["fingerprint"]
    is_alike = one.name == other.name or (fingerprint and fingerprint == other.columns["fingerprint"])
    return bool(is_alike) and abs(one.start_s - other.start_s) < 1


def _is_same_ring(one: Ring, other: Ring) -> bool:
    return one.is_copy_of(other) and abs(one.start_s - other.start_s) <= MOST_LAG_S


def _better_copy(known: Part, new: Part) -> Part:
    """Merge two copies of a recording. The longer gives the signal, or else one with ECG, or else the new.

    What either copy's trim leaves out stays out, unless nothing would then be left.
    """
    worse, better = sorted((known, new), key=lambda part: (round(part.duration_s), part.signal.has_ecg))
    night = better.signal.night
    channels = {run.channel for run in night.side_samples}
    lacking = tuple(run for run in worse.signal.night.side_samples if run.channel not in channels)
    dated = new if new.is_dated_by_user > known.is_dated_by_user or not known.is_dated else known
    merged = replace(
        better,
        source=known.source,
        night_id=known.night_id,
        arrival=known.arrival,
        trim_s=None,
        is_dated_by_user=dated.is_dated_by_user,
        columns=better.columns | {name: dated.columns[name] for name in ("started_at", "date")},
        brought=united(known.brought, new.brought),
        spo2_doubts=better.spo2_doubts if better.has_spo2 else worse.spo2_doubts,
        signal=replace(better.signal, night=replace(night, side_samples=night.side_samples + lacking)),
    ).within(*known.trimmed_at_s)
    both = merged.within(*new.trimmed_at_s)
    return both if both.counted_s else merged


def shared_out(whole: Contents, groups: Sequence[list[Part]], leaving: Part | None = None) -> list[Contents]:
    """Make a night of each group of the recordings in `whole`, and share out what was added to it.

    What a recording brought goes back to it. Of the rest, a mark goes to the night that is nearest to its
    moment, and everything else to every night. A recording that is `leaving` gets none of the rest but an
    exclusion. Every night gets every ring, to be checked against it.
    """
    nights = [replace(whole, parts=parts, additions=[], flags=whole.flags | {SPLIT}) for parts in groups]
    staying = [night for night in nights if night.parts != [leaving]]
    for addition in whole.additions:
        if not (takers := owners(whole, nights, addition, leaving)):
            takers = nights if addition.kind == "exclusion" else staying
            if addition.time_s is not None:
                takers = [_nearest(staying, addition.time_s)]
        for night in takers:
            night.additions.append(addition)
    return nights


def owners(
    whole: Contents, nights: Sequence[Contents], addition: Addition, leaving: Part | None
) -> list[Contents]:
    """Return those of `nights` whose recordings brought an addition into `whole`.

    The night's first recording brought nothing if it is the one `leaving`, since all that it had then was
    added to the night itself.
    """
    first = min(whole.parts, key=lambda part: part.rank)
    return [
        night
        for night in nights
        if any(has_brought(part, addition) for part in night.parts)
        and not (leaving is first and night.parts == [first])
    ]


def _nearest(nights: Sequence[Contents], time_s: float) -> Contents:
    """Return the night that holds a moment, or else the nearest. On a boundary, that is the later night."""
    return min(
        nights,
        key=lambda night: (max(night.start_s - time_s, time_s - night.end_s, 0.0), time_s >= night.end_s),
    )
