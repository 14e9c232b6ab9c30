"""The store's tables, as the SQL steps that lead from each version to the next.

What each table holds, and the bytes of the stored signals, are described in docs/store.md.
"""

import sqlite3
import struct
from contextlib import closing
from functools import cache

APPLICATION_ID = 0x41504E4D  # "APNM", which marks the file as ours.
ECG_HEADER = struct.Struct("<IBddq")  # Samples, bytes per difference, offset, step, first count.

_VERSION_1 = """
CREATE TABLE models (
    digest TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    data BLOB NOT NULL
);
CREATE TABLE subjects (
    name TEXT PRIMARY KEY,
    model TEXT REFERENCES models
);
CREATE TABLE subject_methods (
    subject TEXT NOT NULL REFERENCES subjects ON DELETE CASCADE,
    method TEXT NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (subject, method)
);
CREATE TABLE nights (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    subject TEXT NOT NULL REFERENCES subjects,
    date TEXT NOT NULL,
    started_at TEXT,
    saved_unix_s REAL NOT NULL,
    origin TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    source TEXT NOT NULL,
    device TEXT NOT NULL,
    unit TEXT,
    model TEXT NOT NULL REFERENCES models,
    epoch_s REAL NOT NULL,
    fingerprint TEXT,
    writer TEXT,
    note TEXT NOT NULL DEFAULT '',
    excluded INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX nights_by_subject ON nights (subject, date);
CREATE TABLE summaries (
    night INTEGER PRIMARY KEY REFERENCES nights ON DELETE CASCADE,
    duration_s REAL NOT NULL,
    sample_rate_hz REAL,
    beats INTEGER NOT NULL,
    median_hr_bpm REAL,
    assessed_min REAL NOT NULL,
    apnea_min REAL NOT NULL,
    episodes INTEGER NOT NULL,
    ahi REAL,
    ahi_low REAL,
    ahi_high REAL,
    severity TEXT
);
CREATE TABLE measures (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    name TEXT NOT NULL,
    value REAL,
    PRIMARY KEY (night, name)
) WITHOUT ROWID;
CREATE TABLE tags (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    tag TEXT NOT NULL,
    PRIMARY KEY (night, tag)
) WITHOUT ROWID;
CREATE TABLE verdicts (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    start_s REAL NOT NULL,
    duration_s REAL NOT NULL,
    label TEXT NOT NULL,
    score REAL,
    probability REAL,
    reason TEXT,
    heart_rate_bpm REAL,
    rmssd_ms REAL,
    sdnn_ms REAL,
    breathing_rate_bpm REAL,
    quality REAL NOT NULL,
    cleaned_intervals INTEGER NOT NULL,
    PRIMARY KEY (night, start_s)
) WITHOUT ROWID;
CREATE TABLE gaps (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (night, start_s)
) WITHOUT ROWID;
CREATE TABLE chunks (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    kind TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    rate_hz REAL,
    data BLOB NOT NULL
);
CREATE INDEX chunks_by_night ON chunks (night, kind, start_s);
CREATE TABLE journal (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    kind TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    rate_hz REAL,
    data BLOB NOT NULL
);
CREATE INDEX journal_by_night ON journal (night, kind);
"""

# Tables of their own, so that a monitor of version 1 which is still recording can finish its night.
_VERSION_2 = """
CREATE TABLE findings (
    night INTEGER PRIMARY KEY REFERENCES nights ON DELETE CASCADE,
    screening TEXT,
    chance_ahi_15 REAL,
    oxygen TEXT,
    positions TEXT
);
CREATE TABLE marks (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    mark TEXT NOT NULL,
    PRIMARY KEY (night, mark)
) WITHOUT ROWID;
CREATE TABLE trims (
    night INTEGER PRIMARY KEY REFERENCES nights ON DELETE CASCADE,
    trim_start_s REAL NOT NULL,
    trim_end_s REAL NOT NULL,
    trimmed_summary TEXT NOT NULL
);
CREATE TABLE verdict_sides (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    start_s REAL NOT NULL,
    lowest_spo2 REAL,
    position TEXT,
    movement_mg REAL,
    PRIMARY KEY (night, start_s)
) WITHOUT ROWID;
CREATE TABLE statuses (
    writer TEXT NOT NULL,
    device TEXT NOT NULL,
    night INTEGER REFERENCES nights ON DELETE CASCADE,
    heard_unix_s REAL NOT NULL,
    state TEXT NOT NULL,
    early TEXT NOT NULL,
    PRIMARY KEY (writer, device)
) WITHOUT ROWID;
"""

