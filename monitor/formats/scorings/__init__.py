"""Read a scoring in any format, or find the one that comes with a recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.encoding import decode_text
from monitor.errors import InputError
from monitor.formats.cpap.resmed import is_resmed
from monitor.formats.documents import is_json
from monitor.formats.files import EXPORTER, MARK_PREFIX, is_binary, read_head, read_whole
from monitor.formats.recordings.edf import RECORDING_FIELD, is_edf, read_edf
from monitor.formats.recordings.physionet import local_path
from monitor.formats.recordings.wfdb_record import read_annotations, read_start, record_of, sibling
from monitor.formats.scorings.cpap import read_resmed_scoring
from monitor.formats.scorings.event_list import read_event_list
from monitor.formats.scorings.event_names import is_apnea
from monitor.formats.scorings.scoring import SHORTEST_EVENT_S, Scoring, bounds, count_rows
from monitor.formats.scorings.stages import doubt_stages, sleep_spans
from monitor.formats.scorings.xml_events import read_xml_scoring

WFDB_EXTENSIONS = ("apn", "st")
# What NSRR, UCDDB and Philips add to a recording's name for its scoring.
COMPANION_ENDINGS = ("-nsrr.xml", "-profusion.xml", ".edf.xml", "_respevt.txt", ".rml")

APN_EPOCH_S = 60.0
ST_EPOCH_S = 30.0
_ST_APNEAS = {"H", "HA", "OA", "X", "CA", "CAA"}


def read_scoring(path: str | Path) -> Scoring:
    """Read the apneas, hypopneas and sleep stages that somebody scored, and return the `Scoring`.

    `path`: WFDB `.apn` or `.st` labels, EDF+ annotations, XML from NSRR, Profusion, Philips or RemLogic,
    an event list or a CSV of events.

    Its `events_s` has a row of onset and end, in seconds, for each event, and its `ahi` counts them.
    `align(night.started_at, night.duration_s)` puts it on a night's clock, and `labels(n_epochs, epoch_s)`
    then gives 1 for apnea, 0 for normal and -1 for not scored. Doubts are in its `warnings`.

    Raises `InputError` for a file that is no scoring.
    """
    path = local_path(path)
    scoring = _read(path)
    if is_our_export(path):
        doubt = f"{path} holds this program's own verdicts, so a model can learn nothing new from it."
        scoring = replace(scoring, warnings=(*scoring.warnings, doubt))
    if len(scoring.events_s) or scoring.is_treated:
        return scoring
    doubt = f"{path} marks no apnea or hypopnea, so the whole night counts as normal."
    return replace(scoring, warnings=(*scoring.warnings, doubt))


def find_scoring(source: str | Path) -> Scoring | None:
    """Return the scoring that lies beside a recording or inside it, or None.

    Our own exported verdicts do not count as a scoring.
    """
    path = local_path(source)
    if record := record_of(path):
        labels = _wfdb_labels(record)
        return read_scoring(labels) if labels and not is_our_export(path) else None
    if not path.is_file():
        return None
    stem = Path(path.name.removesuffix(".gz")).stem.removesuffix("_beats")
    for ending in COMPANION_ENDINGS:
        if (companion := path.with_name(stem + ending)).is_file():
            return read_scoring(companion)
    if has_annotations(path):
        scoring = read_edf_scoring(path)
        # Most annotations are a recorder's own notes. Only an apnea shows that somebody scored the file.
        return scoring if len(scoring.events_s) and not is_our_export(path) else None
    return None


def has_annotations(path: Path) -> bool:
    """Tell whether a file is an EDF+ with annotations, and so could hold its own scoring."""
    return is_edf(read_head(path)) and any(signal.is_annotations for signal in read_edf(path).signals)


def is_our_export(path: Path) -> bool:
    """Tell whether a WFDB record or an EDF was exported by this program, so that its labels are ours."""
    if record := record_of(path):
        return f"labels are {EXPORTER}'s own".encode() in read_head(sibling(record, "hea"))
    head = read_head(path)
    return is_edf(head) and EXPORTER.encode() in head[RECORDING_FIELD].split()


def _wfdb_labels(record: Path) -> Path | None:
    """Return a WFDB record's `.apn` or `.st` file, if it has one."""
    return next(filter(Path.is_file, (sibling(record, extension) for extension in WFDB_EXTENSIONS)), None)


