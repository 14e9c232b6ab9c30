"""Just enough MQTT 3.1.1 to publish. umqtt waits inside socket calls, which would hold up the timer."""

import errno
import select
import socket
import struct
import time

TIMEOUT_MS = 4000
POLL_MS = 5
KEEPALIVE_S = 30  # Messages flow all the time, so there is no need to ping.

_CONNECT, _CONNACK, _PUBLISH_AT_LEAST_ONCE, _PUBACK = 0x10, 0x20, 0x32, 0x40
_CLEAN_SESSION, _HAS_PASSWORD, _HAS_USER = 0x02, 0x40, 0x80
_LOGIN_REFUSED = (4, 5)


class Connection:
    """A connection to a broker. Calls sleep to let the timer run, and raise `OSError` if the link fails."""

    def __init__(self) -> None:
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._poll = select.poll()
        self._poll.register(self._socket)
        self._message_id = 0

    def open(self, ip: str, port: int, name: str, user: str, password: str) -> None:
        try:
            self._socket.connect(socket.getaddrinfo(ip, port)[0][-1])
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                raise
        login = (_text(user) + (_text(password) if password else b"")) if user else b""
        flags = _CLEAN_SESSION | (_HAS_USER | (_HAS_PASSWORD if password else 0) if user else 0)
        hello = _text("MQTT") + struct.pack(">BBH", 4, flags, KEEPALIVE_S) + _text(name) + login
        code = self._exchange(_CONNECT, hello, _CONNACK)[1]
        if code:
            raise OSError("it refuses the user or password" if code in _LOGIN_REFUSED else "it refuses us")

    def publish(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 1, and return once the broker has the message."""
        self._message_id = self._message_id % 0xFFFF + 1
        message_id = struct.pack(">H", self._message_id)
        if self._exchange(_PUBLISH_AT_LEAST_ONCE, _text(topic) + message_id + payload, _PUBACK) != message_id:
            raise OSError("it answered another message")

    def close(self) -> None:
        self._socket.close()

    def _exchange(self, kind: int, body: bytes, answer_kind: int) -> bytes:
        """Send a packet, and return the two bytes that its answer holds."""
        began_ms, head, length = time.ticks_ms(), bytearray([kind]), len(body)
        while length > 0x7F:
            head.append(length & 0x7F | 0x80)
            length >>= 7
        head.append(length)
        unsent, answer = memoryview(head + body), b""
        while len(unsent):
            self._wait(select.POLLOUT, began_ms)
            unsent = unsent[self._socket.write(unsent) or 0 :]
        while len(answer) < 4:
            self._wait(select.POLLIN, began_ms)
            part = self._socket.read(4 - len(answer))
            if part == b"":
                raise OSError("it closed the connection")
            answer += part or b""
        if answer[0] != answer_kind:
            raise OSError("it does not answer in MQTT")
        return answer[2:]

    def _wait(self, event: int, began_ms: int) -> None:
        self._poll.modify(self._socket, event)
        while time.ticks_diff(time.ticks_ms(), began_ms) < TIMEOUT_MS:
            for ready in self._poll.poll(0):
                if not ready[1] & event:
                    raise OSError("it cannot be reached")
                return
            time.sleep_ms(POLL_MS)
        raise OSError("it does not answer")


def _text(text: str) -> bytes:
    data = text.encode()
    return struct.pack(">H", len(data)) + data
