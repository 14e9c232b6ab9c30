"""Real-time sleep apnea screening from a single-lead ECG. Not a medical device or an alarm."""

from typing import TYPE_CHECKING

from monitor.lazy import lazy_names
from monitor.version import __version__ as __version__

if TYPE_CHECKING:
    from monitor.analysis import analyze as analyze
    from monitor.analysis.hrv_windows import hrv_table as hrv_table
    from monitor.app.models.fitting import fit_classifier as fit_classifier
    from monitor.ecg import BeatDetector as BeatDetector
    from monitor.ecg import detect_beats as detect_beats
    from monitor.engine import Monitor as Monitor
    from monitor.errors import InputError as InputError
    from monitor.errors import MonitorError as MonitorError
    from monitor.evaluation.protocols.classifiers import cross_validate as cross_validate
    from monitor.events import Beat as Beat
    from monitor.events import BeatLabels as BeatLabels
    from monitor.events import BeatShapes as BeatShapes
    from monitor.events import EarlyVerdict as EarlyVerdict
    from monitor.events import Epoch as Epoch
    from monitor.events import Gap as Gap
    from monitor.events import Rhythm as Rhythm
    from monitor.formats import read_scoring as read_scoring
    from monitor.model import Model as Model
    from monitor.model import load_model as load_model
    from monitor.night import Night as Night
    from monitor.night import analyze_beats as analyze_beats
    from monitor.training.feature_table import features as features
    from monitor.training.oximeter_nights import train_from_oximeter as train_from_oximeter
    from monitor.training.scored_nights import train_subject_model as train_subject_model

# Names load on first use, so that the command line starts without numpy or numba.
_HOMES = {
    "Beat": "events",
    "BeatDetector": "ecg",
    "BeatLabels": "events",
    "BeatShapes": "events",
    "Rhythm": "events",
    "EarlyVerdict": "events",
    "Epoch": "events",
    "Gap": "events",
    "InputError": "errors",
    "Model": "model",
    "Monitor": "engine",
    "MonitorError": "errors",
    "Night": "night",
    "analyze": "analysis",
    "analyze_beats": "night",
    "cross_validate": "evaluation.protocols.classifiers",
    "detect_beats": "ecg",
    "features": "training.feature_table",
    "fit_classifier": "app.models.fitting",
    "hrv_table": "analysis.hrv_windows",
    "load_model": "model",
    "read_scoring": "formats",
    "train_from_oximeter": "training.oximeter_nights",
    "train_subject_model": "training.scored_nights",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
