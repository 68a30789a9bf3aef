"""What the commands that wait for an answer show before, during and after the wait."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from ...inputs.errors import InputError
from ...inputs.options import pick
from ...topologies import Graph
from ...topologies.loading import ReadingOptions
from ..cluster.keeping.result_files import GRAPHML_MARK, RESULT_FILES, graphml_bytes
from ..cluster.progress import Progress
from ..jobs.summary import summary, verdict
from ..jobs.tables.columns import TableOptions
from ..jobs.tables.pairs import read_pairs
from ..model.plan import Plan
from ..model.run_folder import write_atomically
from ..results.record_table import batches
from ..results.result import Result, as_lists, fields_of, resistance_in
from ..text.formatting import printable
from ..text.node_lookup import find_node, unmistakable
from .flags import PrintingFlags


def note(text: str) -> None:
    """Print a line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def introduce(plan: Plan) -> Progress:
    """Print the graph's size and the plan's notices, and return the display that did."""
    progress = Progress()
    progress.introduce(plan)
    return progress


def check_printing_flags(graph: Graph, arguments: Namespace) -> None:
    """Refuse now a --pair or a --graphml that could only fail after the wait. It leaves the ids
    of all the pairs to show in `arguments.pair`."""
    asked = pick(PrintingFlags, vars(arguments))
    graph = replace(graph, _names=arguments.names or graph._names)
    arguments.pair = [[find_node(graph, name) for name in pair] for pair in asked.pair]
    if asked.shown_pairs is not None:
        reading = pick(ReadingOptions, vars(arguments))
        tables = TableOptions(encoding=reading.encoding, decimal=reading.decimal)
        arguments.pair += read_pairs(graph, asked.shown_pairs, tables)
    if asked.graphml:
        path = Path(asked.graphml)
        folder = getattr(arguments, "folder", None) or arguments.out
        if folder and path.resolve() in {Path(folder, name).resolve() for name in RESULT_FILES}:
            raise InputError(f"{path} is one of the run's own files: choose another --graphml")
        is_resumed = getattr(arguments, "resume", None) and _is_our_graphml(path)
        if os.path.lexists(path) and not (arguments.force or is_resumed):
            raise InputError(f"{path} exists: choose another --graphml, or add --force")
        made_soon = getattr(arguments, "out", None) and path.parent == Path(arguments.out)
        if not made_soon and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write in {path.parent}: choose another --graphml")


def _is_our_graphml(path: Path) -> bool:
    return path.is_file() and path.read_bytes().endswith(GRAPHML_MARK)


def print_result(result: Result, arguments: Namespace, progress: Progress) -> None:
    """Print the result as --json and --pair ask, and write the file of --graphml."""
    asked = pick(PrintingFlags, vars(arguments))
    progress.notify(result.notices)
    whole = result
    if asked.pair:
        fields = json.loads(result.to_json()) | {"pairs": list(_pairs(result, asked.pair))}
        result = Result(fields, result.resistance, result.pinv)
    if asked.json:
        has_folder = getattr(arguments, "folder", None) or arguments.out
        sys.stdout.writelines(
            [result.to_json()] if has_folder else _whole_json(whole, fields_of(result))
        )
        print(flush=True)
        if result.status != "converged":
            note(verdict(result))
    else:
        print("\n".join(summary(result)), flush=True)
    if asked.graphml:
        write_atomically({Path(asked.graphml): graphml_bytes(result)})


def _pairs(result: Result, wanted: Sequence[Sequence[str]]) -> Iterator[dict[str, object]]:
    whole = Graph((*result.nodes, *result.lost_nodes), (), result.labels)
    for u, v in wanted:
        lost = u in result.lost_nodes or v in result.lost_nodes
        if (resistance := inf if lost else resistance_in(result, u, v)) is None:
            note(
                f"Notice: this run has no resistance for {u} and {v}. To find it, give that --pair "
                "to `ohmesh solve` or `ohmesh up`."
            )
            continue
        finite, names = resistance < inf, (unmistakable(whole, u), unmistakable(whole, v))
        yield {
            "u": u,
            "v": v,
            "resistance": result.between(*names) if finite else None,
            "commute_time": result.commute_time(*names) if finite else None,
        }


def _whole_json(result: Result, fields: Mapping[str, Any]) -> Iterator[str]:
    """For a run that has no folder: these fields, with its large arrays and all its records."""
    whole = {name: value for name, value in fields.items() if name != "records"}
    for (field, node, name), array in result._arrays.items():
        whole[field] = {**whole[field], node: {**whole[field][node], name: as_lists(array)}}
    yield json.dumps(whole, allow_nan=False).removesuffix("}") + ', "records": ['
    for index, batch in enumerate(batches(result._records)):
        yield (", " if index else "") + json.dumps(batch)[1:-1]
    yield "]}"
