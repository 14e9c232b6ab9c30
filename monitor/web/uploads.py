"""Receive files into a folder of their own. Neither their names nor their contents can reach outside it."""

import asyncio
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from monitor.encoding import printable
from monitor.errors import InputError
from monitor.formats.recordings.wfdb_record import names_in
from monitor.formats.zips import is_hidden, open_zip
from monitor.limits import (
    MAX_NOTE_LENGTH,
    MAX_UNZIPPED_FILES,
    MAX_UPLOAD_BYTES,
    MAX_UPLOAD_FILES,
    MAX_UPLOAD_PAUSE_S,
)
from monitor.web.flashes import without_scratch

TOO_LARGE = (
    f"an upload can have {MAX_UPLOAD_BYTES / 1e9:g} GB at most. Send fewer files, or gzip a text file."
)
MAX_FIELDS = 20
MAX_FIELD_BYTES = 1000
MAX_HEADER_BYTES = 1 << 20
NAME_LENGTH = 120
_CHUNK_BYTES = 1 << 18
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")
# A file name with no folder in it, or "~", which in a WFDB header means no file.
_BESIDE_HEADER = re.compile(r"~|[\w-]+(\.\w+)?", re.ASCII)


class TooLargeError(InputError):
    """An upload has too many bytes, or too many files."""


@dataclass
class Upload:
    """The files and text fields of one upload form, with the scratch folder that holds the files."""

    folder: Path
    names: dict[Path, str] = field(default_factory=dict)  # Each file, and the name that it came with.
    fields: dict[str, str] = field(default_factory=dict)

    def as_named(self, text: str) -> str:
        """Return `text` with the paths of uploaded files replaced by the names that the files came with."""
        known = {path.name: name for path, name in self.names.items()}
        return re.sub(r"[\w.-]*\w", lambda word: known.get(word[0], word[0]), without_scratch(text))


def check_announced(request: web.Request) -> None:
    """Refuse an upload by its headers alone, if it is too large or is not a multipart form."""
    if (request.content_length or 0) > MAX_UPLOAD_BYTES:
        raise TooLargeError(TOO_LARGE)
    if request.content_type != "multipart/form-data":
        raise InputError("choose a file to upload.")


async def receive(request: web.Request, upload: Upload) -> None:
    """Read a multipart request's files and fields into `upload`, or raise `InputError`.

    The fields that were read stay in `upload` after an error, so that the form can be filled in again.
    """
    try:
        async with asyncio.timeout(MAX_UPLOAD_PAUSE_S) as pause:
            await _receive_parts(request, upload, pause)
    except InputError:
        raise
    except (TimeoutError, ConnectionError, ValueError, AssertionError, RuntimeError, HttpProcessingError):
        raise InputError("the upload did not arrive whole. Send it again.") from None
    if not upload.names:
        raise InputError("choose a file to upload.")
    await asyncio.to_thread(_check_headers, upload)


