"""The cautions that are stored with a night: their codes, their wording and when they apply."""

from datetime import datetime

from monitor.events import Caution, RestPeriod, Summary
from monitor.night.local_time import moment_after

IRREGULAR_RHYTHM = "irregular_rhythm"
PAUSES, SLOW_HEART, FAST_HEART = "pauses", "slow_heart", "fast_heart"
WIDE_BEATS, FLUTTER = "wide_beats", "flutter"
# These are about the heart itself, and a doctor should see them whatever the night says about apnea.
OF_THE_HEART = (FLUTTER, PAUSES, WIDE_BEATS, IRREGULAR_RHYTHM, SLOW_HEART, FAST_HEART)
JITTERY, AVERAGED = "jittery_intervals", "averaged_intervals"
DOUBLED_BEATS, EXTRA_BEATS = "doubled_beats", "extra_beats"
POOR_TIMING = (JITTERY, AVERAGED, EXTRA_BEATS)  # Each withholds the result, unless apnea is plain.
REST_PERIOD, WAKING_HOURS = "rest_period", "waking_hours"
FILE, OXIMETER = "file", "oximeter"
DAMAGED, LOST_ECG = "damaged", "lost_ecg"
# These are found again whenever a night is judged. Any other came with its input, and is carried along.
FROM_THE_BEATS = (*OF_THE_HEART, *POOR_TIMING, DOUBLED_BEATS, REST_PERIOD, WAKING_HOURS)

MUCH_DOUBLED_SHARE, LEAST_DOUBLED = 0.01, 20  # Fewer doubled beats are taken out without a caution.

_USE_A_STRAP = (
    "That can hide apnea or mimic it, so there is a result only where apnea is plain. Record with a chest "
    "strap, and an app that exports each beat's own interval."
)
_REFIT = "Wet the strap and move it a little. If this comes back, record the ECG, which shows the cause."
_TIMING = {
    JITTERY: f"The beat times jitter, as an optical sensor's do. {_USE_A_STRAP}",
    AVERAGED: f"The intervals seem to be averaged over several beats, as some apps give them. {_USE_A_STRAP}",
    EXTRA_BEATS: (
        "Many intervals are split by an extra beat that could not safely be taken out. That can hide apnea "
        "or mimic it, so the heartbeat gives no result. A strap may count beats twice, or the heart may make "
        f"extra ones, which a doctor should see. {_REFIT}"
    ),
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
AFTER_DAMAGE = {
    DAMAGED: Caution(
        DAMAGED,
        "Part of this night was lost when the store was damaged, so what is shown of it may be incomplete. "
        "Restoring a backup that holds the night mends it.",
    ),
    LOST_ECG: Caution(
        LOST_ECG,
        "Some of this night's ECG was lost when the store was damaged. Its beats and verdicts are whole.",
    ),
}
_SHORT_NAMES = {
    DAMAGED: "partly lost",
    LOST_ECG: "some ECG lost",
    IRREGULAR_RHYTHM: "irregular heartbeat",
    PAUSES: "heart pauses",
    SLOW_HEART: "very slow heart",
    FAST_HEART: "very fast heart",
    WIDE_BEATS: "wide heartbeats",
    FLUTTER: "very fast, wide rhythm",
    JITTERY: "jittery intervals",
    AVERAGED: "averaged intervals",
    DOUBLED_BEATS: "doubled beats taken out",
    EXTRA_BEATS: "extra beats",
    REST_PERIOD: "rest period only",
    WAKING_HOURS: "includes waking hours",
    FILE: "doubt about its file",
    OXIMETER: "doubt about its oximeter",
}


def has_caution(night: Summary, *codes: str) -> bool:
    return any(caution.code in codes for caution in night.cautions)


def short_name(caution: Caution) -> str:
    """Return a few words that stand for a caution where there is no room for its text."""
    return _SHORT_NAMES.get(caution.code, "has a caution")


def carried(cautions: tuple[Caution, ...]) -> tuple[Caution, ...]:
    """Return the cautions that came with a night's input, which judging it again would not find.

    Those of `AFTER_DAMAGE` are left out, as the store adds them for as long as they hold.
    """
    return tuple(caution for caution in cautions if caution.code not in (*FROM_THE_BEATS, *AFTER_DAMAGE))


def of_file(code: str, warning: str) -> Caution:
    """Turn a file reader's warning into a caution about the recording's file or the oximeter.

    The warning may begin with a file's name.
    """
    about = "oximeter" if code == OXIMETER else "recording's file"
    return Caution(code, f"About the {about}: {warning}")


def timing(code: str) -> Caution:
    """Return the caution for beat intervals that are poorly timed in one of the ways of `POOR_TIMING`."""
    return Caution(code, _TIMING[code])


def doubled_beats(doubled: int, beats: int) -> Caution | None:
    """Return a caution if many doubled beats were taken out to leave `beats`, or else None."""
    if doubled < max(LEAST_DOUBLED, MUCH_DOUBLED_SHARE * beats):
        return None
    return Caution(
        DOUBLED_BEATS,
        f"{doubled:,} beats ({doubled / max(beats, doubled):.0%}) seem to have been counted twice, and the "
        "repeats were taken out before the night was judged. A strap can do that, but a heart's extra beats "
        f"can look the same. {_REFIT}",
    )


def rest_period(rest: RestPeriod, started_at: datetime | None) -> Caution:
    """Return the caution that only the main rest period was judged, with that period's times."""
    if started_at:
        start, end = (moment_after(started_at, time_s) for time_s in (rest.start_s, rest.end_s))
        day = f" on {start:%Y-%m-%d}" if rest.start_s >= 24 * 3600 else ""
        hours = f"from {start:%H:%M}{day} to {end:%H:%M}"
    else:
        hours = f"from {_hours_and_minutes(rest.start_s)} to {_hours_and_minutes(rest.end_s)} after its start"
    return Caution(
        REST_PERIOD,
        f"The recording is much longer than a night, so only its main rest period is judged: {hours}. "
        "If that was not the time in bed, trim the saved night to the right times.",
    )


def _hours_and_minutes(elapsed_s: float) -> str:
    """Format an elapsed time in whole minutes, as in `7:05`."""
    hours, minutes = divmod(elapsed_s // 60, 60)
    return f"{hours:.0f}:{minutes:02.0f}"


def waking_hours() -> Caution:
    """Return the caution that the judged time is so long that it must include waking hours."""
    return Caution(
        WAKING_HOURS,
        "Much more than a night is judged. Waking hours lower the result, so trim it to the time in bed.",
    )
