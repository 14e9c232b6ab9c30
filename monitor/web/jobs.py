"""The page's slow work, which runs in a worker process: reports, exports, uploads, mending and training."""

import logging
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from monitor.analysis.stored import stable_shares
from monitor.app.models.choosing import choose_model, population_model
from monitor.app.nights.analyzing import Analyzed, Job, analyze_files
from monitor.app.nights.exports import SUFFIXES, file_stem, trend_stem, write_export
from monitor.app.nights.finding import choose_night, in_period, subject_entries
from monitor.app.nights.joining import join_again, join_halves
from monitor.app.nights.rescoring import rescore_and_mend, set_oximeter
from monitor.app.nights.splitting import split_at, undo_join
from monitor.app.nights.spo2_pairing import night_of
from monitor.app.people.cpap_days import import_card
from monitor.app.people.report_context import report_context
from monitor.app.people.subjects import move_night, rename_subject
from monitor.config import Settings
from monitor.errors import InputError, MonitorError, UnconfirmedError
from monitor.events import SPO2
from monitor.formats import Recording, list_recordings, open_recording
from monitor.formats.oximeters.spo2_files import is_oximeter_file
from monitor.formats.recordings.acceleration import acceleration_beside
from monitor.formats.recordings.wfdb_record import record_of
from monitor.model import Model
from monitor.remedies import Message
from monitor.store import Entry, Store, open_store
from monitor.views.changes import change_line, renamed_line, saved_lines, split_lines, stored_line
from monitor.views.training import forgotten_line, rescored_words, trained_lines
from monitor.views.treatment import imported_line
from monitor.web.access import report_policy
from monitor.web.flashes import Flash, error_flash, note_flash, warning_flash
from monitor.web.uploads import Upload, is_zip, unpack_zips

if TYPE_CHECKING:
    from monitor.views.report.page import Inlined


class Report(NamedTuple):
    """A finished HTML report, with its file name."""

    name: str
    html: str
    policy: str  # The Content-Security-Policy that allows its script and its style.


def night_report(settings: Settings, night_id: int, links: Mapping[str, str], folder: Path) -> Report:
    """Write a stored night's report in the scratch `folder`, and return it. `links` maps labels to URLs."""
    from monitor.views.report import write_night_report

    with open_store(settings.store, create=False) as store:
        entry = store.entry(night_id)
        night, recording = store.load_recording(night_id)
        background = replace(report_context(store, [entry]), links=links)
    path = folder / f"{file_stem(entry)}.html"
    page = write_night_report(
        path, night, subject=entry.subject, recording=recording, entry=entry, background=background
    )
    return _with_policy(path, page)


def trend_report(
    settings: Settings, subject: str | None, days: int | None, links: Mapping[str, str], folder: Path
) -> Report:
    """Write a subject's trend report in the scratch `folder`, and return it. `days` limits its period."""
    from monitor.views.report import write_trend_report

    with open_store(settings.store, create=False) as store:
        entries = in_period(subject_entries(store, settings, subject), days)
        path = folder / f"{trend_stem(entries)}.html"
        background = replace(report_context(store, entries), links=links)
        page = write_trend_report(path, entries, stable_shares(store, entries), background)
    return _with_policy(path, page)


def _with_policy(path: Path, page: "Inlined") -> Report:
    """Read a written report back, with a Content-Security-Policy that allows its inline script and style."""
    return Report(path.name, path.read_text(encoding="utf-8"), report_policy(page.script, page.style))


def export(settings: Settings, night_id: int, format_name: str, table: str | None, folder: Path) -> Path:
    """Export a stored night into `folder`, and return the file. A format with several files is zipped."""
    with open_store(settings.store, create=False) as store:
        entry = store.entry(night_id)
        stem, suffixes = file_stem(entry, table), SUFFIXES[format_name]
        path = folder / "export" / (stem + suffixes[0])
        path.parent.mkdir()
        write_export(store, entry, format_name, table, path)
    if len(suffixes) > 1:
        return Path(shutil.make_archive(str(folder / stem), "zip", path.parent))
    return path


def save_upload(
    settings: Settings, upload: Upload, reading: dict[str, Any]
) -> tuple[list[Flash], int | None]:
    """Analyse and store the uploaded recordings, as `analyze --save` does, and add any oximeters' files.

    Returns the messages to show, and the id of the last night that was saved, or None if none was.
    """

    def opened(source: str) -> Recording:
        recording = open_recording(Path(source), **reading)
        flashes.extend(map(warning_flash, recording.warnings))
        return replace(recording, name=upload.as_named(recording.name))

    def tell(outcome: Analyzed | MonitorError) -> None:
        if isinstance(outcome, MonitorError):
            flashes.append(error_flash(outcome))
        else:
            flashes.append(Flash(outcome.description))

    with _logged_flashes(upload) as flashes:
        job = Job(opened, settings, choose_model(settings, settings.subject), save=True)
        unpack_zips(upload)
        paths, rings = _recordings_and_rings(upload)
        unused = _unused(upload, paths + rings)
        flashes += (warning_flash(f"{path} is not a recording, and was left out.") for path in unused)
        saved, joined = analyze_files(job, list(map(str, paths)), tell, workers=1)
        flashes += map(Flash, saved_lines(saved, joined, settings.subject))
        night_ids = [joined[one].id if one in joined else one for _, one in saved]
        with open_store(settings.store, create=False) as store:
            entries = list(map(store.entry, dict.fromkeys(night_ids)))
            _add_rings(store, entries, rings, job.model, flashes)
            flashes += (
                Flash(stored_line(store.entry(one.id))) for one in entries if rings or one.id not in joined
            )
    return flashes, night_ids[-1] if night_ids else None


