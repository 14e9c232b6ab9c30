"""Take a mark's text from the keyboard, store it, and keep the dashboard's list of marks up to date."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from rich.cells import cell_len

from monitor.app.nights.marking import QUICK_TEXTS
from monitor.events import Mark, Opened
from monitor.limits import MAX_MARK_LENGTH
from monitor.timebase.clock import Clock
from monitor.views import readings
from monitor.views.terminal import lines
from monitor.views.terminal.keys import Pasted
from monitor.views.terminal.lines import Line, clipped, text, wrapped_rows
from monitor.views.terminal.state import DeviceState
from monitor.views.terminal.store_worker import StoreWorker
from monitor.views.text import printable

REFRESH_S = 5.0  # How often the store is asked for marks that the page or a command has added.
UNNAMED = "mark"  # The text of a mark for which nothing is typed.
NOT_SAVING = "This night is not being saved, so it takes no marks. Start with --save."
NO_NIGHT = "No night is open, so there is nothing to mark."


@dataclass
class MarkPrompt:
    """A mark that is being typed. Its moment is fixed when the prompt opens.

    A prompt with no `night_id` only says why it takes no mark. It still swallows what is typed, so that the
    `q` of "quiet" does not end the night.
    """

    state: DeviceState
    opened: Opened | None = None  # The night, which may end while the text is typed.
    time_s: float = 0.0
    title: str = ""  # Names the moment, and in a ward the device.
    night_id: Future[int] | None = None
    typed: str = ""
    problem: str = ""

    @property
    def words(self) -> str:
        return self.typed.strip() or UNNAMED

    def edit(self, key: str) -> None:
        """Apply a key or a paste to the text. What goes past a mark's greatest length is left out."""
        if isinstance(key, Pasted) or (len(key) == 1 and key >= " "):
            self.typed = (self.typed + printable(key))[:MAX_MARK_LENGTH]
        elif key == "backspace":
            self.typed = self.typed[:-1]
        elif key == "clear":
            self.typed = ""
        elif key == "tab" and self.typed in ("", *QUICK_TEXTS):
            choices = ("", *QUICK_TEXTS, "")
            self.typed = choices[choices.index(self.typed) + 1]

    def rows(self, width: int) -> list[Line]:
        """Draw any problem, and then the end of the text with a cursor after it."""
        rows = wrapped_rows(self.problem, width, lines.CAUTION)
        if self.night_id is None:
            return rows
        title, tail = clipped(self.title, min(cell_len(self.title), width // 2)) + ": ", self.typed
        while tail and cell_len(title + tail) >= width:
            tail = tail[1:]
        return [*rows, text(title, lines.MARK + lines.STRONG) + text(tail + "█")]

    def keys(self) -> str:
        """Return the help on keys for the footer."""
        if self.night_id is None:
            return "Enter or Esc close"
        if len(self.typed) == MAX_MARK_LENGTH:
            return f"Enter save  Esc cancel  {MAX_MARK_LENGTH} characters at most"
        return "Enter save  Esc cancel  Tab usual notes"


class Marking:
    """The screen's marks. `say` shows a message, and `names_device` puts the device's name in each."""

    def __init__(self, say: Callable[[str], None], clock: Clock, *, names_device: bool) -> None:
        self.worker: StoreWorker | None = None  # None while nights are not being saved.
        self._say = say
        self._clock = clock
        self._names_device = names_device
        # The last one has the keyboard. There are more only if a mark fails while the next is being typed.
        self._prompts: list[MarkPrompt] = []
        self._reading: Future[tuple[Mark, ...]] | None = None
        self._read_of: Future[int] | None = None  # The night whose marks were read last.
        self._refresh_at_s = 0.0

    @property
    def prompt(self) -> MarkPrompt | None:
        return self._prompts[-1] if self._prompts else None

    def begin(self, state: DeviceState, time_s: float | None) -> None:
        """Open the prompt for a mark at `time_s`, or with None at the present moment."""
        if self.worker is None or state.opened is None:
            self._prompts.append(MarkPrompt(state, problem=NO_NIGHT if self.worker else NOT_SAVING))
            return
        if time_s is None:
            time_s = state.end_s
            if state.opened.live and state.status.link.state != "live":  # The night's time may stand still.
                time_s = max(time_s, (self._clock.now() - state.opened.started_at).total_seconds())
        title = f"Mark at {readings.clock(state, time_s)}"
        if self._names_device:
            title += f" for {state.device}"
        self._prompts.append(MarkPrompt(state, state.opened, time_s, title, self.worker.night_id(state)))

    def press(self, key: str) -> None:
        """Give a key to the open prompt. Enter stores the mark, and Esc drops it."""
        if isinstance(key, Pasted) or key not in ("enter", "escape"):
            self._prompts[-1].edit(key)
            return
        prompt = self._prompts.pop()
        if key == "enter" and self.worker and (night_id := prompt.night_id):
            nights, mark = self.worker.nights, Mark(prompt.time_s, prompt.words)
            self._say("Saving the mark…")
            self.worker.start(
                lambda: nights.add_mark(night_id.result(), mark),
                partial(self._saved, prompt),
                partial(self._failed, prompt),
            )

    def refresh(self, state: DeviceState) -> None:
        """Read the marks of the device on the screen again, if that is due."""
        now_s = self._clock.elapsed_s()
        is_due = now_s >= self._refresh_at_s or state.night_id is not self._read_of
        if not (is_due and self.worker and state.opened) or (self._reading and not self._reading.done()):
            return
        nights, night_id = self.worker.nights, self.worker.night_id(state)
        self._read_of, self._refresh_at_s = night_id, now_s + REFRESH_S

        def keep(marks: tuple[Mark, ...]) -> None:
            if state.night_id is night_id:
                state.marks = marks

        self._reading = self.worker.start(lambda: nights.marks(night_id.result()), keep)

    def unsaved(self) -> list[str]:
        """Describe each mark that was typed and not stored, to be printed when the screen has closed."""
        left = (one for one in self._prompts if one.night_id and (one.typed or one.problem))
        return [f"{prompt.title} was not saved: {prompt.words}" for prompt in left]

    def _saved(self, prompt: MarkPrompt, mark: Mark) -> None:
        self._say(f"{prompt.title} saved: {mark.text}")
        if prompt.state.night_id is prompt.night_id:
            prompt.state.marks = tuple(sorted({*prompt.state.marks, mark}))

    def _failed(self, prompt: MarkPrompt, problem: str) -> None:
        """Open a mark's prompt again with its text, so that Enter can try once more."""
        self._say("")
        prompt.problem = f"Not saved: {problem}"
        if self.worker and prompt.state.opened is prompt.opened:  # The night may not have been stored yet.
            prompt.night_id = self.worker.night_id(prompt.state)
        self._prompts.insert(0, prompt)
