"""A saved run's result and events, read and checked, so that their fields can be trusted."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ..jobs.base import Job
from ..jobs.registry import JOBS
from ..model.run_folder import RunFolder, read_json
from ..model.schema import ByName, Maybe, check_shape
from ..results.result import without_heartbeats
from ..text.names import display, printable

Event = dict[str, Any]

_COST = {
    "wakeups": int,
    "reals_sent": int,
    "messages": {"method": int, "overhead": int, "heartbeat": int},
}
_LATENESS = {"mean_late_s": float, "max_late_s": float}
_RESULT = {
    "status": {"converged", "finished", "timeout", "stalled", "interrupted", "failed"},
    "job": set(JOBS),
    **dict.fromkeys(("reason", "method", "backend", "weights"), str),
    "tol": float,
    "notices": [str],
    "nodes": [str],
    "labels": ByName(str),
    "components": [[str]],
    "lost_nodes": [str],
    "lost_edges": [[str]],
    "unplanned_losses": bool,
    "edges": [
        {
            "u": str,
            "v": str,
            "conductance": float,
            **dict.fromkeys(("resistance", "tree_probability", "commute_time"), Maybe(float)),
        }
    ],
    "kirchhoff_index": Maybe(float),
    "error_bound": Maybe(float),
    **_COST,
    "rejected": int,
    "seconds": {"startup": float, "solve": float},
    "timers": {"rate": Maybe(float), "fell_behind": bool, **_LATENESS},
    "faults": [
        {
            "seconds": float,
            "action": str,
            "note": Maybe(str),
            "amount": Maybe(float),
            "nodes": [str],
            **dict.fromkeys(("detected_after", "certified_after"), Maybe(float)),
        }
    ],
    "by_node": ByName(_COST | _LATENESS),
    "resistance_phase": Maybe(_COST | {"error_bound": Maybe(float)}),
}
_EVENTS: dict[str, dict[str, object]] = {
    "checkpoint": {"node": str, "phase": str, "epoch": int, "n": int, "tick": float}
    | {"bound": Maybe(float), "sent": Maybe(int), "checkpoint": Maybe(int)},
    "epoch": {"epoch": int},
    "value": {"node": str, "value": Maybe(float)},
}


@dataclass(frozen=True)
class SavedRun:
    title: str
    stored: dict[str, Any]
    """The fields as result.json has them."""
    result: dict[str, Any]
    """The same, with None for those that may be absent."""
    events: list[Event] | None
    """In order of time; None if the folder has no events.jsonl."""
    folder: Path

    @property
    def job(self) -> Job:
        return JOBS[self.result["job"]]

    @property
    def every_node(self) -> list[str]:
        return [*self.result["nodes"], *self.result["lost_nodes"]]

    @property
    def messages_before(self) -> int:
        """What the job first spent on resistances, counted as on the terminal."""
        first = self.result["resistance_phase"]
        return without_heartbeats(first["messages"]) if first else 0

    def coordinates(self) -> dict[str, Any]:
        """The graph's own, if the folder still has the record of the cluster that gave this."""
        edges = {(edge["u"], edge["v"]) for edge in self.result["edges"]}
        edges.update(map(tuple, self.result["lost_edges"]))
        with suppress(InputError, ValueError, LookupError, TypeError):
            graph = RunFolder(self.folder).read("cluster")["graph"]
            check_shape(graph, {"coordinates": ByName([float])}, "")
            if set(graph["nodes"]) == set(self.every_node) and edges.issuperset(
                (u, v) for u, v, _ in graph["edges"]
            ):
                return {node: (x, y) for node, (x, y) in graph["coordinates"].items()}
        return {}

    def name(self, node: str) -> str:
        return display(self.result["labels"], node)

    def happened(self, kind: str) -> list[Event]:
        return [event for event in self.events or () if event["event"] == kind]


def read_saved_run(folder: Path) -> SavedRun:
    path = folder / "result.json"
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file: give the folder that --out named")
    if not os.path.isfile(path):
        if RunFolder(folder).has("cluster"):
            raise InputError(f"{folder} has no result yet: get one with `ohmesh result` first")
        raise InputError(f"there is no {path}: give the --out folder of a run")
    stored, result = read_json(path), read_json(path)
    try:
        check_shape(result, _RESULT, "")
        JOBS[result["job"]].check_stored(result)
        _check_references(result)
    except ValueError as error:
        raise InputError(
            f"{path} is damaged, or from a newer ohmesh ({error}): run again, or upgrade"
        ) from None
    events = _read_events(folder / "events.jsonl")
    return SavedRun(printable(folder.resolve().name), stored, result, events, folder)


def _read_events(path: Path) -> list[Event] | None:
    remedy = "run again, or move the file away to do without the run's history"
    if not os.path.isfile(path):
        return None
    try:
        data = path.read_bytes()
        text = data.decode(json.detect_encoding(data))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is damaged (it is not UTF-8): {remedy}") from None
    # A checkpoint can measure an infinite bound. That is no damage, only nothing to draw.
    decoder = json.JSONDecoder(parse_constant=lambda _: None)
    events = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if not line.strip():
            continue
        try:
            event = decoder.decode(line)
            check_shape(event, {"event": str, "seconds": float}, "")
            check_shape(event, _EVENTS.get(event["event"], {}), "")
        except (ValueError, RecursionError) as error:
            cause = error if type(error) is ValueError else "it is not JSON"
            raise InputError(f"{path}, line {number}, is damaged ({cause}): {remedy}") from None
        events.append(event)
    return sorted(events, key=lambda event: event["seconds"])


def _check_references(result: dict[str, Any]) -> None:
    known = {*result["nodes"], *result["lost_nodes"]}
    if len(known) < len(result["nodes"]) + len(result["lost_nodes"]):
        raise ValueError("a node is listed twice")
    for ends in [*([edge["u"], edge["v"]] for edge in result["edges"]), *result["lost_edges"]]:
        if len(ends) != 2 or not known.issuperset(ends):
            raise ValueError(f"the edge {json.dumps(ends)[:80]} does not join two of the nodes")
