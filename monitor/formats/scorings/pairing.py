"""Pair the recordings in a folder with their scorings, by their names and places."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from monitor.encoding import decode_head, folded
from monitor.errors import InputError
from monitor.formats.files import read_head
from monitor.formats.recordings.edf import is_edf
from monitor.formats.recordings.opening import recordings_among
from monitor.formats.recordings.physionet import local_path
from monitor.formats.scorings import find_scoring, read_scoring
from monitor.formats.scorings.event_names import is_apnea
from monitor.formats.scorings.scoring import Scoring
from monitor.limits import MAX_COHORT_FILES

NO_RECORDING = "no recording has its name."
NSRR_SIGNALS, NSRR_SCORINGS = "edfs", ("annotations-events-nsrr", "annotations-events-profusion")

_WORDS = r"(resp[-_ ]?)?(events?|evt)|scorings?|annotations?|annot|labels?"
# What follows a recording's name in its scoring's. Where a night has several, the first kind is taken.
_ENDINGS = [
    re.compile(ending + "$")
    for ending in (
        r"-nsrr\.xml",
        r"-profusion\.xml",
        rf"(^|[-_. ])({_WORDS})\.(xml|csv|tsv|txt|edf)",
        r"(\.edf)?\.(xml|rml)",
        r"\.(apn|st)",
    )
]
_SCORINGS_FOLDER = re.compile(rf"({_WORDS})\b")
_TEXT = (".csv", ".tsv", ".txt")
_SIGNAL_WORD = re.compile(r"(^|[-_. ])(beats|rri?|ibi|intervals|ecg|ekg|psg|eeg|physio)$")


@dataclass(frozen=True)
class Pairing:
    """Which recordings in a folder have which scorings, and which files were left over."""

    pairs: dict[Path, Path]  # Each recording's scoring.
    unscored: list[Path]  # Recordings with no scoring file. An EDF+ may hold its own.
    left_out: dict[Path, str]  # Recordings and scorings that could not be paired, each with the reason.


def pair_folder(folder: Path) -> Pairing:
    """Pair the recordings and scorings among all the files below a folder, following symbolic links."""
    paths = list(islice(_files_below(folder), MAX_COHORT_FILES + 1))
    if len(paths) > MAX_COHORT_FILES:
        raise InputError(f"{folder} holds over {MAX_COHORT_FILES:,} files. Give the cohort's own folder.")
    return _paired(paths, folder)


def scoring_of(source: str | Path) -> Scoring | None:
    """Find and read the scoring that lies beside a recording, inside it, or where NSRR keeps it."""
    if scoring := find_scoring(source):
        return scoring
    path = local_path(source).absolute()
    above = next((folder for folder in path.parents if folder.name == NSRR_SIGNALS), None)
    mirrors = [above.with_name(name) / path.parent.relative_to(above) for name in NSRR_SCORINGS if above]
    beside = [file for folder in (path.parent, *mirrors) if folder.is_dir() for file in folder.iterdir()]
    paired = _paired(sorted(filter(Path.is_file, beside)), above.parent if above else path.parent).pairs
    return read_scoring(paired[path]) if path in paired else None


def stem_of(path: Path) -> str:
    """Return a recording's name without its extension. A WFDB record's name has none, and is kept whole."""
    return Path(path.name.removesuffix(".gz")).stem if path.is_file() else path.name


def night_name(path: Path) -> str:
    """Return the name that a scoring may use for a recording: its folded stem, less `_rr` and such."""
    return _SIGNAL_WORD.sub("", folded(stem_of(path)))


def _files_below(folder: Path) -> Iterator[Path]:
    """Yield the files below a folder that are not hidden, following links but visiting each folder once."""
    seen = {folder.resolve()}
    for parent, folders, names in os.walk(folder, followlinks=True):
        places = {name: Path(parent, name).resolve() for name in sorted(folders)}
        folders[:] = [
            name
            for name, place in places.items()
            if place not in seen and not name.startswith((".", "__MACOSX"))
        ]
        seen.update(places.values())
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def _paired(paths: list[Path], folder: Path) -> Pairing:
    """Pair the recordings among `paths` with the scorings of the same name, preferring the nearest.

    A recording that has two equal scorings, or that ties with another for one, is left out with the reason.
    """
    scorings = {path: named for path in paths if (named := _as_scoring(path.relative_to(folder)))}
    recordings = [path for path in recordings_among(paths, folder) if path not in scorings]
    for path in _event_lists_among(recordings):
        scorings[path] = folded(stem_of(path)), len(_ENDINGS)
        recordings.remove(path)
    by_name: dict[str, list[Path]] = defaultdict(list)
    for path, (name, _) in scorings.items():
        # A scoring that is called just "events.csv" goes with the recording in its folder.
        by_name[name or str(path.parent)].append(path)

    def named_like(recording: Path) -> list[Path]:
        names = folded(stem_of(recording)), night_name(recording), str(recording.parent)
        return next((by_name[name] for name in names if name in by_name), [])

    offers = {recording: named_like(recording) for recording in recordings}
    # A scoring stays within the nearest folder above it that holds recordings, and so within its site.
    holding = {place for one, own in offers.items() if own for place in one.parents}
    homes = {path: next(filter(holding.__contains__, path.parents), folder) for path in scorings}
    offers = {one: [path for path in own if homes[path] in one.parents] for one, own in offers.items()}
    claims: dict[Path, list[Path]] = defaultdict(list)
    unscored, left_out = [], {}
    for recording, own in offers.items():
        best = _best({path: (*_nearness(recording, path), -scorings[path][1]) for path in own})
        if len(best) > 1:
            names = " and ".join(str(path.relative_to(folder)) for path in best[:2])
            left_out[recording] = f"it could go with either of {names}. Move one away."
        elif best:
            claims[best[0]].append(recording)
        else:
            unscored.append(recording)

    pairs: dict[Path, Path] = {}
    for scoring, rivals in claims.items():
        # Of one night's ECG and its intervals, the ECG is taken.
        best = _best({one: (*_nearness(one, scoring), not _is_text(one)) for one in rivals})
        if len(best) == 1:
            pairs[best[0]] = scoring
            cause = f"{scoring.relative_to(folder)} goes with {best[0].relative_to(folder)}."
        else:
            cause = f"{scoring.relative_to(folder)} could go with another recording."
        left_out |= {one: cause for one in rivals if one not in pairs}
    offered = set(chain.from_iterable(offers.values()))
    left_out |= {path: NO_RECORDING for path in scorings if path not in offered}
    return Pairing(dict(sorted(pairs.items())), unscored, left_out)


def _as_scoring(below: Path) -> tuple[str, int] | None:
    """Return the name of the recording that a file would score, and the rank of its kind of scoring.

    A lower rank is preferred. Return None if neither the file's name nor its folder marks it as a scoring.
    """
    name = folded(below.name).removesuffix(".gz")
    for rank, ending in enumerate(_ENDINGS):
        if found := ending.search(name):
            return name[: found.start()], rank
    if name.endswith((*_TEXT, ".edf")) and any(
        _SCORINGS_FOLDER.match(part.lower()) for part in below.parts[:-1]
    ):
        return Path(name).stem, len(_ENDINGS)
    return None


def _event_lists_among(recordings: list[Path]) -> list[Path]:
    """Return the supposed recordings that are really event lists, named like a recording beside them."""
    namesakes: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path in recordings:
        namesakes[path.parent, night_name(path)].append(path)
    return [path for paths in namesakes.values() if len(paths) > 1 for path in paths if _lists_events(path)]


def _lists_events(path: Path) -> bool:
    """Tell whether a text file's first lines mention a duration or an apnea, and are not our own export."""
    with suppress(InputError):
        if _is_text(path) and not is_edf(head := read_head(path)):
            cells = re.split(r"[,;\t\n]", decode_head(head).lower())
            is_our_export = "probability" in cells
            return not is_our_export and any("duration" in cell or is_apnea(cell) for cell in cells)
    return False


def _is_text(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((*_TEXT, ".rr", ".ibi"))


def _nearness(recording: Path, scoring: Path) -> tuple[bool, int]:
    """Rank how near two files are: by whether they share a folder, then by the folder names in common."""
    shared = Counter(recording.parent.parts) & Counter(scoring.parent.parts)
    return recording.parent == scoring.parent, shared.total()


def _best(ranks: dict[Path, tuple[int, ...]]) -> list[Path]:
    """Return all the paths that tie for the highest rank."""
    top = max(ranks.values(), default=None)
    return [path for path, rank in ranks.items() if rank == top]
