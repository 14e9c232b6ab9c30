"""Download a PhysioNet record or database once, into a cache."""

import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

import platformdirs

from monitor.errors import InputError, MonitorError
from monitor.formats.recordings.edf import edf_signals
from monitor.formats.recordings.wfdb_record import BEAT_EXTENSIONS, check_record, names_in
from monitor.limits import MAX_DOWNLOAD_BYTES, MAX_DOWNLOAD_FILES, MAX_WHOLE_FILE_BYTES

Progress: TypeAlias = Callable[[int, int | None], None]  # How much is done, and how much is due.

PREFIX = "physionet:"
DEFAULT_URL = "https://physionet.org/files"
DEFAULT_VERSION = "1.0.0"  # The only one that the classic databases have.
ANNOTATIONS = tuple(f".{extension}" for extension in (*BEAT_EXTENSIONS[:3], "apn", "st"))
EDF_SUFFIXES, EDF_SCORINGS = (".rec", ".edf"), ("_respevt.txt", "_stage.txt")
RECORDS, CHECKSUMS = "RECORDS", "SHA256SUMS.txt"
# Tables about the subjects. They are asked for by name if there is no list of checksums to name them.
SUBJECT_TABLES = ("additional-information.txt", "SubjectDetails.xls")
# Files that a database needs from another place on the server: here, the labels of Apnea-ECG's test set.
ELSEWHERE = {"apnea-ecg": "challenge-2000/1.0.0/event-2-answers"}
FINISHED = ".finished"  # Marks a whole database, and names any listed file that the server lacked.
TIMEOUT_S = 20.0
# Matches an address with a login, whose password must not be shown in an error about a missing file.
_HAS_LOGIN = re.compile(r"\w\w+:.*@")
_CHUNK_BYTES = 1 << 16
_STEPS_PER_FILE = 100
_NAME = re.compile(r"[A-Za-z0-9][\w.+-]{0,99}", re.ASCII)  # Safe both in a URL and as a file's name.
_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    chosen = os.environ.get("APNEA_MONITOR_CACHE")
    return Path(chosen) if chosen else platformdirs.user_cache_path("apnea-monitor", appauthor=False)


