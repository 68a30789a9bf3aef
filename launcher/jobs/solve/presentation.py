"""How the solve job is shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from ....agents.jobs.solve.parts import Potentials
from ....agents.protocol.answers import Answer
from ....agents.protocol.settings import Settings
from ...model.plan import Plan
from ...results.checkpoint_series import HistoryRow
from ...results.notebook_view import NotebookView
from ...text.formatting import counted, display, printable
from ...text.text_table import text_table
from ..presentation import EdgeTable, Facts, Measure, NodeTable, Presentation, Slowness, rounded_up
from ..resistances.presentation import method_slowness
from .fields import SolveDetails, SolveFields

MOST_COLUMNS = 8
"""The most columns in a table for people."""


class SolvePresentation(Presentation[SolveFields]):
    title = "Potentials and flows"
    measure = Measure(
        name="error bound",
        meaning="No edge's flow is off by more than this share of all the current that enters.",
        plotted="error bound",
    )

    def summary(self, fields: SolveFields) -> list[str]:
        """The tables of the given currents. For pairs, their resistances say more."""
        if fields.get("branches") is not None:
            return _power_flow_summary(fields)
        labels, given = fields["labels"], len(fields["columns"]) - len(fields.get("pairs") or ())
        if not (given and fields["potentials"]):
            return []
        shown = min(given, MOST_COLUMNS)
        names = list(map(printable, fields["columns"][:shown]))
        nodes = sorted(fields["potentials"].items(), key=lambda item: -abs(item[1][0]))
        rows: list[list[object]] = [[display(labels, node), *own[:shown]] for node, own in nodes]
        lines = ["Potentials", *text_table(["node", *names], rows, "nodes, largest first"), ""]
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

    def achieved(self, fields: SolveFields, history: Sequence[HistoryRow]) -> str | None:
        if (bound := fields["error_bound"]) is None:
            return None
        within, tolerance = rounded_up(bound), f"(tolerance {fields['tol']:g})"
        if (mw := fields.get("mw_bound")) is not None:
            return f"every flow is within {rounded_up(mw)} MW, a bound of {within} {tolerance}"
        if len(fields.get("pairs") or ()) == len(fields["columns"]):
            return f"each pair's resistance is within a relative {within} {tolerance}"
        return f"every flow is within {within} of all the current that enters {tolerance}"

    def slowness(self, settings: Settings, own_phase: bool) -> Slowness:
        return method_slowness(settings.method)

    @property
    def by_node_fields(self) -> tuple[str, ...]:
        return "potentials", "angles"

    def notebook_view(self, fields: SolveFields) -> NotebookView:
        by_node, bound = fields["potentials"], ("error_bound", fields["error_bound"])
        rows = ([node, *own] for node, own in by_node.items())
        header = ["node", *fields["columns"]]
        return NotebookView(fields["method"], bound, header, rows, len(by_node))

    def node_numbers(self, plan: Plan, preview: Answer) -> Facts:
        if (own := preview.part(Potentials)) is None:
            return {}
        names = (f"potential, {name}" for name in cast(SolveDetails, plan.details)["columns"])
        return dict(zip(names, own.potentials.tolist(), strict=False))

    def table(self, fields: SolveFields) -> NodeTable:
        rows: dict[str, list[object]] = {
            node: [*own[:MOST_COLUMNS]] for node, own in fields["potentials"].items()
        }
        remark = "In each component the ground is at 0, or else the mean is."
        return NodeTable(
            "Potentials", fields["columns"][:MOST_COLUMNS] if rows else [], rows, remark
        )

    def edge_table(self, fields: SolveFields) -> EdgeTable:
        names = fields["columns"][:MOST_COLUMNS]
        unknown = [None] * len(names)
        return EdgeTable(
            "flow",
            "Flow on each edge" + f", in {printable(names[0])}" * (len(names) > 1),
            [f"Flow: {printable(name)}" for name in names],
            [(edge.get("flows") or unknown)[:MOST_COLUMNS] for edge in fields["edges"]],
            "A flow is the current from u to v; a negative one goes the other way.",
        )

    def about(self, fields: SolveFields) -> Facts:
        facts: Facts = {"Ground": fields["ground"]}
        for pair in (fields.get("pairs") or ())[:MOST_COLUMNS]:
            name = printable(f"Resistance from {pair['u']} to {pair['v']}")
            facts[name] = pair["resistance"]
        return facts


def _power_flow_summary(fields: SolveFields) -> list[str]:
    if fields["error_bound"] is None:
        return []
    labels, branches, by_bus = fields["labels"], fields["branches"] or [], fields["angles"] or {}
    angles = [(bus, angle) for bus, angle in by_bus.items() if angle is not None]
    angles.sort(key=lambda item: -abs(item[1]))
    rows: list[list[object]] = [[display(labels, bus), round(own, 4)] for bus, own in angles]
    lines = ["Angles", *text_table(["bus", "degrees"], rows, "buses, largest first"), ""]
    is_named, is_rated = (any(b.get(k) is not None for b in branches) for k in ("name", "loading"))
    header = ["row", *(["name"] if is_named else []), "u", "v", "MW"]
    rows = []
    for branch in sorted(branches, key=lambda b: (-(b["loading"] or 0), -abs(b["mw"] or 0))):
        mw, loading = branch["mw"], branch["loading"]
        name = [printable(branch.get("name") or "")] if is_named else []
        ends = (display(labels, end) for end in (branch["u"], branch["v"]))
        flow = _to_bound(mw, fields["mw_bound"]) if branch["in_service"] else "out"
        percent = [None if loading is None else round(100 * loading, 1)] if is_rated else []
        rows.append([branch["row"], *name, *ends, flow, *percent])
    if rows:
        table = text_table(header + ["loading (%)"] * is_rated, rows, "circuits, highest first")
        lines += ["Flows from u to v", *table, ""]
    if overloaded := sum((branch["loading"] or 0) > 1 for branch in branches):
        lines.append(f"Overloaded: {counted(overloaded, 'circuit')}.")
    return lines


def _to_bound(mw: float | None, bound: float | None) -> float | None:
    """A flow as it is shown: 0 if the bound cannot tell it from that."""
    return 0.0 if mw is not None and abs(mw) <= (bound or 0.0) else mw
