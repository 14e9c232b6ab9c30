"""Find the beats in an ECG, and measure their quality, their shapes and the breathing rate."""

from monitor.ecg.breathing import BreathingRate
from monitor.ecg.decision import GOOD_QUALITY, MAX_LATENCY_S
from monitor.ecg.detector import BeatDetector, detect_beats
from monitor.ecg.front_end import FrontEnd
from monitor.limits import MAX_RATE_HZ, MIN_RATE_HZ

__all__ = [
    "GOOD_QUALITY",
    "MAX_LATENCY_S",
    "MAX_RATE_HZ",
    "MIN_RATE_HZ",
    "BeatDetector",
    "BreathingRate",
    "FrontEnd",
    "detect_beats",
]
