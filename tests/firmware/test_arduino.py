"""The sketch, built with the real Arduino core and run in simavr."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from monitor.evaluation.datasets.ecg_records import read_signal
from monitor.formats import read_beat_annotations
from monitor.sources.wire.decoders import StreamDecoder
from tests.conftest import ROOT
from tests.firmware.pages import numbers, pins, row
from tests.sources.commands import watch
from tests.store.nights import load

SKETCH = ROOT / "firmware" / "arduino" / "ecg_serial" / "ecg_serial.ino"
AVR = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = AVR / "cores" / "arduino"
VARIANTS = {"UNO": "standard", "NANO": "eightanaloginputs"}
# As the core's platform.txt gives them. Debian's compiler lacks DECIMAL_DIG in C++.
FLAGS = "-Os -flto -mmcu=atmega328p -ffunction-sections -fdata-sections -DF_CPU=16000000L -DARDUINO=10819"
CPP_FLAGS = "-std=gnu++11 -fpermissive -fno-exceptions -fno-threadsafe-statics -DDECIMAL_DIG=__DECIMAL_DIG__"
CYCLES_A_SAMPLE = 16_000_000 // 250


def build(folder, board):
    def call(*words):
        subprocess.run([*map(str, words)], cwd=folder, check=True)

    flags = [*FLAGS.split(), f"-DARDUINO_AVR_{board}", f"-I{CORE}", f"-I{AVR / 'variants' / VARIANTS[board]}"]
    call("avr-gcc", "-c", "-std=gnu11", *flags, *CORE.glob("*.c"))
    call("avr-g++", "-c", "-w", *CPP_FLAGS.split(), *flags, *CORE.glob("*.cpp"))
    call("avr-gcc-ar", "rcs", "core.a", *folder.glob("*.o"))
    sketch = ["-Wall", "-Wextra", "-Werror", "-include", "Arduino.h", "-x", "c++", SKETCH, "-o", "sketch.o"]
    call("avr-g++", "-c", *CPP_FLAGS.split(), *flags, *sketch)
    call(
        "avr-gcc",
        *flags,
        "-fuse-linker-plugin",
        "-Wl,--gc-sections",
        "-o",
        "sketch.elf",
        "sketch.o",
        "core.a",
        "-lm",
    )
    return folder / "sketch.elf"


@pytest.fixture(scope="module")
def simavr(tmp_path_factory):
    if not (
        shutil.which("avr-g++")
        and shutil.which("cc")
        and CORE.is_dir()
        and Path("/usr/include/simavr").is_dir()
    ):
        pytest.skip("needs a C compiler, gcc-avr, arduino-core-avr and libsimavr-dev")
    program = tmp_path_factory.mktemp("simavr") / "uno"
    subprocess.run(["cc", "-O2", Path(__file__).with_name("uno.c"), "-o", program, "-lsimavr"], check=True)
    return program


def write_wires(millivolts, rate_hz, plus_off_s, minus_off_s):
    times_s = np.arange(len(millivolts)) / rate_hz
    levels = [(times_s >= start_s) & (times_s < end_s) for start_s, end_s in (plus_off_s, minus_off_s)]
    np.savetxt("wires", np.column_stack([np.where(np.any(levels, axis=0), 3300, millivolts), *levels]), "%d")


def test_watch_finds_the_files_beats_at_their_rate_and_the_lead_that_was_pulled(simavr, recordings, tmp_path):
    record, length_s = recordings / "mitdb" / "100", 45
    ecg_mv, rate_hz = read_signal(record)
    write_wires(
        1650 + 1100 * ecg_mv[: round(length_s * rate_hz)], rate_hz, (20.1, 26.1), (0, 0)
    )  # An AD8232's gain.
    sketch, (cable, port) = build(tmp_path, "UNO"), os.openpty()
    with watch(os.ttyname(port)) as monitor:
        monitor.wait_for(lambda: any("waiting for data" in line for line in monitor.lines()))
        subprocess.run([simavr, sketch, "wires", str(rate_hz), "1"], stdout=cable, check=True)
        monitor.wait_for_time(length_s - 0.5)
        (summary,) = monitor.stop()
        statuses = monitor.events("status")
    os.close(cable)
    os.close(port)
    assert summary["sample_rate_hz"] == 250
    assert "lead-off" in {status["link"] for status in statuses}
    assert (statuses[-1]["lost"], statuses[-1]["malformed"]) == (0, 0)

    night = load()[0]
    assert (night.gaps[0].start_s, night.gaps[0].end_s) == pytest.approx((20, 26.2), abs=0.01)
    assert night.gaps[0].reason == "lead-off"

    def in_view(times_s):
        return times_s[((times_s > 0.5) & (times_s < 19.8)) | ((times_s > 26.5) & (times_s < length_s - 1))]

    expected_s = in_view(read_beat_annotations(record, "atr"))
    assert len(expected_s) > 40
    assert in_view(night.heartbeats.times_s) == pytest.approx(expected_s, abs=0.02)


@pytest.mark.parametrize("board", VARIANTS)
def test_each_board_samples_evenly_counts_every_sample_and_has_room_to_spare(simavr, tmp_path, board):
    sketch = build(tmp_path, board)
    write_wires(np.arange(0, 3300, 1.1), 1000, (1.05, 1.06), (2.05, 2.3))
    done = subprocess.run([simavr, sketch, "wires", "1000", "0", "41"], capture_output=True, check=True)
    decoder = StreamDecoder()
    chunks = decoder.feed(done.stdout)
    assert [(one.counter, one.rate_hz, one.boot) for one in chunks] == [(50 * n, 250, 42) for n in range(14)]
    assert [n for n, one in enumerate(chunks) if one.lead_off] == [5, 10, 11]
    assert np.concatenate([one.values for one in chunks[:5]]) == pytest.approx(
        4.4 * np.arange(1, 251) * 1023 / 5000, abs=1.5
    )
    stack, fewest, most = map(int, done.stderr.split()[-3:])
    assert (fewest, most) == pytest.approx((CYCLES_A_SAMPLE,) * 2, rel=0.01)

    sizes = subprocess.run(["avr-size", sketch], capture_output=True, check=True).stdout.splitlines()[1]
    code, data, zeroed = map(int, sizes.split()[:3])
    (flash, flash_size), (memory, memory_size) = (
        numbers(row("Uno or Nano: flash")[0]),
        numbers(row("Uno or Nano: RAM, with the stack")[0]),
    )
    assert (code + data, data + zeroed + stack) == pytest.approx((flash, memory), rel=0.05)
    assert flash < flash_size / 2
    assert memory < memory_size / 2
    assert pins("Uno") == ["A0", "D10", "D11"]  # As uno.c is wired.
