"""What is said when a night has been saved or changed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, TypeAlias

from monitor.formats.recording import counted
from monitor.store import Entry
from monitor.views.text import hours_and_minutes
from monitor.views.wording import brief, treated_words

Change: TypeAlias = Literal[
    "note", "tags", "treatments", "excluded", "date", "trim", "with SpO2", "without SpO2"
]


def change_line(change: Change, before: Entry, after: Entry) -> str:
    length, result = hours_and_minutes(after.summary.duration_s), brief(after.summary)
    words: dict[Change, str] = {
        "note": "noted" if after.note else "its note is removed",
        "tags": f"tagged {', '.join(after.tags) or 'with nothing'}",
        "treatments": treated_words(after.summary.treatments),
        "excluded": "left out of trends" if after.excluded else "no longer excluded",
        "date": f"moved to {after.date}",
        "trim": f"{'trimmed to' if after.trim_s else 'whole, at'} {length}, {result}",
        "with SpO2": f"with oxygen, {result}",
        "without SpO2": f"without oxygen, {result}",
    }
    return f"Night {before.id} of {before.date}: {words[change]}."


def stored_line(entry: Entry) -> str:
    return f"Night {entry.id} of {entry.subject}, {entry.date}: {_standing(entry)}."


def _standing(entry: Entry) -> str:
    states = ["trimmed"] * bool(entry.trim_s) + ["excluded"] * entry.excluded
    return ", ".join([hours_and_minutes(entry.summary.duration_s), *states, brief(entry.summary)])


def split_lines(before: Entry, nights: Sequence[Entry]) -> list[str]:
    lines = [f"{stored_line(entry)} It is {entry.source}." for entry in nights]
    return [f"Night {before.id} is now {counted(len(nights), 'night')}.", *lines]


def night_name(entry: Entry) -> str:
    """Enough to be sure of it before it is deleted."""
    return f"night {entry.id} ({entry.subject!r}, {entry.date})"


def renamed_line(old: str, new: str, nights: Sequence[Entry]) -> str:
    return f"{old} is now {new}, with {counted(len(nights), 'night')}."


def saved_lines(saved: Sequence[tuple[str, int]], joined: Mapping[int, Entry], subject: str) -> Iterator[str]:
    """`saved` has each recording's name and the id that it got. `joined` is what `join_saved` gave."""
    for name, night_id in saved:
        yield f"Saved {name} as night {joined[night_id].id if night_id in joined else night_id} of {subject}."
    for entry in {entry.id: entry for entry in joined.values()}.values():
        yield f"Night {entry.id} joins {entry.source}: {_standing(entry)}."
