"""Labelled feature vectors, as models are fitted on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from monitor.events import BoolArray
from monitor.model.svm import Matrix


@dataclass(frozen=True, eq=False)
class Examples:
    """The features and labels of one stream's epochs, in order."""

    features: Matrix  # A row for each epoch, NaN where it could not be judged.
    labels: NDArray[np.int8]  # 1 for apnea, 0 for normal and -1 for not scored.
    weight: float = 1.0  # The weight of each epoch, relative to the epochs of other streams.
    apnea_weight: float = 1.0  # The weight of an apnea epoch, relative to a normal one of this stream.
    cvhr_index: float | None = None  # The CVHR index of the whole recording that the epochs are from.

    @property
    def assessed(self) -> BoolArray:
        """A mask of the epochs that have features."""
        assessed: BoolArray = ~np.isnan(self.features[:, 0])
        return assessed

    @property
    def usable(self) -> BoolArray:
        """A mask of the epochs that have both features and a label."""
        return self.assessed & (self.labels >= 0)
