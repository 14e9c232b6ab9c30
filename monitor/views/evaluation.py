"""An evaluation's result as tables, and the delay sweep as a plot."""

from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from monitor.events import Json
from monitor.views.text import printable

PIPED_WIDTH = 240  # A table in a file need not be squeezed.
FURTHER_TABLES = ("early", "outcomes", "estimates")
OLD_KEYS = ("mean_error", "mean_size_of_error")  # In JSON only, beside their present names.
SHORT_TITLES = {"sensitivity_pct": "sens. %", "specificity_pct": "spec. %", "accuracy_pct": "acc. %"}


def print_evaluation(result: Json, *, with_records: bool = False) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    if with_records:
        console.print(_table(result["records"]), "")
    console.print(_table(result["rows"]))
    for name in FURTHER_TABLES:
        if result.get(name):
            console.print("", _table(result[name]))
    for note in result.get("notes", ()):
        console.print(Text(printable(note)))


def _table(rows: Sequence[Json]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, padding=0)
    keys = list(dict.fromkeys(key for row in rows for key in row if key not in OLD_KEYS))
    for key in keys:
        is_text = any(isinstance(row.get(key), str) for row in rows)
        title = SHORT_TITLES.get(key, key.replace("_pct", " %").replace("_", " "))
        # On a narrow terminal, figures fold onto a second line. They are never cut short.
        table.add_column(title, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text("-" if row.get(key) is None else printable(str(row[key]))) for key in keys))
    return table


def plot_delays(rows: Sequence[Json], path: Path) -> None:
    """Kappa against the delay, a line for each protocol."""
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
