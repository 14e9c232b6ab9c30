"""A method's fitted parameters, and their file: JSON with a format version and named arrays of numbers."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.events import Json
from monitor.methods.method import Arrays

FORMAT = "apnea-monitor method parameters"
FORMAT_VERSION = 1  # Raise this also when what a method measures changes.
BUNDLED = Path(__file__).parent / "bundled"
DIGITS = 7  # Far finer than any fit, and coarse enough that a rebuild elsewhere usually gives the same file.


@dataclass(frozen=True, eq=False)
class Parameters:
    """A method's fitted arrays, with its name and a description of the training data."""

    method: str
    trained_on: str
    arrays: Arrays

    def to_bytes(self) -> bytes:
        """Return the parameters as a JSON file's bytes, rounded to `DIGITS` significant digits."""
        header = {"format": FORMAT, "version": FORMAT_VERSION, "method": self.method}
        rounded = np.vectorize(lambda value: float(f"{value:.{DIGITS}g}"))
        arrays = {name: rounded(values).tolist() for name, values in self.arrays.items()}
        content = {**header, "trained_on": self.trained_on, "arrays": arrays}
        return (json.dumps(content, indent=1, allow_nan=False) + "\n").encode()


@cache
def bundled_parameters(method: str) -> Parameters:
    """Return the parameters that ship with the package for the named method."""
    return _parse(json.loads((BUNDLED / f"{method}.json").read_bytes()))


def parameters_from_bytes(method: str, data: bytes) -> Parameters:
    """Read the parameters that `Parameters.to_bytes` wrote for the named method.

    Each array must be finite, and have the shape of the bundled array of the same name. Raises `InputError`
    if the data are damaged or in another version of the format.
    """
    try:
        content = json.loads(data)
        if content["format"] != FORMAT or content["method"] != method:
            raise ValueError
        if content["version"] == FORMAT_VERSION:
            parameters, bundled = _parse(content), bundled_parameters(method).arrays
            for name, values in parameters.arrays.items():
                if values.shape != bundled[name].shape or not np.isfinite(values).all():
                    raise ValueError
            if not all(name in parameters.arrays for name in bundled if not _is_optional(name)):
                raise ValueError
            return parameters
        problem = f"are in another format than version {FORMAT_VERSION}, which this release reads"
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        problem = "are damaged"
    raise InputError(
        f"the stored {method} parameters {problem}. Fit them again with train --method {method}."
    )


def _is_optional(name: str) -> bool:
    """Tell whether a parameter file may lack the named array.

    Training on beats alone leaves out the `ecg_` arrays, and training on epochs the `_events` arrays.
    """
    return name.startswith("ecg_") or name.endswith("_events")


def _parse(content: Json) -> Parameters:
    arrays = {name: np.array(values, float) for name, values in content["arrays"].items()}
    return Parameters(content["method"], str(content["trained_on"]), arrays)
