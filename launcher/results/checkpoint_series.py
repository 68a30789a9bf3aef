"""A run's checkpoints as rows, in series: one for each component in each epoch and phase.

A component that restarts whole counts its epochs, checkpoints and messages afresh, so an epoch
and a root alone do not tell two series apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, NamedTuple, NotRequired, TypedDict

from ...agents.protocol.events import Checkpoint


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
    series: int


class _Counted(TypedDict, total=False):
    """The keys of a HistoryRow that runs of earlier releases lack."""

    messages: int
    bytes_sent: int


class _Latest(NamedTuple):
    """How far a series has come."""

    series: int
    checkpoint: int


def history_rows(checkpoints: Iterable[Checkpoint], began: float = 0.0) -> list[HistoryRow]:
    """The rows of `Result.history`, from checkpoints in order. Solving began at `began`."""
    rows: list[HistoryRow] = []
    latest: dict[tuple[int, str], dict[str, _Latest]] = {}  # in each phase
    sent: dict[tuple[int, str], tuple[int, int]] = {}  # so far in each epoch of each component
    new_series, messages, payload = count(1), 0, 0
    for at in checkpoints:
        key, number = (at.epoch, at.node), at.checkpoint or 0
        phases = latest.setdefault(key, {})
        if at.phase in phases and 0 < number <= phases[at.phase].checkpoint:  # it restarted whole
            phases.clear()
            del sent[key]
        series = phases[at.phase].series if at.phase in phases else next(new_series)
        phases[at.phase] = _Latest(series, number)
        before, now = sent.get(key, (0, 0)), (at.sent or 0, at.payload or 0)
        sent[key], counted = now, _Counted()
        if at.sent is not None:
            counted["messages"] = messages = messages + max(now[0] - before[0], 0)
        if at.payload is not None:
            counted["bytes_sent"] = payload = payload + max(now[1] - before[1], 0)
        rows.append(
            {
                "seconds": at.time - began,
                "epoch": at.epoch,
                "phase": at.phase,
                **counted,
                "error": at.bound,
                "nodes": at.n,
                "root": at.node,
                "series": series,
            }
        )
    return rows


def series_key(row: Mapping[str, Any]) -> tuple[int, int, str, str]:
    """What the rows of one series share. Rows that a user saved from 0.3 have no `series`."""
    return row.get("series", 0), row["epoch"], row["root"], row["phase"]
