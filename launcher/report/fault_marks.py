"""Faults on a chart: a line for each, and a label that touches no other label and no line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from unicodedata import east_asian_width

from .markup import number, shortened
from .svg_chart import Plot

ROW = 14
MOST_ROWS = 3
GAP = 4


class _Flag(NamedTuple):
    """A label, on a pole that rises from the chart to its row. Row 1 is the lowest."""

    pole: float
    row: int
    left: float
    right: float

    def hits(self, other: _Flag) -> bool:
        if self.row == other.row:
            return self.left - GAP < other.right and other.left - GAP < self.right
        low, high = sorted((self, other), key=lambda flag: flag.row)
        if low.left == low.pole:  # the gap between its pole and its text is free
            return low.left + 1 < high.pole < low.right + 1
        return low.left - 1 < high.pole < low.right - 1


def headroom(faults: int) -> int:
    """The `top` of a plot that is to have so many."""
    return 12 + ROW * min(faults, MOST_ROWS)


def mark_faults(plot: Plot, faults: Sequence[tuple[float, str]]) -> None:
    """From (seconds, text) in order of time. Where room is short, the later ones are named."""
    flags: dict[int, _Flag] = {}
    labels = [shortened(text, 22) for _, text in faults]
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


def _choices(plot: Plot, pole: float, width: float) -> Iterator[_Flag]:
    """In the order that leaves room for the faults further left."""
    rows = range(1, int(plot.top - 12) // ROW + 1)
    if pole + width <= plot.right + 14:
        yield from (_Flag(pole, row, pole, pole + width) for row in rows)
    if pole - width >= 0:
        yield from (_Flag(pole, row, pole - width, pole) for row in reversed(rows))


def _width(text: str) -> float:
    """Enough for the widest of the usual fonts."""

    def of(letter: str) -> float:
        if letter in "MWmw@%…" or east_asian_width(letter) in "WF":
            return 12.0
        if letter in "fijlrt .,:'()":
            return 4.8
        return 7.4 if letter.isascii() and not letter.isupper() else 9.2

    return sum(map(of, text))
