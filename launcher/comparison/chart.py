"""Every run's error, against the messages and against the time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Literal, TypedDict

from ..results.error_curve import Across, Series, curve_of
from ..results.plots import draw_tolerance
from ..results.records import axis_name
from .fields import RunFields, TrialFields, TrialHistoryRow
from .table import aim

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS: tuple[Across, ...] = ("messages", "seconds")
MARKERS = "os^Dv<>"
BELOW_TOLERANCE = 1e-3
"""Smaller errors, and 0, are drawn this far below the tolerance. A straight line to a far smaller
one would seem to cross the tolerance long before the run did."""
WIDE = 30
"""If one run is this many times as long as another, the axis is logarithmic."""
MOST_MARKERS = 25
LABEL_WIDTH = 50


def figure_size(trials: Sequence[TrialFields]) -> tuple[float, float]:
    return 9.0, 4.0 + 0.11 * sum(_legend(trial).count("\n") + 1 for trial in trials)


def draw(
    figure: Figure, trials: Sequence[TrialFields], history: Iterable[TrialHistoryRow], backend: str
) -> None:
    jobs = {trial["label"]: trial["job"] for trial in trials}
    runs = defaultdict(list)
    for row in history:
        if row["phase"] == jobs[row["trial"]]:  # an earlier phase's error is another one
            runs[row["trial"], row["seed"]].append(row)
    curves = {run: curve_of(rows) for run, rows in runs.items()}
    tolerances = {trial["tol"] for trial in trials}
    floor = min(tolerances) * BELOW_TOLERANCE
    panels = figure.subplots(1, 2, sharey=True)
    for axes, across in zip(panels, PANELS, strict=True):
        axes.set(yscale="log", xlabel=axis_name(across, backend))
        for index, trial in enumerate(trials):
            middle = _middle(trial["runs"], across)
            for run in trial["runs"]:
                style = _style(index)
                style["linestyle"] = "-" if run["status"] == aim(trial) else ":"
                if run is not middle:
                    style |= {"linewidth": 0.8, "alpha": 0.4, "markersize": 1.5, "zorder": 1.9}
                _curve(axes, curves.get((trial["label"], run["seed"]), []), across, floor, style)
        for tol in tolerances:
            draw_tolerance(axes, tol)
        _scale(axes, [_end(curve, across) for curve in curves.values() if curve])
    measures = {trial["measure"] for trial in trials}
    panels[0].set_ylabel(min(measures) if len(measures) == 1 else "error (the measures differ)")
    key = "Bold: the upper median run. Marks: checkpoints. Dotted: did not converge. Dashed: --tol."
    figure.suptitle(key, fontsize="small", color="0.3")
    _add_legend(figure, trials, with_measure=len(measures) > 1)


class _Style(TypedDict, total=False):
    """Keywords of matplotlib's Line2D."""

    color: str
    marker: str
    markersize: float
    linestyle: Literal["-", ":"]
    linewidth: float
    alpha: float
    zorder: float


def _style(index: int) -> _Style:
    return {"color": f"C{index}", "marker": MARKERS[index % len(MARKERS)], "markersize": 4}


def _middle(runs: Sequence[RunFields], across: Across) -> RunFields | None:
    """The upper median run, among those that converged if any did."""
    converged = [run for run in runs if run["status"] == "converged"]
    ordered = sorted(converged or runs, key=lambda run: run[across] or 0)
    return ordered[len(ordered) // 2] if ordered else None


def _curve(
    axes: Axes, curve: Iterable[Series], across: Across, floor: float, style: _Style
) -> None:
    for series in curve:
        x = [getattr(point, across) for point in series.points]
        y = [max(point.error, floor) for point in series.points]
        axes.plot(x, y, markevery=1 + len(x) // MOST_MARKERS, **style)


def _end(curve: Iterable[Series], across: Across) -> float:
    return max(float(getattr(series.points[-1], across)) for series in curve)


def _scale(axes: Axes, ends: Sequence[float]) -> None:
    if ends and max(ends) > WIDE * min(ends) > 0:
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
        axes.locator_params(axis="x", nbins=5)
        axes.xaxis.set_major_formatter(lambda x, _: f"{x:,.10g}")


def _legend(trial: TrialFields, with_measure: bool = True) -> str:
    converged = sum(run["status"] == aim(trial) for run in trial["runs"])
    remarks = [trial["measure"]] * with_measure
    if converged < len(trial["runs"]) or not converged:
        remarks.append(f"{converged}/{len(trial['runs'])} {aim(trial)}")
    label = fill(trial["label"], LABEL_WIDTH, max_lines=3, break_on_hyphens=False)
    return f"{label}\n({'; '.join(remarks)})" if remarks else label


def _add_legend(figure: Figure, trials: Sequence[TrialFields], with_measure: bool) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **_style(index)) for index in range(len(trials))]
    legend = figure.legend(
        handles, ["?"] * len(trials), loc="outside lower center", ncols=2, fontsize="small"
    )
    # Set afterwards, since matplotlib would drop a label that begins with "_".
    for text, trial in zip(legend.get_texts(), trials, strict=True):
        text.set(text=_legend(trial, with_measure), parse_math=False, usetex=False)
