"""A plain log of the night, for a pipe, a file or a service."""

import time
from collections.abc import Callable
from datetime import timedelta

from monitor.events import Closed, Epoch, Heading, Link, Opened, Status, Update
from monitor.views.links import gist, link_counts, total_link
from monitor.views.summary import summary_lines
from monitor.views.text import elapsed, printable

HEALTH_EVERY_S = 60.0


class PlainLog:
    """A sink that prints each verdict, each change of link or signal, and its own health once a minute."""

    def __init__(self, write: Callable[[list[str]], None], heading: Heading) -> None:
        self._write = write
        self._heading = heading
        self._nights: dict[str, Opened] = {}
        self._statuses: dict[str, Status] = {}
        self._warning: str | None = None
        self._lag_s = 0.0
        self._health_due_s = time.monotonic() + HEALTH_EVERY_S
        self._compared = self._agreed = 0

    def publish(self, device: str, updates: list[Update]) -> None:
        lines = []
        for update in updates:
            if isinstance(update, Epoch):
                lines.append(f"{self._stamp(device, update.start_s)}{self._verdict(device, update)}")
            elif isinstance(update, Status):
                lines += [self._stamp(device, update.time_s) + words for words in self._news(device, update)]
                lines += self._health()
            elif isinstance(update, Opened):
                self._nights[device] = update
                lines.append(self._stamp(device, 0) + _opening(update))
            elif isinstance(update, Closed):
                prefix = f"{device}  " if self._heading.many_devices else ""
                lines += [prefix + line for line in summary_lines(update.summary) + self._agreement()]
                del self._nights[device]
        if lines:
            self._write([printable(line) for line in lines])

    def _stamp(self, device: str, time_s: float) -> str:
        night = self._nights.get(device)
        if night and night.live:
            stamp = f"{(night.started_at + timedelta(seconds=time_s)).astimezone():%Y-%m-%d %H:%M:%S}"
        else:
            stamp = time.strftime("%Y-%m-%d %H:%M:%S") if self._heading.live else elapsed(time_s)
        return f"{stamp}  {device or self._heading.source}  " if self._heading.many_devices else f"{stamp}  "

    def _verdict(self, device: str, epoch: Epoch) -> str:
        words = f"{epoch.label:<7}  " + (epoch.reason or f"p(apnea) {epoch.probability or 0:.2f}")
        if epoch.vitals.heart_rate_bpm is not None:
            words += f"  {epoch.vitals.heart_rate_bpm:.0f} bpm"
        expert, index = self._heading.expert, round(epoch.start_s / self._nights[device].epoch_s)
        if expert is not None and index < len(expert) and expert[index] >= 0:
            label = "apnea" if expert[index] else "normal"
            self._compared += epoch.label != "unknown"
            self._agreed += epoch.label == label
            words += f"  expert: {label}"
        return words

    def _agreement(self) -> list[str]:
        if not self._compared:
            return []
        return [
            f"Expert       agrees on {self._agreed / self._compared:.1%} of {self._compared} assessed epochs"
        ]

    def _news(self, device: str, status: Status) -> list[str]:
        before = self._statuses.pop(device, None)
        link, news = status.link, []
        if link.state != "ended":
            self._statuses[device] = status
        self._lag_s = max(self._lag_s, status.lag_s)
        if self._heading.live and (before is None or gist(link) != gist(before.link)):
            news.append(_link_words(link))
        if status.fault != (before and before.fault):
            news.append(f"signal: {status.fault or 'back'}")
        if status.warning != self._warning:
            self._warning = status.warning
            news.append(f"warning: {status.warning}" if status.warning else "warning cleared")
        return news

    def _health(self) -> list[str]:
        if time.monotonic() < self._health_due_s or not self._heading.live:
            return []
        self._health_due_s = time.monotonic() + HEALTH_EVERY_S
        lag_s, self._lag_s = self._lag_s, 0.0
        links = [status.link for device, status in self._statuses.items() if device]
        total = total_link(status.link for status in self._statuses.values())
        return [
            f"{time.strftime('%Y-%m-%d %H:%M:%S')}  status: {sum(link.state == 'live' for link in links)} of "
            f"{len(links)} live, lag {lag_s:.2f} s, {total.lost} lost, {total.dropped} dropped, "
            f"{total.malformed} malformed, {total.reconnects} reconnects"
            + (f"; {self._warning}" if self._warning else "")
        ]


def _opening(night: Opened) -> str:
    verb = "carrying on the night" if night.night_id is not None else "night begins"
    who = "a SIMULATED sleeper" if night.simulated else night.subject
    return (
        f"{verb} for {who}, model {night.model}; verdicts come {night.verdict_delay_s:.0f} s after each epoch"
    )


def _link_words(link: Link) -> str:
    details = ", ".join(filter(None, [link.detail, link_counts(link)]))
    return f"link {link.state}" + (f" ({details})" if details else "")
