"""Build a night's record and summary from its events, and decide what result the night supports."""

from typing import TYPE_CHECKING

from monitor.lazy import lazy_names

if TYPE_CHECKING:
    from monitor.night.record import Heartbeats, Night, NightRecord, Outage, analyze_beats, analyze_blocks

__all__ = ["Heartbeats", "Night", "NightRecord", "Outage", "analyze_beats", "analyze_blocks"]
__getattr__ = lazy_names(__name__, dict.fromkeys(__all__, "night.record"))
