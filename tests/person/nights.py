"""Made-up entries for the tests of `person`, which need no store."""

from dataclasses import replace
from datetime import date, timedelta

from monitor.evaluation.datasets.simulated_nights import on_consecutive_evenings
from monitor.events import Oxygen, Summary
from monitor.model.ahi import chance_ahi_15
from monitor.night.assessment import severity_of


def summary_of(ahi, screening=None, *, assessed_h=8.0, **fields):
    """Return the summary of an 8-hour recording, with a minute of apnea for each event."""
    figures = {
        "duration_s": 8 * 3600.0,
        "sample_rate_hz": None,
        "beats": 28_800,
        "median_hr_bpm": 60.0,
        "assessed_min": 60 * assessed_h,
        "apnea_min": assessed_h * (ahi or 0),
        "episodes": round(ahi or 0),
        "ahi": ahi,
        "ahi_range": None if ahi is None else (ahi / 2, ahi + 2),
        "severity": None if ahi is None else severity_of(ahi),
        "model": "made up",
        "screening": screening,
        "chance_ahi_15": screening and chance_ahi_15(ahi, 2.99),
    }
    return Summary(**figures | fields)


def oxygen_of(odi3):
    return Oxygen(odi3, odi3 / 2, minutes_under_90=0.0, lowest=85.0, median=95.0, measured_min=480.0)


def entries_of(*summaries):
    """Return one of Sam's entries for each summary, on consecutive evenings from 1 March 2026."""
    return [
        replace(entry, subject="Sam", date=date(2026, 3, 1) + timedelta(day))
        for day, entry in enumerate(on_consecutive_evenings(summaries))
    ]
