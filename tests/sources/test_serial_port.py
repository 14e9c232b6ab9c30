"""Real pseudo-terminals and sockets."""

import contextlib
import errno
import os
import random
import socket
import subprocess
import sys

import numpy as np
import pytest

from firmware_sim.encoders import ENCODERS, Reading
from firmware_sim.tcp_link import TcpLink
from monitor.config import LinkSettings, Settings
from monitor.errors import InputError
from monitor.events import Link
from monitor.sources.device import Device, Expectations
from monitor.sources.serial_port import SerialPort
from tests.broker import free_port, wait_until
from tests.clocks import HurriedClock
from tests.sources.playing import Watcher

NUMBERS = np.arange(50_000) % 997
LINES = "".join(f"{number}\r\n" for number in NUMBERS).encode()


@contextlib.contextmanager
def board(kind):
    if kind == "pty":
        if sys.platform == "win32":
            pytest.skip("needs pseudo-terminals")
        from firmware_sim.pty_link import PtyLink

    with contextlib.closing(PtyLink("port", 1) if kind == "pty" else TcpLink("127.0.0.1", 0, 1)) as link:
        yield link


def packet(counter):
    return ENCODERS["packets"](Reading(np.arange(counter, counter + 100), counter, 0, 100))


def misheard(data, sent_baud, read_baud):
    """Return the bytes that a UART at `read_baud` reads when `data` is sent at `sent_baud`."""
    bits = [bit for byte in data for bit in (0, *((byte >> n) & 1 for n in range(8)), 1)]
    step, at, heard = sent_baud / read_baud, 0.0, bytearray()
    while at + 10 * step < len(bits):
        if bits[int(at)]:
            at = int(at) + 1
        else:
            heard.append(sum(bits[int(at + (n + 1.5) * step)] << n for n in range(8)))
            at += 9.5 * step
    return bytes(heard)


@pytest.mark.parametrize("kind", ["pty", "tcp"])
def test_a_file_sent_all_at_once_arrives_whole(kind):
    with board(kind) as link, Watcher(link.addresses[0], rate_hz=100) as watcher:
        wait_until(link.is_heard)
        link.send(0, LINES)
        link.unplug(0)
        stream = watcher.wait_for_samples(len(NUMBERS))
    assert np.array_equal(stream.samples, NUMBERS)
    assert (stream.gaps, set(stream.rates_hz)) == ([], {100})


@pytest.mark.parametrize("kind", ["pty", "tcp"])
def test_a_pulled_cable_is_shown_and_reconnected_and_its_time_is_kept(kind):
    with board(kind) as link, Watcher(link.addresses[0], speed=np.inf) as watcher:
        wait_until(link.is_heard)
        link.send(0, packet(0))
        watcher.wait_for_samples(100)
        link.unplug(0)
        watcher.wait_for(lambda stream: "reconnecting" in stream.states)
        wait_until(link.is_heard)
        link.send(0, packet(1000))
        stream = watcher.wait_for(lambda stream: len(stream.samples) == 200 and stream.link.lost)
    assert [gap[:2] for gap in stream.gaps] == [(1, 10)]
    assert (stream.link.state, stream.link.reconnects, stream.link.lost) == ("live", 1, 900)


def test_a_wrong_baud_rate_ends_with_its_cause():
    with board("pty") as link, Watcher(link.addresses[0]) as watcher:
        wait_until(link.is_heard)
        link.send(0, misheard(LINES[:2000], 9600, 115200))
        error = watcher.wait_for_error()
    assert isinstance(error, InputError)
    assert "the baud rate, 115200, is probably wrong" in str(error)


@pytest.mark.parametrize(
    ("sent_baud", "read_baud"), [(9600, 115200), (115200, 9600), (57600, 115200), (115200, 57600), (0, 0)]
)
def test_garbage_from_any_wrong_baud_rate_is_recognised_and_gives_no_samples(sent_baud, read_baud):
    garbage = (
        misheard(LINES[-20_000:], sent_baud, read_baud) if sent_baud else random.Random(0).randbytes(400_000)
    )
    device = Device(SerialPort("COM3", Settings()).decoder(), Expectations(100), 0)
    piece = len(garbage) // 40
    for n in range(40):
        device.receive(garbage[n * piece : (n + 1) * piece], n / 10)
    device.tick(6)
    assert "baud" in device.mistake(6)
    assert device.take() == []


