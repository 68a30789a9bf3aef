"""`plot(y=..., x=...)`: one recorded number against another, drawn with Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import isnan
from typing import TYPE_CHECKING

from ..text.formatting import printable
from .history_plot import scale_for_errors, shown_once
from .records import Line, axis_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED = 20
FEW_POINTS = 30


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
    if 0 < len(named) <= MOST_NAMED:
        # Named afterwards, since Matplotlib would drop a label that begins with "_".
        legend = axes.legend([drawn for drawn, _ in named], ["?"] * len(named), fontsize="small")
        for text, (_, label) in zip(legend.get_texts(), named, strict=True):
            text.set(text=printable(label)[:60], parse_math=False)
    return shown_once(figure)
