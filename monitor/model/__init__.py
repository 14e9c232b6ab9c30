"""The classifier: what it holds, how it scores, and its file. Fitting is in the submodules."""

from monitor.model.model import Model, ModelSource, load_model, model_from_bytes, resolve_model

__all__ = ["Model", "ModelSource", "load_model", "model_from_bytes", "resolve_model"]
