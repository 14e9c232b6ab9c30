"""Pass one worker's updates to the sinks, and speak for its beds while it is down."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from monitor.app.service.workers.messages import Report
from monitor.events import Beat, Closed, Link, LinkState, Samples, Sink, Span, Status, Summary, Update, Vitals
from monitor.live import Plan
from monitor.night.recent import NightCheckpoint, NightOpened

STARTING = "starting the workers, which is slow the first time. Nothing is lost meanwhile"


@dataclass
class _Bed:
    """What the main process must know of a device, to close its night if the worker dies."""

    link: Link = field(default_factory=lambda: Link("connecting"))
    summary: Summary | None = None  # Of the open night, at its latest verdict.
    span: Span | None = None  # The latest.
    beats: int = 0  # Since the summary.

    def close(self) -> list[Update]:
        """Return the update that closes the open night at the end of its data, if one is open."""
        summary, span, self.summary = self.summary, self.span, None
        if not (summary and span):
            return []
        if summary.sample_rate_hz is None and isinstance(span.block, Samples):
            summary = replace(summary, sample_rate_hz=span.block.sample_rate_hz)
        return [Closed(replace(summary, duration_s=span.end_s, beats=summary.beats + self.beats))]


class Beds:
    """The devices of one worker, as the main process follows them. It is used on the event loop."""

    def __init__(self, sinks: Sequence[Sink], plan: Plan) -> None:
        # What the worker has counted of messages that belong to no device, or why it is not running.
        self.strangers = Link("live", STARTING)
        self._sinks = sinks
        self._plan = plan
        self._beds: dict[str, _Bed] = {}
        self._outage = ""  # Why the worker is down, or empty while it runs.

    @property
    def devices(self) -> tuple[str, ...]:
        return tuple(self._beds)

    def take(self, report: Report) -> None:
        """Publish a worker's updates, with the time that they took to get here added to each lag."""
        waited_s = self._plan.clock.elapsed_s() - report.since_s
        self._outage = ""
        for device, updates in report.updates:
            if not device:
                if isinstance(status := updates[-1], Status):
                    self.strangers = status.link
                continue
            bed = self._beds.get(device) or self._beds.setdefault(device, _Bed())
            for place, update in enumerate(updates):
                if isinstance(update, Span):
                    bed.span = update
                elif isinstance(update, Beat):
                    bed.beats += 1
                elif isinstance(update, Status):
                    bed.link, updates[place] = update.link, replace(update, lag_s=update.lag_s + waited_s)
                elif isinstance(update, NightOpened | NightCheckpoint):
                    bed.summary, bed.beats = update.summary, 0
                elif isinstance(update, Closed):
                    bed.summary = None
            # A device that is retired has a reason. With none, the worker is stopping or has failed.
            if bed.link.state == "ended" and bed.link.detail:
                del self._beds[device]
            self._publish(device, updates)

    def interrupt(self, cause: str) -> None:
        """Close the dead worker's nights, for the next one to carry on, and say why on every bed."""
        self._outage, self.strangers = cause, replace(self.strangers, detail=cause)
        self.repeat_outage()

    def repeat_outage(self) -> None:
        """Publish each bed's status if the worker is down, as it would have done regularly."""
        if self._outage:
            self._close_all("reconnecting", self._outage)

    def end(self) -> None:
        """Retire the beds that the worker did not, because it was down when the monitor stopped."""
        self._beds = {device: bed for device, bed in self._beds.items() if bed.link.state != "ended"}
        self._close_all("ended", "")
        self._beds.clear()

    def _close_all(self, state: LinkState, detail: str) -> None:
        warning = self._plan.warning()
        for device, bed in self._beds.items():
            bed.link = replace(bed.link, state=state, detail=detail)
            self._publish(device, [Status(0.0, bed.link, Vitals(), warning=warning), *bed.close()])

    def _publish(self, device: str, updates: list[Update]) -> None:
        for sink in self._sinks:
            sink.publish(device, updates)
