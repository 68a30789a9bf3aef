"""What the solve job needs and gives: the currents that enter, and the potentials and flows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, cast

from ....agents.jobs.inputs import MAX_COLUMNS, Inputs
from ....agents.jobs.resistances.columns import COLUMN_METHODS
from ....agents.jobs.solve.job import MIN_CURRENT
from ....agents.jobs.solve.parts import Flows, Potentials
from ....agents.protocol.links.link import node_order
from ....agents.protocol.settings import Settings
from ....inputs.errors import InputError, check_choice, naming
from ....inputs.options import Option, pick
from ....topologies import Edge, Graph
from ....topologies.graph import Grid
from ...model.memory import Footprint
from ...model.plan import Plan
from ...results.fields import EdgeRow, PairRow, ResultFields
from ...results.result import Result, fields_of
from ...text.formatting import counted, csv_bytes, distinct, listed
from ...text.node_lookup import find_node, nodes_called
from ..base import MOST_REASONS, Answers, JobKind, Outputs, method_option, own_parts
from ..resistances.presentation import PHASE_METHOD
from ..tables.columns import TableOptions
from ..tables.node_values import Values, deal_values
from ..tables.pairs import read_pairs
from .fields import NO_POWER_FLOW, SolveDetails, SolveFields
from .power_flow import (
    ANGLES,
    BRANCHES,
    COLUMN,
    bus_inputs,
    case_of,
    power_flow_fields,
    power_flow_files,
    power_flow_notices,
)
from .presentation import SolvePresentation

EXAMPLES = """\
examples:
  ohmesh solve my-grid.m --out run1
  ohmesh solve karate --pair 0 33
  ohmesh solve my-grid.m --values my-injections.csv --ground 1
  ohmesh solve small-world:10000,30000 --pair 0 5000 --backend sim"""
POTENTIALS = "potentials.csv"
SHIFTERS = ("apply", "ignore")
VECTOR_GROUP_DEGREES = 30


@dataclass(frozen=True)
class SolveUserOptions:
    GROUP = "the currents"

    method: Annotated[str, method_option(PHASE_METHOD, COLUMN_METHODS)] = PHASE_METHOD
    values: Annotated[
        Any,
        Option(
            "a table of node and the current that enters there, in one or more columns",
            "FILE",
            is_table=True,
        ),
    ] = None
    ground: Annotated[
        object,
        Option(
            "the node that has potential 0, and takes up any imbalance; repeatable, with at most "
            "one in each component",
            "NODE",
            kind="repeated",
        ),
    ] = None
    pairs: Annotated[
        Any,
        Option(
            "a unit of current from U to V, and so their resistance; repeatable",
            ("U", "V"),
            kind="pairs",
            unusual_flag="--pair",
            is_table=True,
        ),
    ] = None
    pairs_file: Annotated[
        Any,
        Option(
            "the same, for a table of two columns",
            "FILE",
            unusual_flag="--pairs",
            python_alternative="pairs",
            is_table=True,
        ),
    ] = None
    shifters: Annotated[
        str | None,
        Option("whether a case's phase shifters act on --values, as MW", choices=SHIFTERS),
    ] = None

    @property
    def is_power_flow(self) -> bool:
        return self.values is None and self.pairs is None and self.pairs_file is None


class Solve(JobKind[SolveUserOptions, SolveFields]):
    name = command = function = "solve"
    presentation = SolvePresentation()
    options_type = SolveUserOptions
    fields_type = SolveFields
    examples = EXAMPLES
    method_remark = f"for solve the default is {PHASE_METHOD}"
    named_by = ("ground", "pairs", "pairs_file", "shifters")
    problem_fields = ("columns", "ground")
    by_node_fields = ("potentials", "angles")
    file_names = (POTENTIALS, BRANCHES, ANGLES)

    def fuses_buses(self, keywords: Mapping[str, object]) -> bool:
        return pick(SolveUserOptions, keywords).is_power_flow

    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: SolveUserOptions
    ) -> Plan:
        check_choice("--shifters", given.shifters, SHIFTERS)
        settings = replace(settings, method=given.method)
        if given.is_power_flow and graph._grid:
            return _power_flow_plan(graph, graph._grid, settings, given)
        sources = (source for source in (given.pairs, given.pairs_file) if source is not None)
        pairs = [pair for source in sources for pair in read_pairs(graph, source, tables)]
        with naming("--ground"):
            grounds = _grounds(graph, given.ground)
        columns: list[str] = []
        currents: Values = {}
        notices: Sequence[str] = ()
        if given.values is not None:
            is_shifted = _shifters_apply(graph, given.shifters)
            columns, currents, notices = deal_values(graph, given.values, tables, all_nodes=False)
            _check_currents(currents)
            if is_shifted:
                settings = replace(settings, options={"shifted_columns": len(columns)})
        elif not pairs:
            raise InputError(
                "solve needs the currents: give --values FILE, or --pair U V for a resistance, or "
                "a power grid's whole case"
            )
        width = len(columns) + len(pairs)
        if width > MAX_COLUMNS:
            raise InputError(f"solve takes at most {MAX_COLUMNS:,} columns and pairs: give fewer")
        footprint = Footprint.of_columns(graph, width, "give fewer columns or pairs at a time")
        footprint.check_room()
        inputs = {node: Inputs(values=[0.0] * width) for node in graph.nodes}
        for node, own in currents.items():
            inputs[node]["values"][: len(own)] = own
        for k, (u, v) in enumerate(pairs, len(columns)):
            inputs[u]["values"][k] += 1
            inputs[v]["values"][k] -= 1
        for ground in grounds:
            inputs[ground]["ground"] = True
        columns = distinct([*columns, *(f"{u} to {v}" for u, v in pairs)])
        details = SolveDetails(
            columns=columns, ground=next(iter(grounds), None), grounds=grounds, pairs=pairs
        )
        return Plan(graph, settings, inputs, details, tuple(notices), footprint=footprint)

    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> SolveFields:
        details = cast(SolveDetails, plan.details)
        flows = own_parts(common, answers, Flows)
        held = own_parts(common, answers, Potentials)
        potentials = {node: own.potentials.tolist() for node, own in held.items()}
        edges = tuple(Edge(edge["u"], edge["v"], edge["conductance"]) for edge in common["edges"])
        live = Graph(tuple(common["nodes"]), edges)
        pairs = list(_pair_rows(common, details, live, potentials))
        common = {**common, "edges": _with_flows(common["edges"], live, flows), "pairs": pairs}
        if grid := case_of(plan):
            own = power_flow_fields(common, plan.graph, potentials, flows)
            notices = list(power_flow_notices(common, grid))
        else:
            own, notices = NO_POWER_FLOW, list(_notices(common, details, flows)) if flows else []
        return {
            **common,
            **own,
            "notices": [*common["notices"], *notices],
            "columns": details["columns"],
            "ground": details["ground"],
            "grounds": _all_grounds(details),
            "potentials": potentials,
        }

    def starting_values(self, plan: Plan) -> tuple[tuple[float, ...], ...]:
        details = cast(SolveDetails, plan.details)
        given = len(details["columns"]) - len(details["pairs"])
        return tuple(own[:given] for own in super().starting_values(plan))

    def outputs(self, result: Result) -> Outputs:
        fields = cast(SolveFields, fields_of(result))
        if (angles := fields["angles"]) is not None and fields["error_bound"] is not None:
            return {node: {"angle": angles[node]} for node in fields["nodes"]}
        return {node: {"potentials": own} for node, own in fields["potentials"].items()}

    def files(self, fields: SolveFields, answers: Answers) -> dict[str, bytes]:
        rows = ([node, *own] for node, own in fields["potentials"].items())
        potentials = csv_bytes([["node", *fields["columns"]], *rows])
        return {POTENTIALS: potentials, **power_flow_files(fields)}

    def check_stored(self, stored: object) -> SolveFields:
        fields = super().check_stored(stored)
        flows = (own for edge in fields["edges"] if (own := edge.get("flows")) is not None)
        widths = set(map(len, (*fields["potentials"].values(), *flows)))
        if not fields["columns"] or widths - {len(fields["columns"])}:
            raise ValueError("potentials, flows and columns differ in length")
        return fields

    def upgraded(self, stored: SolveFields) -> SolveFields:
        return {**NO_POWER_FLOW, **stored, "grounds": _all_grounds(stored)}


def _power_flow_plan(graph: Graph, grid: Grid, settings: Settings, given: SolveUserOptions) -> Plan:
    inputs = bus_inputs(graph, grid)
    if given.ground is not None or given.shifters == "ignore":
        flag = "--shifters" if given.ground is None else "--ground"
        raise InputError(
            f"a case's power flow has its own slack buses and shifters: leave out {flag}, or give "
            "--values"
        )
    slacks = [node for node in graph.nodes if node in grid.slacks]
    footprint = Footprint.of_columns(graph, 1, "solve a smaller grid")
    footprint.check_room()
    is_shifted = any(circuit.shift for circuit in grid.circuits)
    settings = replace(settings, options={"power_flow": True, "shifted_columns": int(is_shifted)})
    details = SolveDetails(
        columns=[COLUMN], ground=next(iter(slacks), None), grounds=slacks, pairs=[]
    )
    return Plan(graph, settings, inputs, details, footprint=footprint)


def _grounds(graph: Graph, given: object) -> list[str]:
    """A tuple may be one node, as on a lattice from NetworkX."""
    if given is None:
        return []
    is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    names = (
        cast(Iterable[object], given) if is_several and not nodes_called(graph, given) else [given]
    )
    grounds = list(dict.fromkeys(find_node(graph, name) for name in names))
    for members in graph.components() if len(grounds) > 1 else ():
        if len(together := set(grounds).intersection(members)) > 1:
            raise InputError(f"{listed(sorted(together))} are in one component: keep one of them")
    return grounds


def _all_grounds(stored: SolveDetails | SolveFields) -> list[str]:
    """Release 0.3 stored at most one."""
    return stored.get("grounds") or ([] if (one := stored["ground"]) is None else [one])


def _check_currents(currents: Values) -> None:
    for node, own in currents.items():
        if any(0 < abs(current) < MIN_CURRENT for current in own):
            raise InputError(
                f"a current at node {node!r} is below {MIN_CURRENT:g} in size, where float64 would "
                "lose digits: make it 0, or use a smaller unit"
            )


def _with_flows(edges: list[EdgeRow], live: Graph, flows: Mapping[str, Flows]) -> list[EdgeRow]:
    """Each edge's flows are those that its first end worked out."""
    leaving = {
        node: dict(
            zip(
                sorted(live.neighbours[node], key=node_order),
                own.flows.reshape(-1, len(own.spread)).tolist(),
                strict=True,
            )
        )
        for node, own in flows.items()
    }
    return [{**edge, "flows": leaving.get(edge["u"], {}).get(edge["v"])} for edge in edges]