@contextmanager
def scratch_beside(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder beside `folder`, for the caller to fill and then rename.

    In this way the cache never holds an incomplete folder. Whatever is not renamed is deleted.
    """
    with _in_cache(folder.parent):
        scratch = Path(tempfile.mkdtemp(prefix=f".{folder.name}-", dir=folder.parent))
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def local_path(source: str | Path, progress: Progress | None = None) -> Path:
    """Return a source's local path, downloading it first if it is `physionet:DATABASE[/VERSION]/RECORD`."""
    if _HAS_LOGIN.match(str(source)) and not os.path.exists(source):  # noqa: PTH110 (it never raises)
        raise InputError("that address is not a file. Only mqtt:// and mqtts:// take a login, to be watched.")
    if (parts := _parts(source)) is None:
        return Path(source)
    if len(parts) < 3:
        raise InputError(f"{source} names no record. Write it as in physionet:apnea-ecg/a01.")
    whole, record = cache_folder().joinpath("databases", *parts[:2]), parts[-1]
    if (whole / FINISHED).is_file() and (path := _record_in(whole.joinpath(*parts[2:-1]), record)):
        return path
    folder = cache_folder().joinpath("physionet", *parts)
    if not _record_in(folder, record):
        with scratch_beside(folder) as scratch, _downloading(source):
            if not _Download(source, "/".join(parts[:-1]), scratch, progress).record(record):
                raise _unknown(source, "record", "/RECORD")
            if not _record_in(folder, record):  # Another process may have been quicker.
                shutil.rmtree(folder, ignore_errors=True)
                _settle(scratch, folder)
    return _record_in(folder, record) or folder / record


def is_database(source: str | Path) -> bool:
    """Tell whether a source names a whole database, as `physionet:DATABASE[/VERSION]`, and not a record."""
    parts = _parts(source, strict=False)
    return parts is not None and len(parts) == 2


def local_database(source: str | Path, progress: Progress | None = None) -> Path:
    """Return the cached folder of `physionet:DATABASE[/VERSION]`, downloading it first if need be.

    A download that was interrupted is resumed.
    """
    parts = _parts(source)
    if parts is None or len(parts) != 2:
        raise InputError(f"{source} is not a whole database. Write it as in physionet:apnea-ecg.")
    folder = cache_folder().joinpath("databases", *parts)
    if not (folder / FINISHED).is_file():
        with _in_cache(folder), _downloading(source, " What has arrived is kept."):
            download = _Download(source, "/".join(parts), folder)
            absent = download.database(progress)
            if path := ELSEWHERE.get(parts[0]):
                place, name = path.rsplit("/", 1)
                _Download(source, place, folder).file(name)
            (folder / FINISHED).write_text("\n".join(absent))
    if absent := (folder / FINISHED).read_text().split():
        _log.warning(
            f"the server lacked {len(absent):,} of the files that {source} lists, such as {absent[0]}. "
            f"To ask again, delete {folder / FINISHED}."
        )
    return folder


def _parts(source: str | Path, strict: bool = True) -> list[str] | None:
    """Split a `physionet:` name into its database, its version and the parts of any record's path.

    Return None for any other source. A malformed name is refused if `strict`, and otherwise gives None.
    """
    if not str(source).lower().startswith(PREFIX):
        return None
    parts = Path(str(source)[len(PREFIX) :]).as_posix().strip("/").removesuffix(".hea").split("/")
    if all(map(_NAME.fullmatch, parts)):
        has_version = re.fullmatch(r"\d+\.\d+(\.\d+)?", "".join(parts[1:2]))
        return parts if has_version else [parts[0], DEFAULT_VERSION, *parts[1:]]
    if strict:
        raise InputError(f"{source} is not a PhysioNet name. Write it as in physionet:apnea-ecg/a01.")
    return None


def _edf_names(record: str) -> list[str]:
    return [record] if record.endswith(EDF_SUFFIXES) else [record + suffix for suffix in EDF_SUFFIXES]


def _record_in(folder: Path, record: str) -> Path | None:
    """Return the path of the WFDB record or EDF file with this name in `folder`, or None."""
    if (folder / f"{record}.hea").is_file():
        return folder / record
    return next((folder / name for name in _edf_names(record) if (folder / name).is_file()), None)


def _is_safe(name: str) -> bool:
    """Tell whether a relative path from the server is safe to use both in a URL and on the disk."""
    return len(name) < 200 and all(map(_NAME.fullmatch, name.removesuffix("/").split("/")))


def _settle(draft: Path, path: Path) -> None:
    """Rename a finished download to `path`. It is no error if another process has put it there first."""
    try:
        draft.replace(path)
    except OSError:
        if not path.exists():  # If it does exist, another process was quicker.
            raise


def _unknown(source: str | Path, what: str, ending: str = "") -> InputError:
    """Return the error for a record or database that the server does not have."""
    return InputError(
        f"PhysioNet has no {what} {source}. Check the name, and give any version other than "
        f"{DEFAULT_VERSION}, as in physionet:DATABASE/1.0.1{ending}."
    )


@contextmanager
def _in_cache(folder: Path) -> Iterator[None]:
    """Create a folder of the cache, and report any `OSError` in the block as an unwritable cache."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise _no_cache(folder, error) from None


def _no_cache(folder: Path, error: OSError) -> MonitorError:
    return MonitorError(
        f"cannot write to the cache in {folder}: {error.strerror}. Set APNEA_MONITOR_CACHE to another folder."
    )


@contextmanager
def _downloading(source: str | Path, comfort: str = "") -> Iterator[None]:
    """Turn a failure of the network or the disk inside the block into a one-line error.

    `comfort` is a sentence to add to an error about the network.
    """
    import errno
    import ssl
    from http.client import HTTPException

    try:
        yield
    except (OSError, HTTPException) as error:
        if isinstance(error, OSError) and (error.filename or error.errno in (errno.ENOSPC, errno.EDQUOT)):
            raise _no_cache(cache_folder(), error) from None
        cause = getattr(error, "reason", error)
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise InputError(
                f"cannot download {source}: its certificate is not trusted ({cause.verify_message}). Check "
                "the computer's date. Behind a proxy, name its authority's file in SSL_CERT_FILE. Or give "
                f"the path of a copy.{comfort}"
            ) from None
        raise InputError(
            f"cannot download {source}: {getattr(cause, 'strerror', None) or cause}. "
            f"If you are offline, connect and try again, or give the path of a copy.{comfort}"
        ) from None


@dataclass
class _Download:
    """Downloads files from one folder on the server. A file gets its final name only once it is complete."""

    source: str | Path
    place: str
    folder: Path
    progress: Progress | None = None  # Bytes done, and bytes due by the end of this file.
    checksums: dict[str, str] = field(default_factory=dict)
    done_bytes: int = 0

    def database(self, progress: Progress | None) -> list[str]:
        """Download the database, except its folders of documents.

        Return the names of the listed files that the server lacks.
        """
        records, sums = self._lines(RECORDS), self._lines(CHECKSUMS)
        if not (records or sums):
            raise _unknown(self.source, "database")
        if not all(map(_is_safe, records)):
            name = next(name for name in records if not _is_safe(name))
            raise self._refusal(f"its {RECORDS} names {name[:60]!r}, which is no record")
        listed = (re.fullmatch(r"([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+)", line) for line in sums)
        homes = {record.split("/")[0] for record in records}
        self.checksums = {
            match[2]: match[1].lower()
            for match in listed
            if match and _is_safe(match[2]) and ("/" not in match[2] or match[2].split("/")[0] in homes)
        }
        names = list(self.checksums) or records
        if not 0 < len(names) <= MAX_DOWNLOAD_FILES:
            raise self._refusal(f"it lists {len(names):,} files, and 1 to {MAX_DOWNLOAD_FILES:,} are allowed")
        _log.info(f"Downloading {self.source} into {self.folder}.")

        absent = []
        for count, name in enumerate(names):

            def report(done: int, due: int | None, count: int = count, first: int = self.done_bytes) -> None:
                share = (done - first) / (due - first) if due and due > first else 0.0
                if progress:
                    progress(round(_STEPS_PER_FILE * (count + share)), _STEPS_PER_FILE * len(names))

            self.progress = report
            if not (self.file(name) if self.checksums else self.record(name)):
                absent.append(name)
        self.progress = None
        if len(absent) == len(names):
            raise self._refusal("the server has none of the files that it lists")
        # Labels that were published later, as those of a challenge's test set, have no checksum.
        endings = {PurePosixPath(name).suffix for name in self.checksums}.intersection(ANNOTATIONS)
        for name in {record + ending for record in records for ending in endings} - set(self.checksums):
            self.file(name)
        if not self.checksums:
            for name in SUBJECT_TABLES:
                self.file(name)
        if records:
            (self.folder / RECORDS).write_text("\n".join([*records, ""]))
        return absent

    def record(self, record: str) -> bool:
        """Download a WFDB record or an EDF with its annotations, and tell whether the server has either."""
        if header := self._whole(f"{record}.hea"):
            first_words = names_in(header)
            if not first_words or not all(map(_NAME.fullmatch, first_words)):
                raise self._refusal(f"the server did not send a single-segment WFDB header for {record}")
            signals = [str(PurePosixPath(record).with_name(name)) for name in first_words[1:]]
            for name in dict.fromkeys([*signals, *(record + ending for ending in ANNOTATIONS)]):
                self.file(name)
            (self.folder / record).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / f"{record}.hea").write_bytes(header)
            check_record(self.folder / record)
        elif edf := next(filter(self.file, _edf_names(record)), None):
            try:
                edf_signals(self.folder / edf)
            except InputError:
                (self.folder / edf).unlink()
                raise self._refusal(f"the server did not send a whole EDF recording for {edf}") from None
            for ending in EDF_SCORINGS:
                self.file(edf.rpartition(".")[0] + ending)
        else:
            return False
        return True

    def file(self, name: str) -> bool:
        """Download one file, resuming any partial copy, and tell whether the server has it."""
        path = self.folder / name
        if path.is_file():
            self.done_bytes += path.stat().st_size
            return True
        part = path.with_name(f".{path.name}.part")
        held = part.stat().st_size if part.is_file() else 0
        if (response := self._request(name, held)) is None:
            return False
        with response:
            self._copy(name, response, part, held if response.status == 206 else 0)
        if name in self.checksums and not path.is_file():
            with part.open("rb") as file:
                is_damaged = hashlib.file_digest(file, "sha256").hexdigest() != self.checksums[name]
            if is_damaged:
                self.done_bytes -= part.stat().st_size
                part.unlink()
                if held:
                    return self.file(name)
                raise InputError(
                    f"{name} of {self.source} does not match its published checksum. "
                    "Try again, or give the path of a copy."
                )
        _settle(part, path)
        return True

    def _copy(self, name: str, response: Any, part: Path, first: int) -> None:
        """Write a response's body into the file `part` from byte `first` on, and report the progress."""
        self.done_bytes += first
        due = None if response.length is None else self.done_bytes + response.length
        part.parent.mkdir(parents=True, exist_ok=True)
        part.touch()
        # Not appended, so that two processes at once put the same bytes in the same places.
        with part.open("r+b") as file:
            file.seek(first)
            while chunk := response.read(_CHUNK_BYTES):
                if max(self.done_bytes + len(chunk), due or 0) > MAX_DOWNLOAD_BYTES:
                    raise self._refusal(f"it is over {MAX_DOWNLOAD_BYTES >> 30} GB")
                self.done_bytes += file.write(chunk)
                if self.progress:
                    self.progress(self.done_bytes, due)
            if due is not None and self.done_bytes < due:
                raise ConnectionError(f"the connection broke during {name}")
            file.truncate()

    def _whole(self, name: str) -> bytes:
        """Return a small file's content from the server, or no bytes if the server lacks it."""
        if (response := self._request(name)) is None:
            return b""
        with response:
            content: bytes = response.read(MAX_WHOLE_FILE_BYTES + 1)
            if len(content) > MAX_WHOLE_FILE_BYTES:
                raise self._refusal(f"its {name} is over {MAX_WHOLE_FILE_BYTES >> 20} MB")
            if response.length:
                raise ConnectionError(f"the connection broke during {name}")
        return content

    def _lines(self, name: str) -> list[str]:
        return list(filter(None, map(str.strip, self._whole(name).decode("latin-1").splitlines())))

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"cannot download {self.source}: {cause}. Download it yourself, and give its path.")

    def _request(self, name: str, first: int = 0) -> Any:
        """Request a file from byte `first` on, and return the open response, or None if it is not there.

        The body starts at `first` only if the status is 206. Otherwise it is the whole file.
        """
        from urllib.error import HTTPError
        from urllib.request import Request, urlopen

        from monitor.certificates import default_context

        base = os.environ.get("APNEA_MONITOR_PHYSIONET_URL", DEFAULT_URL).rstrip("/")
        if not base.lower().startswith(("http://", "https://")) or "@" in base:
            raise InputError(
                "APNEA_MONITOR_PHYSIONET_URL must begin with http:// or https://, and have no login."
            )
        request = Request(
            f"{base}/{self.place}/{name}", headers={"Range": f"bytes={first}-"} if first else {}
        )
        try:
            return urlopen(
                request, timeout=TIMEOUT_S, context=default_context() if request.type == "https" else None
            )
        except HTTPError as error:
            error.close()
            if error.code == 404:
                return None
            if error.code == 416 and first:  # The partial copy is as long as the file, or longer.
                return self._request(name)
            advice = (
                "Download it with your account, and give its path"
                if error.code in (401, 403)
                else "Try again later"
            )
            raise InputError(f"the server answered {error.code} for {self.source}. {advice}.") from None
