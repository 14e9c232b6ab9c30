"""Made-up outcomes, and the words that they must be given."""

import html
import re
from dataclasses import replace

from monitor.events import Oxygen
from tests.store.nights import entries, made_up_night, save_series

LIKELY = "Sleep apnea is likely"
UNCLEAR = "Unclear whether there is sleep apnea"
UNLIKELY = "Moderate or severe sleep apnea is unlikely"
CHANCES = {"likely": 0.92, "unclear": 0.4, "unlikely": 0.04, None: None}


def with_outcome(night, outcome):
    return replace(night, screening=outcome, chance_ahi_15=CHANCES[outcome])


def series_of(nights):
    """An entry a day, for each pair of an AHI and an outcome. One with no AHI has an hour assessed."""
    save_series([0] * len(nights))
    return [
        replace(entry, summary=with_outcome(made_up_night(ahi, assessed_h=1 if ahi is None else 8), outcome))
        for entry, (ahi, outcome) in zip(entries(), nights, strict=True)
    ]


def with_oxygen(night, odi3, minutes_under_90=0.0):
    return replace(night, oxygen=Oxygen(odi3, odi3 and odi3 / 2, minutes_under_90, 81.0, 95.0, 480.0))


JARGON = re.compile(r"epoch|population|held.out|p\(apnea\)|kappa|\bSVM\b|\bHRV\b|side channel", re.I)


def assert_plain(screen, *, key_below=False):
    """No jargon, and each index is spelt out where it is first met, or in the key below a table."""
    if screen.startswith("<!doctype"):
        screen = re.sub(r"(?s)<(style|script).*?</\1>", "", screen)
        screen = re.sub(r'<[^>]*?(?:aria-label|title)="([^"]*)"[^>]*>', r" \1 ", screen)
        screen = html.unescape(re.sub(r"<[^>]*>", " ", screen))
    words = " ".join(screen.split())
    assert words
    assert not JARGON.findall(words), words
    if "AHI" in words:
        assert "apnea-hypopnea index" in words.lower()[: None if key_below else words.index("AHI") + 70], (
            words
        )
    assert "ODI" not in words or "oxygen desaturation index" in words, words
