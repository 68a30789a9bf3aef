"""`Result.plot`: the error at each checkpoint, drawn with Matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..backends import has_virtual_time
from .checkpoint_series import HistoryRow
from .fields import FaultRow, ResultFields, circuit_words, fault_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MOST_NAMED_FAULTS = 12
MOST_LETTERS = 24


def draw(series: Sequence[Sequence[HistoryRow]], fields: ResultFields) -> Figure:
    """A figure of the error against the seconds and, if they were counted, the messages."""
    from matplotlib import pyplot

    across = ["seconds"] + ["messages"] * all("messages" in row for rows in series for row in rows)
    figure, (panels,) = pyplot.subplots(
        1,
        len(across),
        squeeze=False,
        sharey=True,
        layout="constrained",
        figsize=(1 + 4.2 * len(across), 3.8),
    )
    for axes, name in zip(panels, across, strict=True):
        _curves(axes, series, name)
        axes.axhline(fields["tol"], color="0.4", linestyle="--", linewidth=1, label="tolerance")
        virtual = name == "seconds" and has_virtual_time(fields["backend"])
        axes.set(xlabel="virtual " * virtual + name, yscale="log")
        axes.locator_params(axis="x", nbins=5)
    _faults(panels[0], fields["faults"])
    panels[0].set_ylabel("error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"{fields['job']}: {fields['status']}")
    if "inline" in pyplot.get_backend():
        show_once(figure)
    return figure


def _curves(axes: Axes, series: Sequence[Sequence[HistoryRow]], across: str) -> None:
    """Draw one line for each component in each epoch, with one colour for each phase."""
    colours: dict[str, str] = {}
    for rows in series:
        # A lone node's error is 0, which has no logarithm.
        if line := [row for row in rows if row["error"]]:
            phase = line[0]["phase"]
            label = None if phase in colours else phase
            colour = colours.setdefault(phase, f"C{len(colours)}")
            x = [row["seconds"] if across == "seconds" else row["messages"] for row in line]
            y = [row["error"] or 0.0 for row in line]
            axes.plot(x, y, ".-", color=colour, label=label, markersize=4)


def _faults(axes: Axes, faults: Sequence[FaultRow]) -> None:
    for fault in faults:
        axes.axvline(fault["seconds"], color="C3", linestyle=":", linewidth=1)
        if len(faults) <= MOST_NAMED_FAULTS:
            axes.text(
                fault["seconds"],
                0.02,
                _fault_label(fault),
                transform=axes.get_xaxis_transform(),
                rotation=90,
                ha="right",
                color="C3",
                parse_math=False,
            )


def _fault_label(fault: FaultRow) -> str:
    """Long names are cut, but never a circuit's row."""
    if row := circuit_words(fault["action"], fault.get("amount")):
        return f"{fault_words({**fault, 'amount': None})[:MOST_LETTERS]} ({row})"
    return fault_words(fault)[:MOST_LETTERS]


def show_once(figure: Figure) -> None:
    """Make a notebook show the figure only once. It shows a cell's value, and then every open
    figure, so being shown closes this one."""
    from importlib import import_module

    from matplotlib import pyplot

    def show() -> None:
        del vars(figure)["_ipython_display_"]
        pyplot.close(figure)
        import_module("IPython.display").display(figure)

    vars(figure)["_ipython_display_"] = show
