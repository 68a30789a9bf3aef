"""A result as the files of a run folder, and back."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.protocol.neighbourhood import node_order
from ...agents.protocol.wire import Vector
from ...topologies import InputError
from ..jobs.registry import JOBS
from ..model.fault_state import Fault
from ..model.paths import with_home
from ..model.plan import Plan
from ..model.run_folder import RunFolder
from ..results.result import Result
from ..text.names import csv_bytes, printable
from .history import Event, History
from .saved_run import read_saved_run

RESULT_FILES = (
    *("result.json", "edges.csv", "resistance.csv", "pinv.npy", "events.jsonl", "wakeups.csv"),
    *(job.vectors.file for job in JOBS.values() if job.vectors),
    *(name for job in JOBS.values() for name in job.own_files),
    *("faults.txt", "report.html"),
)
EDGE_COLUMNS = ("u", "v", "conductance", "resistance", "tree_probability", "commute_time")


def result_files(
    plan: Plan,
    result: Result,
    history: History,
    faults: Sequence[Fault],
    schedule: Sequence[Fault],
    samples: Mapping[str, Any],
    unix_origin: float,
) -> dict[str, bytes]:
    files = {"edges.csv": csv_bytes(_edge_rows(result))}
    if result.resistance is not None and result.pinv is not None:
        rows = zip(result.nodes, result.resistance.tolist(), strict=True)
        files["resistance.csv"] = csv_bytes([["", *result.nodes], *([v, *r] for v, r in rows)])
        array = io.BytesIO()
        np.save(array, result.pinv, allow_pickle=False)
        files["pinv.npy"] = array.getvalue()
    events = _events(history, faults, samples, unix_origin)
    files["events.jsonl"] = "".join(json.dumps(event) + "\n" for event in events).encode()
    if plan.settings.trace:
        files["wakeups.csv"] = csv_bytes(_wakeup_rows(plan, history, unix_origin))
    if schedule:
        files["faults.txt"] = "".join(f"{fault}\n" for fault in schedule).encode()
    files |= JOBS[plan.settings.job].files(result)
    files["result.json"] = result.to_json().encode() + b"\n"  # last: it vouches for the others
    return files


def load_result(folder: str | os.PathLike[str]) -> Result:
    path = Path(with_home(folder))
    with RunFolder(path).results():
        saved = read_saved_run(path)
        resistance, pinv = _matrices(path)
        return saved.job.result(saved.stored, resistance, pinv, saved.events or ())


def _matrices(folder: Path) -> tuple[Vector, Vector] | tuple[None, None]:
    if not (folder / "pinv.npy").exists():
        return None, None
    try:
        with (folder / "resistance.csv").open(encoding="utf-8", newline="") as file:
            resistance = np.array([row[1:] for row in list(csv.reader(file))[1:]], dtype=float)
        return resistance, np.load(folder / "pinv.npy", allow_pickle=False)
    except (OSError, ValueError, EOFError, csv.Error) as error:
        raise InputError(f"the matrices in {folder} are damaged ({error}): run again") from None


def graphml_bytes(result: Result) -> bytes:
    import networkx

    # XML cannot hold control characters, so they are spelled out.
    graph = networkx.relabel_nodes(result.to_networkx(), printable)
    for _, attributes in graph.nodes(data=True):
        attributes.update({name: printable(text) for name, text in attributes.items()})
    out = io.BytesIO()
    networkx.write_graphml(graph, out)
    return out.getvalue()


def _edge_rows(result: Result) -> Iterator[list[object]]:
    ends = "uv" if result.labels else ""
    yield [*EDGE_COLUMNS, *(f"{end}_label" for end in ends)]
    for edge in result.edges:
        labels = (result.labels.get(edge[end], "") for end in ends)
        yield [*(edge[name] for name in EDGE_COLUMNS), *labels]


def _events(
    history: History, faults: Sequence[Fault], samples: Mapping[str, Any], unix_origin: float
) -> list[Event]:
    """Every node reports each epoch and its end; the first report of one, the last of the other."""
    kept: dict[object, Event] = {}
    for index, event in enumerate(history.events()):
        if event["event"] == "epoch":
            kept.setdefault(event["epoch"], event)
        elif event["event"] == "finished":
            kept[event["epoch"], event["n"], event["bound"]] = event
        else:
            kept["other", index] = event
    events = list(kept.values())
    events += [
        {"time": fault.seconds, "event": "fault", "action": fault.action, "nodes": fault.nodes}
        | ({} if fault.amount is None else {"amount": fault.amount})
        for fault in faults
    ]
    events += [
        {"time": moment, "event": "value", "node": node, "value": value}
        for node, series in samples.items()
        for moment, value in series
    ]
    began = history.solving_since() or 0.0
    return [
        event | {"time": event["time"] + unix_origin, "seconds": event["time"] - began}
        for event in sorted(events, key=lambda event: event["time"])
    ]


def _wakeup_rows(plan: Plan, history: History, unix_origin: float) -> Iterator[list[object]]:
    """In the order of a serial replay."""
    with_peer = JOBS[plan.settings.job].traces_peers
    usual = {v: sorted(others, key=node_order) for v, others in plan.graph.neighbours.items()}
    yield ["epoch", "tick", "node", "due", "fired", *(["peer"] if with_peer else [])]
    ordered = sorted(history.wakeups(), key=lambda row: (row[1][:2], node_order(row[0])))
    for node, (epoch, tick, due, fired, slot), by_slot in ordered:
        peer = ["" if slot < 0 else (by_slot or usual[node])[int(slot)]] if with_peer else []
        yield [int(epoch), tick, node, due + unix_origin, fired + unix_origin, *peer]