async def _receive_parts(request: web.Request, upload: Upload, pause: asyncio.Timeout) -> None:
    """Stream each part of the form to a file or a field, within the limits on size and number.

    The timeout `pause` starts afresh with every chunk, so it ends only an upload that has stalled.
    """
    size = parts = 0

    async def more(part: BodyPartReader) -> bytes:
        nonlocal size
        chunk = await part.read_chunk(_CHUNK_BYTES)
        pause.reschedule(asyncio.get_running_loop().time() + MAX_UPLOAD_PAUSE_S)
        size += len(chunk)
        if size > MAX_UPLOAD_BYTES:
            raise TooLargeError(TOO_LARGE)
        if not (chunk or part.at_eof()) and request.content.at_eof():
            raise ValueError("cut short")
        return chunk

    async for part in await request.multipart():
        if not isinstance(part, BodyPartReader):
            raise ValueError("a form within a form")
        parts += 1
        if parts > MAX_UPLOAD_FILES + MAX_FIELDS or len(upload.names) > MAX_UPLOAD_FILES:
            break
        if part.filename:
            with await asyncio.to_thread(_place(upload, part.filename, upload.folder).open, "xb") as file:
                while not part.at_eof():
                    await asyncio.to_thread(file.write, await more(part))
            continue
        text, is_note = b"", (part.name or "").startswith("note")
        while not part.at_eof():
            text += await more(part)
            if len(text) > (4 * MAX_NOTE_LENGTH if is_note else MAX_FIELD_BYTES):
                raise InputError(
                    f"a field of this form can have {MAX_FIELD_BYTES:,} bytes at most. Shorten it."
                )
        upload.fields[part.name or ""] = text.decode(errors="replace").strip()
    if parts > MAX_UPLOAD_FILES + MAX_FIELDS or len(upload.names) > MAX_UPLOAD_FILES:
        raise TooLargeError(f"an upload can have {MAX_UPLOAD_FILES} files at most. Send them in turns.")


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def unpack_zips(upload: Upload) -> None:
    """Replace each uploaded zip by the files in it, within the limits on their size and number.

    Each folder of a zip becomes a numbered folder of the upload, so no name can lead elsewhere.
    """
    folders: dict[tuple[Path, str], Path] = {}
    size = 0
    for path in list(filter(is_zip, upload.names)):
        zip_name = upload.names.pop(path)
        with open_zip(path) as (archive, files):
            files = {name: file for name, file in files.items() if not is_hidden(name)}
            if any(re.search(r"(^|/)(DATALOG/|STR\.edf$)", name) for name in files):
                raise InputError(f'{zip_name} is a CPAP\'s card. Import it under "Treatment and details".')
            if not files:
                raise InputError(f"{zip_name} is empty. Zip the files again.")
            size += sum(file.file_size for file in files.values())
            if size > MAX_UPLOAD_BYTES or len(upload.names) + len(files) > MAX_UNZIPPED_FILES:
                raise TooLargeError(
                    f"an upload can unpack to {MAX_UPLOAD_BYTES / 1e9:g} GB in {MAX_UNZIPPED_FILES:,} files "
                    "at most. Send the nights in turns."
                )
            for name, file in files.items():
                within, _, name = name.rpartition("/")
                folder = folders.setdefault((path, within), upload.folder / f"+{len(folders)}")
                folder.mkdir(exist_ok=True)
                with archive.open(file) as packed, _place(upload, name, folder).open("xb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
        path.unlink()
    _check_headers(upload)


def _place(upload: Upload, name: str, folder: Path) -> Path:
    """Choose a safe, unused path in `folder` for the file `name`, and note it in `upload.names`.

    The stem and the suffix are kept as far as possible, since readers recognise formats and records by them.
    """
    name = printable(name)[-NAME_LENGTH:]
    plain = re.sub(r"[^\w.-]|^\.|\.$", "_", name, flags=re.ASCII)
    beside = {path.name.lower(): other for path, other in upload.names.items() if path.parent == folder}
    if name in beside.values():
        raise InputError(f"two of those files are named {name}. Send them in turns.")
    while _WINDOWS_DEVICE.match(plain) or plain.lower() in beside:
        plain = f"_{plain}"
    upload.names[folder / plain] = name
    return folder / plain


def _check_headers(upload: Upload) -> None:
    """Refuse an uploaded WFDB header that names files outside the upload's folder, or is too large.

    No other kind of file names further files.
    """
    for path, name in upload.names.items():
        if path.suffix.lower() == ".hea" and not (
            path.stat().st_size <= MAX_HEADER_BYTES
            and all(map(_BESIDE_HEADER.fullmatch, names_in(path.read_bytes())))
        ):
            raise InputError(
                f"{name} is not the header of a single-segment WFDB record whose files lie beside it. "
                "On the computer, run: apnea-monitor analyze RECORD --save"
            )
