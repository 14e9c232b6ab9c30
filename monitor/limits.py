"""The limits on the size and rate of input. Each is far above real use."""

from monitor.errors import InputError

DAY_S = 86_400

# Signals
MIN_RATE_HZ = 50.0  # Slower sampling steps over whole QRS complexes.
MAX_RATE_HZ = 20_000.0
MAX_STEP_S = 40 * DAY_S  # That one block of beats, or one gap, may span. More is a mistake in the unit.
SPO2_RANGE = (50.0, 100.0)  # Anything else is an oximeter's way to say that it has no reading.

# Links
MAX_LINK_RATE_HZ = 2048.0
MAX_LINK_RR_S = 10.0  # Longer than this is a device's fault, not a heart's.
MAX_MAGNITUDE = 1e15  # Beyond any ADC or clock, and small enough to square.
MAX_MESSAGE_BYTES = 1_000_000
MAX_LINK_LINE_BYTES = 65_536
MAX_ROW_BYTES = 200
MAX_PACKET_VALUES = 1024
MIN_SIDE_RATE_HZ = 0.1  # Of SpO2 or acceleration.
MAX_HELD_SIDE_VALUES = 200_000  # For one device, until its ECG or beats give them a time.
MAX_TOPIC_BYTES = 1000
MAX_HOLE_S = 12 * 3600.0  # A counter that jumps further is wrong. The clock may show any length.
MAX_DEVICE_BYTES = 32_000_000  # Queued for one device,
MAX_TOTAL_BYTES = 128_000_000  # and for all.
RESERVED_BYTES = 256_000  # Each device's own, whatever the others use: over 3 minutes of 250 Hz packets.
MAX_GONE_DEVICES = 5000  # That the page goes on expecting. Past it, the longest gone are forgotten.
MAX_CAPTURE_BYTES = 2 << 30  # Dozens of nights from an H10.

# Files
MAX_DURATION_S = 60.0 * DAY_S  # Twice the longest patch recorder.
MAX_GAP_S = 2.0 * DAY_S  # A longer jump is a clock being set, not a pause in one recording.
MAX_LINE_BYTES = 1 << 20
MAX_FILE_BEATS = int(MAX_DURATION_S * 2)  # At 120 a minute.
MAX_GUESSED_RATE_HZ = 2100.0  # Any faster, and the microseconds are more likely a slow sensor's milliseconds.
MAX_COLUMNS = 300
MAX_UNNAMED_CHANNELS = 300  # That are searched for an ECG.
MAX_SPO2_STEP_S = 12.0  # Between an oximeter's readings. A dip lasts little longer.
MAX_CARD_FILES = 100_000  # Of a CPAP's card. A year of nights has some 8,000.
MAX_CARD_BYTES = 4 << 30  # That are unpacked from its zip.
MAX_OXIMETER_FILES = 50  # Of one night.
MAX_SCORING_LINES = 200_000
MAX_EDF_RECORD_BYTES = 256 << 20  # Some programs write a whole night as one record.
MAX_GZIP_RATIO = 100  # An ECG packs to a tenth at best.
UNCHECKED_GZIP_BYTES = 256 << 20  # Up to here any ratio passes, as a short flat line's does.
MAX_DOWNLOAD_BYTES = 8 << 30
MAX_DOWNLOAD_FILES = 20_000
MAX_SEARCH_DEPTH = 5  # For a database, as in ucddb/physionet.org/files/ucddb/1.0.0.
MAX_SEARCHED_FOLDERS = 2000  # The nearest first.
MAX_COHORT_FILES = 500_000  # The largest public cohorts have some 50,000.
MAX_WHOLE_FILE_BYTES = 64 << 20  # For the files that are read at once: scorings, annotations and headers.
MAX_SETTINGS_BYTES = 1_000_000
MAX_MODEL_BYTES = 64 << 20  # Packed or unpacked.

# The store
MAX_NAME_LENGTH = 100
MAX_NOTE_LENGTH = 10_000
MAX_TAG_LENGTH = 50
MAX_TAGS = 50
MAX_PERIODS = 500  # Of one subject's treatments.
MAX_FACT_LENGTH = 300  # Of what they tell a doctor, which must fit on one page.
MAX_BACKLOG_BYTES = 48_000_000  # Unsaved, compressed: several nights of one device, or minutes of a ward.

# The page
MAX_UPLOAD_BYTES = 1_000_000_000  # Several nights of a strap's ECG as text.
MAX_UPLOAD_FILES = 100
MAX_UPLOAD_PAUSE_S = 60.0
MAX_JOB_S = 20 * 60.0  # For a report, an export or an import. Any longer, and its worker is stuck.
MAX_WAITING_JOBS = 16  # Reports and exports that have been asked for.


def check_rate(name: str, rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{name} is sampled at {rate_hz:.6g} Hz, and an ECG needs {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. "
            "Check the channel and the rate."
        )


def check_duration(name: str, duration_s: float) -> None:
    if not duration_s <= MAX_DURATION_S:
        raise InputError(
            f"{name} lasts over {MAX_DURATION_S / DAY_S:.0f} days, which is the limit. "
            "Check its times, or split it."
        )
