"""Open a zip that a user gave, so that neither its list of files nor its content can fill the memory."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.errors import InputError
from monitor.limits import MAX_ZIP_LIST_BYTES

_HIDDEN = re.compile(r"(^|/)(\.(?!\.?/)|__MACOSX)")


class _Packed(io.FileIO):
    """A zip's file that refuses a large read. `zipfile` reads only the list of files in one piece."""

    def read(self, size: int | None = -1) -> bytes:
        if size and size > MAX_ZIP_LIST_BYTES:
            raise InputError(f"{self.name} holds too many files. Zip only those that are needed.")
        return super().read(size)


def is_hidden(name: str) -> bool:
    """Tell whether a path with forward slashes is that of a hidden file, such as those that macOS adds."""
    return bool(_HIDDEN.search(name))


@contextmanager
def open_zip(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, zipfile.ZipInfo]]]:
    """Yield a zip, and its files by their paths. Damage that shows inside the block raises `InputError`."""
    try:
        with _Packed(path) as file, zipfile.ZipFile(file) as archive:
            files = {one.filename.replace("\\", "/"): one for one in archive.infolist() if not one.is_dir()}
            # Other methods unpack in pieces of any size.
            if {one.compress_type for one in files.values()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
                raise InputError(f"{path} is packed in an unusual way. Unpack it, or zip it again.")
            yield archive, files
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeDecodeError):
        raise InputError(f"{path} is not a whole zip with no password. Zip its files again.") from None
