"""A run's two files, read and checked, so that the drawing code can trust every field it uses."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ...topologies import InputError
from ..model.folder import RunFolder, read_json
from ..text.names import display, printable

Event = dict[str, Any]

LARGEST = 1e305
"""Above all that a run records, and far enough below overflow to build an axis round it."""


class Maybe(NamedTuple):
    """A field that may be null or absent."""

    shape: object


class ByName(NamedTuple):
    """An object with any keys, and values of one shape."""

    shape: object


# A shape is a type (int is a count, float any finite number), a set of choices, a list of one
# shape, a dict of fields, or one of the two classes above. Fields not named are let through.
_COST = {
    "wakeups": int,
    "reals_sent": int,
    "messages": {"method": int, "overhead": int, "heartbeat": int},
}
_LATENESS = {"mean_late_s": float, "max_late_s": float}
_JOBS: dict[str, dict[str, object]] = {
    "resistances": {},
    "gossip": {"mixing": str, "columns": [str], "values": ByName([float])},
    "optimize": {
        **dict.fromkeys(("mixing", "target", "loss"), str),
        **dict.fromkeys(("l1", "l2"), float),
        "underdetermined": Maybe(bool),
        "features": [str],
        "solution": ByName([float]),
        "rounds": Maybe(int),
        **dict.fromkeys(("penalty", "residual", "disagreement"), Maybe(float)),
    },
}
_RESULT = {
    "status": {"converged", "timeout", "stalled", "interrupted", "failed"},
    "job": set(_JOBS),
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
            "nodes": [str],
            **dict.fromkeys(("detected_after", "certified_after"), Maybe(float)),
        }
    ],
    "by_node": ByName(_COST | _LATENESS),
    "resistance_phase": Maybe(_COST | {"error_bound": Maybe(float)}),
}
_EVENTS: dict[str, dict[str, object]] = {
    "checkpoint": {"node": str, "phase": str, "epoch": int, "n": int, "tick": float}
    | {"bound": Maybe(float)},
    "epoch": {"epoch": int},
    "value": {"node": str, "value": Maybe(float)},
}


@dataclass(frozen=True)
class Record:
    title: str
    result: dict[str, Any]
    events: list[Event] | None
    """In order of time; None if the folder has no events.jsonl."""

    @property
    def every_node(self) -> list[str]:
        return [*self.result["nodes"], *self.result["lost_nodes"]]

    @property
    def messages_before(self) -> int:
        """What gossip or optimize first spent on resistances, counted as on the terminal."""
        first = self.result["resistance_phase"]
        return int(first["messages"]["method"] + first["messages"]["overhead"]) if first else 0

    def name(self, node: str) -> str:
        return display(self.result["labels"], node)

    def happened(self, kind: str) -> list[Event]:
        return [event for event in self.events or () if event["event"] == kind]


def read_record(folder: Path) -> Record:
    path = folder / "result.json"
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file: give the folder that --out named")
    if not os.path.isfile(path):
        if RunFolder(folder).has("cluster"):
            raise InputError(f"{folder} has no result yet: get one with `ohmesh result` first")
        raise InputError(f"there is no {path}: give the --out folder of a run")
    result = read_json(path)
    try:
        _check(result, _RESULT, "")
        _check(result, _JOBS[result["job"]], "")
        _check_references(result)
    except ValueError as error:
        raise InputError(
            f"{path} is damaged, or from a newer ohmesh ({error}): run again, or upgrade"
        ) from None
    return Record(printable(folder.resolve().name), result, _read_events(folder / "events.jsonl"))


def _read_events(path: Path) -> list[Event] | None:
    remedy = "run again, or move the file away to get a report without the charts over time"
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
            _check(event, {"event": str, "seconds": float}, "")
            _check(event, _EVENTS.get(event["event"], {}), "")
        except (ValueError, RecursionError) as error:
            cause = error if type(error) is ValueError else "it is not JSON"
            raise InputError(f"{path}, line {number}, is damaged ({cause}): {remedy}") from None
        events.append(event)
    return sorted(events, key=lambda event: event["seconds"])


def _check(value: Any, shape: Any, where: str) -> None:
    """Raise a ValueError that names the first field out of shape. Absent Maybes become None."""
    if isinstance(shape, Maybe):
        if value is not None:
            _check(value, shape.shape, where)
    elif isinstance(shape, ByName) and isinstance(value, dict):
        for key, item in value.items():
            _check(item, shape.shape, f"{where}[{key[:40]!r}]")
    elif isinstance(shape, dict) and isinstance(value, dict):
        for key, inner in shape.items():
            _check(value.setdefault(key, None), inner, f"{where}.{key}")
    elif isinstance(shape, list) and isinstance(value, list):
        for index, item in enumerate(value):
            _check(item, shape[0], f"{where}[{index}]")
    elif not _fits(value, shape):
        problem = "is missing" if value is None else f"cannot be {json.dumps(value)[:40]}"
        raise ValueError(f"{where.lstrip('.') or 'it'} {problem}")


def _fits(value: Any, shape: object) -> bool:
    if shape is float:
        return type(value) in (int, float) and abs(value) <= LARGEST
    if shape is int:
        return type(value) is int and 0 <= value < 2**64
    if isinstance(shape, set):
        return isinstance(value, str) and value in shape
    return type(value) is shape


def _check_references(result: dict[str, Any]) -> None:
    known = {*result["nodes"], *result["lost_nodes"]}
    if len(known) < len(result["nodes"]) + len(result["lost_nodes"]):
        raise ValueError("a node is listed twice")
    for ends in [*([edge["u"], edge["v"]] for edge in result["edges"]), *result["lost_edges"]]:
        if len(ends) != 2 or not known.issuperset(ends):
            raise ValueError(f"the edge {json.dumps(ends)[:80]} does not join two of the nodes")
    if result["job"] == "optimize" and result["residual"] is not None:
        _check(result, {"disagreement": float}, "")
    if result["job"] != "resistances":
        vectors, names = (
            ("values", "columns") if result["job"] == "gossip" else ("solution", "features")
        )
        if any(len(vector) != len(result[names]) for vector in result[vectors].values()):
            raise ValueError(f"{vectors} and {names} differ in length")
