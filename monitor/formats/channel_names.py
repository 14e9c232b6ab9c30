"""Tell from its name what a channel or column holds, and choose the one to read."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, TypeAlias

from monitor.errors import InputError
from monitor.formats.recording import Hints
from monitor.formats.text.notation import unaccented
from monitor.remedies import Message, Remedy

Role: TypeAlias = Literal[
    "ecg", "lead", "intervals", "beats", "heart rate", "spo2", "time", "counter", "other", "unknown"
]

MAX_LISTED = 30
MAX_NAME_CHARS = 48

# The first match wins, so `ECG heart rate` is a heart rate and `ECG_Accel_X` is not an ECG.
_ROLES: tuple[tuple[Role, str], ...] = (
    (
        "heart rate",
        r"\b(i?hr|bpm|heart ?rate(?! variab)|puls([eo]|\w*fre\w+|erate)?|pouls|polso?|battito|tetno|syke|hf"
        r"|herzfrequenz|hartslag|fre[cq]uen\w+ cardia\w+|пульс|чсс)\b|^(pr|fc)( min)?$"
        r"|[脉脈][率拍搏]|心率|心拍数|맥박",
    ),
    (
        "other",
        r"\b(rmssd|sdnn|p?nn ?50|resp\w*|breath\w*|stat(us|e)?|quality|sqi|lead ?off|marker|annotations?"
        r"|reminder|alarm)\b",
    ),
    (
        "spo2",
        r"^(?!.*\b(e[ck]g|time|pleth|ppg|wave|event|confidence|valid)).*"
        r"(\b(s ?[ap]? ?o ?2|sp 02|o?sat|satura[ctzs]\w*|ox[yi]gen[eo]?|oxigenio|ossigeno|\w*sauerstoff\w*"
        r"|\w*sattigung|zuurstof\w*|syre\w*|кислород\w*|сатурация)\b|血氧|酸素|산소)",
    ),
    ("intervals", r"\b(rri?s?|r r|r to r|ibis?|nni?|ppi?|inter ?beat|rr ?interval\w*)\b"),
    ("beats", r"\b(beats?|r ?peaks?|peaks?|qrs|r times?|r waves?)\b"),
    (
        "time",
        r"\b(time\w*|\w*timestamps?|date\w*|elapsed|clock|millis|micros|zeit\w*|uhrzeit|temps|tiempo"
        r"|tempo|heure|hora|ora|tijd|tid|aika|czas|cas|время)\b|时间|時間|時刻|시간",
    ),
    ("counter", r"\bsample interval\b"),
    ("time", r"^(t|ts|ms|secs?|seconds|milliseconds|unix|epoch|utc)\b"),
    ("intervals", r"\binterval\w*"),
    ("ecg", r"^(eeg|emg|pol) e[ck]g"),  # Some systems call every electrode's channel EEG.
    (
        "other",
        r"\b(acc|accel\w*|gyro?\w*|mag|magn\w*|mg|ppg|pleth|bvp|eeg|eog|emg|eda|gsr|temp\w*)\b",
    ),
    (
        "other",
        r"\b(batt\w*|pressure|[an]?bp|art|cvp|pap|\w*flow|thor\w*|abd\w*|snor\w*|sound|position|light|motion|movement)\b",
    ),
    ("ecg", r"\b(e[ck]g\w*|ele[ckt]tro[ck]ardio\w*|экг)\b|心[电電]|심전도"),
    ("other", r"\b(chin|leg|[lr]oc|digital|crc|steps?|activity|stage|(f|fp|c|o|p) ?(z|\d) [am] \d)\b"),
    ("other", r"^[xyz]$|^[agm] ?[xyz]\b|\b[xyz] (axis|g|m s)\b"),
    (
        "lead",
        r"^(ml ?|d ?)?(i{1,3}|av[rlf]|v|v \d|mcl( \d)?|c[ms] \d)( [mu]?v)?$|\blead\b|\b(la|ll) (ra|la)\b",
    ),
    ("counter", r"\b(index|idx|n ?seq|seq\w*|counter|packet|id|sample (no|nr|num\w*))\b|^(n|no|nr|row)$"),
)
_PULSE_OR_PRESSURE = (
    r"\b(\w*pleth\w*|[a-z]?ppg\w*|bvp|pulse?( ?(wave|ox)\w*)?|s[ap] ?o ?2|ir|infra ?red|(re)?bap"
    r"|(n?[ai]|c|re)?bp|art|arterial|aort\w*|cvp|pap|icp|fina?pres\w*|\w*pressure|\w*druck|mm ?hg)\b"
)
_WORD = re.compile(r"[A-Z]{2,}(?![a-z]{2})|[A-Z]?[a-z]+|[A-Z]|\d+")


@lru_cache(maxsize=1024)
def role_of(name: str) -> Role:
    """Return what a channel or column holds, judging by its name alone."""
    return next((role for role, pattern in _ROLES if _says(name, pattern)), "unknown")


def _says(name: str, pattern: str) -> bool:
    """Tell whether `pattern` matches the name, once that is written as lower-case words without accents.

    The name is tried both split at punctuation and split at camel case, as `heartRate` into `heart rate`.
    """
    name = unaccented(name[:200]).replace("#", " no ").replace("μ", "u")
    plain = " ".join(re.findall(r"[^\W\d_]+|\d+", name.lower()))
    camel_case = " ".join(_WORD.findall(name)).lower()
    return bool(re.search(pattern, plain) or re.search(pattern, camel_case))


def doubt_pulse_wave(what: str, name: str, unit: str = "") -> list[str]:
    """Return a warning if the channel read as the ECG is, by its name or unit, a pulse wave or a pressure.

    The list is otherwise empty. `what` names the channel in the warning.
    """
    is_called_ecg = _says(name, r"\be[ck]g")  # In `ECG BP`, the BP means band-passed.
    if is_called_ecg or not _says(f"{name} {unit}", _PULSE_OR_PRESSURE):
        return []
    cause = f"{what} is a pulse wave or a pressure, not an ECG, so its beats and verdicts cannot be trusted."
    return [Message(cause, Remedy.PICK_ANY_ECG)]


def named_ecgs(names: Sequence[str]) -> list[int]:
    """Return the indices of the channels that are called ECG, and then of those named after a lead."""
    roles = [role_of(name) for name in names]
    return [index for wanted in ("ecg", "lead") for index, role in enumerate(roles) if role == wanted]


def find_channel(source: str, names: Sequence[str], channel: str | int) -> int:
    """Return the index of the channel that the user asked for.

    `channel` is a name in any letter case, a number counted from 1, or text that is in only one name.
    """
    wanted = str(channel).strip().casefold()
    folded = [name.casefold() for name in names]
    if isinstance(channel, str) and wanted in folded:
        return folded.index(wanted)
    if re.fullmatch(r"[0-9]{1,6}", wanted):
        if 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
    elif len(partial := [index for index, name in enumerate(folded) if wanted in name]) == 1:
        return partial[0]
    raise InputError(
        Message(f"{source} has no single channel {str(channel)!r}.", Remedy.PICK_CHANNEL, listed(names))
    )


def listed(names: Sequence[str]) -> str:
    """Return the channels' numbers and names for a message, as in `1 ECG, 2 Resp`."""
    shown = [f"{number} {name[:MAX_NAME_CHARS]}".strip() for number, name in enumerate(names[:MAX_LISTED], 1)]
    return ", ".join(shown) + (f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else "")


def heart_rate_only(what: str, verb: str = "holds") -> InputError:
    """Return the error for a file or column that has heart rates and no beat-to-beat timing."""
    cause = f"{what} {verb} heart rate only, which has lost the beat-to-beat timing that apnea shows in."
    advice = "Give the RR interval or ECG file of the same recording."
    return InputError(Message(cause, Remedy.GIVE_RECORDING, advice))


def oximetry_only(what: str, verb: str = "holds") -> InputError:
    """Return the error for a file or channel that has an oximeter's readings and no heartbeats."""
    return InputError(
        Message(f"{what} {verb} an oximeter's readings, and no heartbeats.", Remedy.USE_AS_OXIMETER)
    )


def overruled_rate(source: str, rate_hz: float, hints: Hints) -> list[str]:
    """Return a list with a warning if the user's rate is 5 % or more off the file's, or else an empty one."""
    if hints.rate_hz is None or abs(hints.rate_hz / rate_hz - 1) < 0.05:
        return []
    cause = f"{source} gives its own rate, {rate_hz:.5g} Hz."
    return [Message(cause, Remedy.LEAVE_OUT_RATE, f"{hints.rate_hz:g}")]
