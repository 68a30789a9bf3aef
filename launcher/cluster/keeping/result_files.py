"""A result as the files of a run folder, and back."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....agents.protocol.events import Event
from ....agents.protocol.journal import TRACE_FIELDS
from ....agents.protocol.links.link import node_order
from ....agents.protocol.wire import Vector
from ....inputs.errors import InputError
from ...jobs.registry import JOBS
from ...model.faults import Fault
from ...model.own_files import Content, OwnFiles
from ...model.plan import Plan
from ...model.run_folder import RunFolder
from ...model.user_paths import expand_home
from ...results.fields import EDGE_NUMBERS, ResultFields
from ...results.matrices import Matrices
from ...results.record_table import RECORDS, RecordTable
from ...results.result import Result, fields_of
from ...results.saved_events import FaultInjected, ValueSampled, as_line
from ...text.formatting import csv_bytes, distinct, printable
from ..knowledge.cluster_events import breaks, calm_moments, distinct_events
from ..knowledge.history import History, by_time
from ..knowledge.snapshot import Snapshot
from ..operating.operator import Operator
from .saved_run import RESULT, read_saved_run

ALWAYS_SAVED = (RESULT, "edges.csv", "resistance.csv", "pinv.npy", "sketch.npy", "events.jsonl")
"""The files that any job may save, and that `load_result` reads wherever it finds them."""
RESULT_FILES = (
    *ALWAYS_SAVED,
    *(name for job in JOBS.values() for name in job.file_names),
    *("wakeups.csv", RECORDS, "faults.txt", "report.html"),
)
GRAPHML_MARK = b"<!-- Written by ohmesh -->\n"


def result_files(
    operator: Operator,
    result: Result,
    snapshot: Snapshot,
    records: RecordTable,
    schedule: Sequence[Fault],
) -> dict[str, Content]:
    plan, history, unix_origin = operator.plan, operator.history, operator.runtime.clock.unix_origin
    files: dict[str, Content] = {"edges.csv": csv_bytes(_edge_rows(result))}
    if result.resistance is not None and result.pinv is not None:
        rows = zip(result.nodes, result.resistance.tolist(), strict=True)
        files["resistance.csv"] = csv_bytes([["", *result.nodes], *([v, *r] for v, r in rows)])
        files["pinv.npy"] = _npy_bytes(result.pinv)
    if result._sketch is not None:
        files["sketch.npy"] = _npy_bytes(result._sketch)
    events = _event_lines(snapshot, history, unix_origin)
    files["events.jsonl"] = "".join(json.dumps(event) + "\n" for event in events).encode()
    if plan.settings.trace:
        files["wakeups.csv"] = csv_bytes(_wakeup_rows(plan, history, unix_origin))
    if records:
        files[RECORDS] = records.as_csv()
    if schedule:
        files["faults.txt"] = "".join(f"{fault.line(plan.graph)}\n" for fault in schedule).encode()
    files |= operator.job.files(fields_of(result), snapshot.answers)
    files[RESULT] = result.to_json().encode() + b"\n"  # last: it vouches for the others
    return files


def load_result(folder: str | os.PathLike[str]) -> Result:
    path = Path(expand_home(folder))
    with OwnFiles(RunFolder(path)).held():
        return read_result(path)


def read_result(folder: Path) -> Result:
    """The result in a folder whose files are held."""
    saved = read_saved_run(folder)
    fields = saved.job.upgraded(saved.stored)
    resistance, pinv, sketch = _matrices(folder, saved.result)
    return Result(
        fields,
        resistance,
        pinv,
        events=saved.events or (),
        _weight_source=saved.weight_source(),
        _sketch=sketch,
        _arrays=saved.job.arrays(fields, folder),
        _records=saved.records,
    )


def _npy_bytes(array: Vector) -> bytes:
    out = io.BytesIO()
    np.save(out, array, allow_pickle=False)
    return out.getvalue()


def _matrices(folder: Path, fields: ResultFields) -> Matrices:
    resistance = pinv = sketch = None
    try:
        if (folder / "pinv.npy").exists():
            with (folder / "resistance.csv").open(encoding="utf-8", newline="") as file:
                resistance = np.array([row[1:] for row in list(csv.reader(file))[1:]], dtype=float)
            pinv = np.load(folder / "pinv.npy", allow_pickle=False)
        if (folder / "sketch.npy").exists():
            sketch = np.array(np.load(folder / "sketch.npy", mmap_mode="r"), dtype=float)
            if sketch.shape != (len(fields["nodes"]), fields.get("sketch")):
                raise ValueError("sketch.npy is not that of result.json")
    except (OSError, ValueError, TypeError, EOFError, csv.Error) as error:
        raise InputError(f"the matrices in {folder} are damaged ({error}): run again") from None
    return Matrices(resistance, pinv, sketch)


def graphml_bytes(result: Result) -> bytes:
    import networkx

    # XML cannot hold control characters, so they are spelled out.
    graph = networkx.relabel_nodes(result.to_networkx(), printable)
    for _, attributes in graph.nodes(data=True):
        attributes.update({name: printable(text) for name, text in attributes.items()})
    _, *flow_names = distinct(["flow_from", *map(printable, _flow_names(result))])
    for *_, attributes in graph.edges(data=True):
        if flows := attributes.pop("flows", None):  # GraphML has no lists
            attributes.update(zip(flow_names, flows, strict=True))
            attributes["flow_from"] = printable(attributes["flow_from"])
    out = io.BytesIO()
    networkx.write_graphml(graph, out)
    return out.getvalue() + GRAPHML_MARK


def _edge_rows(result: Result) -> Iterator[list[object]]:
    labels, flow_names = result.labels, _flow_names(result)
    yield ["u", "v", *EDGE_NUMBERS, *flow_names, *(["u_label", "v_label"] if labels else [])]
    for edge in result.edges:
        ends = edge["u"], edge["v"]
        named = [labels.get(end, "") for end in ends] if labels else []
        flows: Sequence[float | None] = edge.get("flows") or [None] * len(flow_names)
        yield [*ends, *(edge[name] for name in EDGE_NUMBERS), *flows, *named]


def _flow_names(result: Result) -> list[str]:
    has_flows = any("flows" in edge for edge in result.edges[:1])
    return [f"flow_{name}" for name in result.columns] if has_flows else []


def _event_lines(
    snapshot: Snapshot, history: History, unix_origin: float
) -> list[dict[str, object]]:
    faults, own, began = snapshot.view.faults, history.events(), history.solving_since() or 0.0
    calm = calm_moments(faults, own, snapshot.view.reports)
    events: list[Event] = [
        *distinct_events(own, breaks(own, calm, began)),
        *(
            FaultInjected(time=f.seconds, action=f.action, nodes=f.nodes, amount=f.argument)
            for f in faults
        ),
        *(
            ValueSampled(time=moment, node=node, value=value)
            for node, answer_set in snapshot.answer_sets.items()
            for moment, value in answer_set.samples
        ),
    ]
    return [as_line(event, began, unix_origin) for event in sorted(events, key=by_time)]


def _wakeup_rows(plan: Plan, history: History, unix_origin: float) -> list[list[Any]]:
    """The rows of wakeups.csv, in the order of a serial replay."""
    with_peer, width = JOBS[plan.settings.job].traces_peers, len(TRACE_FIELDS)
    rows: list[list[Any]] = []
    for life in history.lives.values():
        slots = life.slots or sorted(plan.graph.neighbours[life.node], key=node_order)
        for start in range(0, len(life.trace), width):
            epoch, tick, due, fired, slot = life.trace[start : start + width]
            peer = ["" if slot < 0 else slots[int(slot)]] if with_peer else []
            times = due + unix_origin, fired + unix_origin
            rows.append([int(epoch), tick, life.node, *times, *peer])
    rows.sort(key=lambda row: (row[0], row[1], node_order(row[2])))
    return [["epoch", "tick", "node", "due", "fired", *(["peer"] if with_peer else [])], *rows]
