"""How often a model's outcome was wrong at a clinic that it had not learnt from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcomes:
    """Of the nights in one band of scored AHI."""

    nights: int
    unlikely: int
    unclear: int
    likely: int


@dataclass(frozen=True)
class NewClinic:
    """Each clinic's nights were judged by a model that was fitted in the same way without that clinic."""

    clinics: int
    patients: Outcomes  # With an AHI of 15 or more.
    mild: Outcomes
    healthy: Outcomes  # Under 5.
    ahi_error: float  # The mean absolute error, in events an hour.
