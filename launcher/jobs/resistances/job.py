"""The resistances job, as the launcher sees it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....agents.jobs.resistances.methods import METHODS
from ....agents.protocol.settings import Settings, check_choice
from ....topologies import Graph, InputError
from ...model.plan import Plan
from ...results.result import Result
from ...text.names import display
from ...text.text_table import text_table
from ..base import Job, Measure, Slowness, rounded_up

EXAMPLES = """\
examples:
  ohmesh run karate --pair 0 33
  ohmesh run small-world:20,76 --method drk-normalized --rate 25 --trace --out run1
  ohmesh run my-lines.csv --weight X --weight-is resistance --json
  ohmesh run ring:8 --algorithm my-algorithm.py --values my-readings.csv --set step=0.1
  ohmesh run barbell:10 --fault "0.2 kill 9" --fault "1 restart 9\""""
PHASE_METHOD = "tree-cg"
"""The default for finding resistances, where they are only the first phase of a job."""


def with_method(
    graph: Graph, settings: Settings, method: str, instead: str = "--method cg"
) -> Settings:
    """Settings that compute resistances by this method, if it can cope with the graph."""
    most = METHODS[check_choice("method", method, METHODS)].max_nodes
    if (largest := max(map(len, graph.components()))) > most:
        raise InputError(
            f"{method} takes at most {most:,} connected nodes, because its messages grow too "
            f"large, and this graph has {largest:,}: use {instead}"
        )
    return replace(settings, method=method)


class Resistances(Job):
    name = "resistances"
    command = "run"
    title = "Effective resistances"
    examples = EXAMPLES
    measure = Measure(
        name="error bound",
        meaning="No pair's resistance has a relative error above the bound.",
        plotted="error bound",
    )

    def prepare(
        self,
        graph: Graph,
        settings: Settings,
        table_options: Mapping[str, Any],
        *,
        method: str = Settings.method,
    ) -> Plan:
        return Plan(graph, with_method(graph, settings, method))

    def summary(self, result: Result) -> list[str]:
        edges = result.edges
        if not edges or result.error_bound is None:
            return []
        columns = ("conductance", "resistance", "tree_probability", "commute_time")
        rows = [
            [display(result.labels, edge[end]) for end in "uv"] + [edge[name] for name in columns]
            for edge in sorted(edges, key=lambda edge: -edge["resistance"])
        ]
        header = ["u", "v", *(name.replace("_", " ") for name in columns)]
        lines = text_table(header, rows, "edges, largest resistance first")
        index = result.kirchhoff_index
        lines += ["", "Kirchhoff index: " + ("infinite" if index is None else f"{index:.7g}")]
        return lines

    def slowness(self, settings: Settings, phase: str) -> Slowness:
        method = settings.method
        if method == "tree-cg":
            remedy = "a larger --tol, or weights that span fewer powers of ten"
            return Slowness(method, remedy, 30.0)
        if method == "cg":
            return Slowness(method, "--method tree-cg, or a larger --tol", 30.0)
        if method == "accelerated":
            return Slowness(method, "--method tree-cg")
        return Slowness(method, "--method accelerated or tree-cg", 5.0)

    def achieved(self, result: Result) -> str | None:
        if result.error_bound is None:
            return None
        within = f"{rounded_up(result.error_bound)} (tolerance {result.tol:g})"
        return f"every pair's resistance is within a relative {within}"