_VERSION_3 = """
CREATE TABLE checkpoints (
    night INTEGER PRIMARY KEY REFERENCES nights ON DELETE CASCADE,
    layout INTEGER NOT NULL,
    engine BLOB NOT NULL,
    counts BLOB NOT NULL
);
"""

_VERSION_4 = """
CREATE TABLE summary_fields (
    night INTEGER PRIMARY KEY REFERENCES nights ON DELETE CASCADE,
    other_fields TEXT NOT NULL
);
CREATE TABLE verdict_surges (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    start_s REAL NOT NULL,
    surges_s TEXT,
    PRIMARY KEY (night, start_s)
) WITHOUT ROWID;
"""

_VERSION_5 = """
CREATE TABLE treatments (
    subject TEXT NOT NULL REFERENCES subjects ON DELETE CASCADE,
    name TEXT NOT NULL,
    first TEXT NOT NULL,
    last TEXT,
    PRIMARY KEY (subject, name, first)
) WITHOUT ROWID;
CREATE TABLE treatment_exceptions (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    name TEXT NOT NULL,
    PRIMARY KEY (night, name)
) WITHOUT ROWID;
CREATE TABLE cpap_days (
    subject TEXT NOT NULL REFERENCES subjects ON DELETE CASCADE,
    date TEXT NOT NULL,
    usage_min REAL NOT NULL,
    machine_ahi REAL,
    spells_s TEXT NOT NULL,
    events_s TEXT,
    slow_s REAL NOT NULL,
    PRIMARY KEY (subject, date)
) WITHOUT ROWID;
CREATE TABLE subject_facts (
    subject TEXT NOT NULL REFERENCES subjects ON DELETE CASCADE,
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (subject, name)
) WITHOUT ROWID;
"""

_VERSION_6 = """
CREATE TABLE night_parts (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    facts TEXT NOT NULL
);
CREATE INDEX parts_by_night ON night_parts (night);
CREATE TABLE oximeter_files (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    name TEXT NOT NULL,
    PRIMARY KEY (night, name)
) WITHOUT ROWID;
"""

# From this version on, `chunks` and `journal` can also hold the kind `labels`, which needs no new column.
_VERSION_7 = """
CREATE TABLE timed_notes (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    time_s REAL NOT NULL,
    text TEXT NOT NULL,
    tapped_unix_s REAL,
    PRIMARY KEY (night, time_s, text)
) WITHOUT ROWID;
"""

_VERSION_8 = """
CREATE TABLE rings (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    name TEXT NOT NULL,
    start_s REAL NOT NULL,
    facts TEXT NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX rings_by_night ON rings (night);
CREATE TABLE part_chunks (
    night INTEGER NOT NULL REFERENCES nights ON DELETE CASCADE,
    part INTEGER NOT NULL,
    kind TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    rate_hz REAL,
    data BLOB NOT NULL
);
CREATE INDEX part_chunks_by_night ON part_chunks (night, kind);
"""

ECG_TABLES = ("chunks", "journal", "part_chunks")  # Their rows of the kind `ecg` hold all the raw ECG.

# What a person would call the rows of these tables.
_CONTENTS = {
    "nights": "whole nights",
    "subjects": "own models",
    "subject_methods": "parameters of other methods",
    "subject_facts": "details",
    "cpap_days": "CPAP days",
    "timed_notes": "marks",
    "marks": "dates and splits that were set by hand",
    "verdict_sides": "oxygen and positions beside verdicts",
    "night_parts": "records of joins",
    "part_chunks": "overlaps of joined recordings",
    "rings": "oximeters' own readings",
    "oximeter_files": "names of oximeter files",
    "treatment_exceptions": "exceptions from treatments",
}

# Step n takes a store from version n to n + 1, and an empty file is version 0. A released step never
# changes: add another. Statements end with a semicolon and a new line.
MIGRATIONS: tuple[str, ...] = (
    _VERSION_1,
    _VERSION_2,
    _VERSION_3,
    _VERSION_4,
    _VERSION_5,
    _VERSION_6,
    _VERSION_7,
    _VERSION_8,
)


@cache
def tables() -> dict[str, tuple[str, ...]]:
    """Return the column names of each table of the latest version."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript("".join(MIGRATIONS))
        names = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: tuple(row[1] for row in db.execute(f"PRAGMA table_info({name})")) for name in names}


def tables_of(owner: str) -> list[str]:
    """Return the tables that hold what belongs to a `night`, or to a `subject` apart from their nights."""
    return [name for name, own in tables().items() if owner in own and name not in ("nights", "statuses")]


def contents_of(table: str) -> str:
    """Return a few plain words for what a table holds."""
    return _CONTENTS.get(table, table.replace("_", " "))
