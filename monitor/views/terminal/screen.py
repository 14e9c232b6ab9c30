"""The full-screen display: it follows the live loop, obeys keys and redraws what has changed."""

import asyncio
import math
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace

from rich.console import Console
from rich.control import Control
from rich.segment import Segments

from monitor.app.service.saved_nights import SavedNights
from monitor.events import DISCLAIMER, Closed, StreamInfo, Summary, Update
from monitor.night.excerpt import Excerpt
from monitor.timebase.clock import SYSTEM_CLOCK, Clock
from monitor.views.link_health import without_figures
from monitor.views.terminal import key_help, ward
from monitor.views.terminal.console import key_reader
from monitor.views.terminal.dashboard import dashboard, dimmed, passing_notices
from monitor.views.terminal.frozen import FREEZING_KEYS, FROZEN_S, MOVING_KEYS, Frozen, faults
from monitor.views.terminal.keys import Pasted
from monitor.views.terminal.lines import (
    CAUTION,
    FAINT,
    MARK,
    STRONG,
    Line,
    fitted,
    print_rows,
    text,
    wrapped_rows,
)
from monitor.views.terminal.marks import Marking
from monitor.views.terminal.signals import LONGEST_TREND_S, TRACE_S
from monitor.views.terminal.state import DeviceState
from monitor.views.terminal.store_worker import StoreWorker
from monitor.views.terminal.verdict_strip import strip_rows, summary_rows

KEY_POLL_S = 0.125
REPAINT_S = 10.0  # The whole screen is redrawn this often, in case another program has written over it.
MAX_SUMMARIES = 10_000
NOTICE_S = 120.0  # A notice that needs no action is hidden after this much of the night's time.
MESSAGE_S = 15.0  # How long a message about a mark, or about why the screen went live, is shown.
_STEPS = {"up": -1, "k": -1, "down": 1, "j": 1}
_PAGES = {"page-up": -1, "p": -1, "page-down": 1, "n": 1}


