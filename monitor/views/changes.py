"""The lines that confirm that a night was saved or changed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, TypeAlias

from monitor.formats.recording import counted
from monitor.night.additions import Addition, texts
from monitor.store import Entry
from monitor.views.text import hours_and_minutes
from monitor.views.wording import brief, listed_names, treated_words

Change: TypeAlias = Literal[
    "note", "tags", "treatments", "excluded", "date", "trim", "with SpO2", "without SpO2"
]


def change_line(change: Change, before: Entry, after: Entry) -> str:
    """Confirm one change to a stored night, given its entry before and after."""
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
    """Describe a stored night in a line: its id, subject, date, length and result."""
    return f"Night {entry.id} of {entry.subject}, {entry.date}: {_length_and_result(entry)}."


def _length_and_result(entry: Entry) -> str:
    """Return a night's length and brief result, and say if it is trimmed or excluded."""
    parts = [hours_and_minutes(entry.summary.duration_s)]
    if entry.trim_s:
        parts.append("trimmed")
    if entry.excluded:
        parts.append("excluded")
    return ", ".join([*parts, brief(entry.summary)])


def split_lines(
    before: Entry, nights: Sequence[Entry], added_to: Callable[[int], Sequence[Addition]]
) -> list[str]:
    """Confirm that a night was split, with a line for each night that it became."""
    lines = [
        f"{stored_line(entry)} It is {entry.source}{with_additions(added_to(entry.id))}." for entry in nights
    ]
    return [f"Night {before.id} is now {counted(len(nights), 'night')}.", *lines]


def with_additions(additions: Sequence[Addition]) -> str:
    """Name what was added to a night, as in ", with a note and 2 marks". It is empty if nothing was."""
    tags, marks, unused, rings = (texts(additions, kind) for kind in ("tag", "mark", "exception", "ring"))
    words = ["a note"] if texts(additions, "note") else []
    words += [f"the tag {tag}" for tag in tags]
    if marks:
        words.append(counted(len(marks), "mark"))
    words += [f"the exception from {name}" for name in unused]
    words += [f"the oximeter's file {name}" for name in rings]
    return f", with {listed_names(words)}" if words else ""


def night_name(entry: Entry) -> str:
    """Name a night by its id, subject and date, so that a user can be sure of it before deleting it."""
    return f"night {entry.id} ({entry.subject!r}, {entry.date})"


def renamed_line(old: str, new: str, nights: Sequence[Entry]) -> str:
    """Confirm that a subject was renamed, and say how many nights the new name has."""
    return f"{old} is now {new}, with {counted(len(nights), 'night')}."


def saved_lines(saved: Sequence[tuple[str, int]], joined: Mapping[int, Entry], subject: str) -> Iterator[str]:
    """Yield a line for each saved recording, and one for each night that recordings were joined into.

    `saved` has each recording's name and the id that it got. `joined`, from `join_saved`, maps such an id to
    the night that the recording is now part of.
    """
    for name, night_id in saved:
        yield f"Saved {name} as night {joined[night_id].id if night_id in joined else night_id} of {subject}."
    for entry in {entry.id: entry for entry in joined.values()}.values():
        yield f"Night {entry.id} joins {entry.source}: {_length_and_result(entry)}."