def _recordings_and_rings(upload: Upload) -> tuple[list[Path], list[Path]]:
    """Return an upload's recordings, and the oximeters' files that came with them.

    Oximeters' files that came alone count as recordings, so that their errors say where they belong.
    """
    if len(upload.names) == 1:
        return list(upload.names), []
    listed = list_recordings(upload.folder)
    rings = list(filter(is_oximeter_file, [*listed, *_unused(upload, listed)]))
    if recordings := [path for path in listed if path not in rings]:
        return recordings, rings
    if not rings:
        raise InputError("none of those files looks like a recording. Send one alone, to learn why.")
    return rings, []


def _add_rings(
    store: Store, entries: list[Entry], rings: list[Path], model: Model, flashes: list[Flash]
) -> None:
    """Add each oximeter's file to the one of these nights that it belongs to, or say why it was left out.

    Readings that a night already has from elsewhere are never replaced.
    """
    paired: dict[int, list[Path]] = defaultdict(list)
    for ring in rings:
        with _errors_as_flashes(ring, flashes):
            if entry := night_of(store, entries, ring):
                paired[entry.id].append(ring)
            else:
                cause = f"{ring} fits no night of this upload, and was left out."
                flashes.append(warning_flash(f"{cause} Add it under Oximeter, on its night's page."))
    for night_id, files in paired.items():
        held, names = set(store.oximeter_files(night_id)), [file.name for file in files]
        if SPO2 in store.channels(night_id) and not (held and held.issubset(names)):
            cause = f"night {night_id} already has oxygen readings, so it did not take {', '.join(names)}."
            flashes.append(warning_flash(f"{cause} To replace them, use Oximeter on that night's page."))
            continue
        way_to_insist = f"It was left out. To use it even so, add it on the page of night {night_id}."
        with _errors_as_flashes(files[0], flashes, way_to_insist):
            set_oximeter(store, night_id, model, files)


def _unused(upload: Upload, recordings: list[Path]) -> list[Path]:
    """Return the uploaded files that are none of `recordings`, and do not belong to one of them either."""
    used = {*recordings, *map(acceleration_beside, recordings)}
    return [path for path in upload.names if path not in used and record_of(path) not in used - {None}]


def mend_night(
    settings: Settings, night_id: int, change: str, form: Mapping[str, str]
) -> tuple[list[Flash], int]:
    """Move, split, join or rescore a night, as the `nights` subcommand `change` does, or remove its SpO2.

    Returns the messages to show, and the id of the night whose page comes next.
    """
    with _logged_flashes() as flashes, open_store(settings.store, create=False) as store:
        entry = store.entry(night_id)
        model, night_ids = choose_model(settings, entry.subject), [night_id]
        match change:
            case "move":
                night_ids = [move_night(store, settings, night_id, form.get("subject", ""))]
            case "split" if "at" in form:
                night_ids = split_at(store, night_id, model, form["at"])
            case "split":
                night_ids = undo_join(store, settings.store, night_id, model, form.get("file"))
            case "join" if "later" in form:
                later = choose_night(store, settings, entry.subject, form["later"])
                night_ids = [join_halves(store, settings.store, night_id, later.id, model)]
            case "join":
                night_ids = [join_again(store, settings.store, night_id, model)]
            case "rescore":
                night_ids = rescore_and_mend(store, settings, night_id, model)[::-1]
            case _:
                set_oximeter(store, night_id, model, None)
        nights = list(map(store.entry, night_ids))
        lines = split_lines(entry, nights, store.additions) if len(nights) > 1 else map(stored_line, nights)
        flashes += map(Flash, lines)
    return flashes, night_ids[-1]


def rename(settings: Settings, old: str, form: Mapping[str, str]) -> tuple[list[Flash], str]:
    """Rename or merge a subject, as `nights rename` does. Returns the messages to show, and the new name."""
    with _logged_flashes() as flashes, open_store(settings.store, create=False) as store:
        # The page offers the tick once it has said what a merge would drop, and for that name only.
        merge = bool(form.get("confirm")) and form.get("offered", form.get("to")) == form.get("to")
        try:
            new = rename_subject(store, settings, old, form.get("to", ""), merge=merge)
        except UnconfirmedError as error:
            raise InputError(f'{error} To go ahead, tick "They are the same person".') from None
        flashes.append(Flash(renamed_line(old, new, store.entries(new))))
    return flashes, new


