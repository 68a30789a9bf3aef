"""What is shown of a power flow, in place of potentials and currents: angles, MW and loading."""

from __future__ import annotations

from ...results.notebook_view import NotebookView
from ...text.formatting import counted, display, listed, printable
from ...text.text_table import text_table
from ..presentation import EdgeTable, NodeTable, Tile, rounded_up
from ..shown_flows import FlowMap, FlowTerms
from .edge_flows import has_final_flows, saved_circuits, saved_flows, shown_flow, with_circuits
from .fields import SolveFields

TITLE = "DC power flow"
TERMS = FlowTerms("Power flow on each edge", "MW")
ANGLE = "angle in degrees"


def summary(fields: SolveFields) -> list[str]:
    if not fields["potentials"]:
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
        mw = shown_flow(branch["mw"], fields["mw_bound"] or 0.0, is_final=True).amount
        mw = mw and float(f"{mw:.5g}")
        name = [printable(branch.get("name") or "")] if is_named else []
        ends = (display(labels, end) for end in (branch["u"], branch["v"]))
        percent = [_percent(branch["loading"])] if is_rated else []
        rows.append([branch["row"], *name, *ends, mw if branch["in_service"] else "out", *percent])
    if rows:
        table = text_table(header + ["loading (%)"] * is_rated, rows, "circuits, highest first")
        lines += ["Flows from u to v", *table, ""]
    slacks = [bus for bus in fields["grounds"] or () if bus in fields["potentials"]]
    lines.append(f"Slack {'bus' if len(slacks) == 1 else 'buses'}: {listed(slacks)}.")
    if overloaded := _overloaded(fields):
        lines.append(f"Overloaded: {counted(overloaded, 'circuit')}.")
    return lines


def notebook_view(fields: SolveFields) -> NotebookView:
    circuits = saved_circuits(fields)
    columns: dict[str, list[object]] = {
        "row": [c.row for c in circuits],
        "name": [c.name or None for c in circuits],
        "u": [c.buses[0] for c in circuits],
        "v": [c.buses[1] for c in circuits],
        "MW": [c.flow.amount if c.in_service else "out" for c in circuits],
        "loading (%)": [_percent(c.flow.loading) for c in circuits],
    }
    used = {name: cells for name, cells in columns.items() if set(cells) != {None}}
    rows, bound = zip(*used.values(), strict=True), ("mw_bound", fields["mw_bound"])
    return NotebookView(fields["method"], bound, list(used), rows, len(circuits))


def angle_table(fields: SolveFields) -> NodeTable:
    rows: dict[str, list[object]] = {bus: [own] for bus, own in (fields["angles"] or {}).items()}
    header = [] if fields["error_bound"] is None else [ANGLE.capitalize()]
    remark = "A slack bus has the angle that the case gives it. An island without one has none."
    return NodeTable("Angles", header, rows, remark)


def edge_table(fields: SolveFields) -> EdgeTable:
    circuits = saved_circuits(fields)
    flows = with_circuits(saved_flows(fields), circuits)
    return EdgeTable(
        "flow",
        TERMS.title,
        ["Flow (MW)"],
        [[flow.amount] for flow in flows.values()],
        "An edge's flow is that of all its circuits, from u to v; a negative one goes the other "
        "way.",
        FlowMap(TERMS, flows, circuits),
    )


def tiles(fields: SolveFields) -> list[Tile]:
    if (bound := fields["mw_bound"]) is None:
        return []
    branches = fields["branches"] or []
    largest = max((abs(branch["mw"] or 0.0) for branch in branches), default=0.0)
    found = [Tile("bound in MW", float(rounded_up(bound)), "largest flow", largest)]
    rated = sum(branch["loading"] is not None for branch in branches)
    if rated and has_final_flows(fields):
        found.append(Tile("overloads", _overloaded(fields), "rated circuits", rated))
    return found


def _overloaded(fields: SolveFields) -> int:
    return sum((branch["loading"] or 0) > 1 for branch in fields["branches"] or ())


def _percent(loading: float | None) -> float | None:
    return None if loading is None else round(100 * loading, 1)
