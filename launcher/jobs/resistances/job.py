"""What the resistances job needs and gives: only the graph, and the fields of every result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ....agents.protocol.settings import Settings
from ....topologies import Graph
from ...model.plan import Plan
from ...model.schema import checked
from ...results.fields import ResultFields
from ...results.result import Result
from ..base import Answers, JobKind, Outputs, method_option
from ..presentation import Presentation
from ..tables.columns import TableOptions
from .planning import SketchColumns, finding_resistances
from .presentation import PHASE_METHOD, ResistancesPresentation, SketchPresentation

EXAMPLES = """\
examples:
  ohmesh run karate --pair 0 33
  ohmesh run small-world:20,76 --method drk-normalized --rate 25 --trace --out run1
  ohmesh run my-lines.csv --weight X --weight-is resistance --json
  ohmesh run small-world:5000,15000 --sketch 64 --backend sim
  ohmesh run ring:8 --algorithm my-algorithm.py --values my-readings.csv --set step=0.1
  ohmesh run barbell:10 --fault "0.2 kill 9" --fault "1 restart 9\""""


@dataclass(frozen=True)
class ResistancesUserOptions:
    method: Annotated[
        str | None, method_option(f"{Settings.method}, or {PHASE_METHOD} with --sketch")
    ] = None
    sketch: SketchColumns = None


class SketchFields(ResultFields):
    residual: float | None
    """How closely the random columns are solved."""


class Resistances(JobKind[ResistancesUserOptions, ResultFields]):
    name = function = "resistances"
    command = "run"
    presentation = ResistancesPresentation()
    options_type = ResistancesUserOptions
    fields_type = ResultFields
    examples = EXAMPLES

    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: ResistancesUserOptions
    ) -> Plan:
        method = given.method
        if method is None:
            method = Settings.method if given.sketch is None else PHASE_METHOD
        way_on = "`ohmesh solve` for chosen pairs or flows"
        return finding_resistances(Plan(graph, settings), method, given.sketch, way_on)

    def presentation_for(self, is_sketch: bool) -> Presentation[ResultFields]:
        return SketchPresentation() if is_sketch else self.presentation

    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> ResultFields:
        if plan.sketch is None:
            return common
        own: SketchFields = {**common, "error_bound": None, "residual": common["error_bound"]}
        return own

    def check_stored(self, stored: object) -> ResultFields:
        fields = super().check_stored(stored)
        return checked(fields, SketchFields) if fields.get("sketch") else fields

    def outputs(self, result: Result) -> Outputs:
        """Each node's resistances to the members of its component; or, where there are too many for
        that, to its neighbours."""
        found: dict[str, dict[str, object]] = {}
        if result.resistance is None:
            around: dict[str, list[float]] = {}
            for edge in result.edges:
                for end in (edge["u"], edge["v"]) if edge["resistance"] else ():
                    around.setdefault(end, []).append(edge["resistance"] or 0.0)
            return {v: {"resistance": around.get(v, [])} for v in result.nodes if around}
        place = {node: k for k, node in enumerate(result.nodes)}
        for members in result.components:
            rows = [place[member] for member in members]
            block = result.resistance[np.ix_(rows, rows)].tolist()
            found |= {v: {"resistance": row} for v, row in zip(members, block, strict=True)}
        return found
