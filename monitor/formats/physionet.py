"""Download a PhysioNet record once, into a cache."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import platformdirs

from monitor.errors import InputError, MonitorError
from monitor.formats.wfdb_record import BEAT_EXTENSIONS, check_record, names_in
from monitor.limits import MAX_DOWNLOAD_BYTES

Progress: TypeAlias = Callable[[int, int | None], None]  # Bytes done, and bytes due by the end of this file.

PREFIX = "physionet:"
DEFAULT_URL = "https://physionet.org/files"
DEFAULT_VERSION = "1.0.0"  # The only one that the classic databases have.
ANNOTATION_EXTENSIONS = (*BEAT_EXTENSIONS[:3], "apn", "st")
TIMEOUT_S = 20.0
MAX_HEADER_BYTES = 1 << 20
_HAS_LOGIN = re.compile(r"\w\w+:.*@")  # Its password must not be repeated as the name of a missing file.
_CHUNK_BYTES = 1 << 16
_NAME = re.compile(r"[A-Za-z0-9][\w.+-]{0,99}", re.ASCII)  # Safe both in a URL and as a file's name.


def local_path(source: str | Path, progress: Progress | None = None) -> Path:
    """The path of a source, downloaded first if it is `physionet:DATABASE[/VERSION]/RECORD`."""
    if _HAS_LOGIN.match(str(source)) and not os.path.exists(source):  # noqa: PTH110 (it never raises)
        raise InputError("that address is not a file. Only mqtt:// and mqtts:// take a login, to be watched.")
    if not str(source).lower().startswith(PREFIX):
        return Path(source)
    parts = Path(str(source)[len(PREFIX) :]).as_posix().strip("/").removesuffix(".hea").split("/")
    if len(parts) < 2 or not all(map(_NAME.fullmatch, parts)):
        raise InputError(f"{source} is not a PhysioNet record. Write it as in physionet:apnea-ecg/a01.")
    if not re.fullmatch(r"\d+\.\d+(\.\d+)?", parts[1]):
        parts.insert(1, DEFAULT_VERSION)
    folder = _cache().joinpath("physionet", *parts)
    if not (folder / f"{parts[-1]}.hea").is_file():
        _download(str(source), parts, folder, progress)
    return folder / parts[-1]


def _cache() -> Path:
    chosen = os.environ.get("APNEA_MONITOR_CACHE")
    return Path(chosen) if chosen else platformdirs.user_cache_path("apnea-monitor", appauthor=False)


def _download(source: str, parts: list[str], folder: Path, progress: Progress | None) -> None:
    """Fill a scratch folder and rename it, so that the cache never holds part of a record."""
    from http.client import HTTPException

    base = os.environ.get("APNEA_MONITOR_PHYSIONET_URL", DEFAULT_URL).rstrip("/")
    if not base.lower().startswith(("http://", "https://")) or "@" in base:
        raise InputError(
            "APNEA_MONITOR_PHYSIONET_URL must begin with http:// or https://, and have no login."
        )
    url, record = "/".join([base, *parts[:-1]]), parts[-1]
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=f".{record}-", dir=folder.parent))
    except OSError as error:
        raise MonitorError(
            f"cannot write to the cache in {folder.parent}: {error.strerror}. "
            "Set APNEA_MONITOR_CACHE to another folder."
        ) from None
    try:
        _fetch_record(source, url, record, scratch, progress)
        check_record(scratch / record)
        if not (folder / f"{record}.hea").is_file():  # Another process may have been quicker.
            shutil.rmtree(folder, ignore_errors=True)
            scratch.rename(folder)
    except (OSError, HTTPException) as error:
        if not (folder / f"{record}.hea").is_file():
            cause = getattr(error, "reason", error)
            raise InputError(
                f"cannot download {source}: {getattr(cause, 'strerror', None) or cause}. "
                "If you are offline, connect and try again, or give the path of a copy."
            ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _fetch_record(source: str, url: str, record: str, folder: Path, progress: Progress | None) -> None:
    response = _request(source, f"{url}/{record}.hea")
    if response is None:
        raise InputError(
            f"PhysioNet has no record {source}. Check the name, and give any version other than "
            f"{DEFAULT_VERSION}, as in physionet:DATABASE/1.0.1/RECORD."
        )
    with response:
        header = response.read(MAX_HEADER_BYTES)
    first_words = names_in(header)
    if not first_words or not all(map(_NAME.fullmatch, first_words)):
        raise InputError(
            f"the server did not send a single-segment WFDB header for {source}. "
            "Download the record yourself, and give its path."
        )
    (folder / f"{record}.hea").write_bytes(header)
    names = dict.fromkeys([*first_words[1:], *(f"{record}.{ending}" for ending in ANNOTATION_EXTENSIONS)])
    done = 0
    for name in names:
        if (response := _request(source, f"{url}/{name}")) is None:
            continue
        total = None if response.length is None else done + response.length
        with response, (folder / name).open("wb") as file:
            while chunk := response.read(_CHUNK_BYTES):
                done += file.write(chunk)
                if max(done, total or 0) > MAX_DOWNLOAD_BYTES:
                    raise InputError(f"{source} is over {MAX_DOWNLOAD_BYTES >> 30} GB. Download it yourself.")
                if progress:
                    progress(done, total)
        if total is not None and done < total:
            raise ConnectionError(f"the connection broke during {name}")


def _request(source: str, url: str) -> Any:
    """The open response, or None if the server has no such file."""
    from urllib.error import HTTPError
    from urllib.request import urlopen

    try:
        return urlopen(url, timeout=TIMEOUT_S)
    except HTTPError as error:
        error.close()
        if error.code == 404:
            return None
        advice = (
            "Download it with your account, and give its path"
            if error.code in (401, 403)
            else "Try again later"
        )
        raise InputError(f"the server answered {error.code} for {source}. {advice}.") from None
