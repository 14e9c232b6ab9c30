"""Say where a mark lies in a stored night."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from monitor.encoding import printable
from monitor.events import Json, Mark
from monitor.night.entry import Entry

if TYPE_CHECKING:
    from monitor.night import Night

# In the night, in a part that a trim leaves out, or before or after all that was recorded.
Place: TypeAlias = Literal["inside", "trimmed", "before", "after"]


@dataclass(frozen=True)
class ListedMark:
    """A mark as a list shows it."""

    mark: Mark
    clock: str  # Its time as a user would type it.
    place: Place

    def as_json(self) -> Json:
        return {**self.mark.as_json(), "time": self.clock, "place": self.place}


def is_inside(entry: Entry, time_s: float) -> bool:
    """Tell whether a night shows a mark at this time, in seconds from its start as trimmed.

    A trim is rounded to whole epochs. So that a trim to "lights off" does not hide that mark, the night
    reaches half an epoch further at each end. A night that is being recorded has no end yet.
    """
    reach_s = entry.epoch_s / 2 + 0.001
    return time_s >= -reach_s and (entry.state == "recording" or time_s <= entry.summary.duration_s + reach_s)


def shown_marks(night: "Night") -> list[Mark]:
    """Return a night's marks with no control characters, and with any just outside it moved to its edge."""
    return [Mark(min(max(mark.time_s, 0.0), night.duration_s), printable(mark.text)) for mark in night.marks]


def place_of(entry: Entry, mark: Mark) -> Place:
    if is_inside(entry, mark.time_s):
        return "inside"
    if is_inside(entry.whole, mark.time_s + entry.zero_s):
        return "trimmed"
    return "before" if mark.time_s < 0 else "after"
