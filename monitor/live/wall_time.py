"""The date and time as the live loop goes by it, which moves in steps only when the loop is ready."""

from datetime import datetime, timedelta

from monitor.timebase.clock import Clock

LEAST_STEP_S = 60.0  # A smaller one changes nothing that a person would see.
ASK_EVERY_S = 60.0  # Whether the clock is synchronised.


class WallTime:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._zero_s = self._read_zero_s()  # The Unix time at which the elapsed time was zero.
        self._ask_at_s = clock.elapsed_s() + ASK_EVERY_S
        self.was_right = clock.is_synchronised()  # Some time before the latest step.

    def now(self) -> datetime:
        """By the clock as it stood when a step was last taken."""
        now = self._clock.now()
        step_s = now.timestamp() - self._clock.elapsed_s() - self._zero_s
        return now - timedelta(seconds=step_s if abs(step_s) >= LEAST_STEP_S else 0)

    def take_step_s(self) -> float:
        """How far the clock has been set forward since the last call. Zero for drift."""
        before_s, self._zero_s = self._zero_s, self._read_zero_s()
        if abs(self._zero_s - before_s) >= LEAST_STEP_S:
            return self._zero_s - before_s
        if not self.was_right and self._clock.elapsed_s() >= self._ask_at_s:
            self.was_right, self._ask_at_s = (
                self._clock.is_synchronised(),
                self._clock.elapsed_s() + ASK_EVERY_S,
            )
        return 0.0

    def _read_zero_s(self) -> float:
        return self._clock.now().timestamp() - self._clock.elapsed_s()
