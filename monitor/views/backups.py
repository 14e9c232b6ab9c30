"""Sentences about backups, restores and salvages, for the commands and the page."""

import shlex
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from pathlib import Path

from monitor.app.backups import News, Written
from monitor.app.nights.finding import MAX_NAMED
from monitor.formats.recording import counted
from monitor.night.cautions import DAMAGED, LOST_ECG
from monitor.remedies import Message, Remedy
from monitor.store.damage.reports import GONE
from monitor.store.merging import Merged
from monitor.store.schema import contents_of

_LOSSES = {
    GONE: "Lost",
    DAMAGED: "Partly lost",
    LOST_ECG: "Some ECG lost",
}


def written_line(file: Path, written: Written, *, ecg: bool) -> str:
    content = f"{counted(written.nights, 'night')} of {counted(written.subjects, 'subject')}"
    size = f"{'with' if ecg else 'without'} the ECG, {written.size_bytes / 1e6:,.1f} MB"
    return f"Wrote and checked {file}: {content}, {size}. It is not encrypted."


def restored_lines(merged: Merged) -> Iterator[str]:
    """Say what a restore did. Its conflicts are warnings, and are not among these lines."""
    yield f"Restored {counted(len(merged.added), 'night')}. The store already had {merged.present:,}."
    if renumbered := [new for new, old in merged.added.items() if new != old]:
        yield f"These have new ids, as their own were taken: {_listed(renumbered)}."
    for night_ids, what in (
        (merged.mended, "The backup's fuller copy replaced the data of"),
        (merged.gained_ecg, "The ECG, which store.keep_ecg_days may soon delete again, was added to"),
        (merged.gained_notes, "Notes, tags or marks were added to"),
    ):
        if night_ids:
            yield f"{what} {_nights(night_ids)}."
    if merged.details:
        yield f"Added {counted(merged.details, 'item')} of models, treatments, CPAP days and details."
    for old, new in merged.renamed.items():
        yield f"The backup's {old} is {new} here."


def salvage_lines(news: News) -> Iterator[Message]:
    """Say that a damaged store was set aside, what was lost, and how to get it back."""
    report = news.salvage
    yield Message(
        f"On {date.fromtimestamp(report.at_unix_s)} the store was found damaged, and was set aside in "
        f"{report.folder}. Its disk may be failing."
    )
    yield from carried_lines(news)
    held: dict[Path, list[int]] = defaultdict(list)
    for loss in report.losses:
        if loss.night_id in news.holders and loss.code != LOST_ECG:  # A daily backup has no ECG.
            held[news.holders[loss.night_id]].append(loss.night_id)
    for file, night_ids in held.items():
        yield Message(f"A daily backup holds {_nights(night_ids)}.", Remedy.RESTORE, shlex.quote(str(file)))
    if news.backup and not held and (report.lost_tables or report.had_broken_log):
        yield Message("The last daily backup may hold it.", Remedy.RESTORE, shlex.quote(str(news.backup)))
    elif not (held or report.lost_nothing):
        yield Message("No daily backup holds what was lost, but one of your own may.", Remedy.RESTORE, "FILE")


def carried_lines(news: News) -> Iterator[Message]:
    """Say what was and was not carried over from a damaged file."""
    report = news.salvage
    ending = " Nothing was lost." if report.lost_nothing and report.is_finished else ""
    yield Message(f"Carried over whole: {counted(len(report.whole), 'night')}.{ending}")
    for code, title in _LOSSES.items():
        lost = sorted((loss for loss in report.losses if loss.code == code), key=lambda loss: loss.night_id)
        if lost:
            yield Message(
                f"{title}: {_listed([f'night {one.night_id} ({one.subject}, {one.date})' for one in lost])}."
            )
    if report.lost_tables:
        yield Message(f"Some of these may be lost: {', '.join(map(contents_of, report.lost_tables))}.")
    if report.had_broken_log:
        yield Message("The store's log was damaged, so some of the latest changes may be lost.")
    if waiting := report.waiting or report.waiting_ecg:
        what = f"{'' if report.waiting else 'the ECG of '}{counted(len(waiting), 'night')}"
        yield Message(
            f"Still to be carried over: {what}. That stops if the disk is nearly full.", Remedy.SALVAGE
        )


def still_held_line(folders: Collection[Path]) -> str:
    """Say, after a deletion, that copies may remain. `folders` are those in which the product keeps any."""
    places = f", such as those in {' and '.join(map(str, folders))}" if folders else ""
    return f"Backups may still hold a copy{places}."


def _nights(night_ids: Collection[int]) -> str:
    return f"{'night' if len(night_ids) == 1 else 'nights'} {_listed(sorted(night_ids))}"


def _listed(items: Collection[object]) -> str:
    named = ", ".join(map(str, list(items)[:MAX_NAMED]))
    return named if len(items) <= MAX_NAMED else f"{named} and {len(items) - MAX_NAMED:,} more"
