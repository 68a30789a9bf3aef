"""Charts whose x axis is a run's seconds, with the faults and the epochs marked.

Each fault gets a line, and a label that touches no other label and no line.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from unicodedata import east_asian_width

from ...agents.protocol.events import EpochBegan
from ..cluster.keeping.saved_run import SavedRun
from ..results.fields import fault_marks, mark_label
from ..results.records import axis_name
from .markup import number
from .svg_chart import Axis, Plot, linear_axis

ROW = 14
"""The height in pixels of a row of fault labels."""
MOST_ROWS = 3
GAP = 4


def time_chart(saved: SavedRun, about: str, seconds: Iterable[float], y: Axis) -> Plot:
    """An empty chart that spans `seconds` and every fault, with the faults and epochs marked."""
    faults, unit = fault_marks(saved.result), axis_name("seconds", saved.result["backend"])
    x = linear_axis(f"{unit} since solving began", [*seconds, *(at for at, _ in faults)])
    plot = Plot(about, x, y, top=headroom(len(faults)))
    _mark_epochs(plot, saved, x)
    mark_faults(plot, faults)
    return plot


def time_chart_keys(saved: SavedRun) -> list[tuple[str, str]]:
    """The legend's entries for the marks that `time_chart` draws."""
    keys = [("fault", "fault")] if saved.result["faults"] else []
    return keys + [("epoch", "new epoch")] * (len(saved.happened(EpochBegan)) > 1)


def _mark_epochs(plot: Plot, saved: SavedRun, x: Axis) -> None:
    """Mark the start of each epoch but the first. One fault can open several at once, and those
    share a label."""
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


class _Label(NamedTuple):
    """The place of a fault's label, on a pole that rises from the chart. Row 1 is the lowest."""

    pole: float
    row: int
    left: float
    right: float

    def hits(self, other: _Label) -> bool:
        if self.row == other.row:
            return self.left - GAP < other.right and other.left - GAP < self.right
        low, high = sorted((self, other), key=lambda flag: flag.row)
        if low.left == low.pole:  # the gap between its pole and its text is free
            return low.left + 1 < high.pole < low.right + 1
        return low.left - 1 < high.pole < low.right - 1


def headroom(faults: int) -> int:
    """The `top` margin of a chart that is to have labels for this many faults."""
    return 12 + ROW * min(faults, MOST_ROWS)


def mark_faults(plot: Plot, faults: Sequence[tuple[float, str]]) -> None:
    """Mark faults, given as (seconds, text) in order of time. Where room is short, only the later
    ones get labels."""
    flags: dict[int, _Label] = {}
    labels = [mark_label(text) for _, text in faults]
    for k in reversed(range(len(faults))):
        for flag in _choices(plot, plot.x(faults[k][0]), GAP + _width(labels[k])):
            if not any(map(flag.hits, flags.values())):
                flags[k] = flag
                break
    for k, (seconds, text) in enumerate(faults):
        rise = ROW * flags[k].row if k in flags else 0
        plot.moment(seconds, "fault", f"{number(seconds)} s: {text}", rise)
        if k in flags:
            pole, y = flags[k].pole, plot.top - rise + 9
            if flags[k].left == pole:
                plot.text(labels[k], pole + GAP, y, "fault-name")
            else:
                plot.text(labels[k], pole - GAP, y, "fault-name end")


def _choices(plot: Plot, pole: float, width: float) -> Iterator[_Label]:
    """The places that a label could take, in the order that leaves room for the faults further
    left."""
    rows = range(1, int(plot.top - 12) // ROW + 1)
    if pole + width <= plot.right + 14:
        yield from (_Label(pole, row, pole, pole + width) for row in rows)
    if pole - width >= 0:
        yield from (_Label(pole, row, pole - width, pole) for row in reversed(rows))


def _width(text: str) -> float:
    """A label's width in pixels, with enough room for the widest of the usual fonts."""

    def of(letter: str) -> float:
        if letter in "MWmw@%…" or east_asian_width(letter) in "WF":
            return 12.0
        if letter in "fijlrt .,:'()":
            return 4.8
        return 7.4 if letter.isascii() and not letter.isupper() else 9.2

    return sum(map(of, text))
