"""The curve of a run's error, as every chart of it shows it: the report's, the live page's,
`Result.plot` and a comparison's. They differ only in how they draw."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from itertools import pairwise, repeat
from math import isfinite
from operator import attrgetter
from typing import Literal, NamedTuple

from ...agents.protocol.events import Checkpoint, Event
from .checkpoint_series import HistoryRow, history_rows, series_key

Across = Literal["messages", "seconds"]
"""What a panel has on its horizontal axis."""


class Point(NamedTuple):
    """A checkpoint at which the error was known."""

    seconds: float
    messages: int
    tick: float
    error: float
    """It may be 0, for which a logarithmic axis must make room."""


class Series(NamedTuple):
    """One line of the curve: the checkpoints of one component in one epoch and phase."""

    epoch: int
    phase: str
    root: str
    nodes: int
    is_minor: bool
    """Whether the component is small. That converges at once, and must not outshine the rest."""
    points: list[Point]

    def moved(self, seconds: float = 0.0, ticks: float = 0.0) -> Series:
        points = [p._replace(seconds=p.seconds + seconds, tick=p.tick + ticks) for p in self.points]
        return self._replace(points=points)

    def thinned(self, most: int) -> list[Point]:
        """At most `most` points: the ends, and the least and the greatest error of each stretch
        between them, so that no spike is lost."""
        if len(self.points) <= most:
            return self.points
        first, *inner, last = self.points
        stretches, kept = (most - 2) // 2, [first]
        for start, end in pairwise(k * len(inner) // stretches for k in range(stretches + 1)):
            by_error = sorted(inner[start:end], key=attrgetter("error"))
            kept += sorted({by_error[0], by_error[-1]})
        return [*kept, last]


def curve_of(
    rows: Iterable[HistoryRow],
    components: Iterable[Collection[str]] = (),
    ticks: Sequence[float] = (),
) -> list[Series]:
    """The lines that these rows of a history make. One is minor beside the largest of `components`,
    which are those of the live graph. `ticks` has one for each row, if the chart needs them."""
    largest = max(map(len, components), default=0)
    lines: dict[Hashable, Series] = {}
    for row, tick in zip(rows, ticks or repeat(0.0), strict=False):
        error, nodes, key = row["error"], row["nodes"], series_key(row)
        if error is None or not isfinite(error):
            continue
        if key not in lines:
            lines[key] = Series(
                row["epoch"], row["phase"], row["root"], nodes, 4 * nodes < largest, []
            )
        lines[key].points.append(
            Point(row["seconds"], row.get("messages", 0), tick, max(error, 0.0))
        )
    curve = list(lines.values())
    return [series for series in curve if not _is_idle(series)] or curve


def curve_of_events(
    events: Iterable[Event], components: Iterable[Collection[str]], began: float = 0.0
) -> list[Series]:
    """The curve of the checkpoints among events in order of time. Solving began at `began`."""
    checkpoints = [event for event in events if isinstance(event, Checkpoint)]
    ticks = [checkpoint.tick for checkpoint in checkpoints]
    return curve_of(history_rows(checkpoints, began), components, ticks)


def _is_idle(series: Series) -> bool:
    """Whether this is a lone node with nothing to solve, whose 0 would only stretch the axis."""
    return series.nodes == 1 and not any(point.error for point in series.points)
