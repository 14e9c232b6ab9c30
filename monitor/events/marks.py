"""A timed note that a person adds to a stored night."""

from dataclasses import dataclass

from monitor.events.values import Json


@dataclass(frozen=True, order=True)
class Mark:
    """A note about one moment of a night, such as "lights off" or "woke gasping".

    `time_s`: in seconds from the night's start. If the night is trimmed, that is the start of the trim.
    `text`: what the person wrote, on one line.
    """

    time_s: float
    text: str

    def as_json(self) -> Json:
        return {"time_s": round(self.time_s, 3), "text": self.text}
