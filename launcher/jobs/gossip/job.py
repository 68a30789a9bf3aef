"""The gossip job, as the launcher sees it: who starts with what, and what they ended with."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from random import Random
from typing import Any

import numpy as np

from ....agents.jobs.gossip import MIXINGS, ROUNDING
from ....agents.protocol.settings import Settings, check_choice
from ....agents.protocol.wire import Vector
from ....topologies import Graph
from ...model.plan import Plan
from ...model.schema import ByName, Maybe
from ...results.result import Result
from ...text.names import display, listed, printable
from ...text.text_table import text_table
from ..base import Answers, Fields, Job, Measure, Slowness, Vectors, methods_help, rounded_up
from ..resistances.job import PHASE_METHOD, with_method
from ..tables.node_values import Values, deal_values

EXAMPLES = f"""\
examples:
  ohmesh gossip barbell:10
  ohmesh gossip ring:30 --momentum
  ohmesh gossip my-sensors.graphml --values my-readings.csv --mixing classic --out run1

--mixing is one of {", ".join(MIXINGS)}. --method computes the resistances."""
SELDOM = 1e3
"""An edge that fires this many times less than the average holds gossip up."""
SHAPE = {"mixing": str, "momentum": Maybe(bool), "columns": [str], "values": ByName([float])}


class Gossip(Job):
    name = command = "gossip"
    title = "Gossip"
    examples = EXAMPLES
    method_help = methods_help(PHASE_METHOD)
    own_input = "values"
    implied_by = ("momentum", "mixing")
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
        add = parser.add_argument_group("gossip").add_argument
        add(
            "--values",
            metavar="FILE",
            help="a table of node and one or more values (default: the paper's start)",
        )
        add(
            "--momentum",
            action="store_true",
            default=None,
            help="far fewer exchanges on graphs that mix slowly; the nodes tune it themselves",
        )

    def prepare(
        self,
        graph: Graph,
        settings: Settings,
        table_options: Mapping[str, Any],
        *,
        values: Any = None,
        mixing: str = "resistance",
        method: str = PHASE_METHOD,
        momentum: bool = False,
        resistance_tol: float = Settings.tol,
    ) -> Plan:
        options = {
            "mixing": check_choice("mixing", mixing, MIXINGS),
            "resistance_tol": resistance_tol,
        }
        if momentum is not False:
            options["momentum"] = momentum
        settings = replace(with_method(graph, settings, method), options=options)
        notices: Sequence[str] = ()
        if values is None:
            columns, starts = ["value"], paper_start(graph.nodes, settings.seed)
            notices = [
                "No --values, so the start is the paper's: N(0, 1) at the first half of the nodes "
                "and N(100, 1) at the second."
            ]
        else:
            columns, starts, notices = deal_values(graph, values, table_options)
        notices = [*notices, *_only_rounding(graph, columns, starts)]
        if mixing == "resistance":
            notices = [*notices, *_stiff_bottleneck(graph)]
        inputs = {node: {"values": start} for node, start in starts.items()}
        return Plan(graph, settings, inputs, {"columns": columns}, tuple(notices))

    def fields(self, plan: Plan, answers: Answers) -> dict[str, Any]:
        return {
            "mixing": plan.settings.options["mixing"],
            "momentum": plan.settings.options.get("momentum", False),
            "columns": plan.details["columns"],
            "values": {v: answers[v]["values"].tolist() for v in plan.graph.nodes if v in answers},
        }

    def result(
        self,
        fields: Fields,
        resistance: Vector | None,
        pinv: Vector | None,
        events: Iterable[Fields],
    ) -> Result:
        momentum = bool(fields.get("momentum"))  # older folders lack it
        return super().result({**fields, "momentum": momentum}, resistance, pinv, events)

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

    def slowness(self, settings: Settings, phase: str) -> Slowness:
        mixing = settings.options["mixing"]
        if phase != self.name:
            other = "a larger --resistance-tol"
            if settings.method != PHASE_METHOD:
                other = f"--method {PHASE_METHOD}"
            return Slowness("finding the resistances", f"--mixing metropolis, or {other}", 8.0)
        others = ("" if settings.options.get("momentum") else "--momentum, ") + "or a larger --tol"
        if mixing == "resistance":
            return Slowness("gossip by resistance", f"--mixing metropolis, {others}", 8.0)
        return Slowness(f"{mixing} gossip", f"--mixing resistance, {others}")

    def traffic_name(self, result: Result) -> str:
        return f"{result.mixing} gossip" + " with momentum" * bool(result.momentum)

    def how_solved(self, result: Fields) -> str:
        return f"{result['mixing']} mixing" + " with momentum" * bool(result.get("momentum"))


def _only_rounding(graph: Graph, columns: Sequence[str], starts: Values) -> Iterator[str]:
    flat = np.zeros(len(columns), dtype=bool)
    for members in graph.components():
        values = np.array([starts[node] for node in members])
        spread = np.ptp(values, axis=0)
        flat |= (spread > 0) & (spread <= ROUNDING * np.abs(values).max(axis=0))
    if names := list(compress(columns, flat)):
        yield (
            f"{listed(names)} varies only in its last digits, so it counts as agreed already, "
            "and the spread that is reported leaves it out."
        )


def _stiff_bottleneck(graph: Graph) -> Iterator[str]:
    """A warning, if parts of the graph are joined only by edges that will seldom fire.

    An edge's resistance is at most 1/w, and at least 1/D for the total weight D at either end.
    """
    total = {node: sum(weights.values()) for node, weights in graph.neighbours.items()}
    parts = graph.components()
    part = {node: k for k, members in enumerate(parts) for node in members}
    least_sum, count = [0.0] * len(parts), [0] * len(parts)
    for u, v, _ in graph.edges:
        least_sum[part[u]] += 1 / min(total[u], total[v])
        count[part[u]] += 1
    usual = [e for e in graph.edges if e[2] * least_sum[part[e.u]] < SELDOM * count[part[e.u]]]
    pieces = Graph(graph.nodes, tuple(usual)).components()
    piece = {node: k for k, members in enumerate(pieces) for node in members}
    if rare := next((edge for edge in graph.edges if piece[edge.u] != piece[edge.v]), None):
        yield (
            f"Resistance mixing will hardly ever use the edge {rare.u!r} - {rare.v!r}, as its "
            "conductance is so high, and gossip cannot finish without it or its like. "
            "Try --mixing metropolis."
        )


def paper_start(nodes: Sequence[str], seed: int) -> Values:
    random = Random(f"start {seed}")
    return {v: [random.gauss(100.0 * (2 * k >= len(nodes)), 1)] for k, v in enumerate(nodes)}
