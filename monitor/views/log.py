"""Print a live night as plain or JSON lines, from a thread, for a pipe, a file or a service."""

import errno
import json
import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from datetime import timedelta
from types import TracebackType
from typing import Self, TextIO

from monitor.events import Beat, Closed, EarlyVerdict, Epoch, Json, Label, Opened, Status, StreamInfo, Update
from monitor.night.live_status import HEART_FAULTS, LiveStatus
from monitor.timebase.clock import SYSTEM_CLOCK, Clock
from monitor.views import readings
from monitor.views.link_health import StatusFilter, counts_of, gist, link_words
from monitor.views.night_wording import summary_lines
from monitor.views.text import elapsed, printable
from monitor.views.wording import chance, model_words

STAMP = "%Y-%m-%d %H:%M:%S"
HEALTH_EVERY_S = 60.0
STATUS_EVERY_S = 10.0  # How often a status is printed as JSON while nothing changes.
JSON_TYPES = {Beat: "beat", EarlyVerdict: "early", Epoch: "epoch"}
_PRINTED = (Beat, EarlyVerdict, Epoch)
# Lines gather for this long after a flush, as waking for each of a ward's lines costs more than printing it.
GATHER_S = 0.02
MAX_WAITING = 100_000  # Queued writes. That is minutes of a full ward's output, and tens of megabytes.


