"""Read recordings and scorings from files."""

from monitor.formats.recording import Recording
from monitor.formats.recordings.opening import list_recordings, open_recording
from monitor.formats.recordings.wfdb_record import read_beat_annotations
from monitor.formats.scorings import find_scoring, read_scoring
from monitor.formats.scorings.scoring import Scoring

__all__ = [
    "Recording",
    "Scoring",
    "find_scoring",
    "list_recordings",
    "open_recording",
    "read_beat_annotations",
    "read_scoring",
]
