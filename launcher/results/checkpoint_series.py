"""A run's checkpoints as series, one for each component in each epoch and phase, and as rows.

A component that restarts whole counts its epochs, checkpoints and messages afresh, so an epoch
and a root alone do not tell two series apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, NotRequired, TypedDict, TypeVar

from ...agents.protocol.events import Checkpoint, Event

T = TypeVar("T")


class HistoryRow(TypedDict):
    """One row of `Result.history`."""

    seconds: float
    epoch: int
    phase: str
    messages: NotRequired[int]
    bytes_sent: NotRequired[int]
    error: float | None
    nodes: int
    root: str


class Point(NamedTuple):
    """A checkpoint at which the error was known."""

    checkpoint: Checkpoint
    error: float
    messages: int | None
    """The messages of all components since the run began; None if the nodes did not count them."""


class Series(NamedTuple):
    """The checkpoints of one component in one epoch and phase: one line of a convergence chart."""

    first: Checkpoint
    """The first checkpoint. Its epoch, phase, root and size are those of every point."""
    points: list[Point]


def series_of(events: Iterable[Event]) -> list[Series]:
    """The series of the checkpoints among events in order of time. Checkpoints at which the error
    was not known are left out."""
    groups = _grouped(
        ((at, counted.get("messages")), (at.epoch, at.node), at.phase, afresh)
        for at, afresh, counted in _walk(events)
    )
    return [
        Series(group[0][0], points)
        for group in groups
        if (points := [Point(at, at.bound, sent) for at, sent in group if at.bound is not None])
    ]


def series_of_rows(rows: Iterable[HistoryRow], events: Iterable[Event]) -> list[list[HistoryRow]]:
    """Rows of `Result.history`, which a user may have edited, grouped as `series_of` groups the
    events that they came from."""
    restarts = {(at.time, at.node) for at, afresh, _ in _walk(events) if afresh}
    return _grouped(
        (row, (row["epoch"], row["root"]), row["phase"], (row["seconds"], row["root"]) in restarts)
        for row in rows
    )


def _grouped(items: Iterable[tuple[T, tuple[int, str], str, bool]]) -> list[list[T]]:
    """Split into series. Each item comes with its epoch and root, its phase, and whether it is the
    first in an epoch whose number was used before."""
    groups: list[list[T]] = []
    latest: dict[tuple[int, str], dict[str, list[T]]] = {}
    for item, epoch_and_root, phase, afresh in items:
        phases = latest.setdefault(epoch_and_root, {})
        if afresh:
            phases.clear()
        if phase not in phases:
            groups.append(phases.setdefault(phase, []))
        phases[phase].append(item)
    return groups


def history_rows(events: Iterable[Event]) -> list[HistoryRow]:
    """The rows of `Result.history`, from events in order of time. Their times must count from the
    start of solving."""
    rows: list[HistoryRow] = []
    for at, _, counted in _walk(events):
        rows.append(
            {
                "seconds": at.time,
                "epoch": at.epoch,
                "phase": at.phase,
                **counted,
                "error": at.bound,
                "nodes": at.n,
                "root": at.node,
            }
        )
    return rows


class _Counted(TypedDict, total=False):
    """The keys of a HistoryRow that runs of earlier releases lack."""

    messages: int
    bytes_sent: int


def _walk(events: Iterable[Event]) -> Iterator[tuple[Checkpoint, bool, _Counted]]:
    """Each checkpoint; whether it is the first in an epoch whose number was used before; and the
    traffic of the whole run so far."""
    numbers: dict[tuple[int, str], dict[str, int]] = {}  # the latest in each phase
    sent: dict[tuple[int, str], tuple[int, int]] = {}  # so far in each epoch of each component
    messages = payload = 0
    for event in events:
        if isinstance(event, Checkpoint):
            key, number = (event.epoch, event.node), event.checkpoint or 0
            latest = numbers.setdefault(key, {})
            if afresh := 0 < number <= latest.get(event.phase, 0):
                latest.clear()
                sent.pop(key, None)
            latest[event.phase] = number
            before, now = sent.get(key, (0, 0)), (event.sent or 0, event.payload or 0)
            sent[key], counted = now, _Counted()
            if event.sent is not None:
                counted["messages"] = messages = messages + max(now[0] - before[0], 0)
            if event.payload is not None:
                counted["bytes_sent"] = payload = payload + max(now[1] - before[1], 0)
            yield event, afresh, counted
