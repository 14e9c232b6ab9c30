"""From beat times to what the classifier sees: RR cleaning, the epoch ring, assessability and features."""

from monitor.hrv.intervals import clean_intervals
from monitor.hrv.ring import EpochRing, Window
from monitor.hrv.spec import FeatureSpec

__all__ = ["EpochRing", "FeatureSpec", "Window", "clean_intervals"]
