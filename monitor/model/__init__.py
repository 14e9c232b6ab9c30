"""The classifier: what it holds, how it scores, and its file. Fitting is in the submodules."""

from typing import TYPE_CHECKING

from monitor.lazy import lazy_names

if TYPE_CHECKING:
    from monitor.model.model import Model, ModelSource, load_model, model_from_bytes, resolve_model

# Listing nights needs `ahi`, and must not wait for numba.
__all__ = ["Model", "ModelSource", "load_model", "model_from_bytes", "resolve_model"]
__getattr__ = lazy_names(__name__, dict.fromkeys(__all__, "model.model"))
