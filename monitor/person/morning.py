"""What a person is told in the morning: their result, and last night against their usual."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from monitor.events import Json
from monitor.night.cautions import OF_THE_HEART
from monitor.night.entry import Entry
from monitor.night.vitals import NightVitals
from monitor.person.counted import is_whole_night, nights_like, trend_nights
from monitor.person.pooling import RECENT_DAYS
from monitor.person.result import PersonResult
from monitor.person.usual import MEASURES, USUAL_NIGHTS, Direction, Measure, UsualRange, usual_range


@dataclass(frozen=True)
class Reading:
    """One measure of a night, beside the person's usual range for it."""

    measure: Measure
    value: float | None
    usual: UsualRange | None  # None until enough earlier nights have this measure.
    direction: Direction | None  # Set where a whole night lies outside the usual range.


@dataclass(frozen=True)
class Morning:
    """A person's result as of one night, with that night's readings in the order of `MEASURES`."""

    result: PersonResult
    night: Entry
    readings: tuple[Reading, ...]
    usual_count: int  # How many earlier nights the usual ranges come from.

    @property
    def is_whole_night(self) -> bool:
        """Whether the night is well covered and is not waking time, so that it can be compared."""
        return is_whole_night(self.night)

    def as_json(self) -> Json:
        result, pool, study = self.result, self.result.pool, self.result.study
        return {
            "subject": self.night.subject,
            "date": self.night.date.isoformat(),
            "screening": result.screening,
            "ahi": pool.ahi if pool else None,
            "ahi_range": [round(end, 1) for end in pool.ahi_range] if pool else None,
            "chance_ahi_15": round(pool.chance_ahi_15, 3) if pool else None,
            "nights": len(pool.nights) if pool else 0,
            "treatments": list(result.treatments),
            "change": pool.change if pool else None,
            "settled": bool(pool and pool.is_settled),
            "leans": pool.leans if pool else None,
            "usual": {one.measure.name: one.usual.as_json() if one.usual else None for one in self.readings},
            "last_night": {
                "id": self.night.id,
                "screening": self.night.summary.screening,
                **{one.measure.name: one.value for one in self.readings},
                "against_usual": {one.measure.name: one.direction for one in self.readings},
            },
            "sleep_study": study
            and {"ahi": study.ahi, "date": study.day and str(study.day), "result_is": result.against_study},
            "simulated": self.night.simulated,
            "heart_cautions": [
                {"id": entry.id, "date": entry.date.isoformat(), "code": caution.code, "text": caution.text}
                for entry in result.heart_recordings
                for caution in entry.summary.cautions
                if caution.code in OF_THE_HEART
            ],
            "nights_without_rhythm": result.unchecked_count,
        }


def usual_nights(night: Entry, entries: Sequence[Entry]) -> list[Entry]:
    """Return the nights that `night` is compared with, from among its subject's `entries`.

    They are the latest 28 well-covered nights of the 60 days before it, with its treatments and its model.
    """
    earlier = [
        entry
        for entry in trend_nights(entries)
        if 0 < (night.date - entry.date).days < RECENT_DAYS
        or (entry.date == night.date and not entry.is_dated and entry.id < night.id)
    ]
    return nights_like(night, earlier)[-USUAL_NIGHTS:]


def value_of(measure: Measure, night: Entry, vitals: Mapping[int, NightVitals]) -> float | None:
    """Return one measure of a night. `vitals` is by night id, and a night that it lacks has only its AHI."""
    values: dict[str, float | None] = {
        "ahi": night.summary.ahi,
        **vitals.get(night.id, NightVitals())._asdict(),
    }
    return values[measure.name]


def readings_of(
    night: Entry, usual: Sequence[Entry], vitals: Mapping[int, NightVitals]
) -> tuple[Reading, ...]:
    """Compare each measure of a night with its range over the `usual` nights.

    A short night or waking time is never called higher or lower, as it is not like with like.
    """
    readings = []
    for measure in MEASURES:
        earlier = [value for entry in usual if (value := value_of(measure, entry, vitals)) is not None]
        value, normal = value_of(measure, night, vitals), usual_range(measure, earlier)
        direction = normal.place(value) if normal and value is not None and is_whole_night(night) else None
        readings.append(Reading(measure, value, normal, direction))
    return tuple(readings)
