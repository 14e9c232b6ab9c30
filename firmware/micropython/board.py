"""All that is special to a board: its pins, its timer and its Wi-Fi."""

import sys
import time

import network
from machine import ADC, Pin, Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# GPIO numbers of the AD8232's OUTPUT, LO+ and LO-. An ESP32's second ADC does not work beside Wi-Fi.
# These are the original ESP32's. An S2, S3, C3 or C6 needs others.
PINS = {"esp32": (34, 32, 33), "rp2": (26, 14, 15)}

_output, _plus, _minus = PINS[sys.platform]
_is_esp32 = sys.platform == "esp32"
_adc = ADC(Pin(_output), atten=ADC.ATTN_11DB) if _is_esp32 else ADC(Pin(_output))
_lo_plus, _lo_minus = Pin(_plus, Pin.IN), Pin(_minus, Pin.IN)
_timer = Timer(0 if _is_esp32 else -1)
_wifi = network.WLAN(network.STA_IF)
_wifi.active(True)  # This can take a second, so it comes before the sampling.


def read() -> int:
    """Return one ECG sample, in 12 bits."""
    return int(_adc.read_u16()) >> 4


def is_lead_off() -> bool:
    return bool(_lo_plus.value() or _lo_minus.value())


def every(period_ms: int, callback: "Callable[[int], None]") -> None:
    """Call `callback` from a timer, with `time.ticks_us()`."""
    _timer.init(mode=Timer.PERIODIC, period=period_ms, callback=lambda _: callback(time.ticks_us()))


def join(name: str, password: str) -> None:
    """Begin to join a network, and return at once."""
    _wifi.disconnect()  # An ESP32 refuses while it is still trying.
    _wifi.connect(name, password)


def is_online() -> bool:
    return bool(_wifi.isconnected())