class Screen:
    """A sink that shows one device's dashboard, or the ward view where the source has many."""

    def __init__(self, console: Console, info: StreamInfo, clock: Clock = SYSTEM_CLOCK) -> None:
        self._notice = ""
        self._console = console
        self._info = info
        self._clock = clock
        self._source = DeviceState("")
        self._devices: dict[str, DeviceState] = {}
        self._selected: str | None = None  # The selected device. With None, it is the one in the top row.
        self._is_open = self._is_dimmed = self._shows_help = self._has_quit = False
        # When each notice first appeared. The key is its text without numbers, which may keep changing.
        self._noticed_s: dict[str, float] = {}
        self._summaries: dict[str, Summary] = {}
        self._width = 80  # As it was last drawn.
        self._pressed_s = 0.0  # When the last key came.
        self._message, self._message_until_s = "", -math.inf
        self._frozen: Frozen | None = None
        self._worker: StoreWorker | None = None
        self._reading: Future[Excerpt] | None = None  # Of the moment that a frozen screen is to show.
        self._marking = Marking(self._say, clock, names_device=info.many_devices)

    @contextmanager
    def using(self, nights: SavedNights) -> Iterator[None]:
        """Store marks in these nights, and look back through them, until the block ends."""
        self._worker = self._marking.worker = StoreWorker(nights)
        try:
            yield
        finally:
            self._worker.close()

    def notify(self, words: str) -> None:
        """Show a notice near the top of the screen, in place of the last one. An empty string removes it."""
        self._notice = words

    def publish(self, device: str, updates: list[Update]) -> None:
        state = self._devices.get(device) if device else self._source
        if state is None:
            keeps_night = not (self._info.many_devices or self._worker)
            state = self._devices[device] = DeviceState(device, keeps_night=keeps_night)
        if self._frozen:
            self._take_while_frozen(self._frozen, state, updates)
        else:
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
        self._width, now_s = width, self._clock.elapsed_s()
        if self._worker:
            self._worker.deliver()
        left_s = self._pressed_s + FROZEN_S - now_s
        if left_s <= 0:
            self._frozen, self._shows_help = None, False
        state = self._shown_device()
        if self._frozen and self._frozen.state is not state:
            self._frozen = None
        keys, bar = self._keys_and_bar(state is not None, width)
        if state is None:
            states, selected = self._ranked()
            source, status = self._info.source, self._source.status
            rows = ward.ward_view(states, selected, source, status, self._notice, keys, width, height, bar)
        else:
            self._marking.refresh(state)
            folded = () if self._info.many_devices else self._folded(state)
            still = self._frozen.still(left_s, width, height) if self._frozen else None
            if self._is_dimmed and not self._marking.prompt:
                rows = dimmed(state)
            else:
                rows = dashboard(
                    state, self._info, self._notice, keys, width, height, folded, still=still, bar=bar
                )
        return [fitted(row, width) for row in (rows + [[]] * height)[:height]]

    def press(self, key: str, height: int) -> None:
        """Act on a key. `key_help` lists what each does."""
        self._pressed_s = self._clock.elapsed_s()
        if self._marking.prompt:
            self._marking.press(key)
            return
        if isinstance(key, Pasted):
            return
        key, was_dimmed, showed_help = key.lower(), self._is_dimmed, self._shows_help
        self._is_dimmed, self._shows_help = False, key == "?" and not showed_help
        if key == "q":
            self._has_quit = True
        elif key == "m":
            state = self._shown_device() or self._selected_device() or self._source
            self._marking.begin(state, self._frozen.time_s if self._frozen else None)
        elif key == "i":
            self._noticed_s = {}
        elif was_dimmed or (showed_help and key == "escape"):
            return
        elif key == "d" and not self._info.many_devices:
            self._is_dimmed, self._frozen = True, None
        elif self._frozen and key in (" ", "escape", "enter"):
            self._frozen = None
        elif key in FREEZING_KEYS or (self._frozen and key in MOVING_KEYS):
            self._look_back(key)
        elif self._info.many_devices:
            self._move_in_ward(key, height)

    async def show(self, refresh_hz: float) -> None:
        """Draw until `q` is pressed, the terminal goes away or the task is cancelled."""
        shown: list[Line] = []
        frame_due_s = repaint_due_s = 0.0
        with suppress(OSError), key_reader() as pressed, self._console.screen():
            while True:
                keys = pressed()
                if keys or time.monotonic() >= frame_due_s or (self._worker and self._worker.has_news):
                    frame_due_s = time.monotonic() + 0.9 / refresh_hz
                    width, height = self._console.size
                    for key in keys:
                        self.press(key, height)
                    if self._has_quit:
                        break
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
        rows += (text(words, CAUTION) for words in self._marking.unsaved())
        print_rows(self._console, rows)

    def _say(self, words: str) -> None:
        """Show a message above the footer for a few seconds."""
        self._message, self._message_until_s = words, self._clock.elapsed_s() + MESSAGE_S

    def _keys_and_bar(self, shows_device: bool, width: int) -> tuple[str, list[Line]]:
        """Return the footer's help on keys, and the rows above it: a message, the keys or a mark's text."""
        is_recent = self._clock.elapsed_s() < self._message_until_s
        bar = wrapped_rows(self._message, width, MARK) if is_recent else []
        if prompt := self._marking.prompt:
            return prompt.keys(), bar + prompt.rows(width)
        if not shows_device:
            keys, listed = "↑↓ select  Enter open  ? keys  q quit", key_help.WARD
        elif self._info.many_devices:
            keys, listed = "Esc back  ? keys  q quit", key_help.WARD_BED
        else:
            keys, listed = "q quit  ? keys", key_help.LONE_BED
        if self._frozen:
            keys = "Space live  ←→ look  ? keys"
        return keys, key_help.help_rows(listed, width) if self._shows_help else bar

    def _take_while_frozen(self, frozen: Frozen, state: DeviceState, updates: list[Update]) -> None:
        """Apply a device's updates, and go live if they bring a new fault or end the night that is shown.

        The fault of another device leads back to the ward view, where that device has moved up.
        """
        known, opened = faults(state), state.opened
        state.take(updates)
        news = [words for key, words in faults(state).items() if key not in known]
        if state is frozen.state and (state.opened is not opened or state.status.link.state == "ended"):
            news.append("The night has ended")
        if news:
            self._frozen, self._shows_help = None, False
            is_other = self._info.many_devices and state is not frozen.state
            if is_other:
                self._is_open = False
            whose = f"{state.device or self._info.source}: " if is_other else ""
            self._say(f"Live again. {whose}{news[0]}")

    def _look_back(self, key: str) -> None:
        """Freeze the dashboard, opening it if need be, and move to the moment that the key leads to."""
        if self._frozen is None:
            state = self._shown_device() or self._selected_device()
            if state is None or state.opened is None:
                self._say("No night is open, so there is nothing to freeze.")
                return
            self._selected, self._is_open, self._message = state.device, True, ""
            self._frozen = Frozen(state, state.end_s, state.history.latest(state.end_s), state.verdict)
        frozen, state = self._frozen, self._frozen.state
        if key not in MOVING_KEYS or (time_s := frozen.moved_s(key, self._width)) == frozen.time_s:
            return
        frozen.time_s = time_s
        if self._worker is None:
            frozen.show(state.history.earlier(time_s))
            return
        if self._reading:
            self._reading.cancel()  # A key that is held down asks faster than the disk answers.
        nights, night_id = self._worker.nights, self._worker.night_id(state)

        def fall_back(problem: str) -> None:
            frozen.show(state.history.earlier(time_s))
            self._say(f"Only the last few minutes can be shown: {problem}")

        self._reading = self._worker.start(
            lambda: nights.excerpt(night_id.result(), time_s, LONGEST_TREND_S, TRACE_S),
            lambda excerpt: frozen.show(state.history.with_stored(excerpt, time_s), excerpt.epochs),
            fall_back,
        )

    def _move_in_ward(self, key: str, height: int) -> None:
        """Select, open or close a device of the ward."""
        states, selected = self._ranked()
        step = _STEPS.get(key, 0) + _PAGES.get(key, 0) * ward.page_rows(height)
        if states and (step or key == "enter"):
            self._selected, self._frozen = states[min(max(0, selected + step), len(states) - 1)].device, None
            if key == "enter":
                self._is_open = True
        elif key in ("escape", "b"):
            if not self._is_open:
                self._selected = None
            self._is_open, self._frozen = False, None

    def _shown_device(self) -> DeviceState | None:
        """Return the device whose dashboard is on the screen, or None if the ward view is."""
        if not self._info.many_devices:
            return self._only_device()
        return self._devices.get(self._selected or "") if self._is_open else None

    def _selected_device(self) -> DeviceState | None:
        states, selected = self._ranked()
        return states[selected] if states else None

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
