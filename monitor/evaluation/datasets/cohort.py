"""Read a cohort: the scored nights in some folders, whether our databases or a researcher's own files."""

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from monitor.encoding import folded
from monitor.errors import InputError, MonitorError
from monitor.evaluation.datasets.cohort_notes import ahi_notes, log_doubts, pairing_note, table_notes
from monitor.evaluation.datasets.cohort_table import Facts, is_table, named_person, read_facts
from monitor.evaluation.datasets.databases import apnea_ecg, las_palmas, slpdb, training_nights, ucddb
from monitor.evaluation.datasets.folders import (
    APNEA_ECG,
    LAS_PALMAS,
    SLPDB,
    UCDDB,
    Folders,
    MissingDatabaseError,
)
from monitor.evaluation.datasets.scored_files import (
    FROM_TABLE,
    NO_SCORING,
    ScoredFile,
    read_scored_files,
)
from monitor.events import Json
from monitor.formats.recording import Hints
from monitor.formats.scorings import has_annotations
from monitor.formats.scorings.event_names import is_hypopnea
from monitor.formats.scorings.pairing import pair_folder, stem_of
from monitor.formats.scorings.scoring import UNTYPED
from monitor.training.labelled_night import LabelledNight
from monitor.training.progress import Progress

ALL = "all"  # The tables' name for every site together.
HOW_TO_PAIR = "Name each scoring after its recording, as night1.edf and night1-nsrr.xml or night1_events.csv."

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    """What a researcher says about their files: the tables of nights, and hints for reading the ECG."""

    tables: tuple[Path, ...] = ()
    hints: Hints = field(default_factory=Hints)


@dataclass(frozen=True)
class Cohort:
    """The scored nights that were read, and the files that were left out, each with its reason."""

    known: list[LabelledNight]  # The nights of our databases.
    own: list[ScoredFile]
    left_out: dict[Path, str]
    notes: list[str]

    @property
    def nights(self) -> list[LabelledNight]:
        return [*self.known, *self.own]

    def described(self, result: Json) -> Json:
        """Return `result` with the cohort's notes, and lists of the files that were paired and left out."""
        return {
            **result,
            "notes": [*self.notes, *result.get("notes", ())],
            "paired": [{"file": str(one.file), "scoring": str(one.scoring_file)} for one in self.own],
            "left_out": [{"file": str(path), "reason": why} for path, why in self.left_out.items()],
        }


class _Found(NamedTuple):
    """A recording that seems to have a scoring."""

    scoring: Path
    below: Path  # Its path within the folder that was given.
    site: str  # That folder's name.


def read_cohort(data: Folders, layout: Layout, *, to_fit: bool, progress: Progress = None) -> Cohort:
    """Read the scored nights in `data`.

    A folder that holds any of our databases gives only those. In any other folder, each recording is paired
    with its scoring. `to_fit` leaves out Apnea-ECG's test records.
    """
    known, roots = _known_nights(data, to_fit)
    found, left_out, tables = _look_through(roots, layout.tables)
    facts = read_facts(tables, {path: one.below for path, one in found.items()})
    if layout.tables and (found or known) and not facts:
        raise InputError(
            f"{tables[0]} names none of the recordings. Give each row its file's name in a column called "
            "record. Our own databases need no table."
        )
    scorings = {path: one.scoring for path, one in found.items()}
    starts = {path: one.start for path, one in facts.items()}
    read = []
    for path, night in read_scored_files(scorings, layout.hints, starts, progress):
        if isinstance(night, MonitorError):
            left_out[path] = str(night)
        else:
            read.append(night)
    nights, left_out = _with_event_mix(_with_facts(read, found, facts)), dict(sorted(left_out.items()))
    log_doubts(nights, left_out)
    if not (known or nights):
        if to_fit and not found:
            cause = MissingDatabaseError(data, APNEA_ECG, UCDDB, SLPDB, LAS_PALMAS)
            raise InputError(f"{cause} Nor does it hold scored recordings. {HOW_TO_PAIR}")
        raise InputError(f"{data} holds no recording with a scoring that can be read. {HOW_TO_PAIR}")
    notes = [pairing_note(nights, len(left_out)), *table_notes(nights, tables, facts), *ahi_notes(nights)]
    above = [root for root in data.roots if root not in roots and root not in data.found.values()]
    passed_over = [
        f"In {root}, only our databases were read. Give any cohort's own folder too." for root in above
    ]
    return Cohort(known, nights, left_out, passed_over + (notes if roots else []))


