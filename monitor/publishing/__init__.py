"""Publish each device's status and verdicts, and its wearer's result, to an MQTT broker."""

from monitor.publishing.publisher import Publisher, open_publisher

__all__ = ["Publisher", "open_publisher"]
