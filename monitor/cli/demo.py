"""`apnea-monitor demo`: monitor a simulated sleeper."""

from dataclasses import replace

import click

from monitor.cli.options import json_option, minutes_option, plain_option, speed_option, with_settings
from monitor.config import Settings

SAMPLE_RATE_HZ = 250.0
SUBJECT = "demo"
LONGEST_MIN = 7 * 24 * 60


@click.command("demo", short_help="Monitor a simulated sleeper, with no hardware.")
@speed_option("20", "Play this many times faster than real time.")
@minutes_option(60, LONGEST_MIN, "How long the simulated night is.")
@click.option("--seed", type=click.IntRange(0), metavar="N", default=0, help="Choose another sleeper.")
@click.option(
    "--save", is_flag=True, help=f"Store the night, marked as simulated, under the subject {SUBJECT}."
)
@plain_option
@json_option
@with_settings
def command(
    speed: float, minutes: float, seed: int, save: bool, plain: bool, as_json: bool, settings: Settings
) -> None:
    """Monitor a simulated sleeper, with no hardware or download. Press q or Ctrl-C to stop."""
    from contextlib import aclosing

    from firmware_sim.sleeper import simulate_sleeper
    from firmware_sim.synthesis import synthesize_ecg
    from monitor.app.models import choose_model
    from monitor.app.watching import Feed
    from monitor.cli.monitoring import monitor_feed
    from monitor.events import Heading, Samples
    from monitor.formats.recording import Recording
    from monitor.sources.replay import replay

    duration_s = 60 * minutes
    sleeper = simulate_sleeper(duration_s, seed)
    ecg = synthesize_ecg(
        sleeper.beat_times_s, SAMPLE_RATE_HZ, duration_s, seed=seed, breathing=sleeper.breathing
    )
    recording = Recording(
        name="demo",
        sample_rate_hz=SAMPLE_RATE_HZ,
        duration_s=duration_s,
        started_at=None,
        blocks=lambda: (Samples(values, SAMPLE_RATE_HZ) for values in ecg),
        describe=lambda: "a simulated sleeper",
    )
    heading = Heading(recording.name, live=False, simulated=True, duration_s=duration_s)
    feed = Feed(heading, aclosing(replay(recording, speed)))
    settings = replace(settings, subject=SUBJECT)
    monitor_feed(
        feed, settings, choose_model(settings, SUBJECT), None, save=save, plain=plain, as_json=as_json
    )