def _read(path: Path) -> Scoring:
    """Read a scoring with the reader that suits its extension or its content."""
    if path.suffix[1:].lower() in WFDB_EXTENSIONS:
        return read_wfdb_scoring(path)
    if (record := record_of(path)) and (labels := _wfdb_labels(record)):
        return read_wfdb_scoring(labels)
    if is_edf(read_head(path)):
        return read_edf_scoring(path)
    data = read_whole(path)
    text = decode_text(data)
    if text.lstrip().startswith("<"):
        return read_xml_scoring(path, text)
    if is_json(text):
        raise InputError(f"{path} is JSON, which is not read. Save its events as CSV: onset,duration,type.")
    if is_binary(text) or data.startswith((b"PK\x03\x04", b"%PDF")):
        raise InputError(f"{path} is not a scoring. Give .apn, .st, EDF+, NSRR XML or a CSV of events.")
    return read_event_list(path, text)


def read_wfdb_scoring(path: Path) -> Scoring:
    """Read Apnea-ECG's labelled minutes (`.apn`), or MIT-BIH Polysomnographic's 30-s epochs (`.st`)."""
    record = path.with_suffix("")
    annotations = read_annotations(record, path.suffix[1:])
    if path.suffix.lower() == ".apn":
        epoch_s = APN_EPOCH_S
        apnea = [symbol == "A" for symbol in annotations.symbols]
        types = list(annotations.symbols)
        understood = set(types) <= {"A", "N"}
    else:
        epoch_s = ST_EPOCH_S
        codes = [" ".join(sorted(_ST_APNEAS.intersection(note.split()))) for note in annotations.notes]
        apnea, types = list(map(bool, codes)), [code or "no apnea" for code in codes]
        understood = any(annotations.notes)
    if not (apnea and understood):
        raise InputError(f"{path} holds no apnea labels. Give the record's .apn or .st file.")
    onsets_s = annotations.times_s.round(1)  # An epoch that starts at sample 0 is often marked at sample 1.
    events_s, scored_s = (
        bounds(str(path), onsets_s[apnea], epoch_s),
        bounds(str(path), onsets_s, epoch_s),
    )
    counts = count_rows(types, apnea)
    return Scoring(path.name, events_s, read_start(record), scored_s, by_epoch=True, row_counts=counts)


def read_edf_scoring(path: Path) -> Scoring:
    """Read the apneas, hypopneas and sleep stages in an EDF+ file's annotations, or a ResMed CPAP's log."""
    edf = read_edf(path)
    if is_resmed(edf):
        return read_resmed_scoring(edf)
    if not any(signal.is_annotations for signal in edf.signals):
        raise InputError(f"{path} has no EDF+ annotations. Give the file that holds the scored events.")
    if not edf.whole_records:
        raise InputError(f"{path} is cut short after its header. Copy it again.")
    annotations = [annotation for annotation in edf.annotations() if annotation.text]
    if is_our_export(path):  # A mark such as "apnea?" is a note, and no scored event.
        annotations = [one for one in annotations if not one.text.startswith(MARK_PREFIX)]
    types = [annotation.text for annotation in annotations]
    events = [annotation for annotation in annotations if is_apnea(annotation.text)]
    onsets_s = np.array([event.onset_s for event in events])
    durations_s = np.array([event.duration_s or SHORTEST_EVENT_S for event in events])
    rows = [(one.text, one.onset_s, one.duration_s) for one in annotations]
    warnings = doubt_stages(str(path), rows)
    if edf.whole_records < edf.promised_records:
        warnings += (f"{path} is cut short, so its last events may be missing.",)
    # Only a file of unbroken signals shows how long the scoring went on.
    has_signals = not edf.signals[0].is_annotations and not edf.format.endswith("D")
    length_s = edf.whole_records * edf.record_s
    scored_s = np.array([[0.0, length_s]]) if has_signals and length_s > onsets_s.max(initial=0) else None
    return Scoring(
        path.name,
        bounds(str(path), onsets_s, durations_s),
        edf.started_at or edf.time_of_day,
        scored_s,
        warnings=warnings,
        row_counts=count_rows(types, map(is_apnea, types)),
        asleep_s=sleep_spans(rows),
    )
