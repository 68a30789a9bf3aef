"""The figures of `plot`, drawn with Matplotlib: the error, or one number against another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import floor, inf, isnan, log10
from typing import TYPE_CHECKING

from ..text.formatting import printable
from .checkpoint_series import HistoryRow
from .error_curve import Across, Series, curve_of
from .fields import ResultFields, fault_marks, mark_label
from .records import Line, axis_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED_FAULTS = 12
MOST_NAMED_LINES = 20
FEW_POINTS = 30


def draw(history: Sequence[HistoryRow], fields: ResultFields) -> Figure:
    """A figure of the error against the seconds and, if they were counted, the messages."""
    from matplotlib import pyplot

    curve = curve_of(history, fields["components"])
    is_counted = all("messages" in row for row in history)
    across: list[Across] = ["seconds", "messages"] if is_counted else ["seconds"]
    figure, (panels,) = pyplot.subplots(
        1,
        len(across),
        squeeze=False,
        sharey=True,
        layout="constrained",
        figsize=(1 + 4.2 * len(across), 3.8),
    )
    for axes, name in zip(panels, across, strict=True):
        _draw_curve(axes, curve, name)
        draw_tolerance(axes, fields["tol"])
        axes.set_xlabel(axis_name(name, fields["backend"]))
        axes.locator_params(axis="x", nbins=5)
    _mark_faults(panels[0], fault_marks(fields))
    scale_for_errors(panels[0], [fields["tol"], *(p.error for line in curve for p in line.points)])
    panels[0].set_ylabel("error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"{fields['job']}: {fields['status']}")
    return shown_once(figure)


def draw_lines(
    groups: Mapping[str, Sequence[Line]], x: str, y: str, backend: str, title: str
) -> Figure:
    """A figure in which each group's lines have one colour and one entry in the legend."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")
    named = []
    for index, (label, lines) in enumerate(groups.items()):
        style = ("-", "--", "-.", ":")[index % 4 if len(groups) <= 4 else index // 10 % 4]
        for line in lines:
            marker = "." if len(line.x) <= FEW_POINTS else ""
            (drawn,) = axes.plot(*line, color=f"C{index}", linestyle=style, marker=marker)
        named += [(drawn, label)] * bool(lines)
    axes.set_xlabel(axis_name(x, backend), parse_math=False)
    axes.set_ylabel(axis_name(y, backend), parse_math=False)
    if y == "error":
        scale_for_errors(axes, [e for own in groups.values() for line in own for e in line.y])
    elif any(isnan(line.y.sum()) for own in groups.values() for line in own):
        title += ". It breaks off where a value is not finite"
    axes.set_title(title, fontsize="small", color="0.3")
    if 0 < len(named) <= MOST_NAMED_LINES:
        # Named afterwards, since Matplotlib would drop a label that begins with "_".
        legend = axes.legend([drawn for drawn, _ in named], ["?"] * len(named), fontsize="small")
        for text, (_, label) in zip(legend.get_texts(), named, strict=True):
            text.set(text=printable(label)[:60], parse_math=False)
    return shown_once(figure)


def _draw_curve(axes: Axes, curve: Sequence[Series], across: Across) -> None:
    """Each phase has a colour, and the legend shows a line of it that is not faint."""
    phases = list(dict.fromkeys(series.phase for series in curve))
    named = {series.phase: series for series in sorted(curve, key=lambda series: series.nodes)}
    for series in curve:
        axes.plot(
            [getattr(point, across) for point in series.points],
            [point.error for point in series.points],
            ".-",
            color=f"C{phases.index(series.phase)}",
            alpha=0.3 if series.is_minor else 1.0,
            label=series.phase if series is named[series.phase] else None,
            markersize=4,
        )


def _mark_faults(axes: Axes, faults: Sequence[tuple[float, str]]) -> None:
    for seconds, text in faults:
        axes.axvline(seconds, color="C3", linestyle=":", linewidth=1)
        if len(faults) <= MOST_NAMED_FAULTS:
            axes.text(
                seconds,
                0.02,
                mark_label(text),
                transform=axes.get_xaxis_transform(),
                rotation=90,
                ha="right",
                color="C3",
                parse_math=False,
            )


def draw_tolerance(axes: Axes, tol: float) -> None:
    axes.axhline(tol, color="0.4", linestyle="--", linewidth=1, label="tolerance")


def scale_for_errors(axes: Axes, errors: Sequence[float]) -> None:
    """Make the y axis logarithmic. An exact 0 gets a row of its own below the other errors."""
    positive = [error for error in errors if 0 < error < inf]
    if 0 in errors:
        decade = 10.0 ** floor(log10(max(min(positive, default=1.0), 1e-200)))
        axes.set_yscale("symlog", linthresh=decade)
        axes.set_ylim(-decade / 2, 3 * max(positive, default=1.0))
    elif positive:
        axes.set_yscale("log", nonpositive="mask")


def shown_once(figure: Figure) -> Figure:
    """Make a notebook show the figure only once. It shows a cell's value, and then every open
    figure, so being shown closes this one."""
    from importlib import import_module

    from matplotlib import pyplot

    def show() -> None:
        del vars(figure)["_ipython_display_"]
        pyplot.close(figure)
        import_module("IPython.display").display(figure)

    if "inline" in pyplot.get_backend():
        vars(figure)["_ipython_display_"] = show
    return figure
