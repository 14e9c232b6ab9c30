"""Turn the bytes of a file that a person saved into text, and make anyone's text safe to pass on."""

import codecs
import locale
import math
import re
from collections.abc import Sequence

# The library's measure of how unlike text a reading is. UTF-16 read a byte at a time scores about 4, since
# every other character is a zero. A table of numbers with a few symbols in its headings can reach 2.
_MAX_CHAOS = 3.0
_WIDE_ENCODINGS = ("utf-16", "utf-32", "utf-16-le", "utf-16-be")
_DOS_END_OF_FILE = "\x1a"
# Control characters, the marks that reverse text direction, and bytes of a file name that are not text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def _encoding_of(data: bytes, wide: Sequence[str] = _WIDE_ENCODINGS) -> str:
    """Name the encoding of `data`: the first of our candidates in which charset-normalizer can read it.

    The candidates are UTF-8, this computer's code page, Windows-1252, Latin-1 (which has a character for
    every byte), and then those in `wide`. Our files are mostly digits, with too few letters for the library
    to rank encodings by language: left to that, it reads `Søren` as `Sřren` and `µV` as Japanese.
    """
    from charset_normalizer import from_bytes  # Most commands read no text, and should start quickly.

    narrow = ["utf-8", codecs.lookup(locale.getencoding()).name, "cp1252", "iso8859-1"]
    matches = from_bytes(data, cp_isolation=[*narrow, *wide], threshold=math.inf, preemptive_behaviour=False)

    def rank(encoding: str) -> int:
        name = codecs.lookup(encoding).name
        return narrow.index(name) if name in narrow else len(narrow)

    return min(matches, key=lambda match: (match.chaos > _MAX_CHAOS, rank(match.encoding))).encoding


def decoder_for(head: bytes) -> codecs.IncrementalDecoder:
    """Return a decoder for the file that begins with `head`. Bytes that it cannot read become U+FFFD."""
    # The head may stop inside a character, which would rule out its true encoding. A cut that is at a
    # multiple of four bytes and follows an ASCII byte falls between two characters.
    end = len(head) - len(head) % 4
    while end and head[end - 1] >= 0x80:
        end -= 4
    return codecs.getincrementaldecoder(_encoding_of(head[:end]))("replace")


def decode_head(head: bytes) -> str:
    """Return the text of a file's first bytes, with `\\n` line endings and no byte-order mark."""
    return _tidied(decoder_for(head).decode(head))


def decode_text(data: bytes) -> str:
    """Return the text of a whole small file, with `\\n` line endings and no byte-order mark."""
    return _tidied(data.decode(_encoding_of(data)))


def decode_field(data: bytes) -> str:
    """Return the text of a field in a binary file, such as an EDF label, which is never UTF-16 or UTF-32."""
    return _tidied(data.decode(_encoding_of(data, wide=())))


def _tidied(text: str) -> str:
    """Make every line ending `\\n`, and drop a byte-order mark and any padding at the end of the file."""
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\0")


def is_misread_binary(text: str) -> bool:
    """Tell whether `text` is binary data that has passed for UTF-16: mostly not ASCII, and not in lines."""
    sample = text[:4096]
    line_breaks = sample.count("\n") + sample.count("\r")
    printable_ascii = sum(" " <= character <= "~" for character in sample)
    return line_breaks < len(sample) / 500 and printable_ascii < len(sample) / 2


def printable(text: str) -> str:
    """Return `text` on one line, with a space or `?` for each character that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0].isspace() else "?", text)
