"""Wire a source to the live loop and its sinks, and run until it ends or is told to stop."""

import asyncio
import gc
import math
import signal
from collections.abc import AsyncIterable, Callable, Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.cli.choose_model import choose_model
from monitor.cli.compiling import announcing_compilation
from monitor.cli.messages import print_warning
from monitor.cli.output import Output, open_output
from monitor.config import Settings
from monitor.engine import warm_up
from monitor.events import Delivery, Heading
from monitor.live import Plan, Ward
from monitor.model import Model
from monitor.store import Recorder

if TYPE_CHECKING:
    from monitor.publishing.publisher import Publisher

TIMEOUT_GRACE_S = 2.0  # For a link to connect, and for its last packets to come.
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


@dataclass(frozen=True)
class Feed:
    """A source that has not been opened yet, and when to stop following it."""

    heading: Heading
    source: AbstractAsyncContextManager[AsyncIterable[list[Delivery]]]
    started_at: datetime | None = None  # Of a replayed recording.
    limit_s: float = math.inf  # Of a single device's stream.
    timeout_s: float = math.inf  # On the clock.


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
    """`model` judges a lone device. In a ward, each subject's is chosen when their night opens."""
    model_for = partial(choose_model, settings, model_file=model_file)

    async def run() -> None:
        stop = asyncio.Event()
        request_stop = partial(asyncio.get_running_loop().call_soon_threadsafe, stop.set)
        async with AsyncExitStack() as stack:
            stack.enter_context(_stopping_on_signals(request_stop))
            output = stack.enter_context(open_output(feed.heading, settings, plain, as_json, request_stop))
            recorder = stack.enter_context(_recording(settings)) if save else None
            keepers: list[Recorder | Publisher] = [recorder] if recorder else []
            if settings.mqtt.publish:
                from monitor.publishing import open_publisher

                keepers.append(
                    await stack.enter_async_context(open_publisher(settings.mqtt.publish, settings))
                )
            plan = Plan(
                feed.heading.source,
                settings,
                model_for if feed.heading.many_devices else lambda _subject: model,
                recorder,
                lambda: " ".join(filter(None, (keeper.warning for keeper in keepers))) or None,
                live=feed.heading.live,
                simulated=feed.heading.simulated,
                many_devices=feed.heading.many_devices,
                started_at=feed.started_at,
                limit_s=math.inf if feed.heading.many_devices else feed.limit_s,
            )
            await _until_one_ends(
                asyncio.create_task(_follow(feed, Ward(plan, [*keepers, *output.sinks]), model, output)),
                asyncio.create_task(output.show()),
                asyncio.create_task(stop.wait()),
            )

    # The MQTT client watches its socket, which Windows' default loop cannot do.
    needs_selector = feed.heading.source.startswith("mqtt") or settings.mqtt.publish
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if needs_selector else None) as runner:
        runner.run(run())


async def _follow(feed: Feed, ward: Ward, model: Model, output: Output) -> None:
    # The source opens first, and keeps what arrives while the kernels are compiled or loaded.
    async with feed.source as source:
        with announcing_compilation(output.notify):
            await asyncio.to_thread(warm_up, model)
        output.notify("")
        gc.freeze()  # What is loaded by now lives for ever, and scanning it again and again stalls a ward.
        timeout = asyncio.timeout(feed.timeout_s + TIMEOUT_GRACE_S if math.isfinite(feed.timeout_s) else None)
        try:
            async with timeout:
                await ward.follow(source)
        except TimeoutError:
            if not timeout.expired():
                raise
        finally:
            gc.unfreeze()


async def _until_one_ends(*tasks: "asyncio.Task[object]") -> None:
    """Then cancel the others in order, and raise the first failure."""
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
        await asyncio.wait([task])
    for task in tasks:
        with suppress(asyncio.CancelledError):
            task.result()


@contextmanager
def _recording(settings: Settings) -> Iterator[Recorder]:
    with Recorder(settings.store) as recorder:
        yield recorder
    if recorder.warning:
        print_warning(recorder.warning)


@contextmanager
def _stopping_on_signals(request_stop: Callable[[], object]) -> Iterator[None]:
    """The first signal ends the night cleanly. A second Ctrl-C does not wait for that."""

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
