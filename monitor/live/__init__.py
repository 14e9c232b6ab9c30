"""The asyncio loop that monitors a source's devices and sends their updates to the sinks."""

from monitor.live.loop import Ward
from monitor.live.plan import Plan

__all__ = ["Plan", "Ward"]
