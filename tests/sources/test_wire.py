"""The decoders, against the examples in the docs and against arbitrary bytes."""

import ctypes
import json
import pickle
import re
import shutil
import struct
import subprocess
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim.encoders import ENCODERS, Reading, side_message
from monitor.sources.device import Device, Expectations
from monitor.sources.wire.decoders import MessageDecoder, StreamDecoder
from monitor.sources.wire.straps import ECG_FRAME, HEART_RATE_MEASUREMENT, StrapDecoder
from tests.conftest import ROOT
from tests.sources.playing import play

PAGE = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
EXAMPLES = [bytes.fromhex(line) for line in re.findall(r"^A5 EC .*", PAGE, re.MULTILINE)]
DESCRIBED = [
    ("packets", Reading(np.array([512, 515, -3, 1023]), 1000, 7, 250)),
    ("packets", Reading(np.array([0, 0]), 1004, 7, 250, lead_off=True)),
    ("packets", Reading(np.array([0.5, -1.25]), 0, 7, 130.146)),
    ("rr-packets", Reading(np.array([812, 1004]), 42, 7, 0)),
]
WAVE = [500 + (37 * n) % 101 for n in range(60)]


def decode(data, decoder=None, piece=None):
    decoder, piece = decoder or StreamDecoder(), piece or max(len(data), 1)
    chunks = [chunk for at in range(0, len(data), piece) for chunk in decoder.feed(data[at : at + piece])]
    return chunks + decoder.flush()


def values(chunks):
    return [value for chunk in chunks for value in chunk.values.tolist()]


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize(("example", "described"), list(zip(EXAMPLES[:-2], DESCRIBED, strict=True)))
def test_the_pages_bytes_are_what_it_says_they_are(example, described):
    wire_format, reading = described
    assert ENCODERS[wire_format](reading) == example
    (chunk,) = decode(example)
    assert chunk.values * (1000 if chunk.is_rr else 1) == pytest.approx(reading.values)
    assert (chunk.counter, chunk.boot, chunk.lead_off) == (reading.counter, 7, reading.lead_off)
    assert (chunk.rate_hz or 0, chunk.is_rr) == (reading.rate_hz, wire_format == "rr-packets")


@pytest.mark.parametrize(
    ("place", "name", "sent", "rate_hz"), [(-2, "spo2", [96, 95], 1), (-1, "acc", [[-20, 35, 998]], 25)]
)
def test_the_pages_side_messages_are_what_it_says_they_are(place, name, sent, rate_hz):
    assert side_message(name, Reading(np.array(sent), 1000, 7, rate_hz), as_json=False) == EXAMPLES[place]
    as_json = re.search(rf'^{{"{name}.*\n', PAGE, re.MULTILINE)[0].encode()
    _, from_packet, _ = decode(EXAMPLES[0] + EXAMPLES[place] + EXAMPLES[1], piece=1)
    for chunk in (from_packet, *decode(as_json)):
        assert (chunk.values.tolist(), chunk.counter, chunk.boot, chunk.rate_hz) == (sent, 1000, 7, rate_hz)


def test_the_firmwares_c_function_makes_the_pages_first_example(tmp_path):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    (tmp_path / "packet.c").write_text(f'#include "{ROOT}/firmware/arduino/ecg_serial/packet.h"\n')
    subprocess.run(["cc", "-Wall", "-Werror", "-shared", "-fPIC", "-o", "packet.so", "packet.c"], check=True)
    out, samples = ctypes.create_string_buffer(28), (ctypes.c_int16 * 4)(512, 515, -3, 1023)
    length = ctypes.CDLL(str(tmp_path / "packet.so")).ecg_packet(out, samples, 4, 1000, 250_000, 7, 0)
    assert out.raw[:length] == EXAMPLES[0]


@pytest.mark.parametrize("decoder", [StreamDecoder, MessageDecoder])
def test_the_pages_json_is_read(decoder):
    samples, intervals, lead_off = decode(
        re.search(r"```json\n(.*?)```", PAGE, re.DOTALL)[1].encode(), decoder()
    )
    assert samples.values == pytest.approx([512, 515, np.nan, 1023], nan_ok=True)
    assert (samples.rate_hz, samples.counter, samples.boot) == (250, 1000, 7)
    assert intervals.values == pytest.approx([0.812, 1.004])
    assert (intervals.is_rr, lead_off.lead_off) == (True, True)


