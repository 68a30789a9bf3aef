"""The resistances job, as the launcher sees it."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...agents.jobs.resistances.methods import METHODS
from ...agents.protocol.settings import Settings, check_choice
from ...topologies import Graph, InputError
from ..model.plan import Plan
from ..text.names import display
from ..text.text_table import text_table

if TYPE_CHECKING:
    from ..model.result import Result

EXAMPLES = """\
examples:
  ohmesh run karate --pair 0 33
  ohmesh run small-world:20,76 --method drk-normalized --rate 25 --trace --out run1
  ohmesh run lines.csv --weight X --weight-is resistance --json
  ohmesh run barbell:10 --fault "0.2 kill 9" --fault "1 restart 9\""""


def add_arguments(parser: ArgumentParser) -> None:
    """The job has no flags of its own."""


def with_method(graph: Graph, settings: Settings, method: str) -> Settings:
    """Settings that compute resistances by this method, if it can cope with the graph."""
    most = METHODS[check_choice("method", method, METHODS)].max_nodes
    if (largest := max(map(len, graph.components()))) > most:
        raise InputError(
            f"{method} takes at most {most:,} connected nodes, because its messages grow too "
            f"large, and this graph has {largest:,}: use --method cg"
        )
    return replace(settings, method=method)


def prepare(
    graph: Graph,
    settings: Settings,
    table_options: Mapping[str, Any],
    *,
    method: str = Settings.method,
) -> Plan:
    return Plan(graph, with_method(graph, settings, method))


def tabulate(plan: Plan, answers: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {}


def summary(result: Result) -> list[str]:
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


def files(result: Result) -> dict[str, bytes]:
    return {}
