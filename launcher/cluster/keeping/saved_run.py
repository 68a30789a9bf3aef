"""A saved run's result and events, read and checked, so that their fields can be trusted."""

from __future__ import annotations

import json
import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, TypeVar, cast

from ....agents.protocol.events import Event
from ....inputs.errors import InputError
from ....topologies.graph import Point, WeightSource
from ...jobs.base import AnyJob
from ...jobs.presentation import Presentation
from ...jobs.registry import JOBS, presentation_of
from ...model.plan import weight_source
from ...model.run_folder import RunFolder, read_json
from ...model.schema import checked
from ...model.stored_state import CLUSTER, StoredGraph
from ...results.fields import ResultFields, without_heartbeats
from ...results.record_table import RecordsFile, RecordTable, listed_table, saved_table
from ...results.records import Record
from ...results.saved_events import from_line
from ...text.formatting import display, printable

E = TypeVar("E", bound=Event)
RESULT = "result.json"


class _Listed(TypedDict):
    records: list[Record]


@dataclass(frozen=True)
class SavedRun:
    title: str
    stored: ResultFields
    """The fields as result.json has them."""
    result: ResultFields
    """The same fields, with None for each that is absent."""
    events: list[Event] | None
    """Those that are drawn, with times since solving began; None if there is no events.jsonl."""
    folder: Path
    records: RecordTable

    @property
    def job(self) -> AnyJob:
        return JOBS[self.result["job"]]

    @property
    def presentation(self) -> Presentation[Any]:
        return presentation_of(self.result)

    @property
    def every_node(self) -> list[str]:
        return [*self.result["nodes"], *self.result["lost_nodes"]]

    @property
    def messages_before(self) -> int:
        """What the job first spent on resistances, counted as on the terminal."""
        first = self.result.get("resistance_phase")
        return without_heartbeats(first["messages"]) if first else 0

    def coordinates(self) -> dict[str, Point]:
        """Where the graph's source put its nodes, if that is still known."""
        with suppress(ValueError):
            if graph := self._first_graph():
                places = checked(graph.get("coordinates"), dict[str, list[float]])
                return {node: (x, y) for node, (x, y) in places.items()}
        return {}

    def weight_source(self) -> WeightSource:
        phrase, graph = self.result["weights"], self._first_graph()
        with suppress(TypeError):
            if graph and graph.get("weights") == phrase:
                return weight_source(graph)
        return WeightSource.from_phrase(phrase)

    def _first_graph(self) -> StoredGraph | None:
        """The cluster's graph, if the folder still has the record of the one that gave this."""
        edges = {(edge["u"], edge["v"]) for edge in self.result["edges"]}
        edges.update((u, v) for u, v in self.result["lost_edges"])
        with suppress(InputError, ValueError, LookupError, TypeError):
            graph = RunFolder(self.folder).read(CLUSTER)["graph"]
            if set(graph["nodes"]) == set(self.every_node) and edges.issuperset(
                (u, v) for u, v, _ in graph["edges"]
            ):
                return graph
        return None

    def name(self, node: str) -> str:
        return display(self.result["labels"], node)

    def happened(self, kind: type[E]) -> list[E]:
        return [event for event in self.events or () if isinstance(event, kind)]


def read_saved_run(folder: Path) -> SavedRun:
    path = folder / RESULT
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file: give the folder that --out named")
    if not os.path.isfile(path):
        if RunFolder(folder).has(CLUSTER):
            raise InputError(f"{folder} has no result yet: get one with `ohmesh result` first")
        if os.path.isfile(folder / "comparison.json"):
            raise InputError(
                f"{folder} holds a comparison, whose plot is comparison.png. For a report, give "
                "the --out folder of one run"
            )
        raise InputError(f"there is no {path}: give the --out folder of a run")
    stored, result = cast(ResultFields, read_json(path)), saved_fields(folder)
    events, field = _read_events(folder / "events.jsonl"), result.get("records") or []
    is_file = isinstance(field, dict)
    records = saved_table(folder, cast(RecordsFile, field)) if is_file else listed_table(field)
    return SavedRun(printable(folder.resolve().name), stored, result, events, folder, records)


def saved_fields(folder: Path) -> ResultFields:
    """Those of the folder's result, with None for each that is absent. Raises InputError."""
    path = folder / RESULT
    try:
        result = checked(read_json(path), ResultFields)
        if result["job"] not in JOBS:
            raise ValueError(f"job cannot be {json.dumps(result['job'])[:40]}")
        JOBS[result["job"]].check_stored(result)
        _check_references(result)
    except ValueError as error:
        raise InputError(
            f"{path} is damaged, or from a newer ohmesh ({error}): run again, or upgrade"
        ) from None
    return result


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
            event = from_line(decoder.decode(line))
        except (ValueError, RecursionError) as error:
            cause = error if type(error) is ValueError else "it is not JSON"
            raise InputError(f"{path}, line {number}, is damaged ({cause}): {remedy}") from None
        if event:
            events.append(event)
    return sorted(events, key=lambda event: event.time)


def _is_number_or_null(value: object) -> bool:
    return value is None or (isinstance(value, int | float) and abs(value) <= sys.float_info.max)


def _check_references(result: ResultFields) -> None:
    known = {*result["nodes"], *result["lost_nodes"]}
    if len(known) < len(result["nodes"]) + len(result["lost_nodes"]):
        raise ValueError("a node is listed twice")
    if isinstance(records := result.get("records") or [], dict):
        records = [{**own, "node": v} for v, own in checked(records, RecordsFile)["last"].items()]
    for row in checked({"records": records}, _Listed)["records"]:
        numbers = (x for name, x in row.items() if name != "node")
        if not (isinstance(row.get("node"), str) and all(map(_is_number_or_null, numbers))):
            raise ValueError(f"the record {json.dumps(row)[:80]} is not a node's numbers")
    for ends in [*([edge["u"], edge["v"]] for edge in result["edges"]), *result["lost_edges"]]:
        if len(ends) != 2 or not known.issuperset(ends):
            raise ValueError(f"the edge {json.dumps(ends)[:80]} does not join two of the nodes")
