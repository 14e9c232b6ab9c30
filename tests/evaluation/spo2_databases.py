"""The small databases, with Las Palmas and some of Apnea-ECG's SpO2 added."""

import numpy as np
from scipy.io import savemat

from firmware_sim.sleeper import simulate_sleeper
from tests.evaluation.databases import MINUTES, write_databases

SHARES = {"C1": 0.0, "D1": 0.6, "D3": 0.5}
SECONDS = np.arange(60.0 * MINUTES)


def sleeper_of(name):
    return simulate_sleeper(60 * MINUTES, 20 + list(SHARES).index(name), apnea_share=SHARES[name])


def write_las_palmas(folder, name):
    sleeper, (rr_ms, spo2) = sleeper_of(name), np.empty((2, MINUTES), object)
    for minute in range(MINUTES):
        start_s, times_s = 60 * (minute - 2), sleeper.beat_times_s
        inside = (times_s[1:] >= start_s) & (times_s[1:] < start_s + 300)
        whole = slice(None if 2 <= minute < MINUTES - 2 else 0)
        rr_ms[minute] = 1000 * np.diff(times_s)[inside][whole]
        spo2[minute] = sleeper.spo2(start_s + np.arange(15_000) / 50)[whole]
    parts = {"RR": {"RR_notch_abs_pr_ada": rr_ms}, "SAT": {"SAT": spo2}}
    for part, content in {**parts, "LABELS": {"salida_man_1m": 1.0 * sleeper.is_apnea(60)}}.items():
        (folder / part).mkdir(parents=True, exist_ok=True)
        savemat(folder / part / f"{name}.mat", content)


def write_databases_with_spo2(data):
    write_databases(data)
    for name in SHARES:
        write_las_palmas(data / "hugcdn2014-oxi", name)
    (data / "apnea-ecg-spo2").mkdir()
    for name in "a01", "x01":
        rows = np.column_stack([SECONDS, simulate_sleeper(60 * MINUTES, 0, apnea_share=0.7).spo2(SECONDS)])
        np.savetxt(
            data / "apnea-ecg-spo2" / f"{name}.csv", rows, "%.0f", ",", header="time_s,spo2", comments=""
        )
    return data