def add_oximeter(settings: Settings, upload: Upload, night_id: int) -> tuple[list[Flash], int | None]:
    """Add uploaded oximeter files to a night, as `nights oximeter` does.

    Returns the messages to show, and the night's id, or None if the files were refused.
    """
    with _logged_flashes(upload) as flashes, open_store(settings.store, create=False) as store:
        entry = store.entry(night_id)
        unpack_zips(upload)
        paths = list(dict.fromkeys(record_of(path) or path for path in upload.names))
        with _errors_as_flashes(
            paths[0], flashes, 'To go ahead anyway, choose it again and tick "Use it even so".'
        ):
            model, insist = choose_model(settings, entry.subject), bool(upload.fields.get("confirm"))
            set_oximeter(store, night_id, model, paths, insist=insist)
            flashes.append(Flash(change_line("with SpO2", entry, store.entry(night_id))))
            return flashes, night_id
    return flashes, None


def add_card(settings: Settings, upload: Upload) -> tuple[list[Flash], bool]:
    """Import uploaded CPAP cards, as `cpap` does. Returns the messages to show, and whether any was read.

    Each zip is a card, and all other files together are one more.
    """
    cards, is_read = [path for path in upload.names if is_zip(path)], False
    if loose := [path for path in upload.names if path not in cards]:
        cards.append(upload.folder if len(loose) > 1 or loose[0].suffix.lower() == ".edf" else loose[0])
    with _logged_flashes(upload) as flashes, open_store(settings.store) as store:
        for card in cards:
            with _errors_as_flashes(card, flashes):
                line = imported_line(settings.subject, import_card(store.person(settings.subject), card))
                flashes.append(Flash(f"{card}: {line}" if len(cards) > 1 else line))
                is_read = True
    return flashes, is_read


def train_model(settings: Settings, is_confirmed: bool) -> tuple[list[Flash], bool]:
    """Train the subject's own model from their oximeter's nights, as `train --from-oximeter` does.

    Returns the messages to show, and whether the model was held back until the user confirms it.
    """
    from monitor.app.models.training import train_subject_from_oximeter

    with _logged_flashes() as flashes:
        try:
            base = population_model(settings)
            trained = train_subject_from_oximeter(base, settings, confirm=lambda _: is_confirmed)
        except UnconfirmedError as error:
            flashes.append(error_flash(error))
            return flashes, True
        flashes += map(Flash, trained_lines(trained, "with the button below"))
    return flashes, False


def forget_model(settings: Settings) -> list[Flash]:
    """Put the subject back on the standard model, as `train --forget` does. Returns the messages to show."""
    from monitor.app.models.own_model import back_to_standard

    with _logged_flashes() as flashes:
        rescored = back_to_standard(settings, population_model(settings))
        flashes.append(Flash(forgotten_line(settings.subject, rescored)))
    return flashes


def rescore_nights(settings: Settings) -> list[Flash]:
    """Judge the subject's outdated nights again with their present model. Returns the messages to show."""
    from monitor.app.models.own_model import rescore_subject

    with _logged_flashes() as flashes:
        rescored = rescore_subject(settings, choose_model(settings, settings.subject))
        flashes.append(Flash(rescored_words(rescored).strip() or "No night needs to be judged again."))
    return flashes


@contextmanager
def _errors_as_flashes(path: Path, flashes: list[Flash], way_to_insist: str = "") -> Iterator[None]:
    """Catch any error that the block raises while reading `path`, and add it to `flashes`."""
    try:
        yield
    except UnconfirmedError as error:
        flashes.append(error_flash(error, way_to_insist))
    except MonitorError as error:
        flashes.append(error_flash(error))
    except Exception as error:
        flashes.append(error_flash(f"{path} could not be analysed: {type(error).__name__}: {error}"))


@contextmanager
def _logged_flashes(upload: Upload | None = None) -> Iterator[list[Flash]]:
    """Yield a list that collects, as flashes, the notes and warnings that are logged inside the block.

    At the end, the paths of `upload`'s files in them are replaced by the names that the files came with.
    """
    flashes: list[Flash] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            message = record.msg if isinstance(record.msg, Message) else record.getMessage()
            flashes.append(
                warning_flash(message) if record.levelno >= logging.WARNING else note_flash(message)
            )

    logger, listener = logging.getLogger("monitor"), Listener()
    logger.setLevel(logging.INFO)
    logger.addHandler(listener)
    try:
        yield flashes
    finally:
        logger.removeHandler(listener)
        if upload:
            flashes[:] = [replace(flash, text=upload.as_named(flash.text)) for flash in flashes]
