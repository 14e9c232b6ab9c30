"""A text file as chunks of whole lines, in bytes whose ASCII characters are themselves."""

import codecs
import re
from collections.abc import Generator
from pathlib import Path

from monitor.encoding import marked_encoding
from monitor.errors import InputError
from monitor.formats.files import open_bytes
from monitor.limits import MAX_LINE_BYTES

CHUNK_BYTES = MAX_LINE_BYTES
_SNIFFED_BYTES = 4096
_PADDING = re.compile(rb"\0{16,}")
_CONTROL = bytes(set(range(32)) - set(b"\t\n\r\f\x1a\x1b"))


def line_chunks(path: Path) -> Generator[bytes, None, None]:
    """Each chunk ends with a line. Lines may end in either byte or both."""
    with open_bytes(path) as file:
        data = file.read(CHUNK_BYTES)
        encoding = marked_encoding(data)
        if encoding is None:
            _refuse_binary(path, data)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        rest = b""
        while data:
            if decoder:
                data = decoder.decode(data).replace("\ufeff", "").encode()
            # A card that lost power pads its files with zeros.
            data = rest + (data.replace(b"\0", b"") if b"\0" in data else data)
            end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
            first_end = min((at for at in map(data.find, (b"\n", b"\r")) if at >= 0), default=len(data))
            if first_end > MAX_LINE_BYTES:
                raise InputError(
                    f"{path} has a line of over {MAX_LINE_BYTES >> 20} MB. Save one sample on each line."
                )
            if end:
                yield data[:end]
            rest, data = data[end:], file.read(CHUNK_BYTES)
        if rest:
            yield rest + b"\n"


def _refuse_binary(path: Path, data: bytes) -> None:
    # A serial log may open with garbage, so the judgement is made further in.
    sample = _PADDING.sub(b"", data)[-_SNIFFED_BYTES:]
    if not sample or len(sample.translate(None, _CONTROL)) < 0.95 * len(sample):
        raise InputError(f"{path} is not text, EDF, BDF or WFDB. Export the recording as one of those.")