def _pair_rows(
    common: ResultFields, details: SolveDetails, live: Graph, potentials: Values
) -> Iterator[PairRow]:
    """A pair has no resistance if no path joins it, or if there is no answer."""
    pairs, components = details["pairs"], common["components"]
    part = {node: k for k, members in enumerate(components) for node in members if pairs}
    volumes = [0.0] * len(components)
    for u, _, conductance in live.edges if pairs else ():
        volumes[part[u]] += 2 * conductance
    for k, (u, v) in enumerate(pairs, len(details["columns"]) - len(pairs)):
        if u in potentials and part[u] == part.get(v):
            r = potentials[u][k] - potentials[v][k]
            yield {"u": u, "v": v, "resistance": r, "commute_time": volumes[part[u]] * r}
        else:
            yield {"u": u, "v": v, "resistance": None, "commute_time": None}


def _notices(
    common: ResultFields, details: SolveDetails, flows: Mapping[str, Flows]
) -> Iterator[str]:
    yield from _imbalances(common, details, flows)
    for ground in _all_grounds(details):
        if ground not in flows:
            yield (
                f"The ground, {ground!r}, is not among the live nodes, so the potentials of each "
                "component that has none have a mean of 0."
            )
    pairs = common["pairs"] or ()
    if apart := [f"{pair['u']} to {pair['v']}" for pair in pairs if pair["resistance"] is None]:
        yield (
            f"No path joins the ends of {listed(apart)}. In such a column, the current at each "
            "end is an imbalance, which the ground or else its whole component takes up."
        )


