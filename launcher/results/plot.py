"""A run's checkpoints as `Result.history` gives them, and as `Result.plot` draws them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..model.fault_schedule import fault_words
from .checkpoint_series import Restart, stretches_of_history, with_restarts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = dict[str, Any]

MOST_NAMED_FAULTS = 12


def history_rows(events: Iterable[Mapping[str, Any]]) -> tuple[list[Row], set[Restart]]:
    """From events in order of time, as events.jsonl has them."""
    rows, restarts = [], set()
    total = 0
    sent: dict[tuple[int, str], int] = {}  # so far in each epoch of each component
    for event, afresh in with_restarts(events):
        stretch = event["epoch"], event["node"]
        if afresh:
            restarts.add((event["seconds"], event["node"]))
            sent.pop(stretch, None)
        row = {name: event[name] for name in ("seconds", "epoch", "phase")}
        if event.get("sent") is not None:
            total += max(event["sent"] - sent.get(stretch, 0), 0)
            sent[stretch], row["messages"] = event["sent"], total
        rows.append(row | {"error": event["bound"], "nodes": event["n"], "root": event["node"]})
    return rows, restarts


def draw(rows: Sequence[Row], restarts: set[Restart], fields: Mapping[str, Any]) -> Figure:
    from matplotlib import pyplot

    across = ["seconds"] + ["messages"] * all("messages" in row for row in rows)
    figure, (panels,) = pyplot.subplots(
        1,
        len(across),
        squeeze=False,
        sharey=True,
        layout="constrained",
        figsize=(1 + 4.2 * len(across), 3.8),
    )
    for axes, name in zip(panels, across, strict=True):
        _curves(axes, stretches_of_history(rows, restarts), name)
        axes.axhline(fields["tol"], color="0.4", linestyle="--", linewidth=1, label="tolerance")
        virtual = name == "seconds" and fields["backend"] == "sim"
        axes.set(xlabel="virtual " * virtual + name, yscale="log")
        axes.locator_params(axis="x", nbins=5)
    _faults(panels[0], fields["faults"])
    panels[0].set_ylabel("error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"{fields['job']}: {fields['status']}")
    if "inline" in pyplot.get_backend():
        show_once(figure)
    return figure


def _curves(axes: Axes, stretches: Iterable[list[Row]], across: str) -> None:
    """One line for each component in each epoch, and one colour for each phase."""
    # A lone node's error is 0, which has no logarithm.
    lines = ([row for row in stretch if row["error"]] for stretch in stretches)
    colours: dict[str, str] = {}
    for line in filter(None, lines):
        phase = line[0]["phase"]
        label = None if phase in colours else phase
        colour = colours.setdefault(phase, f"C{len(colours)}")
        x, y = ([row[name] for row in line] for name in (across, "error"))
        axes.plot(x, y, ".-", color=colour, label=label, markersize=4)


def _faults(axes: Axes, faults: Sequence[Mapping[str, Any]]) -> None:
    for fault in faults:
        axes.axvline(fault["seconds"], color="C3", linestyle=":", linewidth=1)
        if len(faults) <= MOST_NAMED_FAULTS:
            axes.text(
                fault["seconds"],
                0.02,
                fault_words(fault)[:24],
                transform=axes.get_xaxis_transform(),
                rotation=90,
                ha="right",
                color="C3",
                parse_math=False,
            )


def show_once(figure: Figure) -> None:
    """A notebook shows a cell's value, and then every open figure. So being shown closes it."""
    from importlib import import_module

    from matplotlib import pyplot

    def show() -> None:
        del vars(figure)["_ipython_display_"]
        pyplot.close(figure)
        import_module("IPython.display").display(figure)

    vars(figure)["_ipython_display_"] = show
