"""A frozen dashboard: the moment that it shows, how keys move that, and the faults that end it."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from monitor.events import EarlyVerdict, Epoch
from monitor.night.live_status import LiveStatus
from monitor.night.record import LABEL_CODES
from monitor.views import readings
from monitor.views.link_health import without_figures
from monitor.views.terminal import lines
from monitor.views.terminal.dashboard import VITALS_CELLS, Still, caption, fact_line, headline, is_doubled
from monitor.views.terminal.lines import big_type, clipped, fitted, text
from monitor.views.terminal.plots import ecg_span_s, recent_rate_bpm
from monitor.views.terminal.signals import Signals
from monitor.views.terminal.state import DeviceState
from monitor.views.text import figure, hours_and_minutes

FROZEN_S = 60.0  # A frozen screen goes live again this long after the last key.
STEP_MIN, LONG_STEP_MIN = 1, 15
AFTER_PAUSE_S = 0.5  # A jump to a pause shows the beat that ends it.
_STEPS_MIN = {"up": -STEP_MIN, "down": STEP_MIN, "page-up": -LONG_STEP_MIN, "page-down": LONG_STEP_MIN}
FREEZING_KEYS = {" ", "left", "home", "["}
MOVING_KEYS = {"left", "right", "home", "end", "[", "]", *_STEPS_MIN}


@dataclass
class Frozen:
    """One moment of a device's night, which is on the screen in place of the present."""

    state: DeviceState  # It goes on following the device.
    time_s: float  # The moment that is asked for. `signals` trail it while the store is being read.
    signals: Signals
    verdict: Epoch | EarlyVerdict | None

    def moved_s(self, key: str, width: int) -> float:
        """Return the moment of the night to which one of `MOVING_KEYS` leads."""
        span_s, now_s = ecg_span_s(width), self.state.end_s
        first_s = min(span_s, now_s)
        stops_s = [min(max(stop_s, first_s), now_s) for stop_s in _stops_s(self.state)]
        targets_s = {
            "left": self.time_s - span_s,
            "right": self.time_s + span_s,
            "home": first_s,
            "end": now_s,
            "[": max((stop_s for stop_s in stops_s if stop_s < self.time_s), default=self.time_s),
            "]": min((stop_s for stop_s in stops_s if stop_s > self.time_s), default=self.time_s),
        } | {name: self.time_s + 60 * minutes for name, minutes in _STEPS_MIN.items()}
        return min(max(targets_s[key], first_s), now_s)

    def show(self, signals: Signals, epochs: Iterable[Epoch] = ()) -> None:
        """Show the moment at which `signals` end. `epochs` are stored verdicts from around it."""
        state, self.signals = self.state, signals
        verdicts: list[Epoch | EarlyVerdict] = [*state.early]
        index = math.ceil(signals.end_s / state.epoch_s) - 1
        if 0 <= index < len(state.labels):  # A later verdict in the store is from before a restart.
            # Of a ward that is not being saved, only the label is kept.
            bare = Epoch(index * state.epoch_s, state.epoch_s, list(LABEL_CODES)[state.labels[index]])
            verdicts = [*state.epochs, *epochs, bare]
        self.verdict = next(
            (one for one in verdicts if one.start_s < signals.end_s <= one.start_s + one.duration_s), None
        )

    def still(self, left_s: float, width: int, height: int) -> Still:
        """Draw FROZEN in large type, what was measured then, and how things stand now.

        `left_s` is the time until the screen goes live by itself.
        """
        state, then_s = self.state, self.signals.end_s
        clock, ago = readings.clock(state, then_s), hours_and_minutes(max(0.0, state.end_s - then_s))
        lead = headline(state)
        word = lead.word if lead.word[0].isalpha() else "warming up"
        now = text("Now: ") + text(word, lead.style + lines.STRONG) + text(f", {readings.pulse(state)} bpm")
        if state.status.spo2 is not None:
            style = lines.CAUTION if readings.has_low_oxygen(state) else lines.PLAIN
            now += text(f", oxygen {readings.oxygen(state)}", style)
        now += text(". ")
        recording = "" if state.trouble and not state.has_heart_fault else "Still recording. "
        goes_on = text(f"{recording}Live again in {math.ceil(left_s)} s.", lines.FROZEN)
        then = caption(state, self.verdict) if self.verdict else "no verdict on this moment"
        facts = [
            fact_line("Showing", clock),
            fact_line("", f"{ago} ago"),
            fact_line("Heart rate", figure(recent_rate_bpm(self.signals), missing="--") + " bpm"),
        ]
        large = big_type("FROZEN", doubled=is_doubled(width, height))
        glance = [
            fitted(text(f" {row}", lines.FROZEN), width - VITALS_CELLS) + fact
            for row, fact in zip(large, facts + [[]] * len(large), strict=False)
        ]
        glance += [
            [],
            text(" " + clipped(f"Then, {then}", width - 1), lines.FROZEN),
            text(" ") + now + goes_on,
        ]
        title = text(f"FROZEN at {clock}", lines.FROZEN + lines.STRONG)
        return Still(self.signals, glance, [title, now, goes_on, text(then, lines.FAINT)])


def _stops_s(state: DeviceState) -> list[float]:
    """Return the moments that `[` and `]` jump to: each mark, pause and spell of flutter."""
    summary, latest = state.status.summary, state.status.pause
    rhythm = summary.rhythm if summary else None
    spells = [*(rhythm.pauses if rhythm else ()), *([latest] if latest else ())]
    # The latest pause is among the night's once its beats are labelled, and rounding makes the two one.
    pauses_s = {round(pause.end_s + AFTER_PAUSE_S, 1) for pause in spells}
    flutter_s = [spell.start_s + spell.duration_s / 2 for spell in (rhythm.flutter if rhythm else ())]
    return [*(mark.time_s for mark in state.marks), *pauses_s, *flutter_s]


def faults(state: LiveStatus) -> dict[Hashable, str]:
    """Describe each thing that is wrong with a device, under a key that stays the same while it lasts.

    Apnea and low oxygen are not among them. They come every minute in a bad night, which could then never be
    looked through, so a frozen screen shows them on its line about the present.
    """
    status, found = state.status, dict[Hashable, str]()
    if state.trouble and not state.has_heart_fault:
        found["signal"] = f"No signal: {state.trouble}"
    if status.pause:
        found[status.pause] = readings.pause_notice(state) or ""
    if odd := state.odd_rate:
        found[odd.kind] = readings.odd_rate_notice(state) or ""
    if state.has_heart_fault:  # It may come back while the notice of its last spell still stands.
        found[state.trouble] = readings.odd_rate_notice(state) or ""
    if status.warning:
        found[without_figures(status.warning)] = status.warning
    return found
