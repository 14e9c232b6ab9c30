"""Analyse a night that is already in the store, and save the results beside it.

`monitor.store` exports `rescore` and `stable_shares`, so this module lies below the store in the import
order. It therefore describes what it needs of a store as a protocol, and does not import `Store`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from monitor.analysis import analyze_recording
from monitor.errors import StoreError
from monitor.formats import Recording
from monitor.model import Model
from monitor.night import Night
from monitor.night.entry import Entry
from monitor.night.parts import Details

STABLE_SHARE = "stable_share"  # The name under which the store keeps this measure.


class NightStore(Protocol):
    """The methods of `monitor.store.Store` that this module calls."""

    def entry(self, night_id: int) -> Entry: ...
    def load_night(self, night_id: int) -> Night: ...
    def load_recording(self, night_id: int, *, whole: bool = False) -> tuple[Night, Recording]: ...
    def replace_judgement(self, night_id: int, night: Night, model: Model) -> None: ...
    def measures(self, name: str) -> dict[int, float | None]: ...
    def save_measure(self, entry: Entry, name: str, value: float | None) -> None: ...


def rescore(store: NightStore, night_id: int, model: Model) -> None:
    """Judge a stored night again with `model`, from its ECG if that is still kept, or else from its beats."""
    judge_again(store, night_id, model, *store.load_recording(night_id, whole=True))


def judge_again(store: NightStore, night_id: int, model: Model, stored: Night, recording: Recording) -> None:
    """Replace the verdicts of the night `stored` with those that `model` gives for `recording`."""
    ended_by = stored.ended_by or ("stopped" if store.entry(night_id).origin == "live" else None)
    night = replace(analyze_recording(recording, model), ended_by=ended_by)
    if recording.sample_rate_hz is None:
        details = Details.of(night)
        details.add_ecg_parts(Details.of(stored))
        night = replace(night, sample_rate_hz=stored.sample_rate_hz, **details.night_fields())
    store.replace_judgement(night_id, night, model)
    stable_shares(store, [store.entry(night_id)])


def stable_shares(
    store: NightStore, entries: Sequence[Entry], progress: Callable[[int, int], None] | None = None
) -> dict[int, float | None]:
    """Return each night's share of stable cardiopulmonary coupling, by night id.

    The share is None for a night with no ECG, or too little. Each share is computed once and then kept in
    the store, so that a long trend stays quick.
    """
    shares = store.measures(STABLE_SHARE)
    missing = [entry for entry in entries if entry.id not in shares and entry.summary.sample_rate_hz]
    for done, entry in enumerate(missing, 1):
        from monitor.methods.coupling import sleep_spectrogram  # It loads scipy, which is slow.

        spectrogram = sleep_spectrogram(store.load_night(entry.id))
        shares[entry.id] = spectrogram.stable_share if spectrogram else None
        with suppress(StoreError):  # A full disk must not prevent a report.
            store.save_measure(entry, STABLE_SHARE, shares[entry.id])
        if progress:
            progress(done, len(missing))
    return {entry.id: shares.get(entry.id) for entry in entries}
