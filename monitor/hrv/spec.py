"""The settings that decide what a feature vector means. A model carries the ones it was fitted with."""

from dataclasses import dataclass, field, fields
from functools import cached_property

from monitor.config import WindowSettings
from monitor.config.recipes import RECIPES, STANDARD
from monitor.errors import InputError
from monitor.hrv.features import FEATURES, Feature


@dataclass(frozen=True)
class FeatureSpec:
    """The recipe and the window that together define a feature vector."""

    recipe: str = STANDARD
    window: WindowSettings = field(default_factory=WindowSettings)
    early: bool = field(default=False, kw_only=True)  # If set, the window ends with the judged epoch.

    def __post_init__(self) -> None:
        if not (isinstance(self.recipe, str) and self.recipe in RECIPES):
            raise InputError(f"there is no recipe {self.recipe!r}. Choose {' or '.join(RECIPES)}.")
        for setting in fields(self.window):
            low, high = setting.metadata["range"]
            value = getattr(self.window, setting.name)
            if not low <= value <= high or (setting.type is int and not isinstance(value, int)):
                raise InputError(f"window.{setting.name} cannot be {value}. Set it from {low} to {high}.")
        if self.window.window_epochs % 2 == 0:
            raise InputError("window.window_epochs must be odd, so that the window has a centre.")

    def describe_window(self) -> str:
        """Return the window's settings as text, such as "9 x 30 s, delay 3"."""
        return f"{self.window.window_epochs} x {self.window.epoch_s:g} s, delay {self.window.delay_epochs}"

    @property
    def epochs_ahead(self) -> int:
        """The number of epochs from the judged epoch to the last one in its window."""
        return 0 if self.early else self.window.delay_epochs + self.window.window_epochs // 2

    @property
    def verdict_delay_s(self) -> float:
        return float(self.epochs_ahead * self.window.epoch_s)

    @property
    def families(self) -> tuple[str, ...]:
        return RECIPES[self.recipe].families

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """The index in `FEATURES` of each feature of the recipe."""
        return tuple(place for place, feature in enumerate(FEATURES) if feature.family in self.families)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The name and family of each value in a feature vector."""
        return tuple(FEATURES[place] for place in self.columns)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The family of each feature."""
        return tuple(feature.family for feature in self.features)

    @property
    def n_features(self) -> int:
        return len(self.features)
