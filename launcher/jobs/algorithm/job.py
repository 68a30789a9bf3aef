"""The job's description: what goes in, and how the outputs are shown."""

from __future__ import annotations

import json
import os
import sys
from argparse import ArgumentError, ArgumentParser
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from traceback import walk_stack
from typing import Any

import numpy as np

from ....agents.jobs.algorithm.codec import unpack
from ....agents.jobs.algorithm.program import MODULE
from ....agents.protocol.settings import Settings
from ....topologies import Graph, InputError
from ...model.plan import Plan
from ...model.schema import ByName, Maybe
from ...results.result import Result
from ...text.names import counted, csv_bytes, display, printable
from ...text.text_table import text_table
from ..base import Answers, Facts, Fields, Job, Measure, Slowness
from ..resistances.job import PHASE_METHOD, with_method
from ..tables.data_rows import deal_columns
from ..tables.node_values import deal_values
from .capture import capture
from .parameters import as_given, as_meant, read_parameters
from .sources import check_main, doubts, read_program

SHOWN = 8
"""Columns, on the terminal and in the report."""
MOST_COLUMNS = 10_000
LARGEST = 1e300
SHAPE = {"algorithm": str, "parameters": dict, "outputs": ByName(dict), "error": Maybe(float)}


class Algorithm(Job):
    name = own_input = "algorithm"
    command = "run"
    title = "Algorithm"
    examples = ""
    learns_resistances = traces_peers = True
    own_files = ("outputs.csv",)
    measure = Measure(
        name="error",
        meaning="The greatest error that a node gave to `settled`. ohmesh has not checked it.",
        plotted="error",
        field="error",
        proven=False,
    )
    shape = SHAPE

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument_group("your own algorithm").add_argument
        add("--algorithm", metavar="FILE", help="Python source with an `async def main(node)`")
        add(
            "--set",
            dest="parameters",
            action="append",
            metavar="NAME=VALUE",
            help="a keyword for main, a number if it reads as one; repeatable",
        )
        with suppress(ArgumentError):  # other jobs have them too
            add("--values", metavar="FILE", help="a table with a row for each node: node.values")
            add("--data", metavar="FILE", help="a table of rows for the nodes to share: node.data")
            add("--resistance-tol", type=float, metavar="TOL", help="for node.resistances() (1e-6)")

    def prepare(
        self,
        graph: Graph,
        settings: Settings,
        table_options: Mapping[str, Any],
        *,
        algorithm: Any = None,
        parameters: Any = (),
        values: Any = None,
        data: Any = None,
        method: str = PHASE_METHOD,
        resistance_tol: float = Settings.tol,
    ) -> Plan:
        if MODULE in sys.modules and _is_called_by_a_node():
            raise InputError('it starts a run itself: put that under `if __name__ == "__main__":`')
        if algorithm is None:
            raise InputError("this job needs --algorithm FILE")
        is_path = isinstance(algorithm, str | os.PathLike)
        parts = read_program(algorithm) if is_path else capture(algorithm)
        keywords = read_parameters(parameters)
        keywords = as_meant(keywords, parameters, check_main(parts[0], keywords), graph)
        options = {"program": parts, "parameters": keywords, "resistance_tol": resistance_tol}
        inputs: dict[str, dict[str, Any]] = {node: {} for node in graph.nodes}
        notices = list(doubts(parts))
        if values is not None:  # with both tables, the choice of columns is for the data
            choice = dict.fromkeys(("features", "ignore")) if data is not None else {}
            _, starts, found = deal_values(graph, values, {**table_options, **choice})
            notices += found
            inputs = {node: {"values": starts[node]} for node in graph.nodes}
        if data is not None:
            for node, columns in deal_columns(graph, data, table_options, notices).items():
                inputs[node]["data"] = columns
        settings = replace(with_method(graph, settings, method), options=options)
        details = {"algorithm": parts[0].get("name", parts[0]["file"])}
        return Plan(graph, settings, inputs, details, tuple(notices))

    def fields(self, plan: Plan, answers: Answers) -> dict[str, Any]:
        error = max((answer["bound"] for answer in answers.values()), default=np.inf)
        return {
            "error_bound": None,
            "error": error if abs(error) < LARGEST else None,
            "algorithm": plan.details["algorithm"],
            "parameters": as_given(plan.settings.options["parameters"]),
            "outputs": {
                node: {name: _readable(x) for name, x in answers[node]["outputs"].items()}
                for node in plan.graph.nodes
                if node in answers
            },
        }

    def notices(self, answers: Answers) -> Iterator[str]:
        if answers and all("unread" in answer for answer in answers.values()):
            if unread := sum(answer["unread"] for answer in answers.values()):
                yield (
                    f"main returned with {counted(unread, 'message')} that nobody received. If a "
                    "receive is missing, later ones have read the wrong messages."
                )
            if any(own["returned"] and not own["outputs"] for own in answers.values()):
                yield "What main returns is not kept: report it with `await node.settled(0, x=x)`."

    def heading(self, plan: Plan) -> str:
        return f"{self.title} {plan.details['algorithm']}"

    def node_numbers(self, plan: Plan, answer: Mapping[str, Any]) -> Facts:
        outputs = {name: _readable(x) for name, x in answer.get("outputs", {}).items()}
        cells = islice((cell for name, x in outputs.items() for cell in _entries(name, x)), SHOWN)
        return {name: x if x is None or isinstance(x, str) else float(x) for name, x in cells}

    def files(self, result: Result) -> dict[str, bytes]:
        header, rows = _table(result.outputs, MOST_COLUMNS)
        lines = [["node", *header], *([node, *row] for node, row in rows.items())]
        return {"outputs.csv": csv_bytes(lines)} if header else {}

    def table(self, result: Fields) -> tuple[str, list[str], dict[str, list[Any]]]:
        return "Outputs", *_table(result["outputs"], SHOWN)

    def summary(self, result: Result) -> list[str]:
        header, rows = _table(result.outputs, SHOWN + 1)
        if not header or result.status == "failed":
            return []
        lines = [
            [display(result.labels, node), *(_safe(cell) for cell in row[:SHOWN])]
            for node, row in rows.items()
        ]
        more = [f"... the first {SHOWN} numbers; --json or --out has all"] * (len(header) > SHOWN)
        return [*text_table(["node", *map(printable, header[:SHOWN])], lines, "nodes"), *more, ""]

    def achieved(self, result: Result) -> str | None:
        returned = result.status in ("converged", "finished")
        if result.error is None and any(row["phase"] == self.name for row in result.history):
            return f"{printable(result.algorithm)} gives its own error as infinite"
        if result.error is None:
            return "main has returned, and no error is known" if returned else None
        within = "within" if result.error <= result.tol else "above"
        return (
            f"{printable(result.algorithm)} gives its own error as {result.error:.3g}, "
            f"{within} the tolerance of {result.tol:g}"
        )

    def slowness(self, settings: Settings, phase: str) -> Slowness:
        if phase == self.name:
            return Slowness("the algorithm", "other parameters, or a larger --tol")
        return Slowness("finding the resistances", "another --method, or a larger --resistance-tol")

    def traffic_name(self, result: Result) -> str:
        return printable(result.algorithm)

    def how_solved(self, result: Fields) -> str:
        return str(result["algorithm"])

    def about(self, result: Fields) -> Facts:
        return {f"Parameter {k[:40]}": str(v)[:200] for k, v in result["parameters"].items()}


def _is_called_by_a_node() -> bool:
    return any(frame.f_globals.get("__name__") == MODULE for frame, _ in walk_stack(None))


def _readable(output: str | bytes) -> Any:
    """JSON has no infinity, so that becomes None."""
    if isinstance(output, str):
        return json.loads(output)
    array = np.asarray(unpack(output))
    return np.ma.masked_array(array, ~np.isfinite(array)).tolist()


def _safe(cell: Any) -> Any:
    return printable(str(cell)) if isinstance(cell, str | bool) else cell


def _table(outputs: Mapping[str, Any], most: int) -> tuple[list[str], dict[str, list[Any]]]:
    """A column for each entry of each output."""
    cells = {
        node: dict(islice((e for name, x in own.items() for e in _entries(name, x)), most))
        for node, own in outputs.items()
    }
    header = list(dict.fromkeys(name for own in cells.values() for name in own))[:most]
    return header, {node: [own.get(name) for name in header] for node, own in cells.items()}


def _entries(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        for k, item in enumerate(value):
            yield from _entries(f"{name}[{k}]", item)
    else:
        yield name, value