@pytest.mark.parametrize(
    "line",
    [
        "{v}\n",
        "{v}\r",
        " {v}.00 \r\n\r\n",
        "{v},{t}\r\n",
        "{t};{v};\n",
        "{t}\t{v}\n",
        "ECG:{v}\n",
        "Signal: {v}\n",
        ">ecg:{v}\n",
        "bpm={t} EKG={v}\n",
        "BPM:61\nECG:{v}\n",
        "0 1023 {v}\n",
        "Raw value = {v}, Time: {t}\n",
    ],
)
@pytest.mark.parametrize("piece", [1, 7, None])
def test_what_hobby_boards_print_is_read_after_a_boot_banner(line, piece):
    banner = b"\xff\x00\xfe\x80rst:0x1 (POWERON_RESET),boot:0x13\r\n[  12][I] AD8232 ready\r\n"
    text = "".join(line.format(v=value, t=1000 + 10 * n) for n, value in enumerate(WAVE))
    assert values(decode(banner + text.encode(), piece=piece)) == WAVE


def test_a_real_arduino_capture_gives_its_rate_and_heart_rate(recordings):
    data = (recordings / "userfiles" / "arduino_value_millis.txt").read_bytes()
    stream = play([(0, data)], decoder=StreamDecoder())
    assert stream.duration_s == pytest.approx(916, abs=1)
    assert stream.night().median_hr_bpm == pytest.approx(53, abs=2)
    assert stream.rates_hz[0] == 81


def test_a_board_that_is_given_new_firmware_is_learnt_again():
    text = "".join(f"{value}\n" for value in WAVE) + "".join(f"ecg:{value}\n" for value in WAVE * 4)
    assert values(decode(text.encode(), piece=50))[-60:] == WAVE


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (b"512", [512]),
        (b"-0.25\n", [-0.25]),
        (b"1,2,3", [1, 2, 3]),
        (b"1 2.5 -3e2", [1, 2.5, -300]),
        (b"1\r\n2\r\n", [1, 2]),
        (b"[1, 2]", [1, 2]),
        (b'\xef\xbb\xbf{\n  "ecg": [1, 2],\n  "fs": 250\n}', [1, 2]),
        (b'{"rr": 0.8}', [0.8]),
        (b'{"rr": [800], "hr": 75}', [0.8]),
        (EXAMPLES[0] + EXAMPLES[2], [512, 515, -3, 1023, 0.5, -1.25]),
    ],
)
def test_messages_are_read(message, expected):
    assert values(decode(message, MessageDecoder())) == expected


@pytest.mark.parametrize(
    "message",
    [
        b"hello\nworld",
        b"1,2,3e",
        b'{"samples": [1, 2',
        b'{"samples": ["1"]}',
        b'{"samples": [true]}',
        b'{"samples": [[1]]}',
        b'{"samples": [1], "rate_hz": 0}',
        b'{"samples": [1], "rate_hz": NaN}',
        b'{"samples": [1], "counter": "7"}',
        b'{"samples": [1' + b"0" * 400 + b"]}",
        b'{"rr_ms": [-800]}',
        b'{"rr_ms": [1e12]}',
        b'{"temperature": 21}',
        pytest.param(b"[" * 100_000, id="nested"),
        pytest.param(b"1," * 600_000, id="oversized"),
        EXAMPLES[0][:-1],
        sealed(EXAMPLES[0][:2] + b"\x02" + EXAMPLES[0][3:-4]),
    ],
    ids=lambda message: repr(message[:40]),
)
def test_a_bad_message_is_counted_once_and_skipped(message):
    decoder = MessageDecoder()
    assert (decode(message, decoder), decoder.malformed) == ([], 1)
    assert values(decode(EXAMPLES[0], decoder)) == [512, 515, -3, 1023]


