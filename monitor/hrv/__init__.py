"""Turn beat times into the classifier's input: NN intervals, windows, assessability and features."""

from monitor.hrv.intervals import clean_intervals
from monitor.hrv.ring import EpochRing, Window
from monitor.hrv.spec import FeatureSpec

__all__ = ["EpochRing", "FeatureSpec", "Window", "clean_intervals"]
