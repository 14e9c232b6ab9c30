"""The live loop's date and time, which follow a change of the system clock only when the loop is ready."""

from datetime import datetime, timedelta

from monitor.timebase.clock import Clock

LEAST_STEP_S = 60.0  # A smaller step of the clock changes nothing that a person would see.
ASK_EVERY_S = 60.0  # How often to ask whether the clock has been synchronised.


class WallTime:
    """A view of the system clock that hides each large step until `take_step_s` is called."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._zero_s = self._read_zero_s()  # The Unix time at which the elapsed time was zero.
        self._ask_at_s = clock.elapsed_s() + ASK_EVERY_S
        self._is_right = clock.is_synchronised()
        self.was_right = self._is_right  # Whether the clock had been synchronised before the latest step.

    def now(self) -> datetime:
        """Return the present time, ignoring any step of the clock that has not been taken yet."""
        now = self._clock.now()
        step_s = now.timestamp() - self._clock.elapsed_s() - self._zero_s
        return now - timedelta(seconds=step_s if abs(step_s) >= LEAST_STEP_S else 0)

    def take_step_s(self) -> float:
        """Accept any step of the clock since the last call, and return it in seconds, forward positive.

        A change of under a minute is drift, and gives 0.
        """
        before_s, self._zero_s = self._zero_s, self._read_zero_s()
        if abs(self._zero_s - before_s) >= LEAST_STEP_S:
            self.was_right, self._is_right = self._is_right, self._clock.is_synchronised()
            return self._zero_s - before_s
        if not self._is_right and self._clock.elapsed_s() >= self._ask_at_s:
            self._is_right = self._clock.is_synchronised()
            self._ask_at_s = self._clock.elapsed_s() + ASK_EVERY_S
        return 0.0

    def _read_zero_s(self) -> float:
        return self._clock.now().timestamp() - self._clock.elapsed_s()
