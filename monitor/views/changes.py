"""What is said when a night has been saved or changed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, TypeAlias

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


def saved_lines(saved: Sequence[tuple[str, int]], joined: Mapping[int, Entry], subject: str) -> Iterator[str]:
    """`saved` has each recording's name and the id that it got. `joined` is what `join_saved` gave."""
    for name, night_id in saved:
        yield f"Saved {name} as night {joined[night_id].id if night_id in joined else night_id} of {subject}."
    for entry in {entry.id: entry for entry in joined.values()}.values():
        length = hours_and_minutes(entry.summary.duration_s)
        yield f"Night {entry.id} joins {entry.source}: {length}, {brief(entry.summary)}."
