"""Print an evaluation's result and a night's agreement with its scoring, and plot the sweep of delays."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from monitor.events import Json
from monitor.views.text import MARGIN, figure, printable, wrapped

if TYPE_CHECKING:
    from monitor.app.nights.agreement import Agreement

PIPED_WIDTH = 240  # A table in a file need not be squeezed.
FURTHER_TABLES = (
    "early",
    "outcomes",
    "estimates",
    "phases",
    "simulated",
    "pauses",
    "irregular",
    "cautions",
    "doubled",
)
# The first two are old names, which the JSON keeps beside the present ones.
NOT_IN_TABLES = ("mean_error", "mean_size_of_error", "warnings", "key")
SHORT_TITLES = {"sensitivity_pct": "sens. %", "specificity_pct": "spec. %", "accuracy_pct": "acc. %"}


def print_evaluation(result: Json, *, with_records: bool = False) -> None:
    """Print an evaluation's tables and notes. `with_records` adds a table with a row for each record."""
    console = _console()
    names = ("records", "rows", *FURTHER_TABLES) if with_records else ("rows", *FURTHER_TABLES)
    for index, rows in enumerate(result[name] for name in names if result.get(name)):
        if index:
            console.print()
        console.print(_table(rows))
    for note in result.get("notes", ()):
        console.print(Text(printable(note)))


def agreement_lines(agreement: "Agreement") -> list[str]:
    """Return the lines under a night's summary that say how well it agrees with its scoring."""
    minutes = agreement.minutes
    if not minutes.total:
        return wrapped(f"{agreement.scoring} scores no minute of this recording.", "Scoring".ljust(MARGIN))
    per = "of sleep" if agreement.has_stages else "scored, as it has no sleep stages"
    ahi = "" if agreement.scored_ahi is None else f", and {agreement.scored_ahi:g} events for each hour {per}"
    shares = {"Sensitivity": minutes.sensitivity, "specificity": minutes.specificity}
    figures = [f"{name} {figure(share, '.0%')}" for name, share in shares.items()]
    scored = f"{agreement.scoring} marks {minutes.scored_apnea:,} of {minutes.total:,} min{ahi}."
    agreed = (
        f"{minutes.accuracy:.1%} of minutes, where always saying normal gets {minutes.always_normal:.1%}. "
        f"{', '.join(figures)}, kappa {figure(minutes.kappa, '.2f')}."
    )
    return [*wrapped(printable(scored), "Scoring".ljust(MARGIN)), *wrapped(agreed, "Agreement".ljust(MARGIN))]


def print_agreements(agreements: Sequence[tuple[str, "Agreement"]]) -> None:
    """Print a table of each named night's agreement with its scoring, and a row for all together."""
    from monitor.evaluation.metrics import Confusion

    cases = [(name, one.minutes, one.scored_ahi) for name, one in agreements]
    cases.append(("all", sum((minutes for _, minutes, _ in cases), Confusion()), None))
    rows = [
        {
            "against its scoring": name,
            "minutes": minutes.total,
            **minutes.as_json(baseline=True),
            "scored_ahi": ahi,
        }
        for name, minutes, ahi in cases
    ]
    if agreements:
        _console().print("", _table(rows))


class Column(NamedTuple):
    """One column of a table whose rows are JSON objects."""

    key: str
    title: str
    is_text: bool

    def cell(self, row: Json) -> str:
        """Return this column's text for a row, or `-` if the row has no value."""
        value = row.get(self.key)
        if self.key == "met" and value is not None:
            return "yes" if value else "NO"
        return "-" if value is None else printable(str(value))


def columns_of(rows: Sequence[Json]) -> list[Column]:
    """Return a column for each key of the rows, in the order first met, except those in `NOT_IN_TABLES`."""
    return [
        Column(
            key,
            SHORT_TITLES.get(key, key.replace("_pct", " %").replace("_", " ")),
            any(isinstance(row.get(key), str) for row in rows),
        )
        for key in dict.fromkeys(key for row in rows for key in row if key not in NOT_IN_TABLES)
    ]


def _console() -> Console:
    """Return a console for stdout, made wide where the output goes to a file or a pipe."""
    console = Console()
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    return console


def _table(rows: Sequence[Json]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, padding=0)
    columns = columns_of(rows)
    for column in columns:
        # On a narrow terminal, figures fold onto a second line. They are never cut short.
        table.add_column(column.title, justify="left" if column.is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(column.cell(row)) for column in columns))
    return table


def plot_delays(rows: Sequence[Json], path: Path) -> None:
    """Save a plot of Cohen's kappa against the verdict delay, with a line for each protocol."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for protocol, marker in zip(dict.fromkeys(row["protocol"] for row in rows), "os^v", strict=False):
        own = [row for row in rows if row["protocol"] == protocol]
        axes.plot(
            [row["delay_epochs"] for row in own], [row["kappa"] for row in own], marker=marker, label=protocol
        )
    axes.set(xlabel="Delay (epochs)", ylabel="Cohen's kappa", title="The eleven features, by delay")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
