"""Read a ward's MQTT messages in bulk, bypassing paho's parser. This uses internals of paho and aiomqtt."""

import asyncio
import ssl
from collections.abc import Callable
from typing import TypeAlias

import aiomqtt

from monitor.sources.mqtt_frames import Sieve

Receive: TypeAlias = Callable[[str, bytes, bool], None]  # A topic, a payload, and whether it was retained.

READ_BYTES = 120_000  # Some 700 packets. A larger buffer would be mapped afresh for each read.


def read_in_bulk(connection: aiomqtt.Client, receive: Receive) -> bool:
    """Patch the client to pass QoS 0 messages straight to `receive`, and leave other packets to paho.

    If the libraries lack the internals that this needs, it changes nothing and returns False. paho then reads
    every packet.
    """
    try:
        client, lost = connection._client, connection._disconnected
        read_socket = client._sock_recv
    except AttributeError:
        return False
    loop, sieve = asyncio.get_running_loop(), Sieve()

    def read_for_paho(bufsize: int) -> bytes:
        if not sieve.others:
            if not (data := read_socket(READ_BYTES)):
                return b""
            for message in sieve.feed(data):
                receive(*message)
            if not sieve.others:
                raise BlockingIOError
        data = bytes(sieve.others[:bufsize])
        del sieve.others[:bufsize]
        return data

    def read() -> None:
        try:
            client.loop_read()
            # The selector sees neither packets that wait in the sieve, nor what TLS has decrypted ahead.
            link = client.socket()
            if link and (sieve.others or (isinstance(link, ssl.SSLSocket) and link.pending())):
                loop.call_soon(read)
        except Exception as error:
            if not lost.done():
                lost.set_exception(error)

    client._sock_recv = read_for_paho  # type: ignore[method-assign]
    if link := client.socket():
        loop.add_reader(link.fileno(), read)
    return True
