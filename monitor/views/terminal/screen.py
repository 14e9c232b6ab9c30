"""The full-screen display: it follows the live loop, obeys keys and redraws what has changed."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace

from rich.console import Console
from rich.control import Control
from rich.segment import Segments

from monitor.events import DISCLAIMER, Closed, StreamInfo, Summary, Update
from monitor.views.link_health import without_figures
from monitor.views.terminal import ward
from monitor.views.terminal.console import key_reader
from monitor.views.terminal.dashboard import dashboard, dimmed, passing_notices
from monitor.views.terminal.lines import FAINT, STRONG, Line, fitted, print_rows, text
from monitor.views.terminal.state import DeviceState
from monitor.views.terminal.verdict_strip import strip_rows, summary_rows

KEY_POLL_S = 0.125
REPAINT_S = 10.0  # The whole screen is redrawn this often, in case another program has written over it.
MAX_SUMMARIES = 10_000
NOTICE_S = 120.0  # A notice that needs no action is hidden after this much of the night's time.
_STEPS = {"up": -1, "k": -1, "down": 1, "j": 1}
_PAGES = {"page-up": -1, "p": -1, "page-down": 1, "n": 1, " ": 1}


class Screen:
    """A sink that shows one device's dashboard, or the ward view where the source has many."""

    def __init__(self, console: Console, info: StreamInfo) -> None:
        self._notice = ""
        self._console = console
        self._info = info
        self._source = DeviceState("")
        self._devices: dict[str, DeviceState] = {}
        self._selected: str | None = None  # The selected device. With None, it is the one in the top row.
        self._is_open = self._is_dimmed = False
        # When each notice first appeared. The key is its text without numbers, which may keep changing.
        self._noticed_s: dict[str, float] = {}
        self._summaries: dict[str, Summary] = {}

    def notify(self, words: str) -> None:
        """Show a notice near the top of the screen, in place of the last one. An empty string removes it."""
        self._notice = words

    def publish(self, device: str, updates: list[Update]) -> None:
        state = self._devices.get(device) if device else self._source
        if state is None:
            state = self._devices[device] = DeviceState(device)
        state.take(updates)
        last = updates[-1]
        if isinstance(last, Closed):
            self._summaries[device] = last.summary
            if len(self._summaries) > MAX_SUMMARIES:
                del self._summaries[next(iter(self._summaries))]
        if device and self._info.many_devices and state.status.link.state == "ended":
            del self._devices[device]

    def frame(self, width: int, height: int) -> list[Line]:
        """Return the screen as it should now look: exactly `height` lines of `width` cells."""
        if not self._info.many_devices:
            state = self._only_device()
            folded = self._folded(state)
            if self._is_dimmed:
                rows = dimmed(state)
            else:
                rows = dashboard(state, self._info, self._notice, "q quit  d dim", width, height, folded)
        elif self._is_open and self._selected in self._devices:
            state = self._devices[self._selected]
            rows = dashboard(state, self._info, self._notice, "Esc back  q quit", width, height)
        else:
            states, selected = self._ranked()
            source, status = self._info.source, self._source.status
            rows = ward.ward_view(states, selected, source, status, self._notice, width, height)
        return [fitted(row, width) for row in (rows + [[]] * height)[:height]]

    def press(self, key: str, height: int) -> None:
        """Act on a key: dim a lone device's screen or show its notices again, or move about the ward view."""
        if not self._info.many_devices:
            self._is_dimmed = key == "d" and not self._is_dimmed
            if key == "i":
                self._noticed_s = {}
            return
        states, selected = self._ranked()
        step = _STEPS.get(key, 0) + _PAGES.get(key, 0) * ward.page_rows(height)
        if states and (step or key == "enter"):
            self._selected = states[min(max(0, selected + step), len(states) - 1)].device
            if key == "enter":
                self._is_open = True
        elif key in ("escape", "b"):
            if not self._is_open:
                self._selected = None
            self._is_open = False

    async def show(self, refresh_hz: float) -> None:
        """Draw until `q` is pressed, the terminal goes away or the task is cancelled."""
        shown: list[Line] = []
        frame_due_s = repaint_due_s = 0.0
        with suppress(OSError), key_reader() as pressed, self._console.screen():
            while True:
                keys = [key.lower() for key in pressed()]
                if "q" in keys:
                    break
                if keys or time.monotonic() >= frame_due_s:
                    frame_due_s = time.monotonic() + 0.9 / refresh_hz
                    width, height = self._console.size
                    for key in keys:
                        self.press(key, height)
                    frame = self.frame(width, height)
                    if len(shown) != height or time.monotonic() >= repaint_due_s:
                        shown, repaint_due_s = [[]] * height, time.monotonic() + REPAINT_S
                    # A terminal that stalls, as over a poor SSH link, must not stall the monitor.
                    await asyncio.to_thread(self._paint, frame, shown)
                    shown = frame
                await asyncio.sleep(min(KEY_POLL_S, 1 / refresh_hz))

    def print_summaries(self) -> None:
        """Print the summary of each device's last night, to remain after the full-screen display."""
        state, width = self._only_device(), self._console.width
        rows: list[Line] = []
        if state.labels and not self._info.many_devices:
            rows += strip_rows(state, width, state.end_s, self._info.expert)
        for device, summary in self._summaries.items():
            title = f"{device} (SIMULATED)" if self._info.simulated else device
            rows += [[], text(title, STRONG)]
            rows += summary_rows(summary)
        if self._summaries:
            rows.append(text(DISCLAIMER, FAINT))
        print_rows(self._console, rows)

    def _folded(self, state: DeviceState) -> list[str]:
        """Return the notices that have been shown for long enough to hide, and note when new ones appear."""
        if state.opened is None:
            self._noticed_s = {}
        folded = []
        for words in passing_notices(state, self._notice):
            first_seen_s = self._noticed_s.setdefault(without_figures(words), state.end_s)
            if state.end_s - first_seen_s > NOTICE_S:
                folded.append(words)
        return folded

    def _paint(self, frame: list[Line], shown: list[Line]) -> None:
        """Write to the terminal only the lines of `frame` that differ from those already `shown`."""
        changed = [
            segment
            for row, (line, old) in enumerate(zip(frame, shown, strict=True))
            if line != old
            for segment in (Control.move_to(0, row).segment, *line)
        ]
        if changed:
            self._console.print(Segments(changed), crop=False)

    def _ranked(self) -> tuple[list[DeviceState], int]:
        """Return the devices in order of urgency, and the index of the selected one."""
        states = ward.by_attention(self._devices.values())
        return states, next((row for row, state in enumerate(states) if state.device == self._selected), 0)

    def _only_device(self) -> DeviceState:
        """Return the state of a single-device source, with the source's link if that is reconnecting."""
        state = next(reversed(self._devices.values()), self._source)
        if self._source.status.link.state == "reconnecting":
            state.take([replace(state.status, link=self._source.status.link)])
        return state