def _look_through(
    roots: Sequence[Path], given: Sequence[Path]
) -> tuple[dict[Path, _Found], dict[Path, str], list[Path]]:
    """Search the folders, and return the scored recordings, the files left out, and the tables of nights.

    The tables are those `given`, or else any that lie at the top of a folder.
    """
    found: dict[Path, _Found] = {}
    left_out: dict[Path, str] = {}
    tables: list[Path] = []
    names = Counter(folded(root.resolve().name) for root in roots)
    for root in roots:
        pairing, site = pair_folder(root), root.resolve().name
        # The folders of NSRR's studies all have the same names.
        site = site if names[folded(site)] == 1 else f"{root.resolve().parent.name}/{site}"
        tables += [path for path in pairing.unscored if path.parent == root and is_table(path)]
        own = pairing.pairs | {path: path for path in pairing.unscored if _may_be_scored_inside(path)}
        found |= {path: _Found(scoring, path.relative_to(root), site) for path, scoring in own.items()}
        left_out |= pairing.left_out | {path: NO_SCORING for path in pairing.unscored if path not in own}
    are_tables = {path.resolve() for path in (*tables, *given)}
    left_out = {path: why for path, why in left_out.items() if path.resolve() not in are_tables}
    return found, left_out, list(given or tables)


def _known_nights(data: Folders, to_fit: bool) -> tuple[list[LabelledNight], list[Path]]:
    """Return the nights of our databases, and the folders that hold none of those databases."""
    nights: list[LabelledNight] = []
    if to_fit:
        with suppress(MissingDatabaseError):
            nights = training_nights(data)
    else:
        for load in apnea_ecg, ucddb, slpdb, las_palmas:
            try:
                nights += load(data)
            except MissingDatabaseError:
                continue
            except InputError as error:  # Its files may still be scored one by one.
                _log.warning(str(error))
    # Test records must not come in as anybody's files, whether or not their database could be read.
    names = {night.database for night in nights} | ({APNEA_ECG} if to_fit else set())
    roots = [root for root in dict.fromkeys(data.roots) if not any(map(Folders(root).find, names))]
    return nights, roots


def _may_be_scored_inside(path: Path) -> bool:
    """Tell whether a recording may hold its own scoring as annotations."""
    try:
        return path.is_file() and has_annotations(path)
    except InputError:
        return True  # Reading it will fail too, and it is then left out with the cause.


def _with_facts(
    nights: Sequence[ScoredFile], found: dict[Path, _Found], facts: dict[Path, Facts]
) -> list[ScoredFile]:
    """Give each night its name, person and site, and any AHI from the tables.

    The person comes from a table, or else from an identical earlier recording, or else from the file's name.
    The site comes from a table, or else is the folder's name. Each keeps the first of its spellings.
    """
    stems = Counter(folded(stem_of(night.file)) for night in nights)
    people: dict[str, str] = {}
    sites: dict[str, str] = {}
    firsts: dict[Path, ScoredFile] = {}
    named = []
    for night in nights:
        path, told = night.file, facts.get(night.file, Facts())
        _, below, folder = found[path]
        name = stem_of(path) if stems[folded(stem_of(path))] == 1 else f"{folder}/{below.as_posix()}"
        twin = firsts.get(night.beats_file)
        person = told.person or (twin and twin.subject) or named_person(path, night.scoring_file) or name
        site = told.site or folder
        site = sites.setdefault(folded(site), site)
        doubts = list(told.doubts)
        if twin:
            doubts.append(f"it is the same recording as {twin}.")
        doubts += night.warnings
        night = replace(
            night,
            name=name,
            subject=people.setdefault(folded(person), person),
            database=f"site {ALL}" if site == ALL else site,
            warnings=tuple(doubts),
        )
        named.append(night if told.ahi is None else replace(night, ahi=told.ahi, ahi_from=FROM_TABLE))
        firsts.setdefault(night.beats_file, night)
    return named


def _with_event_mix(nights: Sequence[ScoredFile]) -> list[ScoredFile]:
    """Set `is_mostly_apnea` on each night, by whether most of its site's counted events are apneas."""
    surplus: Counter[str] = Counter()
    for night in nights:
        for kind in filter(lambda kind: kind.is_counted, night.scoring.row_counts):
            is_apnea = kind.type != UNTYPED and not is_hypopnea(kind.type)
            surplus[night.database] += kind.rows if is_apnea else -kind.rows
    return [replace(night, is_mostly_apnea=surplus[night.database] > 0) for night in nights]
