"""Turn the bytes of a file that a person saved into text, and make anyone's text safe to pass on."""

import codecs
import locale
import re
import unicodedata

_DOS_END_OF_FILE = "\x1a"
# Control characters, the marks that reverse text direction, and bytes of a file name that are not text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def _encoding_of(data: bytes) -> str:
    """Name the encoding of `data`: that of its byte-order mark, else UTF-8, else a Windows code page."""
    from charset_normalizer import from_bytes  # Most commands read no text, and should start quickly.

    own = codecs.lookup(locale.getencoding()).name
    code_page = "cp1252" if own in ("utf-8", "ascii") else own
    # Our files are mostly digits, with too few letters to judge an encoding by its language. Given a sample,
    # the library reads `Søren` as `Sřren` and `µV` as Chinese, so it gets none. Latin-1 fits any bytes.
    candidates = ["utf_8", "utf_16", "utf_32", code_page, "latin_1"]
    matches = from_bytes(data, steps=1, chunk_size=0, cp_isolation=candidates, preemptive_behaviour=False)
    return matches[0].encoding


def encoding_for(head: bytes) -> str:
    """Name the encoding of the file that begins with `head`."""
    # The head may stop inside a character, which would rule out its true encoding. A cut that is at a
    # multiple of four bytes and follows an ASCII byte falls between two characters.
    end = len(head) - len(head) % 4
    while end and head[end - 1] >= 0x80:
        end -= 4
    return _encoding_of(head[:end])


def decoder_for(head: bytes) -> codecs.IncrementalDecoder:
    """Return a decoder for the file that begins with `head`. Bytes that it cannot read become U+FFFD."""
    return codecs.getincrementaldecoder(encoding_for(head))("replace")


def decode_head(head: bytes) -> str:
    """Return the text of a file's first bytes, with `\\n` line endings and no byte-order mark."""
    return _tidied(decoder_for(head).decode(head))


def decode_text(data: bytes) -> str:
    """Return the text of a whole small file, with `\\n` line endings and no byte-order mark."""
    return _tidied(data.decode(_encoding_of(data)))


def _tidied(text: str) -> str:
    """Make every line ending `\\n`, and drop a byte-order mark, zero bytes and an end-of-file mark."""
    lines = text.replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    return lines.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def folded(name: str) -> str:
    """Return a name in the form for comparing it, in which letter case, spacing and Unicode form are lost."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def printable(text: str) -> str:
    """Return `text` on one line, with a space or `?` for each character that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0].isspace() else "?", text)
