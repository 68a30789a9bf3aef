"""Faults and epochs, marked on any chart whose x axis is the run's seconds."""

from __future__ import annotations

from collections.abc import Iterable

from ...agents.protocol.events import EpochBegan
from ..backends import has_virtual_time
from ..cluster.saved_run import SavedRun
from ..results.fields import FaultRow
from .fault_marks import headroom, mark_faults
from .markup import number
from .svg_chart import Axis, Plot, linear_axis


def fault_text(saved: SavedRun, fault: FaultRow) -> str:
    amount = "" if fault["amount"] is None else f" ({number(fault['amount'])})"
    return f"{fault['action']} {', '.join(map(saved.name, fault['nodes']))}".strip() + amount


def timeline(saved: SavedRun, about: str, seconds: Iterable[float], y: Axis) -> Plot:
    """A plot that spans `seconds` and every fault."""
    faults = saved.result["faults"]
    unit = "virtual seconds" if has_virtual_time(saved.result["backend"]) else "seconds"
    x = linear_axis(f"{unit} since solving began", [*seconds, *(f["seconds"] for f in faults)])
    plot = Plot(about, x, y, top=headroom(len(faults)))
    _mark_epochs(plot, saved, x)
    mark_faults(plot, [(fault["seconds"], fault_text(saved, fault)) for fault in faults])
    return plot


def timeline_keys(saved: SavedRun) -> list[tuple[str, str]]:
    keys = [("fault", "fault")] if saved.result["faults"] else []
    return keys + [("epoch", "new epoch")] * (len(saved.happened(EpochBegan)) > 1)


def _mark_epochs(plot: Plot, saved: SavedRun, x: Axis) -> None:
    """One fault can open several epochs at once; they share a label."""
    groups: list[tuple[float, list[int]]] = []
    for event in saved.happened(EpochBegan)[1:]:
        seconds, epoch = event.time, event.epoch
        if x.low <= seconds <= x.high:
            plot.moment(seconds, "epoch", f"{number(seconds)} s: epoch {epoch}")
            if not groups or plot.x(seconds) > groups[-1][0] + 40:
                groups.append((plot.x(seconds), []))
            groups[-1][1].append(epoch)
    for at, epochs in groups:
        first, last = min(epochs), max(epochs)
        label = f"e{first}" if first == last else f"e{first}–{last}"
        plot.text(label, min(at + 3, plot.right - 24), plot.bottom - 5, "epoch-name")
