"""Choose the ECG among the signals of an EDF file or a WFDB record."""

from collections.abc import Callable, Sequence

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.channels import find_channel, listed, named_ecgs, role_of
from monitor.formats.content import ecg_likeness
from monitor.formats.recording import Hints
from monitor.limits import MIN_RATE_HZ, check_rate

PEEK_S = 300.0  # How much of a signal is looked at, where names do not settle the choice.


def choose_signal(
    source: str,
    names: Sequence[str],
    rates_hz: Sequence[float],
    peek: Callable[[int], FloatArray],
    hints: Hints,
) -> tuple[int, list[str]]:
    """The ECG's index, with any warnings. `peek` gives the first `PEEK_S` of a signal."""
    warnings = []
    if hints.channel is not None:
        index = find_channel(source, names, hints.channel)
    elif named := named_ecgs(names):
        named = [index for index in named if rates_hz[index] >= MIN_RATE_HZ] or named
        # A lead that was never connected must not hide one that was.
        connected = (index for index in named if len(named) == 1 or _varies(peek(index)))
        index = next(connected, named[0])
    else:
        unknown = [
            i for i, name in enumerate(names) if role_of(name) == "unknown" and rates_hz[i] >= MIN_RATE_HZ
        ]
        likeness = {i: ecg_likeness(peek(i), rates_hz[i]) for i in unknown}
        index = max(unknown, key=likeness.__getitem__, default=-1)
        if index < 0 or (not likeness[index] and len(unknown) < len(names)):
            raise InputError(
                f"{source} has no ECG channel. If one is, give it to --channel: {listed(names)}."
            )
        if not likeness[index]:
            warnings.append(
                f"no channel of {source} is called ECG or looks like one, so the first is read. "
                f"--channel picks another: {listed(names)}."
            )
    check_rate(f"channel {names[index]!r} of {source}", rates_hz[index])
    return index, warnings + overruled_rate(source, rates_hz[index], hints)


def overruled_rate(source: str, rate_hz: float, hints: Hints) -> list[str]:
    """A warning if `--rate` contradicts a file that knows its own."""
    if hints.rate_hz is None or abs(hints.rate_hz / rate_hz - 1) < 0.05:
        return []
    return [f"{source} gives its own rate, {rate_hz:.5g} Hz, so --rate {hints.rate_hz:g} is not used."]


def _varies(values: FloatArray) -> bool:
    present = values[np.isfinite(values)]
    return len(present) > 0 and bool(np.ptp(present) > 0)
