"""The message that carries a person's result over their recent nights."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from monitor.events import Json

if TYPE_CHECKING:
    from monitor.person.morning import Morning

# A result whose last night is older than this is not repeated, so that its sensors expire.
REPEATED_FOR_DAYS = 14
_NULL_WITHOUT_NIGHTS = (
    *("date", "screening", "ahi", "ahi_range", "chance_ahi_15", "change", "leans", "usual", "last_night"),
    *("sleep_study", "headline", "basis", "advice", "against_usual"),
)


@dataclass(frozen=True)
class PersonMessage:
    """The fields of one `person` message, with the date of the last night that they include."""

    subject: str
    last_date: date | None  # None if the subject has no night.
    fields: Json

    @property
    def is_recent(self) -> bool:
        """Whether the message may still be repeated. One with no result says nothing that could go stale."""
        return self.last_date is None or (date.today() - self.last_date).days <= REPEATED_FOR_DAYS


def person_message(subject: str, morning: "Morning | None") -> PersonMessage:
    """Return a person's result with its wording. With no nights, the same fields are null or empty."""
    if morning is None:
        empty: Json = {
            "subject": subject,
            "nights": 0,
            "treatments": [],
            "cautions": [],
            "heart_cautions": [],
            "nights_without_rhythm": 0,
        }
        flags = dict.fromkeys(("settled", "simulated", "whole_night"), False)
        return PersonMessage(subject, None, empty | flags | dict.fromkeys(_NULL_WITHOUT_NIGHTS))

    # Imported here, on the thread that reads the store, so that the monitor starts no later for it.
    from monitor.views.trend_wording import against_usual_words, person_finding

    finding = person_finding(morning.result)
    words = {
        "headline": finding.headline,
        "basis": finding.basis,
        "advice": finding.advice,
        "cautions": finding.cautions,
        "against_usual": against_usual_words(morning),
        "whole_night": morning.is_whole_night,
    }
    return PersonMessage(subject, morning.night.date, morning.as_json() | words)
