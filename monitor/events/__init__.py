"""The records that flow between the parts.

A source delivers blocks, the engine turns them into events, and the live loop hands both to sinks as
updates. Every `*_s` time counts seconds from the start of the stream, gaps included.
"""

from monitor.events.blocks import (
    MOVEMENT,
    POSITION,
    POSITIONS,
    SPO2,
    Beats,
    Block,
    Gap,
    Position,
    Samples,
    SideSamples,
    Span,
)
from monitor.events.marks import Mark
from monitor.events.rhythm import BeatLabels, BeatRun, Rhythm, Spell
from monitor.events.summary import (
    DISCLAIMER,
    Caution,
    Ending,
    Oxygen,
    PositionTime,
    RestPeriod,
    Screening,
    Severity,
    Summary,
)
from monitor.events.updates import (
    Checkpoint,
    Closed,
    Delivery,
    Link,
    LinkState,
    Opened,
    Sink,
    Status,
    StreamInfo,
    Update,
)
from monitor.events.values import BoolArray, FloatArray, IntArray, Json
from monitor.events.verdicts import Beat, BeatShapes, DoubledBeat, EarlyVerdict, Epoch, Event, Label, Vitals

Heading = StreamInfo  # Its name in release 0.1.0.

__all__ = [
    "DISCLAIMER",
    "MOVEMENT",
    "POSITION",
    "POSITIONS",
    "SPO2",
    "Beat",
    "BeatLabels",
    "BeatRun",
    "BeatShapes",
    "Beats",
    "Block",
    "BoolArray",
    "Caution",
    "Checkpoint",
    "Closed",
    "Delivery",
    "DoubledBeat",
    "EarlyVerdict",
    "Ending",
    "Epoch",
    "Event",
    "FloatArray",
    "Gap",
    "Heading",
    "IntArray",
    "Json",
    "Label",
    "Link",
    "LinkState",
    "Mark",
    "Opened",
    "Oxygen",
    "Position",
    "PositionTime",
    "RestPeriod",
    "Rhythm",
    "Samples",
    "Screening",
    "Severity",
    "SideSamples",
    "Sink",
    "Span",
    "Spell",
    "Status",
    "StreamInfo",
    "Summary",
    "Update",
    "Vitals",
]