class PlainLog:
    """A sink that prints each verdict, each change of link, signal or heart, and its health every minute."""

    def __init__(
        self, write: Callable[[list[str]], None], info: StreamInfo, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._write = write
        self._info = info
        self._clock = clock
        self._nights: dict[str, Opened] = {}
        self._statuses: dict[str, Status] = {}
        self._hearts: dict[str, LiveStatus] = {}  # They get only the updates that heart notices need.
        self._warnings: Counter[str] = Counter()  # How many devices have each warning.
        self._lag_s = 0.0
        self._health_due_s = self._clock.monotonic_s() + HEALTH_EVERY_S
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
                self._nights[device] = update.brief()
                self._hearts[device] = LiveStatus(device, opened=self._nights[device])
                lines.append(self._stamp(device, 0) + _opening(update))
            elif isinstance(update, Closed):
                prefix = f"{device}  " if self._info.many_devices else ""
                lines += [prefix + line for line in summary_lines(update.summary) + self._agreement()]
                del self._nights[device], self._hearts[device]
        if lines:
            self._write([printable(line) for line in lines])

    def _stamp(self, device: str, time_s: float) -> str:
        """Return the start of a line: the time of this moment, and the device's name if there are many."""
        night = self._nights.get(device)
        if night and night.live:
            stamp = (night.started_at + timedelta(seconds=time_s)).astimezone().strftime(STAMP)
        else:
            stamp = time.strftime(STAMP) if self._info.live else elapsed(time_s)
        return f"{stamp}  {device or self._info.source}  " if self._info.many_devices else f"{stamp}  "

    def _verdict(self, device: str, epoch: Epoch) -> str:
        """Describe an epoch's verdict, and count whether it agrees with the expert's label, if any."""
        detail = epoch.reason or f"chance of apnea {chance(epoch.probability or 0):>3}"
        words = f"{readings.VERDICT_WORDS[epoch.label]:<8}  {detail}"
        if epoch.vitals.heart_rate_bpm is not None:
            words += f"  {epoch.vitals.heart_rate_bpm:.0f} bpm"
        if epoch.lowest_spo2 is not None:
            words += f"  oxygen {epoch.lowest_spo2:.0f}%"
        if epoch.position not in (None, epoch.reason):
            words += f"  {epoch.position}"
        expert, index = self._info.expert, round(epoch.start_s / self._nights[device].epoch_s)
        if expert is not None and index < len(expert) and expert[index] >= 0:
            label: Label = "apnea" if expert[index] else "normal"
            if epoch.label != "unknown":
                self._compared += 1
            if epoch.label == label:
                self._agreed += 1
            words += f"  expert: {readings.VERDICT_WORDS[label]}"
        return words

    def _agreement(self) -> list[str]:
        """Return a line on how often the verdicts matched the expert's, or no line without an expert."""
        if not self._compared:
            return []
        return [f"Expert       agrees on {self._agreed / self._compared:.1%} of {self._compared} verdicts"]

    def _news(self, device: str, status: Status) -> list[str]:
        """Remember a device's status, and describe each change in its link, oximeter, signal or warning."""
        before = self._statuses.pop(device, None)
        link, news = status.link, []
        if link.state != "ended":
            self._statuses[device] = status
        self._lag_s = max(self._lag_s, status.lag_s)
        if self._info.live and (before is None or gist(link) != gist(before.link)):
            news.append(f"link {link_words(link)}")
        if status.oximeter and gist(status.oximeter) != gist(before.oximeter if before else None):
            news.append(f"oximeter {link_words(status.oximeter)}")
        if _signal_fault(status) != _signal_fault(before):
            news.append(f"signal: {_signal_fault(status) or 'back'}")
        news += self._heart_news(device, status)
        return news + self._warning_news(before.warning if before else None, status)

    def _heart_news(self, device: str, status: Status) -> list[str]:
        """Report each pause of the heart, and each start and end of a very slow or very fast rate."""
        state = self._hearts.get(device)
        if state is None:
            return []
        odd_before, pause_before = state.last_odd_rate, state.status.pause
        state.take([status])
        news, odd = [], state.last_odd_rate
        if odd and (odd_before is None or odd.kind != odd_before.kind):
            news.append(readings.odd_rate_notice(state))
        elif odd_before and not odd:
            news.append(f"{readings.ODD_RATE_WORDS[odd_before.kind]}: not seen for a minute")
        if status.pause != pause_before:
            news.append(readings.pause_notice(state))
        return [f"heart: {words}" for words in news if words]

    def _warning_news(self, before: str | None, status: Status) -> list[str]:
        """Report a warning when the first device gets it, and `warning cleared` when no device has any."""
        news = []
        if status.warning and status.warning not in self._warnings:
            news.append(f"warning: {status.warning}")
        if status.warning and status.link.state != "ended":
            self._warnings[status.warning] += 1
        if before:
            self._warnings -= Counter([before])
            if not self._warnings and not status.warning:
                news.append("warning cleared")
        return news

    def _health(self) -> list[str]:
        """Return a line on the live links, the worst lag and the faults once a minute, and otherwise none."""
        if self._clock.monotonic_s() < self._health_due_s or not self._info.live:
            return []
        self._health_due_s = self._clock.monotonic_s() + HEALTH_EVERY_S
        lag_s, self._lag_s = self._lag_s, 0.0
        states = [status.link.state for device, status in self._statuses.items() if device]
        counts = counts_of(*(status.link for status in self._statuses.values()))
        words = f"{states.count('live')} of {len(states)} live, lag {lag_s:.2f} s, "
        words += ", ".join(f"{count} {name}" for name, count in counts.items())
        warning = next(iter(self._warnings), None)
        return [f"{time.strftime(STAMP)}  status: {words}" + (f"; {warning}" if warning else "")]


def _signal_fault(status: Status | None) -> str | None:
    """Return the fault of a status if it lies in the signal, and None if it lies in the heart."""
    return None if status is None or status.fault in HEART_FAULTS else status.fault


def _opening(night: Opened) -> str:
    """Announce a night that begins or resumes: whose it is, the model, and how late its verdicts come."""
    verb = "carrying on the night" if night.night_id is not None else "night begins"
    who = "a SIMULATED sleeper" if night.simulated else night.subject
    pace = f"each {night.epoch_s:g} s gets its verdict {night.verdict_delay_s:.0f} s later"
    return f"{verb} for {who}, with {model_words(night.model)}; {pace}"


class JsonLines:
    """A sink that prints each beat, verdict and summary as JSON, and a status on a change or every 10 s."""

    def __init__(self, write: Callable[[list[str]], None], info: StreamInfo) -> None:
        self._write = write
        self._source = info.source
        self._marks = {"simulated": True} if info.simulated else {}
        self._nights: dict[str, Json] = {}
        self._statuses = StatusFilter(STATUS_EVERY_S)

    def publish(self, device: str, updates: list[Update]) -> None:
        records: list[tuple[str, Json]] = []
        for update in updates:
            if isinstance(update, _PRINTED):
                records.append((JSON_TYPES[type(update)], update.as_json()))
            elif isinstance(update, Status) and (status := self._statuses.due(device, update)):
                records.append(("status", status))
            elif isinstance(update, Opened):
                started_at = update.started_at.isoformat(timespec="seconds") if update.live else None
                self._nights[device] = {"subject": update.subject, "started_at": started_at}
            elif isinstance(update, Closed):
                records.append(("summary", update.summary.as_json() | self._nights.pop(device)))
        if records:
            name, marks = device or self._source, self._marks
            self._write([json.dumps({"type": kind, "device": name} | each | marks) for kind, each in records])


class LineWriter:
    """Prints lines from a thread, so that a reader who stalls cannot stall the monitor.

    Once `MAX_WAITING` writes are queued, a `lossless` writer waits for its reader. Any other writer drops the
    new lines, and counts them in `dropped`.
    """

    def __init__(self, file: TextIO, *, lossless: bool, on_broken: Callable[[], object]) -> None:
        self.dropped = 0
        self.error: OSError | None = None  # Why output was lost. None if the reader only went away.
        self._is_terminal = file.isatty()
        self._file = file
        self._lossless = lossless
        self._on_broken = on_broken  # Called from the thread when no more can be written.
        self._waiting: queue.Queue[str | None] = queue.Queue(MAX_WAITING)
        self._thread = threading.Thread(target=self._drain, name="output", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._waiting.put(None)
        self._thread.join()

    def write(self, lines: list[str]) -> None:
        try:
            self._waiting.put("\n".join(lines) + "\n", block=self._lossless)
        except queue.Full:
            self.dropped += len(lines)

    def _drain(self) -> None:
        """Write the queued text until None arrives. After a failed write, discard the rest."""
        text: str | None = ""
        try:
            while (text := self._waiting.get()) is not None:
                self._file.write(text)
                if self._waiting.empty():
                    self._file.flush()
                    time.sleep(GATHER_S)
            self._file.flush()
        except (OSError, ValueError) as error:  # ValueError means a closed file, or unencodable text.
            if not self._has_reader_left(error):
                self.error = error if isinstance(error, OSError) else OSError(str(error))
            self._on_broken()
        while text is not None:
            text = self._waiting.get()

    def _has_reader_left(self, error: Exception) -> bool:
        """Tell whether a write failed only because the pipe or the terminal was closed."""
        code = getattr(error, "errno", None)
        return (
            isinstance(error, ConnectionError)
            or (code == errno.EIO and self._is_terminal)
            or (code == errno.EINVAL and sys.platform == "win32")  # Windows reports a closed pipe so.
        )
