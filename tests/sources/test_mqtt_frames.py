import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.sources.mqtt_frames import Sieve

PING_ANSWER = b"\xd0\x00"
SUBSCRIBED = b"\x90\x03\x00\x01\x00"
AT_QOS_1 = b"\x32\x06\x00\x01t\x00\x07x"
# Lengths at the edges of one, two and three bytes, as in the standard's table.
SHORT = b"\x30\x7f\x00\x03a/b" + b"s" * 122
RETAINED = b"\x31\x80\x01\x00\x04Zo\xc3\xab" + b"r" * 122
LONG = b"\x30\x80\x80\x01\x00\x01t" + b"\x30" * 16_381
EMPTY = b"\x30\x03\x00\x01e"
STREAM = SUBSCRIBED + SHORT + RETAINED + PING_ANSWER + LONG + AT_QOS_1 + EMPTY


@given(st.lists(st.integers(0, 280) | st.integers(len(STREAM) - 20, len(STREAM))))
def test_messages_and_other_packets_come_whole_however_the_bytes_are_cut(cuts):
    sieve, edges = Sieve(), [0, *sorted(cuts), len(STREAM)]
    parts = [STREAM[start:end] for start, end in itertools.pairwise(edges)]
    assert [message for part in parts for message in sieve.feed(part)] == [
        ("a/b", b"s" * 122, False),
        ("Zoë", b"r" * 122, True),
        ("t", b"\x30" * 16_381, False),
        ("e", b"", False),
    ]
    assert sieve.others == SUBSCRIBED + PING_ANSWER + AT_QOS_1


@pytest.mark.parametrize(
    "data", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x03\x00\x09t", b"\x30\x01\x00", b"\x30\x00"]
)
def test_bytes_that_are_not_mqtt_end_the_connection(data):
    with pytest.raises(ConnectionError):
        Sieve().feed(data)
