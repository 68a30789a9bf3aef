"""What the nodes have reported so far: their counts, events and traces, in each of their lives."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from math import inf
from operator import itemgetter
from typing import Any

from ...agents.protocol.control import Reply
from ...agents.protocol.journal import MAX_EVENTS, MAX_TRACE_ROWS, TRACE_FIELDS

Event = dict[str, Any]
Life = dict[str, Any]

MOST_LIVES = 8
"""Of one node. The earlier ones are added up into one."""
_SUMMED = ("method", "overhead", "heartbeat", "reals", "wakeups", "behind", "late_s")


class History:
    """A node that dies takes with it whatever it did since its last report.

    However long a cluster runs, this stays bounded: old events go, and the counts stay.
    """

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.lives: dict[str, Life] = dict(record.get("lives", {}))
        self.on_checkpoint: Callable[[Event], None] = lambda event: None
        """Called for each checkpoint that is new to this process."""

    def absorb(self, node: str, status: Reply) -> None:
        key = str(status["incarnation"])
        if key not in self.lives:
            _fold(self.lives)
            self.lives[key] = {"node": node, "recorded": 0, "events": [], "trace": []}
        life = self.lives[key]
        life.update({name: status[name] for name in ("counts", "rejected", "started_at")})
        if (news := status["recorded"] - life["recorded"]) > 0:
            events = status["events"][-news:]
            if 0 < len(events) < news:  # the node itself has forgotten some
                life["forgot_until"] = events[0]["time"]
            life["recorded"] = status["recorded"]
            _add_events(life, events)
            for event in events:
                if event["event"] == "checkpoint":
                    self.on_checkpoint(event | {"node": node})
        if status["trace"] and "slots" in status:
            life["slots"] = status["slots"]
        known = len(life["trace"]) - status["trace_from"] * len(TRACE_FIELDS)
        life["trace"] += status["trace"][max(known, 0) :]

    def merge_into(self, record: dict[str, Any]) -> None:
        """Add what this process has learned to the run folder's record, which others write too."""
        lives = record.setdefault("lives", {})
        for key, life in self.lives.items():
            if key not in lives or _progress(life) >= _progress(lives[key]):
                lives[key] = life
        _fold(lives)

    def events(self, after: float = -inf) -> list[Event]:
        every = (
            event | {"node": life["node"]}
            for life in self.lives.values()
            for event in life["events"][_count_until(life, after) :]
        )
        return sorted(every, key=lambda event: event["time"])

    def count_until(self, moment: float) -> int:
        """Of the events that `events(moment)` leaves out."""
        return sum(_count_until(life, moment) for life in self.lives.values())

    def forgot_until(self) -> float:
        """Events from before this moment may have been dropped."""
        return max((life.get("forgot_until", -inf) for life in self.lives.values()), default=-inf)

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

    def wakeups(self) -> Iterator[tuple[str, list[float], list[str] | None]]:
        """Each one's node, its row, and the neighbours that the row's number for a peer counts."""
        width = len(TRACE_FIELDS)
        for life in self.lives.values():
            for start in range(0, len(life["trace"]), width):
                yield life["node"], life["trace"][start : start + width], life.get("slots")


def no_counts() -> dict[str, Any]:
    return dict.fromkeys((*_SUMMED, "rejected", "max_late_s"), 0)


def add_counts(total: dict[str, Any], part: Mapping[str, Any]) -> None:
    for name in (*_SUMMED, "rejected"):
        total[name] += part.get(name, 0)
    total["max_late_s"] = max(total["max_late_s"], part.get("max_late_s", 0))


def _count_until(life: Life, moment: float) -> int:
    return bisect_right(life["events"], moment, key=itemgetter("time"))


def _progress(life: Life) -> tuple[float, int, int]:
    """Greater in the later of two copies of one life."""
    sent = sum(own[kind] for own in life["counts"].values() for kind in _SUMMED[:3])
    return life.get("folded_until", 0.0), life["recorded"], sent


def _add_events(life: Life, events: list[Event]) -> None:
    """Of too many, every second checkpoint goes, so that a chart keeps its span; or the oldest."""
    kept = life["events"]
    kept += events
    if len(kept) <= 2 * MAX_EVENTS:
        return
    checkpoints = [event for event in kept if event["event"] == "checkpoint"]
    others = [event for event in kept if event["event"] != "checkpoint"]
    if len(others) > MAX_EVENTS // 2:
        others = others[-MAX_EVENTS // 2 :]
        life["forgot_until"] = max(others[0]["time"], life.get("forgot_until", -inf))
    stride = len(checkpoints) // MAX_EVENTS + 1
    kept[:] = sorted(others + checkpoints[::-stride], key=lambda event: event["time"])


def _fold(lives: dict[str, Life]) -> None:
    """Add up each node's early lives. Doing so twice, or to an older copy, counts none twice."""
    by_node = defaultdict(list)
    for key, life in lives.items():
        if "folded_until" not in life:
            by_node[life["node"]].append((life["started_at"] or -inf, key))
    for node, own in by_node.items():
        own.sort()
        past = lives.get(f"past {node}")
        for index, (began, key) in enumerate(own):
            if past and -inf < began <= past["folded_until"]:
                del lives[key]
            elif index < len(own) - MOST_LIVES:
                life = lives.pop(key)
                if began > -inf:  # or it did no more than greet its neighbours
                    past = lives[f"past {node}"] = _added(past, life) | {"folded_until": began}


def _added(past: Life | None, life: Life) -> Life:
    if past is None:
        return life
    for phase, counts in life["counts"].items():
        past["counts"][phase] = total = no_counts() | past["counts"].get(phase, {})
        add_counts(total, counts)
    past["rejected"] += life["rejected"]
    if "slots" in life:  # added neighbours come in another order in each life
        names = past["slots"] = list(dict.fromkeys([*past.get("slots", ()), *life["slots"]]))
        peers = slice(TRACE_FIELDS.index("peer"), None, len(TRACE_FIELDS))
        slots = map(int, life["trace"][peers])
        life["trace"][peers] = [k if k < 0 else names.index(life["slots"][k]) for k in slots]
    past["trace"] += life["trace"][
        : max(MAX_TRACE_ROWS * len(TRACE_FIELDS) - len(past["trace"]), 0)
    ]
    _add_events(past, life["events"])
    return past
