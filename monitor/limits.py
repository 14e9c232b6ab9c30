"""The limits on the size and rate of input. Each is far above real use."""

from monitor.errors import InputError

DAY_S = 86_400

# Signals
MIN_RATE_HZ = 50.0  # Slower sampling steps over whole QRS complexes.
MAX_RATE_HZ = 20_000.0
MAX_STEP_S = 40 * DAY_S  # The longest block of beats, or gap. More is a mistake in the unit.
SPO2_RANGE = (50.0, 100.0)  # Anything else is an oximeter's way to say that it has no reading.
HRV_WINDOW_S = 300  # The Task Force's short-term recording.
HRV_WINDOW_RANGE_S = (30, DAY_S)  # From one epoch to the Task Force's long-term recording.

# Links
MAX_LINK_RATE_HZ = 2048.0
MAX_LINK_RR_S = 10.0  # Longer than this is a device's fault, not a heart's.
MAX_MAGNITUDE = 1e15  # Beyond any ADC or clock, and small enough to square.
MAX_MESSAGE_BYTES = 1_000_000
MAX_LINK_LINE_BYTES = 65_536
MAX_ROW_BYTES = 200
MAX_PACKET_VALUES = 1024
MIN_SIDE_RATE_HZ = 0.1  # For SpO2 and acceleration.
# Side values that one device may hold until its ECG or beats give them a time.
MAX_HELD_SIDE_VALUES = 200_000
MAX_TOPIC_BYTES = 1000
# The longest gap that a packet counter may imply. A gap that the clock shows may be any length.
MAX_HOLE_S = 12 * 3600.0
MAX_DEVICE_BYTES = 32_000_000  # The most that may be queued for one device.
MAX_TOTAL_BYTES = 128_000_000  # The most that may be queued for all devices together.
MAX_WORKERS = 16  # Processes for one ward. Its main process could not keep more busy.
# Each device may queue this much whatever the others use. It is over 3 minutes of 250 Hz packets.
RESERVED_BYTES = 256_000
# The most missing devices that the page shows. Beyond this, those gone longest are forgotten.
MAX_GONE_DEVICES = 5000
MAX_CAPTURE_BYTES = 2 << 30  # Dozens of nights from an H10.

# Files
MAX_DURATION_S = 60.0 * DAY_S  # Twice the longest patch recorder.
MAX_GAP_S = 2.0 * DAY_S  # A longer jump is a clock being set, not a pause in one recording.
# A date in any other year comes from a clock that was never set, or from damage. Anonymised databases shift
# their dates by up to two centuries.
YEARS = range(1800, 3000)
MAX_LINE_BYTES = 1 << 20
MAX_FILE_BEATS = int(MAX_DURATION_S * 2)  # The longest recording, at 120 beats a minute.
# Time stamps that give a faster rate as microseconds are more likely a slow sensor's milliseconds.
MAX_GUESSED_RATE_HZ = 2100.0
MAX_COLUMNS = 300
MAX_UNNAMED_CHANNELS = 300  # The most channels whose samples are searched for an ECG.
MAX_SPO2_STEP_S = 12.0  # The longest time between SpO2 readings. A desaturation lasts little longer.
MAX_CARD_FILES = 100_000  # On a CPAP's card. A year of nights has some 8,000.
MAX_CARD_BYTES = 4 << 30  # The most that is unpacked from the zip of a CPAP's card.
MAX_CARD_DAYS = 7500  # Twenty years.
MAX_CARD_EVENTS = 500_000  # Events and spells with the mask on. That is about 8 years at an AHI of 20.
MAX_CARD_LOG_BYTES = 4 << 20  # A card's summary, or one night's events. A summary takes 250 bytes a day.
MAX_CARD_LOGS_BYTES = 32 << 20  # All of those together.
MAX_OXIMETER_FILES = 50  # For one night.
MAX_SCORING_LINES = 200_000
MAX_EDF_RECORD_BYTES = 256 << 20  # Some programs write a whole night as one record.
MAX_GZIP_RATIO = 100  # An ECG packs to a tenth at best.
# Up to this unpacked size any ratio is allowed, since a short flat line packs very well.
UNCHECKED_GZIP_BYTES = 256 << 20
MAX_ZIP_LIST_BYTES = 12 << 20  # A zip's list of its files, at about 100 bytes each.
MAX_DOWNLOAD_BYTES = 8 << 30
MAX_DOWNLOAD_FILES = 20_000
# Levels of folders searched for a database, as in ucddb/physionet.org/files/ucddb/1.0.0.
MAX_SEARCH_DEPTH = 5
MAX_SEARCHED_FOLDERS = 2000  # In the search for a database, which takes the shallowest first.
MAX_COHORT_FILES = 500_000  # The largest public cohorts have some 50,000.
MAX_COHORT_ROWS = 100_000  # In all of a cohort's tables together.
MAX_COHORT_COLUMNS = 10_000  # NSRR's tables have over a thousand.
MAX_COHORT_ROW_LENGTH = 250_000
MAX_WHOLE_FILE_BYTES = 64 << 20  # For the files that are read at once: scorings, annotations and headers.
MAX_SETTINGS_BYTES = 1_000_000
MAX_MODEL_BYTES = 64 << 20  # Packed or unpacked.

# The store
MAX_NAME_LENGTH = 100
MAX_NOTE_LENGTH = 10_000
MAX_TAG_LENGTH = 50
MAX_TAGS = 50
MAX_MARK_LENGTH = 200
MAX_MARKS = 200  # That can be added to one night. A join keeps all the marks of its recordings.
MAX_PERIODS = 500  # Treatment periods of one subject.
MAX_FACT_LENGTH = 300  # Characters in each fact for a doctor, since all must fit on one page.
# Compressed data that may wait to be saved: several nights of one device, or minutes of a ward.
MAX_BACKLOG_BYTES = 48_000_000

# The page
MAX_UPLOAD_BYTES = 1_000_000_000  # Several nights of a strap's ECG as text.
MAX_UPLOAD_FILES = 100
MAX_UNZIPPED_FILES = 1000  # In one upload of recordings.
MAX_UPLOAD_PAUSE_S = 60.0
MAX_JOB_S = 20 * 60.0  # For a report, an export or an import. Any longer, and its worker is stuck.
MAX_WAITING_JOBS = 16  # Reports and exports that have been asked for.


def check_rate(name: str, rate_hz: float) -> None:
    """Raise `InputError` if the signal called `name` is sampled too slowly or too fast for an ECG."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{name} is sampled at {rate_hz:.6g} Hz, and an ECG needs {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. "
            "Check the channel and the rate."
        )


def check_duration(name: str, duration_s: float) -> None:
    """Raise `InputError` if the recording called `name` is longer than `MAX_DURATION_S`."""
    if not duration_s <= MAX_DURATION_S:
        raise InputError(
            f"{name} lasts over {MAX_DURATION_S / DAY_S:.0f} days, which is the limit. "
            "Check its times, or split it."
        )
