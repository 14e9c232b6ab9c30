"""Turn closed epochs into verdicts: measure their features, score them, and add the side channels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from monitor.channels.oxygen import Readings
from monitor.events import (
    MOVEMENT,
    POSITION,
    POSITIONS,
    SPO2,
    EarlyVerdict,
    Epoch,
    Event,
    Label,
    Position,
    SideSamples,
)
from monitor.hrv import Window
from monitor.hrv.ring import Cut, windows_of
from monitor.model import Model
from monitor.model.oxygen import OxygenWindow, oxygen_window
from monitor.timebase.by_second import BySecond, second_at

POSTURE_HOLD_S = 60.0  # A sample of position or movement holds for at most this long.


class Classifier:
    """One stream's model and side channels, which together turn a scored window into a verdict."""

    def __init__(
        self,
        model: Model,
        on_window: Callable[[Window], None] | None,
        on_early_window: Callable[[Window], None] | None,
    ) -> None:
        self.model = model
        self.spo2 = Readings()
        self._on_window, self._on_early_window = on_window, on_early_window
        self._sides = {
            SPO2: self.spo2,
            POSITION: BySecond(POSTURE_HOLD_S),
            MOVEMENT: BySecond(POSTURE_HOLD_S),
        }

    def take(self, block: SideSamples) -> None:
        """Store a block of a side channel. A channel other than SpO2, position or movement is ignored."""
        if block.channel in self._sides:
            self._sides[block.channel].put(block)

    def forget(self, before_s: float) -> None:
        """Let the side channels drop their samples from before `before_s`."""
        for side in self._sides.values():
            side.forget(before_s)

    def oxygen(self, due: "Due", window: Window) -> OxygenWindow | None:
        """Return the SpO2 evidence for a window's score.

        Return None for an early verdict, a model that does not use SpO2, or an epoch with no reading.
        """
        if due.is_early or not (self.model.oxygen and self._values_by_second(SPO2, window, due.horizon)):
            return None
        return oxygen_window(self.spo2, window, due.horizon)

    def verdict(self, due: "Due", window: Window, score: float | None) -> Epoch | EarlyVerdict:
        """Build the `Epoch` or `EarlyVerdict` for a window and its score, which is None if it has none."""
        position = self._position(window)
        if due.is_early:
            if self._on_early_window:
                self._on_early_window(window)
            return EarlyVerdict(*self._shared_fields(window, position, score))
        if self._on_window:
            self._on_window(window)
        spo2 = self._values_by_second(SPO2, window, due.horizon)
        movement_mg = self._values_by_second(MOVEMENT, window)
        return Epoch(
            *self._shared_fields(window, position, score),
            window.vitals,
            lowest_spo2=min(spo2) if spo2 else None,
            position=position,
            movement_mg=round(sum(movement_mg) / len(movement_mg), 1) if movement_mg else None,
            surges_s=None if score is None or position == "upright" else window.surges_s(),
        )

    def _position(self, window: Window) -> Position | None:
        """Return the body position in which most of the epoch was spent, or None if it is not known."""
        places = self._values_by_second(POSITION, window)
        if not places:
            return None
        seconds = [places.count(index) for index in range(len(POSITIONS))]
        return POSITIONS[seconds.index(max(seconds))] if any(seconds) else None

    def _values_by_second(self, channel: str, window: Window, horizon: int = 0) -> list[float]:
        """Return a side channel's value for each second of the epoch that has one."""
        side = self._sides[channel]
        if not side.end:
            return []
        first = second_at(window.start_s)
        if side.end <= first:
            return []
        end = second_at(window.start_s + window.duration_s)
        values = self.spo2.believed(first, end, horizon) if channel == SPO2 else side.between(first, end)
        return [value for value in values.tolist() if value >= 0]

    def _shared_fields(
        self, window: Window, position: Position | None, score: float | None
    ) -> tuple[float, float, Label, float | None, float | None, str | None]:
        """Return the start, duration, label, score, probability and reason of a window's verdict.

        An epoch that was spent upright is unknown, whatever its score.
        """
        start_s, duration_s = window.start_s, window.duration_s
        if position == "upright":
            return start_s, duration_s, "unknown", None, None, position
        if score is None:
            return start_s, duration_s, "unknown", None, None, window.reason
        label: Label = "apnea" if score > 0 else "normal"
        return start_s, duration_s, label, score, self.model.probability(score), None


class Due(NamedTuple):
    """A verdict that is due, queued so that it can be worked out in a batch with others."""

    classifier: Classifier
    cut: Cut
    # Whether to give an `EarlyVerdict`. It differs from `cut.spec.early`,
    # which is also true of the main ring in training.
    is_early: bool
    horizon: int  # The second at which the last closed epoch ended, or the stream did.
    events: list[Event]  # The events of the block that completed the window.
    place: int  # The index in `events` at which the verdict belongs.


def give_verdicts(batch: Sequence[Due]) -> None:
    """Work out a batch of due verdicts, and insert each into its block's events."""
    for due, verdict in zip(batch, verdicts_of(batch), strict=True):
        due.events.insert(due.place, verdict)


def verdicts_of(batch: Sequence[Due]) -> list[Epoch | EarlyVerdict]:
    """Measure and score a batch of due windows, and return their verdicts.

    The windows of any one stream must be in order.
    """
    windows = windows_of([due.cut for due in batch])
    places_by_model: dict[Model, list[int]] = {}
    for place, (due, window) in enumerate(zip(batch, windows, strict=True)):
        if window.features is not None:
            places_by_model.setdefault(due.classifier.model, []).append(place)
    scores: dict[int, float] = {}
    for model, places in places_by_model.items():
        features = [row for place in places if (row := windows[place].features) is not None]
        oxygen = [batch[place].classifier.oxygen(batch[place], windows[place]) for place in places]
        scores.update(zip(places, model.score_each(features, oxygen), strict=True))
    return [due.classifier.verdict(due, windows[place], scores.get(place)) for place, due in enumerate(batch)]
