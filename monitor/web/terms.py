"""Say a command's way out in the terms of the page, which has fields and buttons in place of flags."""

import re
from collections.abc import Callable

_FIELDS = {
    "rate": "Sample rate",
    "start": "Start",
    "channel": "Column",
    "kind": "Content",
    "time-unit": "Unit",
}
_FLAG = f"--({'|'.join(_FIELDS)})"
_PHRASES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r",? 0 rows skipped": "",
    r"\b([\d,]+) (rows?) skipped": r"\1 unreadable \2 left out",
    r", and this one to --oximeter\.": " first, and then add this one under Oximeter, on that night's page.",
    r"give it to --oximeter": "add it under Oximeter, on its night's page",
    r"Give it to --scoring, beside a recording": "Upload the recording that it belongs to",
    r"Export (the|that) night with --table beats[^.]*": r"Download \1 night's CSV of beats instead",
    r"Choose another --table|Export its beats with --table beats|Use --format wfdb": "Choose another file",
    r"List them with: apnea-monitor nights": "Choose one under Nights.",
    r"Choose one with --subject NAME": "Choose one under Nights",
    r"(?i)run `apnea-monitor nights rescore`": 'press "Judge again" on the night\'s page',
    r"Record one with apnea-monitor watch ble, or import one with .*": "Upload one under Nights.",
    r'--start "([^"]*)" gives the other': r'for the other, upload it again with "Start" set to \1',
    rf"(?<=^error: ){_FLAG} (?=.* is (not|one))": lambda found: f'"{_FIELDS[found[1]]}": ',
    rf"{_FLAG} (\d+(?:\.\d+)?|ecg|intervals|beats|ECG|s or ms)\b": lambda found: (
        f'"{_FIELDS[found[1]]}" set to {found[2]}'
    ),
    rf"{_FLAG}( HZ)?": lambda found: f'"{_FIELDS[found[1]]}"',
    r', as in ("[A-Z][a-z ]+") set to ': r" under \1, as in ",
}


def in_page_terms(text: str) -> str:
    for pattern, words in _PHRASES.items():
        text = re.sub(pattern, words, text)
    return text
