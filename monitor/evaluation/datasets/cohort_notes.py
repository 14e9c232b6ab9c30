"""What a researcher is told about the nights that were read, and the files that were not."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from monitor.evaluation.datasets.cohort_table import Facts
from monitor.evaluation.datasets.scored_files import (
    FROM_EVENTS,
    FROM_STAGES,
    FROM_TABLE,
    NO_SCORING,
    ScoredFile,
)
from monitor.formats.recording import counted
from monitor.formats.scorings.pairing import NO_RECORDING

MAX_NAMED = 20  # The most warnings that are logged of each kind. The result lists them all.

_AHI_WORDS = {
    FROM_TABLE: "from the table",
    FROM_STAGES: "counted over the scored sleep",
    FROM_EVENTS: "counted over the whole scored time, for want of sleep stages, which makes it too low",
    None: "unknown",
}
_log = logging.getLogger(__name__)


def log_doubts(nights: Sequence[ScoredFile], left_out: Mapping[Path, str]) -> None:
    """Warn of each file that was left out and each doubt about a night, up to `MAX_NAMED` of each kind."""
    # Files that could not be read come before those that only lack a partner.
    causes = sorted(left_out.items(), key=lambda item: item[1] in (NO_SCORING, NO_RECORDING))
    left = [f"left out {path}: {why}" for path, why in causes]
    doubts = [f"{night.name}: {doubt}" for night in nights for doubt in night.warnings]
    for lines in left, doubts:
        for line in lines[:MAX_NAMED]:
            _log.warning(line)
        if rest := lines[MAX_NAMED:]:
            _log.warning(f"and {len(rest):,} more. `evaluate cohort` lists them all on its page.")


def pairing_note(nights: Sequence[ScoredFile], left_out: int) -> str:
    """Say how many recordings were paired, of how many people and sites, and how many files were left out."""
    people, sites = len({night.subject for night in nights}), len({night.database for night in nights})
    whose = f", of {people:,} {'person' if people == 1 else 'people'} at {counted(sites, 'site')}"
    paired = f"Paired {counted(len(nights), 'recording')} with a scoring{whose if nights else ''}."
    return f"{paired} Left out {counted(left_out, 'file')}."


def table_notes(
    nights: Sequence[ScoredFile], tables: Sequence[Path], facts: Mapping[Path, Facts]
) -> list[str]:
    """Say how many nights have a row in the tables, and for how many no table gives the person."""
    told = [facts[night.file] for night in nights if night.file in facts]
    names = [path.name for path in tables]
    notes = [f"{len(told):,} of the nights have a row in {' or '.join(names)}."] if tables else []
    if unnamed := len(nights) - sum(bool(one.person) for one in told):
        notes.append(
            f"No table gives the person of {counted(unnamed, 'night')}. Each counts as another person's, "
            "unless an NSRR or BIDS name says otherwise."
        )
    return notes


def ahi_notes(nights: Sequence[ScoredFile]) -> list[str]:
    """Say where the nights' AHIs came from, and for how many only a table can give one."""
    counts = Counter(night.ahi_from for night in nights)
    notes = [
        f"The AHI of {counted(counts[way], 'night')} is {how}."
        for way, how in _AHI_WORDS.items()
        if counts[way]
    ]
    scorings = [night.scoring for night in nights if night.ahi_from in (FROM_STAGES, FROM_EVENTS)]
    if runs := sum(one.surely_lists_epochs for one in scorings):
        notes.append(f"Whole epochs are the events of {counted(runs, 'night')}, whose AHI needs a table.")
    return notes
