"""What the commands do, as plain functions. Their notes and warnings go to the `monitor` logger."""

from typing import TYPE_CHECKING

from monitor.lazy import lazy_names

if TYPE_CHECKING:
    from monitor.analysis.stored import rescore as rescore
    from monitor.app.models.choosing import choose_model as choose_model
    from monitor.app.models.training import scored_night as scored_night
    from monitor.app.models.training import train_subject as train_subject
    from monitor.app.models.training import train_subject_from_oximeter as train_subject_from_oximeter
    from monitor.app.nights.analyzing import analyze_night as analyze_night
    from monitor.app.nights.finding import choose_night as choose_night

_HOMES = {
    "analyze_night": "app.nights.analyzing",
    "choose_model": "app.models.choosing",
    "choose_night": "app.nights.finding",
    "rescore": "analysis.stored",
    "scored_night": "app.models.training",
    "train_subject": "app.models.training",
    "train_subject_from_oximeter": "app.models.training",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
