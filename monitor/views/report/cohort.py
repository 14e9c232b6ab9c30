"""Write the report on a cohort: its tables, and its scatter, Bland-Altman and ROC plots."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from monitor.evaluation.judging import assessed_minutes, screening_cases
from monitor.evaluation.metrics import correlation
from monitor.evaluation.protocols.cohort_accuracy import CohortResult
from monitor.events import BoolArray, FloatArray
from monitor.model.ahi import SCREENED_AHI
from monitor.views.evaluation import columns_of
from monitor.views.report.charts import HEIGHT, Axis, Tick, dots, line
from monitor.views.report.page import write_page
from monitor.views.text import figure

LIMIT_SIGMAS = 1.96  # Bland and Altman's limits of agreement, which hold 95 % of the differences.
MOST_ROC_POINTS = 400
CROWD = 200  # With more nights than this, the dots are drawn small.
SHARES = Axis(0, 1, 0.25)


@dataclass(frozen=True)
class Plot:
    """One plot of a cohort's report, with its axes and caption."""

    title: str
    caption: str
    x_label: str = ""
    y_label: str = ""
    x: Axis = SHARES
    y: Axis = SHARES
    # SVG paths by CSS class. If there are none, the caption says why nothing is plotted.
    paths: dict[str, str] = field(default_factory=dict)

    @property
    def x_ticks(self) -> list[Tick]:
        """The x axis's ticks, placed from the left."""
        return [Tick(round(100 - tick.percent, 2), tick.label) for tick in self.x.ticks]


def write_cohort_report(path: Path, name: str, result: CohortResult) -> None:
    """Write a cohort's evaluation to `path` as one HTML file, with `name` as its title."""
    pairs = [(one.record.ahi, one.night.ahi) for one in result.nights]
    scored, estimated = np.array([pair for pair in pairs if None not in pair], float).reshape(-1, 2).T
    is_patient, chances = np.array(screening_cases(result.nights), float).reshape(-1, 2).T
    plots = [
        _agreement(scored, estimated, len(pairs)),
        _bland_altman(scored, estimated),
        _roc("ROC for an AHI of 15 or more", "nights with an outcome", is_patient > 0, chances),
        _roc("ROC for minutes of apnea", "assessed minutes", *assessed_minutes(result.nights)),
    ]
    write_page(path, "cohort.html", name=name, result=result.figures, plots=plots, columns_of=columns_of)


def _agreement(scored: FloatArray, estimated: FloatArray, nights: int) -> Plot:
    """Plot each night's estimated AHI against its scored AHI. `nights` also counts those that lack one."""
    title = "Agreement of the AHI"
    if not len(scored):
        return Plot(title, "No night has both a scored AHI and an estimate, which needs two assessed hours.")
    axis = Axis.around(0, max(scored.max(), estimated.max(), 2 * SCREENED_AHI), steps=5)
    ends, cut = np.array([axis.low, axis.high]), np.full(2, SCREENED_AHI)
    paths = {
        "guide": line(_x_of(cut, axis), ends, axis) + line(_x_of(ends, axis), cut, axis),
        "reference": line(_x_of(ends, axis), ends, axis),
        _dots_class(scored): dots(_x_of(scored, axis), estimated, axis),
    }
    caption = (
        f"{len(scored):,} of {nights:,} nights have both. "
        f"r = {figure(correlation(scored, estimated), '.2f')}. "
        "The solid line is equality, and the dashed ones are at 15."
    )
    return Plot(title, caption, "Scored AHI", "Estimated AHI", axis, axis, paths)


def _bland_altman(scored: FloatArray, estimated: FloatArray) -> Plot:
    """Plot each night's error in AHI against the mean of its two AHIs, with the limits of agreement."""
    title = "Bland-Altman"
    if len(scored) < 3:
        return Plot(title, "It needs three nights with both a scored AHI and an estimate.")
    means, errors = (scored + estimated) / 2, estimated - scored
    bias, reach = errors.mean(), LIMIT_SIGMAS * errors.std(ddof=1)
    x = Axis.around(0, max(means.max(), 2 * SCREENED_AHI), steps=5)
    y = Axis.around(min(errors.min(), bias - reach, -5), max(errors.max(), bias + reach, 5), steps=5)

    def level(value: float) -> str:
        return line(np.array([0.0, HEIGHT]), np.full(2, value), y)

    paths = {
        "guide": level(bias - reach) + level(bias + reach),
        "reference": level(bias),
        _dots_class(scored): dots(_x_of(means, x), errors, y),
    }
    caption = (
        f"The bias (solid) is {bias:+.1f} an hour, and the 95 % limits of agreement (dashed) are "
        f"{bias - reach:+.1f} and {bias + reach:+.1f}."
    )
    return Plot(title, caption, "Mean of the two AHIs", "Estimated less scored AHI", x, y, paths)


def _roc(title: str, of_what: str, truth: BoolArray, scores: FloatArray) -> Plot:
    """Plot the ROC curve of `scores` against `truth`. `of_what` names the cases in the caption."""
    if truth.all() or not truth.any():
        return Plot(title, f"It needs {of_what} on both sides of the cut.")
    from sklearn.metrics import auc, roc_curve

    false_share, true_share, _ = roc_curve(truth, scores)
    area = auc(false_share, true_share)
    shown = np.unique(np.linspace(0, len(true_share) - 1, MOST_ROC_POINTS).round().astype(int))
    paths = {
        "guide": line(np.array([0.0, HEIGHT]), np.array([0.0, 1.0]), SHARES),
        "curve": line(_x_of(false_share[shown], SHARES), true_share[shown], SHARES),
    }
    caption = f"AUC {area:.3f}, over {len(truth):,} {of_what}, of which {truth.sum():,} were scored so."
    return Plot(title, caption, "1 − specificity", "Sensitivity", paths=paths)


def _x_of(values: FloatArray, axis: Axis) -> FloatArray:
    """Convert values on `axis` to x coordinates, which run from 0 to `HEIGHT` in these plots."""
    return HEIGHT * (values - axis.low) / (axis.high - axis.low)


def _dots_class(values: FloatArray) -> str:
    """Return the CSS class for the nights' dots, which makes them small if there are many."""
    return "nights crowd" if len(values) > CROWD else "nights"
