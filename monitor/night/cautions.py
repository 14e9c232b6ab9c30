"""The doubts that are stored with a night, and what each says."""

from datetime import datetime

from monitor.events import Caution, RestPeriod, Summary
from monitor.night.local_time import moment_after

IRREGULAR_RHYTHM = "irregular_rhythm"
JITTERY, AVERAGED = "jittery_intervals", "averaged_intervals"
REST_PERIOD, WAKING_HOURS = "rest_period", "waking_hours"
FILE, OXIMETER = "file", "oximeter"
# These are found again whenever a night is judged. Any other came with its input, and is carried along.
FROM_THE_BEATS = (IRREGULAR_RHYTHM, JITTERY, AVERAGED, REST_PERIOD, WAKING_HOURS)

MUCH_IRREGULAR_S = 3600.0
MUCH_IRREGULAR_SHARE, LEAST_IRREGULAR_S = 0.25, 300.0  # Or this share of the rhythm that could be read.

_USE_A_STRAP = (
    "That can hide apnea or mimic it, so there is a result only where apnea is plain. Record with a chest "
    "strap, and an app that exports each beat's own interval."
)
_TIMING = {
    JITTERY: "The beat times jitter, as an optical sensor's do",
    AVERAGED: "The intervals seem to be averaged over several beats, as some apps give them",
}
OTHER_RING = Caution(
    OXIMETER,
    "About the oximeter: the ring's pulse did not follow the heartbeat, so it may have been on someone else, "
    "or stuck. Its readings were left out while that lasted, unless the monitor was told to use them.",
)
UNCHECKED_RING = Caution(
    OXIMETER,
    "About the oximeter: the ring's pulse could not be checked against the heartbeat. The result holds only "
    "if the same person wore both.",
)
_SHORT_NAMES = {
    IRREGULAR_RHYTHM: "irregular heartbeat",
    JITTERY: "jittery intervals",
    AVERAGED: "averaged intervals",
    REST_PERIOD: "rest period only",
    WAKING_HOURS: "includes waking hours",
    FILE: "doubt about its file",
    OXIMETER: "doubt about its oximeter",
}


def has_caution(night: Summary, *codes: str) -> bool:
    return any(caution.code in codes for caution in night.cautions)


def short_name(caution: Caution) -> str:
    return _SHORT_NAMES.get(caution.code, "has a caution")


def carried(cautions: tuple[Caution, ...]) -> tuple[Caution, ...]:
    """Those that judging the night again would not find."""
    return tuple(caution for caution in cautions if caution.code not in FROM_THE_BEATS)


def irregular_rhythm(irregular_s: float, assessed_s: float, jitters: bool = False) -> Caution | None:
    """An uneven heart and a sensor that `jitters` look alike, so where there is both, this speaks of both."""
    share = irregular_s / (irregular_s + assessed_s or 1.0)
    if irregular_s < (LEAST_IRREGULAR_S if share >= MUCH_IRREGULAR_SHARE else MUCH_IRREGULAR_S):
        return None
    return Caution(
        IRREGULAR_RHYTHM,
        f"The heartbeat was irregular, or had many early beats, for {irregular_s / 60:,.0f} minutes "
        f"({share:.0%} of the time that could be read). A doctor should see this. It is not a diagnosis, and "
        "apnea cannot be judged in that time."
        + " If this came from an optical sensor, its errors can look the same."
        * jitters,
    )


def of_file(code: str, warning: str) -> Caution:
    """From a reader's warning, which may begin with a file's name."""
    about = "oximeter" if code == OXIMETER else "recording's file"
    return Caution(code, f"About the {about}: {warning}")


def timing(code: str) -> Caution:
    return Caution(code, f"{_TIMING[code]}. {_USE_A_STRAP}")


def rest_period(rest: RestPeriod, started_at: datetime | None) -> Caution:
    if started_at:
        start, end = (moment_after(started_at, time_s) for time_s in (rest.start_s, rest.end_s))
        day = f" on {start:%Y-%m-%d}" * (rest.start_s >= 24 * 3600)
        hours = f"from {start:%H:%M}{day} to {end:%H:%M}"
    else:
        first, last = ("{:.0f}:{:02.0f}".format(*divmod(s // 60, 60)) for s in (rest.start_s, rest.end_s))
        hours = f"from {first} to {last} after its start"
    return Caution(
        REST_PERIOD,
        f"The recording is much longer than a night, so only its main rest period is judged: {hours}. "
        "If that was not the time in bed, trim the saved night to the right times.",
    )


def waking_hours() -> Caution:
    return Caution(
        WAKING_HOURS,
        "Much more than a night is judged. Waking hours lower the result, so trim it to the time in bed.",
    )
