"""The protocol that `evaluate --method NAME` runs for each name. Each returns `rows` and `notes`."""

from collections.abc import Callable

from monitor.evaluation.datasets.folders import (
    Data,
)
from monitor.evaluation.protocols.methods.comparison import compare_methods
from monitor.evaluation.protocols.methods.coupling_bands import evaluate_coupling
from monitor.evaluation.protocols.methods.hilbert_minutes import evaluate_hilbert
from monitor.evaluation.protocols.methods.live_features import evaluate_live_features
from monitor.evaluation.protocols.methods.random_splits import evaluate_short_epoch, evaluate_texture
from monitor.evaluation.protocols.methods.wavelet_seconds import evaluate_wavelet
from monitor.events import Json
from monitor.training.progress import Progress

PROTOCOLS: dict[str, Callable[[Data, Progress], Json]] = {
    "hilbert": evaluate_hilbert,
    "coupling": evaluate_coupling,
    "short-epoch": evaluate_short_epoch,
    "texture": evaluate_texture,
    "wavelet": evaluate_wavelet,
    "all": compare_methods,
    "live-features": evaluate_live_features,
}
