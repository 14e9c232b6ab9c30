"""What the commands do, as plain functions. Their notes and warnings go to the `monitor` logger."""

from typing import TYPE_CHECKING

from monitor.lazy import lazy_names

if TYPE_CHECKING:
    from monitor.app.analysis import analyze_night as analyze_night
    from monitor.app.models import choose_model as choose_model
    from monitor.app.nights import choose_night as choose_night
    from monitor.app.nights import rescore as rescore
    from monitor.app.training import scored_night as scored_night
    from monitor.app.training import train_subject as train_subject
    from monitor.app.training import train_subject_from_oximeter as train_subject_from_oximeter

_HOMES = {
    "analyze_night": "app.analysis",
    "choose_model": "app.models",
    "choose_night": "app.nights",
    "rescore": "app.nights",
    "scored_night": "app.training",
    "train_subject": "app.training",
    "train_subject_from_oximeter": "app.training",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
