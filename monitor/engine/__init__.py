"""The engine, which turns a signal into verdicts.

It reads no clock, file or socket, and its memory is fixed.
"""

from monitor.engine.checks import beats_block, check_block, spo2_block
from monitor.engine.compiling import warm_up
from monitor.engine.monitor import NO_HEARTBEAT, Monitor, judge_together

__all__ = ["NO_HEARTBEAT", "Monitor", "beats_block", "check_block", "judge_together", "spo2_block", "warm_up"]
