"""The recipes: which families of features a model takes, and how it is fitted.

A released recipe never changes, since model files name it. `monitor.hrv.features` lists each family.
"""

from dataclasses import dataclass

TIME_DOMAIN = "time domain"


@dataclass(frozen=True)
class Recipe:
    families: tuple[str, ...]
    title: str  # What screens call its bundled model.
    landmarks: int  # Of the population's SVM.
    uses_oxygen: bool = True  # Whether an oxygen part is fitted.
    adapts: bool = True  # A personal model corrects the population's. Otherwise it is fitted from scratch.


STANDARD, PAPER = "rhythm", "paper"
RECIPES = {
    STANDARD: Recipe(
        (
            *(TIME_DOMAIN, "power", "rate band", "envelope band", "peakedness", "centroid"),
            *("moment", "correlation", "swing", "regularity", "local"),
        ),
        "the standard model",
        landmarks=2000,
    ),
    PAPER: Recipe((TIME_DOMAIN,), "the paper's model", landmarks=500, uses_oxygen=False, adapts=False),
}
