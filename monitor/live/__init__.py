"""The asyncio loop: deliveries in from a source, updates out to sinks."""

from monitor.live.loop import Ward
from monitor.live.plan import Plan

__all__ = ["Plan", "Ward"]