def _imbalances(
    common: ResultFields, details: SolveDetails, flows: Mapping[str, Flows]
) -> Iterator[str]:
    """Notices of the components in which the given currents did not sum to zero."""
    given = details["columns"][: len(details["columns"]) - len(details["pairs"])]
    found = [
        (members, uneven)
        for members in common["components"]
        if (uneven := {k: x for k, x in enumerate(flows[members[0]].spread[: len(given)]) if x})
    ]
    fix = "Give --ground NODE to have one node take it up."
    if grounds := _all_grounds(details):
        fix = f"They are cut off from the ground, {listed(grounds)}."
    for members, uneven in found[:MOST_REASONS]:
        (k, total), *others = uneven.items()
        where = "" if len(common["components"]) == 1 else f" at {listed(members, 3)}"
        more = f" (and so on in {counted(len(others), 'more column')})" * bool(others)
        yield (
            f"The currents{where} in {given[k]!r} sum to {total:.6g}, not 0{more}, so that "
            f"imbalance is spread evenly over the {counted(len(members), 'node')}. {fix}"
        )
    if len(found) > MOST_REASONS:
        yield f"So it is in {counted(len(found) - MOST_REASONS, 'more component')}."


def _shifters_apply(graph: Graph, choice: str | None) -> bool:
    """The values may be MW, on which shifters act, or a unit injection, on which they do not."""
    grid = graph._grid
    if grid is None or choice == "ignore":
        return False
    shifted = [c for c in grid.circuits if c.shift and c.conductance]
    if not shifted or (choice is None and _has_only_vector_groups(grid)):
        return False
    if choice and grid.base_mva:
        return True
    to_apply = "--shifters apply if the values are MW"
    if grid.base_mva is None:
        to_apply = "a whole case with its baseMVA to apply it"
    raise InputError(
        f"this grid has a phase shifter, between {shifted[0].u!r} and {shifted[0].v!r}: give "
        f"{to_apply}, or --shifters ignore for the flows that the values alone cause"
    )


def _has_only_vector_groups(grid: Grid) -> bool:
    """Whether all shifts are those of transformers' windings, and cancel round every loop."""
    working = [circuit for circuit in grid.circuits if circuit.conductance]
    if any(circuit.shift % VECTOR_GROUP_DEGREES for circuit in working):
        return False
    lags: dict[str, list[tuple[str, float]]] = {}
    for circuit in working:
        u, v = grid.node(circuit.u), grid.node(circuit.v)
        lags.setdefault(u, []).append((v, circuit.shift))
        lags.setdefault(v, []).append((u, -circuit.shift))
    angles: dict[str, float] = {}
    for start in lags:
        frontier = [] if start in angles else [start]
        angles.setdefault(start, 0.0)
        for node in frontier:
            for other, lag in lags[node]:
                if other not in angles:
                    frontier.append(other)
                if angles.setdefault(other, angles[node] - lag) != angles[node] - lag:
                    return False
    return True
