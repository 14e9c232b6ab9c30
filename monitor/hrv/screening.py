"""The name of `monitor.hrv.assessability` in release 0.1.0."""

from monitor.hrv.assessability import *  # noqa: F403
