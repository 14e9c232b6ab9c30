"""Read a file's bytes, gzipped or not, and write files atomically. Each failure becomes a one-line error."""

import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.errors import InputError, MonitorError
from monitor.limits import MAX_GZIP_RATIO, MAX_WHOLE_FILE_BYTES, UNCHECKED_GZIP_BYTES

# Our exports have this in their headers, so that their labels are never taken for an expert's.
EXPORTER = "apnea-monitor"
MARK_PREFIX = "Mark: "  # In an exported EDF+, this comes before what a person wrote.
STAGING = ".apnea-monitor-"  # This begins the name of a folder in which a file is being written.
PADDING = b"\0\xff\x1a \r\n"  # The bytes that cards and transfer programs fill a file out with.
_GZIP_MAGIC = b"\x1f\x8b\x08"
_CONTROL = re.compile(r"(?![\t\n\r\f\x1a\x1b])[\0-\x1f]")  # The control characters that text does not have.
_SNIFFED_CHARS = 4096


class _Unpacked(gzip.GzipFile):
    """A gzip file that raises `InputError` once it has unpacked to more than any real recording would."""

    def __init__(self, path: Path, file: io.BufferedReader) -> None:
        super().__init__(fileobj=file)
        self._path, self._packed = path, file

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if self.tell() > max(UNCHECKED_GZIP_BYTES, MAX_GZIP_RATIO * self._packed.tell()):
            raise InputError(
                f"{self._path} unpacks to over {MAX_GZIP_RATIO} times its size, which is the limit. "
                "If it is a recording, unpack it first."
            )
        return data


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedIOBase]:
    """Open a file for reading bytes, and unpack it if it is gzipped, whatever its name."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give the path of a saved file.")
        with path.open("rb") as file:
            if file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
                with _Unpacked(path, file) as unpacked:
                    yield unpacked
            else:
                yield file
    except FileNotFoundError:
        raise InputError(f"there is no file {path}. Check the path.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a gzip file that is cut short or damaged. Copy it again.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path and its rights.") from None


def content_bytes(path: Path, enough: float) -> int:
    """Return the size of a file's content in bytes, after unpacking if it is gzipped.

    Unpacking stops a little past `enough` bytes, and the size so far is then returned.
    """
    with open_bytes(path) as file:
        if not isinstance(file, _Unpacked):
            return path.stat().st_size
        while file.read(1 << 20) and file.tell() <= 1.01 * enough:
            pass
        return file.tell()


def unpadded_bytes(path: Path, start: int, size: int) -> int:
    """Return how many of the `size` bytes from `start` in a file come before any padding that ends them."""
    found = 0
    with open_bytes(path) as file:
        file.seek(start)
        for first in range(0, size, 1 << 20):
            if kept := len(file.read(1 << 20).rstrip(PADDING)):
                found = first + kept
    return min(found, size)


def read_head(path: Path, size: int = 4096) -> bytes:
    """Return up to `size` bytes from the start of a file, or refuse the file if it is empty."""
    with open_bytes(path) as file:
        head = file.read(size)
    if not head:
        raise InputError(f"{path} is empty. Save or copy it again.")
    return head


def read_whole(path: Path) -> bytes:
    """Return all of a small file's bytes, or refuse it if it is empty or over `MAX_WHOLE_FILE_BYTES`."""
    data = read_head(path, MAX_WHOLE_FILE_BYTES + 1)
    if len(data) > MAX_WHOLE_FILE_BYTES:
        raise InputError(
            f"{path} is over {MAX_WHOLE_FILE_BYTES >> 20} MB, too large for its kind. Check the path."
        )
    return data


def is_binary(content: str) -> bool:
    """Tell whether a file's decoded content is not text, going by the control characters near its end."""
    sample = content[-_SNIFFED_CHARS:]  # A serial log may open with garbage.
    return not sample or len(_CONTROL.findall(sample)) > 0.05 * len(sample)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and move that file to `path` if the block succeeds.

    Any file that was written beside it moves too. The files are private to the user, as the store is. A pipe
    or a device is written directly.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():  # A pipe or a device, such as /dev/stdout.
        yield path
        return
    path = path.resolve()
    try:
        staging = tempfile.TemporaryDirectory(prefix=STAGING, dir=path.parent)
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write in {path.parent}: {error.strerror}. Choose another folder.") from None
    with staging as folder:
        try:
            yield Path(folder) / path.name
        except OSError as error:
            raise MonitorError(f"cannot write {path}: {error.strerror or error}.") from None
        for file in Path(folder).iterdir():
            file.chmod(0o600)
            file.replace(path.with_name(file.name))
