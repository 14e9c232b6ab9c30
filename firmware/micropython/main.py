"""An AD8232 on an ESP32 or a Pico W, sending packets over Wi-Fi and MQTT.

Read the safety notes in docs/firmware.md before you wear it. This is not a medical device.
"""

import os
import time
from binascii import hexlify

import machine

RESET_PAUSE_MS = 5000  # Time to read the error, and to press Ctrl-C.


def _reset(error: Exception) -> None:
    try:
        print("Resetting the board:", repr(error))
        time.sleep_ms(RESET_PAUSE_MS)
    except MemoryError:
        pass
    machine.reset()


try:
    import board  # This starts the Wi-Fi, which can fail.
    from mqtt import Connection
    from sampler import PACKETS_A_SECOND, Sampler
except Exception as error:
    _reset(error)

try:
    import credentials

    HAS_CREDENTIALS = True
except (ImportError, NameError, SyntaxError):  # A `NameError` would print a password that has no quotes.
    HAS_CREDENTIALS = False

FIRST_DELAY_MS, MAX_DELAY_MS = 250, 4000  # Short, since the backlog holds only a minute.
JOIN_MS = 20_000
# The wait after reconnecting. A broker that has restarted has no subscribers, and drops what it is sent. The
# monitor is back within 5 s.
SUBSCRIBER_MS = 7000
# What a broker took just before it failed may never have been passed on. The monitor drops repeats.
RESENT_PACKETS = 2 * PACKETS_A_SECOND
MESSAGE_PACKETS = 10  # The most packets in one message. A backlog then clears many times faster than it grew.
IDLE_MS = 20
GIVE_UP_MS = 300_000  # After this long with nothing sent, the radio or the timer may be stuck.


class Sender:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._name = "ecg-" + hexlify(os.urandom(4)).decode()
        self._next: int | None = None  # The first packet that no broker has taken.
        self._delay_ms = FIRST_DELAY_MS
        self._sent_ms = time.ticks_ms()

    def run(self) -> None:
        """Send, and connect again after any error. Raises `RuntimeError` after `GIVE_UP_MS` of that."""
        while not self._is_stuck():
            connection = None
            try:
                _join_wifi()
                connection = Connection()
                self._send_over(connection)
            except Exception as error:  # An ESP32 raises `RuntimeError` for some faults of its Wi-Fi.
                print("No link to the broker:", error)
            if connection:
                connection.close()
            time.sleep_ms(self._delay_ms)
            self._delay_ms = min(2 * self._delay_ms, MAX_DELAY_MS)
        raise RuntimeError("nothing could be sent for too long")

    def _is_stuck(self) -> bool:
        return bool(time.ticks_diff(time.ticks_ms(), self._sent_ms) > GIVE_UP_MS)

    def _send_over(self, connection: Connection) -> None:
        login = credentials.MQTT_USER, credentials.MQTT_PASSWORD
        connection.open(credentials.BROKER_IP, credentials.BROKER_PORT, self._name, *login)
        print("Sending to", credentials.TOPIC)
        sampler = self._sampler
        if self._next is None:
            number = self._next = sampler.made
        else:
            time.sleep_ms(SUBSCRIBER_MS)
            number = max(self._next - RESENT_PACKETS, 1)  # Packet 0 again would pass for a restart.
        while not self._is_stuck():
            number = max(number, sampler.oldest)
            end = min(sampler.made, number + MESSAGE_PACKETS)
            message = b"".join([sampler.packet(each) for each in range(number, end)])
            if message:
                connection.publish(credentials.TOPIC, message)
                self._delay_ms, self._sent_ms = FIRST_DELAY_MS, time.ticks_ms()
            else:
                time.sleep_ms(IDLE_MS)
            number, self._next = end, max(self._next, end)


def _join_wifi() -> None:
    if not board.is_online():
        began_ms = time.ticks_ms()
        board.join(credentials.WIFI_NAME, credentials.WIFI_PASSWORD)
        while not board.is_online():
            if time.ticks_diff(time.ticks_ms(), began_ms) > JOIN_MS:
                raise OSError("cannot join the Wi-Fi. Check its name and password, and that it has 2.4 GHz")
            time.sleep_ms(IDLE_MS)


def _mistake() -> str:
    """Describe a mistake in credentials.py that retrying cannot cure, or return ""."""
    if not HAS_CREDENTIALS:
        return "credentials.py is missing or mistyped. Copy credentials_example.py to it, and fill it in."
    parts = credentials.BROKER_IP.split(".")
    if len(parts) != 4 or not all(part.isdigit() and int(part) < 256 for part in parts):
        return "BROKER_IP must be an address, such as 192.168.1.10. Change it in credentials.py."
    if not credentials.TOPIC or "+" in credentials.TOPIC or "#" in credentials.TOPIC:
        return "TOPIC must be a name with no + or #, such as ecg/bed-1. Change it in credentials.py."
    return ""


try:
    if mistake := _mistake():
        print("error:", mistake)  # Exiting would restart the board, over and over.
    else:
        Sender(Sampler()).run()
except Exception as error:
    _reset(error)
