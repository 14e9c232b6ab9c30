"""How often a model's outcome was wrong at a clinic that it had not learnt from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcomes:
    """How many nights in one band of scored AHI got each screening outcome."""

    nights: int
    unlikely: int
    unclear: int
    likely: int


@dataclass(frozen=True)
class NewClinic:
    """A model's record at new clinics: its outcomes by scored AHI, and the error of its AHI.

    Each clinic's nights were judged by a model that was fitted in the same way without that clinic.
    """

    clinics: int
    patients: Outcomes  # Nights with a scored AHI of 15 or more.
    mild: Outcomes
    healthy: Outcomes  # Nights with a scored AHI under 5.
    ahi_error: float  # The mean absolute error, in events an hour.
