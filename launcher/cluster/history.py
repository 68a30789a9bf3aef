"""What the nodes have reported so far: their counts, events and traces, in each of their lives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ...agents.protocol.control import Reply
from ...agents.protocol.journal import TRACE_FIELDS

Event = dict[str, Any]

_SUMMED = ("method", "overhead", "heartbeat", "reals", "wakeups", "behind", "late_s")


class History:
    """A node that dies takes with it whatever it did since its last report."""

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.lives: dict[str, dict[str, Any]] = dict(record.get("lives", {}))
        self.checkpoints: list[Event] = []
        """The checkpoint events that were new to this process, as they came."""

    def absorb(self, node: str, status: Reply) -> None:
        life = self.lives.setdefault(
            str(status["incarnation"]), {"node": node, "recorded": 0, "events": [], "trace": []}
        )
        life.update({name: status[name] for name in ("counts", "rejected", "started_at")})
        if (news := status["recorded"] - life["recorded"]) > 0:
            events = status["events"][-news:]
            life["events"] += events
            life["recorded"] = status["recorded"]
            self.checkpoints += [e | {"node": node} for e in events if e["event"] == "checkpoint"]
        known = len(life["trace"]) - status["trace_from"] * len(TRACE_FIELDS)
        life["trace"] += status["trace"][max(known, 0) :]

    def merge_into(self, record: dict[str, Any]) -> None:
        """Add what this process has learned to the run folder's record."""
        record["lives"] = record.get("lives", {}) | self.lives

    def events(self) -> list[Event]:
        every = (e | {"node": life["node"]} for life in self.lives.values() for e in life["events"])
        return sorted(every, key=lambda event: event["time"])

    def solving_since(self) -> float | None:
        """When the last node first joined an epoch."""
        first: dict[str, float] = {}
        for life in self.lives.values():
            if (began := life["started_at"]) is not None:
                first[life["node"]] = min(began, first.get(life["node"], began))
        return max(first.values(), default=None)

    def counts(self, phase: str) -> dict[str, dict[str, Any]]:
        """For each node, over all its lives."""
        totals: dict[str, dict[str, Any]] = {}
        for life in self.lives.values():
            total = totals.setdefault(life["node"], no_counts())
            add_counts(total, life["counts"].get(phase, {}) | {"rejected": life["rejected"]})
        return totals

    def wakeups(self) -> Iterator[tuple[str, list[float]]]:
        width = len(TRACE_FIELDS)
        for life in self.lives.values():
            for start in range(0, len(life["trace"]), width):
                yield life["node"], life["trace"][start : start + width]


def no_counts() -> dict[str, Any]:
    return dict.fromkeys((*_SUMMED, "rejected", "max_late_s"), 0)


def add_counts(total: dict[str, Any], part: Mapping[str, Any]) -> None:
    for name in (*_SUMMED, "rejected"):
        total[name] += part.get(name, 0)
    total["max_late_s"] = max(total["max_late_s"], part.get("max_late_s", 0))
