"""`apnea-monitor demo`: monitor a simulated sleeper, and report on their night."""

from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from monitor.cli.messages import print_note, print_warning
from monitor.cli.options import (
    choose_output,
    json_option,
    minutes_option,
    plain_option,
    speed_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.events import Block, Delivery
    from monitor.formats.recording import Recording
    from monitor.model import Model

SAMPLE_RATE_HZ = 250.0
SUBJECT = "demo"
NIGHT_MIN = 7 * 60
LONGEST_MIN = 7 * 24 * 60
# The first minutes are played slowly enough to follow the trace. They hold both normal breathing and apnea.
OPENING_MIN = 20
FAST_FORWARD = 300.0


@click.command("demo", short_help="Monitor a simulated sleeper, with no hardware.")
@speed_option(
    "20", f"Play this many times faster. Unless given, it rises to {FAST_FORWARD:g} after a minute."
)
@minutes_option(NIGHT_MIN, LONGEST_MIN, "How long the simulated night is.")
@click.option("--seed", type=click.IntRange(0), metavar="N", default=0, help="Choose another sleeper.")
@click.option(
    "--save", is_flag=True, help=f"Store the night, marked as simulated, under the subject {SUBJECT}."
)
@click.option(
    "--report", type=Path, metavar="OUT.html", help="Write the report here, and not in this folder."
)
@plain_option
@json_option
@with_settings
def command(
    speed: float,
    minutes: float,
    seed: int,
    save: bool,
    report: Path | None,
    plain: bool,
    as_json: bool,
    settings: Settings,
) -> None:
    """Monitor a simulated sleeper, with no hardware or download. Press q or Ctrl-C to stop.

    It takes under three minutes, and ends with the night's result and a report, demo-report.html.
    """
    from monitor.app.models.choosing import choose_model
    from monitor.app.service.watching import Feed
    from monitor.cli.monitoring import monitor_feed
    from monitor.events import Samples, StreamInfo
    from monitor.night.assessment import MIN_ASSESSED_S
    from monitor.sources.replay import replay

    if report and (report.suffix.lower() not in (".html", ".htm") or not report.parent.is_dir()):
        raise InputError(f"cannot write {report}. Give a name that ends in .html, in a folder that exists.")
    recording, played_s = _simulated_night(60 * minutes, seed), 0.0
    blocks = recording.blocks()
    parts = [(blocks, speed)]
    is_default_speed = click.get_current_context().get_parameter_source("speed") == ParameterSource.DEFAULT
    if is_default_speed and minutes > OPENING_MIN:
        parts = [(islice(blocks, OPENING_MIN), speed), (blocks, FAST_FORWARD)]

    async def play() -> "AsyncGenerator[list[Delivery], None]":
        nonlocal played_s
        for part, pace in parts:
            async with aclosing(replay(replace(recording, blocks=part.__iter__), pace)) as stream:
                async for (delivery,) in stream:
                    if isinstance(delivery.item, Samples):
                        played_s += len(delivery.item.values) / SAMPLE_RATE_HZ
                    yield [delivery]

    info = StreamInfo(recording.name, live=False, simulated=True, duration_s=recording.duration_s)
    feed = Feed(info, aclosing(play()))
    settings = replace(settings, subject=SUBJECT)
    model = choose_model(settings, SUBJECT)
    monitor_feed(feed, settings, model, None, save=save, plain=plain, as_json=as_json)
    if report and played_s:
        _write_report(report, recording, played_s, model)
    elif not as_json and played_s < MIN_ASSESSED_S:
        print_note("For a result and a report, let the demo run a whole night. It takes under three minutes.")
    elif not as_json:
        try:
            _write_report(choose_output(None, False, "demo-report", (".html",)), recording, played_s, model)
        except InputError as error:
            print_warning(f"no report: {error} Name it with --report.")


def _write_report(path: Path, whole: "Recording", played_s: float, model: "Model") -> None:
    """Write the report on the first `played_s` seconds of the simulated night.

    The night may not be in the store, so that much of it is simulated and judged again.
    """
    from monitor.analysis import analyze_recording
    from monitor.app.people.report_context import ReportContext
    from monitor.timebase.spans import shortened, spans
    from monitor.views.report import write_night_report

    def blocks() -> "Iterator[Block]":
        return (span.block for span in shortened(spans(whole.blocks()), played_s, round(played_s, 3)))

    print_note("Writing the report...")
    played = replace(whole, blocks=blocks, duration_s=played_s)
    write_night_report(
        path,
        analyze_recording(played, model),
        subject=SUBJECT,
        recording=played,
        simulated=True,
        background=ReportContext(model),
    )
    print_note(f"Wrote {path.resolve()}. Open it in a browser.")


def _simulated_night(duration_s: float, seed: int) -> "Recording":
    """Return a simulated sleeper's ECG as a recording, in blocks of one minute."""
    from firmware_sim.sleeper import simulate_sleeper
    from firmware_sim.synthesis import synthesize_ecg
    from monitor.events import Samples
    from monitor.formats.recording import Recording

    sleeper = simulate_sleeper(duration_s, seed)

    def blocks() -> "Iterator[Block]":
        ecg = synthesize_ecg(
            sleeper.beat_times_s, SAMPLE_RATE_HZ, duration_s, seed=seed, breathing=sleeper.breathing
        )
        return (Samples(values, SAMPLE_RATE_HZ) for values in ecg)

    return Recording("demo", SAMPLE_RATE_HZ, duration_s, None, blocks, lambda: "a simulated sleeper", "mV")
