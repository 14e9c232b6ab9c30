"""The two small neural networks behind the labels, and the file that holds their weights."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray
from monitor.kernels import kernel

BUNDLED = Path(__file__).with_name("bundled") / "networks.json"


class Network(NamedTuple):
    """A perceptron with one hidden layer of rectified units. The last row of each layer is its bias."""

    hidden: FloatArray  # A row for each feature, and a column for each unit.
    output: FloatArray

    def log_odds(self, features: FloatArray) -> FloatArray:
        """Return the log odds for each row of features, or minus infinity for a row that starts with NaN."""
        return _log_odds(features, self.hidden, self.output)


class Networks(NamedTuple):
    """The network that tells a wide beat, and the one that tells an irregular rhythm."""

    wide: Network
    irregular: Network

    def save(self, path: Path, trained_on: str) -> None:
        weights = {
            name: [np.round(layer, 5).tolist() for layer in network]
            for name, network in self._asdict().items()
        }
        path.write_text(json.dumps({"trained_on": trained_on, **weights}) + "\n", encoding="utf-8")


@cache
def bundled_networks() -> Networks:
    weights = json.loads(BUNDLED.read_bytes())
    return Networks(*(Network(*map(np.array, weights[name])) for name in Networks._fields))


@kernel(fastmath={"reassoc", "contract"})
def _log_odds(features: FloatArray, hidden: FloatArray, output: FloatArray) -> FloatArray:
    log_odds, units = np.full(len(features), -np.inf), np.empty(hidden.shape[1])
    for row in range(len(features)):
        if np.isnan(features[row, 0]):
            continue
        for unit in range(len(units)):
            units[unit] = hidden[-1, unit]
        for column in range(features.shape[1]):
            for unit in range(len(units)):
                units[unit] += features[row, column] * hidden[column, unit]
        total = output[-1]
        for unit in range(len(units)):
            total += max(units[unit], 0.0) * output[unit]
        log_odds[row] = total
    return log_odds
