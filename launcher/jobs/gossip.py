"""The gossip job, as the launcher sees it: who starts with what, and what they ended with."""

from __future__ import annotations

import os
from argparse import ArgumentParser
from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random
from typing import Any

import numpy as np

from ...agents.jobs.gossip import MAX_VALUE, MIXINGS
from ...agents.protocol.settings import Settings, check_choice
from ...topologies import Graph, InputError
from ..model.plan import Plan
from ..model.result import Result
from ..model.shapes import ByName
from ..text.names import display, find_node, listed, printable
from ..text.text_table import text_table
from .description import Answers, Fields, Job, Measure, Vectors, rounded_up
from .resistances import with_method

EXAMPLES = f"""\
examples:
  ohmesh gossip barbell:10
  ohmesh gossip sensors.graphml --values readings.csv --mixing classic --out run1

--mixing is one of {", ".join(MIXINGS)}. --method computes the resistances."""
SHAPE = {"mixing": str, "columns": [str], "values": ByName([float])}

Values = dict[str, list[float]]


class Gossip(Job):
    name = command = "gossip"
    title = "Gossip"
    examples = EXAMPLES
    own_input = "values"
    mixes = traces_peers = True
    measure = Measure(
        name="relative spread",
        meaning="The spread of the values, as a share of the spread of the inputs.",
        plotted="relative spread",
    )
    vectors = Vectors("values", "columns", "values.csv", "The average", "Column", charted=True)
    shape = SHAPE
    problem_fields = ("columns",)

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument_group("gossip").add_argument(
            "--values",
            metavar="FILE",
            help="a table of node and one or more values (default: the paper's start)",
        )

    def prepare(
        self,
        graph: Graph,
        settings: Settings,
        table_options: Mapping[str, Any],
        *,
        values: Any = None,
        mixing: str = "resistance",
        method: str = Settings.method,
        resistance_tol: float = Settings.tol,
    ) -> Plan:
        options = {
            "mixing": check_choice("mixing", mixing, MIXINGS),
            "resistance_tol": resistance_tol,
        }
        settings = replace(with_method(graph, settings, method), options=options)
        notices: Sequence[str] = ()
        if values is None:
            columns, starts = ["value"], paper_start(graph.nodes, settings.seed)
            notices = [
                "No --values, so the start is the paper's: N(0, 1) at the first half of the nodes "
                "and N(100, 1) at the second."
            ]
        elif isinstance(values, str | os.PathLike):
            columns, starts, notices = _read_values(graph, values, table_options)
        else:
            columns, starts = _given_values(graph, values)
        if missing := [node for node in graph.nodes if node not in starts]:
            raise InputError(f"no values are given for the nodes {listed(missing)}: add them")
        for node, start in starts.items():
            if not all(abs(value) <= MAX_VALUE for value in start):
                raise InputError(
                    f"the values of node {node!r} must be finite, within ±{MAX_VALUE:g}"
                )
        inputs = {node: {"values": start} for node, start in starts.items()}
        return Plan(graph, settings, inputs, {"columns": columns}, tuple(notices))

    def fields(self, plan: Plan, answers: Answers) -> dict[str, Any]:
        return {
            "mixing": plan.settings.options["mixing"],
            "columns": plan.details["columns"],
            "values": {v: answers[v]["values"].tolist() for v in plan.graph.nodes if v in answers},
        }

    def summary(self, result: Result) -> list[str]:
        rows = [
            [display(result.labels, node), *values[:8]] for node, values in result.values.items()
        ]
        header = ["node", *map(printable, result.columns[:8])]
        more = ["... the first 8 columns; --json or --out has all"] * (len(result.columns) > 8)
        return [*text_table(header, rows, "nodes"), *more, ""] if rows else []

    def achieved(self, result: Result) -> str | None:
        if result.error_bound is None:
            return None
        share = rounded_up(result.error_bound)
        return f"the spread of the values is {share} of what it was (tolerance {result.tol:g})"

    def traffic_name(self, result: Result) -> str:
        return f"{result.mixing} gossip"

    def how_solved(self, result: Fields) -> str:
        return f"{result['mixing']} mixing"


def paper_start(nodes: Sequence[str], seed: int) -> Values:
    random = Random(f"start {seed}")
    return {v: [random.gauss(100.0 * (2 * k >= len(nodes)), 1)] for k, v in enumerate(nodes)}


def _read_values(
    graph: Graph, path: str | os.PathLike[str], table_options: Mapping[str, Any]
) -> tuple[list[str], Values, Sequence[str]]:
    from ...topologies.tables.headed import read_table

    table = read_table(path, required=["node"], **table_options)
    key = table.column("node")
    notices, columns = list(table.notices), []
    for k, name in enumerate(table.header):
        if k == key:
            continue
        # A column without a name is a row number that some program added.
        if name and any(c.isdigit() for row in table.rows for c in row.cells[k]):
            columns.append(k)
        else:
            why = f"{name!r}, which holds no number" if name else f"{k + 1}, which has no name"
            notices.append(f"{table.source}: left out the column {why}.")
    if not columns:
        raise InputError(f"{table.source} has no column of values beside node: add one")
    starts: Values = {}
    lines: dict[str, int] = {}
    for row in table.rows:
        place = f"{table.source}: line {row.line}"
        try:
            node = find_node(graph, row.cells[key])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if lines.setdefault(node, row.line) != row.line:
            raise InputError(f"{place}: node {node!r} is also on line {lines[node]}; keep one")
        starts[node] = [table.number(row, k) for k in columns]
    return [table.header[k] for k in columns], starts, notices


def _given_values(graph: Graph, values: Any) -> tuple[list[str], Values]:
    """A mapping from nodes, or a sequence in the order of the nodes, of numbers or vectors."""
    if hasattr(values, "iterrows"):  # a data frame, whose items() are its columns
        values = dict(values.iterrows())
    mapped = hasattr(values, "items")
    try:
        nodes = [str(node) for node, _ in values.items()] if mapped else list(graph.nodes)
        array = np.array([v for _, v in values.items()] if mapped else values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("values must be numbers, and equally many at each node") from None
    if array.ndim not in (1, 2) or len(array) != len(nodes) or not array.size:
        raise InputError(f"values needs a number or a vector for each of {len(graph.nodes)} nodes")
    if unknown := [node for node in nodes if node not in graph.neighbours]:
        raise InputError(f"values names nodes that the graph lacks: {listed(unknown)}")
    if len(set(nodes)) < len(nodes):
        raise InputError(f"values repeats the node {max(nodes, key=nodes.count)!r}: keep one")
    rows = array.reshape(len(nodes), -1)
    columns = ["value"] if array.ndim == 1 else [f"value{k + 1}" for k in range(rows.shape[1])]
    return columns, dict(zip(nodes, rows.tolist(), strict=True))
