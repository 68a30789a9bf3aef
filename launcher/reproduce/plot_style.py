"""The style of the experiments' plots. pyplot is not used, so they need no display or global
state."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, "black")


def panels(rows: int, columns: int, title: str, height: float = 3.9) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3 + 4 * columns, 1 + height * rows), layout="constrained")
    figure.suptitle(title)
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(rows * columns)]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def png(figure: Figure, legend_columns: int = 3) -> bytes:
    """A figure as a PNG image, with one legend under all its panels, where it hides no line."""
    entries: dict[str, Artist] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=legend_columns,
            frameon=False,
        )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def gains_png(graphs: Sequence[str], gains: Mapping[str, Mapping[str, Sequence[float]]]) -> bytes:
    """The gains over classic gossip, with a panel for each meaning of gain. A panel has a group of
    bars for each graph, with one bar for each of three rivals. 1 is no gain."""
    figure, axes = panels(1, len(gains), "Gain over classic gossip", height=0.6 * len(graphs) + 0.6)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0}
    for panel, (meaning, rivals) in zip(axes, gains.items(), strict=True):
        for k, (rival, colour) in enumerate(zip(rivals, (ORANGE, BLUE, GREEN), strict=True)):
            places = [place + (k - 1) * 0.28 for place in range(len(graphs))]
            bars = panel.barh(places, rivals[rival], height=0.28, color=colour, label=rival)
            panel.bar_label(bars, fmt="%.2f", padding=3, fontsize=8, bbox=backing)
        panel.axvline(1, color="black", linewidth=0.8, alpha=0.4)
        panel.set_yticks(range(len(graphs)), graphs)
        panel.invert_yaxis()
        panel.margins(x=0.1, y=0.02)
        panel.set_xlabel(meaning)
    return png(figure)
