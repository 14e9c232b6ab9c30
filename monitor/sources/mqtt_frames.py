"""Pick the QoS 0 messages out of an MQTT 3.1.1 connection's bytes.

paho makes four system calls and a dozen objects for each message, which would be a third of a ward's work.
"""

PUBLISH = 0x30  # At QoS 0, so that it has no identifier and wants no answer.
RETAIN = 0x01
MAX_LENGTH_BYTES = 4

Message = tuple[str, bytes, bool]  # The topic, the payload, and whether it was retained.


class Sieve:
    """Splits an MQTT byte stream into QoS 0 messages and other packets.

    The stream must begin at the start of a packet, and may then be cut anywhere.
    """

    def __init__(self) -> None:
        self.others = bytearray()  # Every other packet, whole and in order, for the client library.
        self._tail = bytearray()
        self._needed = 0

    def feed(self, data: bytes) -> list[Message]:
        """Return the messages that `data` completes. Raises `ConnectionError` for bytes that are not MQTT."""
        self._tail += data
        if len(self._tail) < self._needed:
            return []
        data, start, messages = bytes(self._tail), 0, []
        while True:
            body, end = _bounds(data, start)
            if end > len(data):
                break
            if data[start] & ~RETAIN == PUBLISH:
                payload = body + 2 + int.from_bytes(data[body : body + 2])
                if payload > end:
                    raise ConnectionError("a topic is longer than its message")
                topic = data[body + 2 : payload].decode(errors="replace")
                messages.append((topic, data[payload:end], data[start] != PUBLISH))
            else:
                self.others += data[start:end]
            start = end
        del self._tail[:start]
        self._needed = end - start
        return messages


def _bounds(data: bytes, start: int) -> tuple[int, int]:
    """Return the offsets at which the body of the packet at `start` begins and ends.

    An end beyond the data means that the packet is incomplete.
    """
    length = 0
    for place, byte in enumerate(data[start + 1 : start + 1 + MAX_LENGTH_BYTES]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return start + place + 2, start + place + 2 + length
    if len(data) - start > MAX_LENGTH_BYTES:
        raise ConnectionError("a packet's length has no end")
    return len(data), len(data) + 1
