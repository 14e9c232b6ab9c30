"""The `Chunk`: values decoded from a device's bytes, before they are placed on the timeline."""

from dataclasses import dataclass

from monitor.events import FloatArray

COUNTER_RANGE = 2**32


@dataclass(slots=True, eq=False)
class Chunk:
    """A run of samples, or of RR intervals in seconds, with whatever the device said about them."""

    values: FloatArray
    is_rr: bool = False
    rate_hz: float | None = None
    counter: int | None = None  # How many values the device made before these.
    boot: int = 0  # Changes when the device restarts.
    lead_off: bool = False  # An electrode is off. Any values only show how long that lasted.
    # The device keeps counting while the link is down, and sends its backlog afterwards.
    keeps_backlog: bool = False
    # The first chunk after a switch between ECG and RR intervals. It may overlap the previous signal.
    takes_over: bool = False
    stamps: FloatArray | None = None  # The device's timestamp for each value, in an unknown unit.
    end_time_s: float | None = None  # The device's clock at the last value.
    # The channel's name, for SpO2 or acceleration. `counter` then counts the values of the ECG or RR
    # intervals.
    side_channel: str = ""

    # The timing stages fill these in.
    arrived_s: float = 0.0
    number: int = 0  # The position in order of arrival, since the chunks of one read share `arrived_s`.
    skipped: int = 0  # How many values are known to be missing just before these.
    restarted: bool = False  # An unknown time passed just before these.
