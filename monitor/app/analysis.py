"""Judge a subject's recording, and keep it if asked."""

from collections.abc import Sequence

from monitor.analysis import analyze_recording
from monitor.app.joining import join_night
from monitor.app.models import choose_model
from monitor.app.nights import rescore
from monitor.app.trends import stable_shares
from monitor.config import Settings
from monitor.formats import Recording
from monitor.model import Model
from monitor.night import Night, analyze_blocks
from monitor.store import Entry, open_store


def analyze_night(
    recording: Recording,
    settings: Settings,
    model: Model | None = None,
    *,
    save: bool = False,
    join: bool = True,
) -> tuple[Night, int | None]:
    """Judge a recording of `settings.subject`, by default with the model that `choose_model` gives them.

    Returns the recording's night and, with `save`, its id in the store. There it joins their other recordings
    of that night, unless `join` is false. The file is read once.
    """
    model = model or choose_model(settings, settings.subject)
    if not save:
        return analyze_recording(recording, model), None
    night, night_id = save_recording(recording, settings, model, apart=not join)
    with open_store(settings.store) as store:
        return night, join_night(store, settings.store, night_id, model)[0]


def save_recording(
    recording: Recording, settings: Settings, model: Model, *, apart: bool
) -> tuple[Night, int]:
    """Judge and store it, and join it to nothing yet."""
    with open_store(settings.store) as store:
        draft = store.draft(settings.subject, model, recording.started_at, recording)
        blocks = draft.passing(recording.blocks())
        night = analyze_blocks(blocks, recording.sample_rate_hz, model, recording.started_at)
        night_id = store.save_draft(draft, night, apart=apart)
        if store.channels(night_id) - {run.channel for run in night.side_samples}:
            rescore(store, night_id, model)  # Its earlier copy had been given an oximeter's file.
        stable_shares(store, [store.entry(night_id)])
    return night, night_id


def join_saved(night_ids: Sequence[int], settings: Settings, model: Model) -> dict[int, Entry]:
    """Join these nights with their other parts. Returns, for each id that was joined, the night it is in."""
    joined: dict[int, int] = {}
    with open_store(settings.store) as store:
        for night_id in reversed(night_ids):
            if night_id not in joined and len(ids := join_night(store, settings.store, night_id, model)) > 1:
                joined |= dict.fromkeys(ids, ids[0])
        return {part: store.entry(whole) for part, whole in joined.items()}
