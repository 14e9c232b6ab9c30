"""Turn the bytes of a file that a person saved into text, and make anyone's text safe to pass on."""

import codecs
import locale
import re

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DOS_END_OF_FILE = "\x1a"
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_NOT_ASCII = re.compile("[^\0-\x7f]")
_WRONG_CODE_PAGE = re.compile("[\xa1-\xff]{3}|\ufffd")  # No western language piles up accents like this.
# Control characters, the marks that reverse text direction, and bytes of a file name that are not text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away. None for UTF-8 and code pages, which have no mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that every ASCII character has on one side.
    even, odd = head[0:2000:2], head[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.02 * len(low):
            return encoding
    return None


def decode_text(data: bytes) -> str:
    """The text of a whole small file, with `\\n` line endings and no byte-order mark."""
    if encoding := marked_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        text = data.decode("utf-8", errors="surrogateescape")
        strays = sum(map(len, _NOT_UTF8.findall(text)))
        if strays and 2 * strays > len(_NOT_ASCII.findall(text)):
            text = data.decode(_legacy_code_page(), errors="replace")
        elif strays:  # UTF-8, into which another editor has put the odd letter.
            text = _NOT_UTF8.sub(lambda match: _from_code_page(match[0]), text)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\0")


def is_garbled(text: str) -> bool:
    """Whether `text` shows that its file was in a code page that `decode_text` could not know."""
    return bool(_WRONG_CODE_PAGE.search(text))


def _from_code_page(escaped: str) -> str:
    return escaped.encode("utf-8", errors="surrogateescape").decode(_legacy_code_page(), errors="replace")


def _legacy_code_page() -> str:
    """This computer's own where it has one, as Windows does, and otherwise the commonest."""
    name = codecs.lookup(locale.getencoding()).name
    return "cp1252" if name in ("utf-8", "ascii") else name


def printable(text: str) -> str:
    """`text` on one line, with nothing in it that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0].isspace() else "?", text)
