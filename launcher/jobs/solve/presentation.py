"""How the solve job is shown. power_flow_presentation.py has what differs for a power flow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

from ....agents.jobs.solve.parts import Potentials
from ....agents.protocol.answers import Answer
from ....topologies import Graph
from ...model.plan import Plan
from ...results.notebook_view import NotebookView
from ...text.formatting import display, printable
from ...text.text_table import text_table
from ..presentation import (
    MOST_COLUMNS,
    EdgeTable,
    Facts,
    Measure,
    NodeTable,
    Presentation,
    Tile,
    rounded_up,
)
from ..shown_flows import Ends, Flow, FlowMap, FlowTerms, LinkedAnswer
from . import power_flow_presentation as power_flow
from .edge_flows import previewed_circuits, previewed_flows, saved_flows, with_circuits
from .fields import SolveDetails, SolveFields
from .power_flow import angle, case_of


class SolvePresentation(Presentation[SolveFields]):
    title = "Potentials and flows"
    measure = Measure(
        name="error bound",
        meaning="No edge's flow is off by more than this share of all the current that enters.",
        plotted="error bound",
    )

    def summary(self, fields: SolveFields) -> list[str]:
        """The tables of the given currents. For pairs, their resistances say more."""
        if _is_power_flow(fields):
            return power_flow.summary(fields)
        labels, given = fields["labels"], len(fields["columns"]) - len(fields.get("pairs") or ())
        if not (given and fields["potentials"]):
            return []
        shown = min(given, MOST_COLUMNS)
        names = list(map(printable, fields["columns"][:shown]))
        nodes = sorted(fields["potentials"].items(), key=lambda item: -abs(item[1][0]))
        rows: list[list[object]] = [[display(labels, node), *own[:shown]] for node, own in nodes]
        header = ["node", *_potential_names(names)]
        lines = ["Potentials", *text_table(header, rows, "nodes, largest first"), ""]
        flows = [(edge, edge.get("flows") or []) for edge in fields["edges"]]
        rows = [
            [display(labels, edge["u"]), display(labels, edge["v"]), *own[:shown]]
            for edge, own in sorted(flows, key=lambda item: -abs(item[1][0]))
        ]
        if rows:
            table = text_table(["u", "v", *names], rows, "edges, largest first")
            lines += ["Flows from u to v", *table, ""]
        more = f"... the first {shown} columns; --json or --out has all"
        return lines + [more] * (given > shown)

    def achieved(self, fields: SolveFields, error: float) -> str:
        within, tolerance = rounded_up(error), f"(tolerance {fields['tol']:g})"
        if (mw := fields.get("mw_bound")) is not None:
            if not fields["potentials"]:
                return "no island has a slack bus, so there is no flow to give"
            return f"every flow is within {rounded_up(mw)} MW, a bound of {within} {tolerance}"
        if len(fields.get("pairs") or ()) == len(fields["columns"]):
            return f"each pair's resistance is within a relative {within} {tolerance}"
        return f"every flow is within {within} of all the current that enters {tolerance}"

    def notebook_view(self, fields: SolveFields) -> NotebookView:
        if _is_power_flow(fields):
            return power_flow.notebook_view(fields)
        by_node, bound = fields["potentials"], ("error_bound", fields["error_bound"])
        rows = ([node, *own] for node, own in by_node.items())
        header = ["node", *_potential_names(fields["columns"])]
        return NotebookView(fields["method"], bound, header, rows, len(by_node))

    def heading(self, plan: Plan) -> str:
        return power_flow.TITLE if case_of(plan) else self.title

    def node_numbers(self, plan: Plan, node: str, preview: Answer) -> Facts:
        own = preview.part(Potentials)
        if grid := case_of(plan):  # an island with no slack bus has no angles
            degrees = None if own is None else angle(grid, node, float(own.potentials[0]))
            return {power_flow.ANGLE: degrees}
        if own is None:
            return {}
        return dict(zip(_potential_names(_columns(plan)), own.potentials.tolist(), strict=False))

    def flow_terms(self, plan: Plan) -> FlowTerms:
        return power_flow.TERMS if case_of(plan) else _flow_terms(_columns(plan))

    def live_flows(
        self, plan: Plan, graph: Graph, previews: Mapping[str, LinkedAnswer]
    ) -> Mapping[Ends, Flow]:
        flows = previewed_flows(graph, previews, plan.settings.tol)
        if case_of(plan) and graph._grid:
            return with_circuits(flows, previewed_circuits(graph, graph._grid, flows))
        return flows

    def report_heading(self, fields: SolveFields) -> str:
        return power_flow.TITLE if _is_power_flow(fields) else self.title

    def table(self, fields: SolveFields) -> NodeTable:
        if _is_power_flow(fields):
            return power_flow.angle_table(fields)
        rows: dict[str, list[object]] = {
            node: [*own[:MOST_COLUMNS]] for node, own in fields["potentials"].items()
        }
        header = _potential_names(fields["columns"], "Potential")[:MOST_COLUMNS] if rows else []
        remark = "In each component the ground is at 0, or else the mean is."
        return NodeTable("Potentials", header, rows, remark)

    def edge_table(self, fields: SolveFields) -> EdgeTable:
        if _is_power_flow(fields):
            return power_flow.edge_table(fields)
        names, terms = fields["columns"][:MOST_COLUMNS], _flow_terms(fields["columns"])
        unknown = [None] * len(names)
        return EdgeTable(
            "flow",
            terms.title,
            [f"Flow: {printable(name)}" for name in names],
            [(edge.get("flows") or unknown)[:MOST_COLUMNS] for edge in fields["edges"]],
            "A flow is the current from u to v; a negative one goes the other way.",
            FlowMap(terms, saved_flows(fields)),
        )

    def tiles(self, fields: SolveFields, several_epochs: bool) -> list[Tile]:
        return power_flow.tiles(fields) if _is_power_flow(fields) else []

    def about(self, fields: SolveFields) -> Facts:
        grounds = ", ".join(fields.get("grounds") or ()) or fields["ground"]
        facts: Facts = {"Slack buses" if _is_power_flow(fields) else "Ground": grounds}
        for pair in (fields.get("pairs") or ())[:MOST_COLUMNS]:
            name = printable(f"Resistance from {pair['u']} to {pair['v']}")
            facts[name] = pair["resistance"]
        return facts


def _is_power_flow(fields: SolveFields) -> bool:
    return fields.get("branches") is not None


def _columns(plan: Plan) -> list[str]:
    return cast(SolveDetails, plan.details)["columns"]


def _potential_names(columns: Sequence[str], word: str = "potential") -> list[str]:
    """A column is named for its currents, perhaps by their unit, which is not the potentials'."""
    return [word] if len(columns) == 1 else [f"{word}, for {name}" for name in columns]


def _flow_terms(columns: Sequence[str]) -> FlowTerms:
    which = f", for {printable(columns[0])}" if len(columns) > 1 else ""
    return FlowTerms(f"Flow on each edge{which}")
