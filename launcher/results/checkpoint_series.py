"""A run's checkpoints as series, one for each component in each epoch and phase, and as rows.

A component that restarts whole counts its epochs, checkpoints and messages afresh, so an epoch
and a root alone do not tell two series apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, NotRequired, TypedDict

from ...agents.protocol.events import Checkpoint, Event


class HistoryRow(TypedDict):
    """One row of `Result.history`."""

    seconds: float
    epoch: int
    phase: str
    messages: NotRequired[int]
    error: float | None
    nodes: int
    root: str


class Point(NamedTuple):
    checkpoint: Checkpoint
    error: float
    messages: int | None
    """Of all components, since the run began."""


class Series(NamedTuple):
    first: Checkpoint
    """Its epoch, phase, root and size are those of every point."""
    points: list[Point]


def series_of(events: Iterable[Event]) -> list[Series]:
    """From events in order of time, less the checkpoints at which the error was not known."""
    found: list[Series] = []
    latest: dict[tuple[int, str], dict[str, Series]] = {}
    for checkpoint, afresh, messages in _walk(events):
        phases = latest.setdefault((checkpoint.epoch, checkpoint.node), {})
        if afresh:
            phases.clear()
        if checkpoint.phase not in phases:
            found.append(phases.setdefault(checkpoint.phase, Series(checkpoint, [])))
        if checkpoint.bound is not None:
            phases[checkpoint.phase].points.append(Point(checkpoint, checkpoint.bound, messages))
    return [series for series in found if series.points]


def history_rows(events: Iterable[Event]) -> list[HistoryRow]:
    """From events in order of time, whose times count from the start of solving."""
    rows: list[HistoryRow] = []
    for at, _, messages in _walk(events):
        counted: _Counted = {} if messages is None else {"messages": messages}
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
    messages: int


def _walk(events: Iterable[Event]) -> Iterator[tuple[Checkpoint, bool, int | None]]:
    """Each checkpoint; whether it is the first in an epoch whose number was used before; and the
    messages of the whole run so far."""
    numbers: dict[tuple[int, str], dict[str, int]] = {}  # the latest in each phase
    sent: dict[tuple[int, str], int] = {}  # so far in each epoch of each component
    total = 0
    for event in events:
        if isinstance(event, Checkpoint):
            key, number = (event.epoch, event.node), event.checkpoint or 0
            latest = numbers.setdefault(key, {})
            if afresh := 0 < number <= latest.get(event.phase, 0):
                latest.clear()
                sent.pop(key, None)
            latest[event.phase] = number
            if event.sent is not None:
                total += max(event.sent - sent.get(key, 0), 0)
                sent[key] = event.sent
            yield event, afresh, None if event.sent is None else total
