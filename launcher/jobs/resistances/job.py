"""What the resistances job needs and gives: only the graph, and the fields of every result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated

from ....agents.jobs.resistances.methods import METHODS
from ....agents.protocol.settings import Settings, check_choice
from ....topologies import Graph, InputError
from ...model.plan import Plan
from ...results.fields import ResultFields
from ..base import Answers, Job, method_option
from ..tables.columns import TableOptions
from .presentation import ResistancesPresentation

EXAMPLES = """\
examples:
  ohmesh run karate --pair 0 33
  ohmesh run small-world:20,76 --method drk-normalized --rate 25 --trace --out run1
  ohmesh run my-lines.csv --weight X --weight-is resistance --json
  ohmesh run ring:8 --algorithm my-algorithm.py --values my-readings.csv --set step=0.1
  ohmesh run barbell:10 --fault "0.2 kill 9" --fault "1 restart 9\""""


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


@dataclass(frozen=True)
class ResistancesUserOptions:
    method: Annotated[str, method_option(Settings.method)] = Settings.method


class Resistances(Job[ResistancesUserOptions, ResultFields]):
    name = "resistances"
    command = "run"
    presentation = ResistancesPresentation()
    options_type = ResistancesUserOptions
    fields_type = ResultFields
    examples = EXAMPLES

    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: ResistancesUserOptions
    ) -> Plan:
        return Plan(graph, with_method(graph, settings, given.method))

    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> ResultFields:
        return common
