"""The recipes: which families of features a model takes, and how it is fitted.

A released recipe never changes, since model files name it. `monitor.hrv.features` lists each family.
"""

from dataclasses import dataclass

TIME_DOMAIN = "time domain"


@dataclass(frozen=True)
class Recipe:
    """A named choice of feature families, and of how a model is fitted to them."""

    families: tuple[str, ...]
    title: str  # What screens call the bundled model of this recipe.
    landmarks: int  # How many landmarks approximate the kernel of the population model's SVM.
    uses_oxygen: bool = True  # Whether the model also gets a part that uses SpO2.
    # Whether a personal model is a correction to the population model. Otherwise it is fitted from scratch.
    adapts: bool = True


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
