"""`apnea-monitor report`: write an HTML report on one night, or on the trend."""

import json
from pathlib import Path

import click

from monitor.app.nights.arguments import parse_date
from monitor.app.nights.exports import file_stem, trend_stem
from monitor.app.nights.finding import LAST, choose_night, subject_entries
from monitor.cli.options import (
    STDOUT,
    choose_output,
    delivered,
    output_options,
    subject_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError


@click.command("report")
@click.argument("night", required=False)
@click.option("--trend", is_flag=True, help="Report on all the subject's nights, and not on one.")
@click.option("--days", type=click.IntRange(1, 36_500), metavar="N", help="A trend over the last N days.")
@click.option("--from", "first", metavar="DATE", help="A trend from this date, as in 2026-03-14.")
@click.option("--to", "last", metavar="DATE", help="A trend up to this date.")
@subject_option("Whose nights.")
@output_options
@click.option("--open", "show", is_flag=True, help="Open the report in your browser.")
@click.option("--json", "as_json", is_flag=True, help="Print the person's result as JSON, and write no file.")
@with_settings
def command(
    night: str | None,
    trend: bool,
    days: int | None,
    first: str | None,
    last: str | None,
    subject: str | None,
    output: Path | None,
    force: bool,
    show: bool,
    as_json: bool,
    settings: Settings,
) -> None:
    """Write an HTML report on a night, or on the trend.

    NIGHT is an id or a date, as `nights` lists them. By default it is the last night. The report is one
    file, which works offline, on a phone and in print.
    """
    from monitor.analysis.stored import stable_shares
    from monitor.app.nights.finding import in_period
    from monitor.app.people.report_context import report_context
    from monitor.app.people.results import period_morning
    from monitor.store import open_store
    from monitor.views.report import write_night_report, write_trend_report
    from monitor.views.terminal.console import progress_bar

    trend = any([trend, days, first, last])
    if trend and night:
        raise InputError("a report is on one night or on a trend. Give either NIGHT or a period.")
    if show and output == STDOUT:
        raise InputError("--open needs a file. Leave it out, or give -o a name.")
    if as_json and (output or show):
        raise InputError("--json prints the result and writes no report. Leave out -o and --open.")
    with open_store(settings.store, create=False) as store:
        if trend:
            ends = (parse_date(end) if end else None for end in (first, last))
            entries = in_period(subject_entries(store, settings, subject), days, *ends)
        else:
            entries = [choose_night(store, settings, subject, night or LAST)]
        if as_json:
            click.echo(json.dumps(period_morning(store, entries).as_json()))
            return
        if trend:
            path = choose_output(output, force, trend_stem(entries), (".html",))
            with progress_bar("Measuring stable sleep") as advance:
                shares = stable_shares(store, entries, advance)
            with delivered(path) as target:
                write_trend_report(target, entries, shares, report_context(store, entries))
        else:
            (entry,) = entries
            path = choose_output(output, force, file_stem(entry), (".html",))
            stored, recording = store.load_recording(entry.id)
            with delivered(path) as target:
                write_night_report(
                    target,
                    stored,
                    subject=entry.subject,
                    recording=recording,
                    entry=entry,
                    background=report_context(store, [entry]),
                )
    if show:
        click.launch(path.resolve().as_uri())
