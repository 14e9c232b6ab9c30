"""Small databases in the real layouts, from simulated sleepers. They test plumbing, not accuracy."""

from datetime import date, time

import edfio
import numpy as np
import wfdb
import xlwt

from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg

MINUTES = 40
UCDDB_START_S = 23 * 3600 + 50 * 60
# Record: age, which here tells the people apart, and share of apnea.
APNEA_ECG = {
    "a01": (51, 0.7),
    "a02": (51, 0.6),
    "a03": (38, 0.6),
    "c01": (29, 0),
    "x01": (38, 0.7),
    "x02": (44, 0),
}


def write_apnea_ecg_record(folder, name, sleeper):
    minutes = sleeper.is_apnea(60)
    (folder / f"{name}.hea").write_text(
        f"{name} 1 100 {len(minutes) * 6000}\n{name}.dat 16 200 12 0 0 0 0 ECG\n"
    )
    beats = np.round(100 * sleeper.beat_times_s).astype(int)
    wfdb.wrann(name, "qrs", beats, ["N"] * len(beats), write_dir=str(folder))
    symbols = ["A" if is_apnea else "N" for is_apnea in minutes]
    wfdb.wrann(name, "apn", 6000 * np.arange(len(minutes)), symbols, write_dir=str(folder))


def write_databases(data):
    for name in ("apnea-ecg", "ucddb", "slpdb"):
        (data / name).mkdir()
    lines = ["Record\tLength\tnon-apn\tapnea\thours\tAI\tHI\tAHI\tAge\tSex\theight\tweight"]
    for seed, (name, (age, share)) in enumerate(APNEA_ECG.items()):
        write_apnea_ecg_record(
            data / "apnea-ecg", name, simulate_sleeper(60 * MINUTES, seed, apnea_share=share)
        )
        lines.append(f"{name}\t{MINUTES}\t0\t0\t0\t0\t0\t{70 * share}\t{age}\tM\t180\t80")
    (data / "apnea-ecg" / "additional-information.txt").write_text("\n".join(lines))

    sleeper = simulate_sleeper(60 * MINUTES, 10)
    (data / "ucddb" / "subjects.csv").write_text("record,start_time,ahi\nucddb002,23:50:00,35\n")
    np.savetxt(data / "ucddb" / "ucddb002_beats.txt", sleeper.beat_times_s, "%.2f")
    write_events(data / "ucddb" / "ucddb002_respevt.txt", sleeper)

    sleeper, folder = simulate_sleeper(60 * MINUTES, 11), data / "slpdb"
    (folder / "slp01a.hea").write_text(f"slp01a 1 250 {MINUTES * 15000}\nslp01a.dat 212 200 12 0 0 0 0 ECG\n")
    beats = np.round(250 * sleeper.beat_times_s).astype(int)
    wfdb.wrann("slp01a", "ecg", beats, ["N"] * len(beats), write_dir=str(folder))
    notes = ["2 OA" if is_apnea else "2" for is_apnea in sleeper.is_apnea(30)]
    starts = np.maximum(7500 * np.arange(len(notes)), 1)
    wfdb.wrann("slp01a", "st", starts, ['"'] * len(notes), aux_note=notes, write_dir=str(folder))
    return data


def clock(seconds):
    return f"{int(seconds) // 3600 % 24:02}:{int(seconds) // 60 % 60:02}:{int(seconds) % 60:02}"


def write_events(path, sleeper):
    events = [
        f"{clock(UCDDB_START_S + onset_s)}  APNEA-O           {end_s - onset_s:.0f}"
        for onset_s, end_s in sleeper.apneas_s
    ]
    path.write_text("\n".join([" Time       Type   PB/CS  Duration", *events, "\x1a"]))


def ecg_of(sleeper, rate_hz, minutes):
    return np.concatenate(list(synthesize_ecg(sleeper.beat_times_s, rate_hz, 60 * minutes)))


def write_published_ucddb(folder, ahis, minutes=15):
    """As PhysioNet has it. The Holter's clock is a placeholder there too. Returns the sleepers."""
    folder.mkdir(parents=True, exist_ok=True)
    book, sleepers = xlwt.Workbook(), {}
    sheet = book.add_sheet("Sheet1")
    table = [("S/No", "Study Number", "Gender", "PSG Start Time", "PSG AHI")]
    for number, (name, ahi) in enumerate(ahis.items(), 1):
        sleepers[name] = sleeper = simulate_sleeper(60 * minutes, 30 + number, apnea_share=0.6)
        ecg, seconds = ecg_of(sleeper, 128, minutes), np.arange(60 * minutes * 8) / 8
        signals = [
            edfio.EdfSignal(np.sin(seconds), 8, label="Lefteye"),
            edfio.EdfSignal(ecg, 128, label="ECG"),
            edfio.EdfSignal(sleeper.spo2(seconds), 8, label="SpO2", physical_range=(0, 100)),
        ]
        holter = [edfio.EdfSignal(5 + ecg, 128, label="chan 1")]
        for ending, own, start in (".rec", signals, time(23, 50)), ("_lifecard.edf", holter, time(9, 1, 17)):
            recording = edfio.Recording(startdate=date(2006, 1, 1))
            edfio.Edf(own, recording=recording, starttime=start).write(folder / f"{name}{ending}")
        write_events(folder / f"{name}_respevt.txt", sleeper)
        (folder / f"{name}_stage.txt").write_text("0\r\n" * 6 + "3\r\n" * (2 * minutes - 6))
        table.append((number, name.upper(), "M", 0.993, ahi))
    for row, cells in enumerate(table):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(folder / "SubjectDetails.xls")
    (folder / "RECORDS").write_text("".join(f"{name}.rec\n{name}_lifecard.edf\n" for name in ahis))
    return sleepers


def write_signals(folder, name, rate_hz, signals):
    values, count = np.column_stack(list(signals.values())), len(signals)
    wfdb.wrsamp(
        name, rate_hz, ["mV"] * count, list(signals), values, fmt=["16"] * count, write_dir=str(folder)
    )