def test_boot_garbage_before_a_slow_start_is_not_a_wrong_baud_rate():
    device = Device(SerialPort("COM3", Settings()).decoder(), Expectations(100), 0)
    device.receive(random.Random(0).randbytes(600) + b"\n", 0.1)
    device.tick(8)
    assert device.mistake(8) == ""
    device.receive(LINES, 9)
    assert device.position_s == 500


def test_a_file_with_no_rate_asks_for_it():
    with board("tcp") as link, Watcher(link.addresses[0], Settings(link=LinkSettings(1))) as watcher:
        wait_until(link.is_heard)
        link.send(0, LINES[:10_000])
        assert "--rate" in str(watcher.wait_for_error())


def test_a_port_that_never_existed_ends_at_once(run):
    result = run("watch", "COM250" if sys.platform == "win32" else "/dev/tty-that-never-was", "--json")
    assert result.returncode == 2
    assert "error: there is no port" in result.stderr


def test_a_port_in_use_ends_at_once():
    with board("pty") as link, Watcher(link.addresses[0]) as first:
        first.wait_for(lambda stream: stream.link.detail == "waiting for data")
        with Watcher(link.addresses[0]) as second:
            assert "is in use" in str(second.wait_for_error())


@contextlib.contextmanager
def program_that_holds(path, mode):
    """Run another program that holds the port open.

    It takes no lock and reads nothing, so that what the monitor hears is certain.
    """
    port = os.open(path, mode | os.O_NOCTTY)
    with subprocess.Popen(["sleep", "200"], pass_fds=[port]) as program:
        os.close(port)
        try:
            yield program
        finally:
            program.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists other programs' files")
def test_a_program_that_reads_the_port_without_a_lock_is_named_until_it_ends():
    with (
        board("pty") as link,
        program_that_holds(port := link.addresses[0], os.O_WRONLY),
        Watcher(port, clock=HurriedClock(hurry=20)) as watcher,
    ):
        with program_that_holds(port, os.O_RDONLY) as reader:
            watcher.wait_for(lambda stream: f"close sleep (process {reader.pid})" in stream.link.detail)
        watcher.wait_for(lambda stream: "another program" not in stream.link.detail)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists other programs' files")
def test_garbage_on_a_shared_port_is_blamed_on_the_other_program_first():
    with (
        board("pty") as link,
        program_that_holds(port := link.addresses[0], os.O_RDWR),
        Watcher(port) as watcher,
    ):
        watcher.wait_for(lambda stream: "waiting for data; another program" in stream.link.detail)
        link.send(0, random.Random(0).randbytes(8000))
        assert str(watcher.wait_for_error()).startswith(f"{port}: another program reads the port too")


@pytest.mark.skipif(sys.platform != "linux", reason="the dialout group is Linux's")
def test_a_refused_port_names_the_dialout_group(monkeypatch):
    def refuse(path, *args, open_file=os.open, **options):  # Permissions do not stop root.
        if path == link.addresses[0]:
            raise PermissionError(errno.EACCES, "Permission denied")
        return open_file(path, *args, **options)

    with board("pty") as link:
        monkeypatch.setattr(os, "open", refuse)
        with Watcher(link.addresses[0]) as watcher:
            assert "dialout" in str(watcher.wait_for_error())


def test_a_bridge_that_is_down_at_first_is_waited_for():
    port = free_port()
    with Watcher(f"SOCKET://127.0.0.1:{port}") as watcher:
        assert watcher.wait_for(lambda stream: "refused" in stream.link.detail).link.state == "connecting"
        with contextlib.closing(TcpLink("127.0.0.1", port, 1)) as link:
            wait_until(link.is_heard)
            link.send(0, packet(0))
            watcher.wait_for_samples(100)


def test_a_bridge_that_is_connected_but_silent_is_dialled_again():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with (
            Watcher(address, Settings(link=LinkSettings(1))) as watcher,
            server.accept()[0],
            server.accept()[0] as second,
        ):
            second.sendall(packet(0))
            stream = watcher.wait_for_samples(100)
    assert {"silent", "reconnecting"} <= set(stream.states)


def test_data_read_before_the_loop_hears_of_the_connection_makes_the_link_live():
    port = SerialPort("COM3", Settings())
    device = Device(port.decoder(), Expectations(speed=np.inf), 0)
    device.receive(packet(0), 0.5)
    device.tick(2.0)
    device.reconnect(port.decoder(), 3.0)
    device.receive(packet(1000), 2.99)  # The reading thread stamps it first.
    device.tick(5.0)
    assert device.link(Link("live"), 5.0).state == "live"
