"""Events as JSON Lines, for other programs."""

import json
import time
from collections.abc import Callable

from monitor.events import Beat, Closed, Epoch, Heading, Json, Opened, Status, Update
from monitor.views.links import gist

STATUS_EVERY_S = 10.0  # While nothing changes.


class JsonLines:
    """A sink that prints each beat, verdict and summary, and a status when it is news."""

    def __init__(self, write: Callable[[list[str]], None], heading: Heading) -> None:
        self._write = write
        self._source = heading.source
        self._marks = {"simulated": True} if heading.simulated else {}
        self._nights: dict[str, Json] = {}
        self._news: dict[str, tuple[object, float, float]] = {}  # Last said, when, and the worst lag since.

    def publish(self, device: str, updates: list[Update]) -> None:
        records: list[tuple[str, Json]] = []
        for update in updates:
            if isinstance(update, Beat):
                records.append(("beat", update.as_json()))
            elif isinstance(update, Epoch):
                records.append(("epoch", update.as_json()))
            elif isinstance(update, Status) and (status := self._status(device, update)):
                records.append(("status", status))
            elif isinstance(update, Opened):
                started_at = update.started_at.isoformat(timespec="seconds") if update.live else None
                self._nights[device] = {"subject": update.subject, "started_at": started_at}
            elif isinstance(update, Closed):
                records.append(("summary", update.summary.as_json() | self._nights.pop(device)))
        if records:
            name = device or self._source
            self._write(
                [
                    json.dumps({"type": kind, "device": name, **fields, **self._marks})
                    for kind, fields in records
                ]
            )

    def _status(self, device: str, status: Status) -> Json | None:
        news, now_s = (gist(status.link), status.fault, status.warning), time.monotonic()
        said, said_s, lag_s = self._news.pop(device, (None, 0.0, 0.0))
        lag_s = max(lag_s, status.lag_s)
        if news == said and now_s - said_s < STATUS_EVERY_S:
            self._news[device] = (said, said_s, lag_s)
            return None
        if status.link.state != "ended":
            self._news[device] = (news, now_s, 0.0)
        return status.as_json() | {"lag_s": round(lag_s, 3)}
