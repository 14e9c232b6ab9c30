"""Run `watch` or `demo` with the user's outputs, until the source ends or they stop it."""

import asyncio
import signal
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AbstractContextManager, AsyncExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import click
from rich.console import Console

from monitor.app.models.choosing import ward_models
from monitor.app.nights.finding import MAX_NAMED
from monitor.app.service.mornings import MorningReader
from monitor.app.service.power import Power
from monitor.app.service.saved_nights import SavedNights
from monitor.app.service.watching import Feed, watch
from monitor.cli.compiling import announcing_compilation
from monitor.cli.messages import abandon, print_note, print_warning
from monitor.cli.offers import store_flags
from monitor.config import Settings
from monitor.engine import warm_up
from monitor.events import DISCLAIMER, Sink, StreamInfo
from monitor.model import Model
from monitor.sources.address import link_kind
from monitor.store import Recorder
from monitor.views.link_health import Bell
from monitor.views.log import JsonLines, LineWriter, PlainLog
from monitor.views.terminal.console import dashboard_console
from monitor.views.terminal.screen import Screen

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
BELL_AFTER_S = 20.0  # Turning over in bed upsets the signal for less than this.


@dataclass(frozen=True)
class Output:
    """Where a live run is shown: the dashboard, or plain or JSON lines."""

    sinks: list[Sink]
    show: Callable[[], Coroutine[None, None, object]]  # Runs beside the live loop, until the user quits.
    notify: Callable[[str], None]  # Shows a notice to the user. An empty text clears it.
    # Lets the output read and mark the nights that are being saved, for the length of a `with` block.
    using: Callable[[SavedNights], AbstractContextManager[object]] = nullcontext


def monitor_feed(
    feed: Feed,
    settings: Settings,
    model: Model,
    model_file: Path | None,
    *,
    save: bool,
    plain: bool,
    as_json: bool,
) -> None:
    """Monitor a feed until it ends or the user stops it, showing, saving and publishing as asked.

    `model` judges a single device. In a ward, each subject's model is chosen when their night opens.
    """
    model_for = ward_models(settings, model_file) if feed.info.many_devices else lambda _: model

    async def run() -> None:
        stop = asyncio.Event()
        request_stop = partial(asyncio.get_running_loop().call_soon_threadsafe, stop.set)
        async with AsyncExitStack() as stack:
            stack.enter_context(_stopping_on_signals(request_stop))
            recorder = None
            # Registered before the output opens, so that it prints after the output's summary.
            stack.callback(lambda: recorder and _say_saved(recorder.saved_ids))
            output = stack.enter_context(
                _open_output(feed.info, settings, plain, as_json, request_stop, save and feed.info.live)
            )
            recorder = stack.enter_context(_recording(settings, feed.info.live)) if save else None
            if recorder:
                stack.enter_context(output.using(SavedNights(recorder, settings.store)))
            sinks = output.sinks
            warnings: list[Callable[[], str | None]] = []
            mornings = None
            if settings.mqtt.publish:
                from monitor.publishing import open_publisher

                publisher = await stack.enter_async_context(open_publisher(settings.mqtt.publish, settings))
                sinks, warnings = [publisher, *sinks], [lambda: publisher.warning]
                if recorder and feed.speaks_for_wearers:
                    # Entered last, so that the publisher and the recorder are open for its last results.
                    mornings = MorningReader(settings.store, recorder, publisher)
                    await stack.enter_async_context(mornings.running())
            power = None
            if feed.info.live:
                power = stack.enter_context(Power(keep_awake=settings.power.keep_awake))
                sinks = [power, *sinks]
                warnings.append(lambda: power.warning if power else None)
            prepare = partial(_prepare, None if feed.has_workers else model, output, power)
            watching = watch(
                feed,
                settings,
                model_for,
                sinks,
                recorder=recorder,
                warnings=warnings,
                prepare=prepare,
                mornings=mornings,
            )
            await _until_one_ends(
                asyncio.create_task(watching),
                asyncio.create_task(output.show()),
                asyncio.create_task(stop.wait()),
            )

    # The MQTT client watches its socket, which Windows' default loop cannot do.
    needs_selector = link_kind(feed.info.source) == "mqtt" or settings.mqtt.publish
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if needs_selector else None) as runner:
        runner.run(run())


