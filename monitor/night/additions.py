"""What a person typed or added to a night, as one list that can be pooled with another or shared out."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Self, TypeAlias

Kind: TypeAlias = Literal["note", "tag", "exception", "exclusion", "mark", "ring"]

NOTE_JOINER = "; "  # A note is held as its phrases, so that two notes can be joined and parted again.
SAME_MOMENT_S = 1.0  # Two marks with the same text that are closer than this are one.


class Addition(NamedTuple):
    """A phrase of a note, a tag, a treatment that was not used, an exclusion, a mark or a ring's file."""

    kind: Kind
    text: str = ""
    time_s: float | None = None  # Only a mark has one.

    def moved(self, by_s: float) -> Self:
        return self if self.time_s is None else self._replace(time_s=round(self.time_s + by_s, 3))

    def is_among(self, others: Iterable["Addition"]) -> bool:
        return any(
            self[:2] == other[:2] and abs((self.time_s or 0) - (other.time_s or 0)) < SAME_MOMENT_S
            for other in others
        )


def phrases(note: str) -> list[Addition]:
    return [Addition("note", phrase) for phrase in note.split(NOTE_JOINER)] if note else []


def texts(additions: Iterable[Addition], kind: Kind) -> list[str]:
    return [one.text for one in additions if one.kind == kind]


def united(first: Sequence[Addition], second: Iterable[Addition]) -> list[Addition]:
    """Return the additions in `first`, and then those in `second` that `first` lacks."""
    return [*first, *(one for one in second if not one.is_among(first))]