def test_every_flipped_bit_costs_exactly_its_own_packet():
    for bit in range(8 * len(EXAMPLES[0])):
        damaged = bytearray(EXAMPLES[0])
        damaged[bit // 8] ^= 1 << bit % 8
        decoder = StreamDecoder()
        chunks = decode(EXAMPLES[2] + damaged + EXAMPLES[3], decoder, piece=5)
        assert ([chunk.counter for chunk in chunks], decoder.malformed) == ([0, 42], 1)


@pytest.mark.parametrize(
    ("notification", "ticks", "lead_off"),
    [
        ("10 3C 0004", [1024], False),
        ("16 3C 0004 3303", [1024, 819], False),
        ("11 2C01 CD00", [205], False),
        ("19 3C00 1027 0004", [1024], False),
        ("14 00", [], True),
        ("00 00", [], True),
        ("11 0000", [], True),
    ],
)
def test_heart_rate_flags_place_the_intervals(notification, ticks, lead_off):
    (chunk,) = StrapDecoder().feed(HEART_RATE_MEASUREMENT + bytes.fromhex(notification))
    assert (list(chunk.values * 1024), chunk.lead_off) == (ticks, lead_off)


def test_a_strap_without_intervals_is_named_as_such():
    stream = play([(n, HEART_RATE_MEASUREMENT + b"\x00\x3c") for n in range(30)], decoder=StrapDecoder())
    assert (stream.link.state, stream.blocks) == ("silent", [])
    assert "no RR intervals" in stream.link.detail


numbers = st.integers(-(2**70), 2**70) | st.integers(0, 300) | st.floats() | st.none()
json_messages = st.dictionaries(
    st.sampled_from(["samples", "rr_ms", "rate_hz", "counter", "boot", "time_ms", "lead_off"]),
    numbers | st.lists(numbers, max_size=30),
).map(lambda message: json.dumps(message).encode() + b"\n")
sealed_nonsense = st.builds(
    lambda kind, fields, rate, body: sealed(
        struct.pack("<2sBB2sH", b"\xa5\xec", 1, kind, fields[:2], len(body) // (4 if kind in (2, 3) else 2))
        + fields[2:]
        + struct.pack("<I", rate)
        + body
    ),
    st.integers(1, 4),
    st.binary(min_size=6, max_size=6),
    st.sampled_from([0, 1, 100_000, 2_048_000]),
    st.binary(max_size=10).map(lambda body: 4 * body),
)
rows = st.lists(st.tuples(numbers, numbers), max_size=40).map(
    lambda pairs: "".join(f"{value},{stamp}\n" for value, stamp in pairs).encode()
)
stamped_rows = st.builds(
    lambda start, step: "".join(f"{n % 7},{start + n * step}\n" for n in range(120)).encode(),
    st.integers(0, 2**33),
    st.sampled_from([0, 1, 4, 0.004, 4000, 10**9]),
)
fragments = st.sampled_from(
    [*EXAMPLES, EXAMPLES[0][:9], b"\xa5", b"\xa5\xec\x01\x02\0\0\0\x04", b"!\n", b"7\n", b"{"]
)
noise = st.lists(
    st.binary(max_size=60) | fragments | json_messages | sealed_nonsense | rows | stamped_rows, max_size=30
)


class AnyNotification(StrapDecoder):
    """Decodes the same bytes as both a heart rate and an ECG frame, so that noise reaches both readers."""

    def feed(self, data):
        return super().feed(HEART_RATE_MEASUREMENT + data) + super().feed(ECG_FRAME + data)


DECODERS = [StreamDecoder, MessageDecoder, StrapDecoder, AnyNotification]


@pytest.mark.parametrize("decoder", DECODERS)
@given(pieces=noise, pause_s=st.sampled_from([0, 0.3, 7]), rate_hz=st.sampled_from([None, 100]))
def test_no_bytes_crash_a_device_or_give_a_block_that_the_engine_would_refuse(
    decoder, pieces, pause_s, rate_hz
):
    stream = play(
        [(n * pause_s, piece) for n, piece in enumerate(pieces)], decoder=decoder(), rate_hz=rate_hz
    )
    assert all(50 <= rate <= 2048 for rate in stream.rates_hz)
    assert not np.isinf(stream.samples).any()
    assert np.all(np.diff(stream.beats_s) >= 0)
    assert all(start_s < end_s < np.inf for start_s, end_s, _ in stream.gaps)


@given(pieces=noise, piece=st.integers(1, 50))
def test_the_next_good_packet_is_found_as_soon_as_it_is_whole(pieces, piece):
    decoder = StreamDecoder()
    for data in pieces:
        decoder.feed(data)
    packet = ENCODERS["packets"](Reading(np.array([11, 22, 33]), 123_456, 0, 250))
    found = [chunk for at in range(0, len(packet), piece) for chunk in decoder.feed(packet[at : at + piece])]
    assert (found[-1].counter, values(found[-1:])) == (123_456, [11, 22, 33])


@pytest.mark.parametrize("decoder", DECODERS[:2])
@given(pattern=st.binary(min_size=1, max_size=20) | fragments | json_messages)
def test_no_endless_pattern_grows_a_decoder(decoder, pattern):
    decoder = decoder()
    for _ in range(12):
        decoder.feed(pattern * (10_000 // len(pattern) + 1))
        assert len(pickle.dumps(decoder)) < 80_000


@pytest.mark.parametrize("pattern", [b"7", b"\xa5", b"\xa5\xec\x01\x02\0\0\0\x04", b"{", b"\0"])
def test_a_stream_with_no_line_end_is_not_kept(pattern):
    device = Device(StreamDecoder(), Expectations(), 0)
    for n in range(40):
        device.receive(pattern * (10_000 // len(pattern)), n)
        assert len(pickle.dumps(device)) < 80_000