async def _prepare(model: Model | None, output: Output, power: Power | None) -> None:
    """Warm up the engine for any model, saying so if it must compile, then show any notice about sleep."""
    if model:
        with announcing_compilation(output.notify):
            await asyncio.to_thread(warm_up, model)
    output.notify(power.notice if power else "")


async def _until_one_ends(*tasks: "asyncio.Task[object]") -> None:
    """Wait until one of the tasks ends, cancel the others in order, and raise the first failure, if any."""
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
        await asyncio.wait([task])
    for task in tasks:
        with suppress(asyncio.CancelledError):
            task.result()


@contextmanager
def _recording(settings: Settings, is_live: bool) -> Iterator[Recorder]:
    """Open a recorder for the block, and print its warning afterwards if it has one."""
    with Recorder(settings.store, rescue=is_live) as recorder:
        yield recorder
    if recorder.warning:
        print_warning(recorder.warning)


def _say_saved(night_ids: list[int]) -> None:
    """Print which nights were saved, and the command that makes a report."""
    ids, flags = sorted(set(night_ids)), store_flags()
    if len(ids) == 1:
        print_note(f"Saved as night {ids[0]}. For its report: apnea-monitor report {ids[0]} --open{flags}")
    elif ids:
        which = ", ".join(map(str, ids)) if len(ids) <= MAX_NAMED else f"{ids[0]} to {ids[-1]}"
        print_note(f"Saved {len(ids):,} nights: {which}. For a report: apnea-monitor report ID --open{flags}")


@contextmanager
def _stopping_on_signals(request_stop: Callable[[], object]) -> Iterator[None]:
    """Call `request_stop` on Ctrl-C or a termination signal, so that the night ends cleanly.

    A second Ctrl-C interrupts at once.
    """

    def handle(number: int, _frame: object) -> None:
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        request_stop()

    # A signal that is already ignored, as under nohup, stays ignored.
    wanted = [
        number
        for number in STOP_SIGNALS
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN
    ]
    before = {number: signal.signal(number, handle) for number in wanted}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _open_output(
    info: StreamInfo,
    settings: Settings,
    plain: bool,
    as_json: bool,
    stop: Callable[[], object],
    is_kept: bool,
) -> Iterator[Output]:
    """Open the dashboard if the terminal and the flags allow, or else lines of text, and add any bell.

    `stop` is called if the reader of stdout leaves. It is also called if stdout cannot be written, unless
    `is_kept` says that a live night is being saved.
    """
    if not (plain or as_json) and (console := dashboard_console()):
        opening = _dashboard(console, info, settings.display.refresh_hz)
    else:
        opening = _lines(info, as_json, stop, is_kept)
    with opening as output:
        bells = [Bell(_ring, BELL_AFTER_S)] if settings.link.bell else []
        yield replace(output, sinks=[*output.sinks, *bells])


@contextmanager
def _dashboard(console: Console, info: StreamInfo, refresh_hz: float) -> Iterator[Output]:
    """Show the run on the terminal's dashboard, and print the nights' summaries at the end."""
    screen = Screen(console, info)
    try:
        yield Output([screen], partial(screen.show, refresh_hz), screen.notify, screen.using)
    finally:
        try:
            screen.print_summaries()
        except OSError:
            abandon(sys.stdout)


@contextmanager
def _lines(info: StreamInfo, as_json: bool, stop: Callable[[], object], is_kept: bool) -> Iterator[Output]:
    """Show the run as plain or JSON lines on stdout. `stop` and `is_kept` are as in `_open_output`."""

    def give_up() -> None:
        abandon(sys.stdout)
        if is_kept and writer.error:
            print_warning(f"cannot write the output: {writer.error.strerror}. The night is still recorded.")
        else:
            stop()

    def notify(words: str) -> None:
        if words:
            print_note(words)

    print_note(DISCLAIMER)
    with LineWriter(sys.stdout, lossless=not info.live, on_broken=give_up) as writer:
        sink = (JsonLines if as_json else PlainLog)(writer.write, info)
        yield Output([sink], asyncio.Event().wait, notify)
    if writer.error:
        raise writer.error
    if writer.dropped:
        print_warning(f"{writer.dropped:,} lines were not printed, because nothing was reading them.")


def _ring() -> None:
    with suppress(OSError):
        click.echo("\a", nl=False, err=True)
