"""Parse XML safely, and recognise JSON."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.errors import InputError

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_JSON_START = re.compile(r'\{\s*"|\[\s*[\[{"]')


def parse_xml(path: Path, text: str) -> "Element":
    """Return the root of the XML in a file's text. Entities are refused, and never expanded."""
    from defusedxml import ElementTree

    try:
        root: Element = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}. Export or copy it again.") from None
    return root


def is_json(head: str) -> bool:
    """Tell whether a file that begins with this text is JSON, or a line of JSON for each record.

    A plain list of numbers does not count, nor does a table under a heading in JSON. Both read as text.
    """
    head = head.lstrip()
    if not _JSON_START.match(head):
        return False
    try:
        _, end = json.JSONDecoder().raw_decode(head)
    except (ValueError, RecursionError):  # It goes on past the head.
        return True
    return head[end:].lstrip()[:1] in ("", "{", ",")
