"""What the solve job needs and gives: the currents that enter, and the potentials and flows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, cast

from ....agents.jobs.inputs import MAX_COLUMNS, Inputs
from ....agents.jobs.resistances.columns import COLUMN_METHODS
from ....agents.jobs.solve.job import MIN_CURRENT, Flows, Potentials
from ....agents.protocol.neighbourhood import node_order
from ....agents.protocol.settings import Settings
from ....topologies import Edge, Graph, InputError
from ....topologies.options import Option
from ....topologies.tables.text_files import naming
from ...model.memory import Footprint
from ...model.plan import Plan
from ...results.fields import EdgeRow, PairRow, ResultFields
from ...results.result import Result, fields_of
from ...text.formatting import counted, csv_bytes, distinct, listed
from ...text.node_lookup import find_node
from ..base import MOST_REASONS, Answers, Job, Outputs, method_option, own_parts
from ..resistances.presentation import PHASE_METHOD
from ..tables.columns import TableOptions
from ..tables.node_values import Values, deal_values
from .fields import SolveDetails, SolveFields
from .presentation import SolvePresentation

EXAMPLES = """\
examples:
  ohmesh solve karate --pair 0 33
  ohmesh solve my-grid.m --values my-injections.csv --ground 1 --out run1
  ohmesh solve small-world:10000,30000 --pair 0 5000 --backend sim"""
POTENTIALS = "potentials.csv"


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
        object, Option("the node that has potential 0, and takes up any imbalance", "NODE")
    ] = None
    pairs: Annotated[
        Any,
        Option(
            "a unit of current from U to V, and so their resistance; repeatable",
            ("U", "V"),
            kind="pairs",
            unusual_flag="--pair",
        ),
    ] = ()


class Solve(Job[SolveUserOptions, SolveFields]):
    name = command = function = "solve"
    presentation = SolvePresentation()
    options_type = SolveUserOptions
    fields_type = SolveFields
    examples = EXAMPLES
    method_remark = f"for solve the default is {PHASE_METHOD}"
    named_by = ("ground", "pairs")
    problem_fields = ("columns", "ground")

    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: SolveUserOptions
    ) -> Plan:
        pairs = _pairs(graph, given.pairs)
        with naming("--ground"):
            ground = None if given.ground is None else find_node(graph, given.ground)
        columns: list[str] = []
        currents: Values = {}
        notices: Sequence[str] = ()
        if given.values is not None:
            columns, currents, notices = deal_values(graph, given.values, tables, all_nodes=False)
            _check_currents(currents)
        elif not pairs:
            raise InputError(
                "solve needs the currents: give --values FILE, or --pair U V for a resistance"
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
        if ground is not None:
            inputs[ground]["ground"] = True
        columns = distinct([*columns, *(f"{u} to {v}" for u, v in pairs)])
        details = SolveDetails(columns=columns, ground=ground, pairs=pairs)
        settings = replace(settings, method=given.method)
        return Plan(graph, settings, inputs, details, tuple(notices), footprint=footprint)

    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> SolveFields:
        details = cast(SolveDetails, plan.details)
        held, flows = own_parts(common, answers, Potentials), own_parts(common, answers, Flows)
        potentials = {node: own.potentials.tolist() for node, own in held.items()}
        edges = tuple(Edge(edge["u"], edge["v"], edge["conductance"]) for edge in common["edges"])
        live = Graph(tuple(common["nodes"]), edges)
        pairs = list(_pair_rows(common, details, live, potentials))
        notices = [*common["notices"], *_imbalances(common, details, flows)]
        if flows and (ground := details["ground"]) is not None and ground not in flows:
            notices.append(
                f"The ground, {ground!r}, is not among the live nodes, so the potentials of each "
                "component have a mean of 0."
            )
        if flows and (apart := [f"{p['u']} to {p['v']}" for p in pairs if p["resistance"] is None]):
            notices.append(
                f"No path joins the ends of {listed(apart)}. In such a column, the current at each "
                "end is an imbalance, which the ground or else its whole component takes up."
            )
        return {
            **common,
            "notices": notices,
            "edges": _with_flows(common["edges"], live, flows),
            "pairs": pairs,
            "columns": details["columns"],
            "ground": details["ground"],
            "potentials": potentials,
        }

    def starting_values(self, plan: Plan) -> tuple[tuple[float, ...], ...]:
        details = cast(SolveDetails, plan.details)
        given = len(details["columns"]) - len(details["pairs"])
        return tuple(own[:given] for own in super().starting_values(plan))

    def outputs(self, result: Result) -> Outputs:
        potentials = cast(SolveFields, fields_of(result))["potentials"]
        return {node: {"potentials": own} for node, own in potentials.items()}

    @property
    def file_names(self) -> tuple[str, ...]:
        return (POTENTIALS,)

    def files(self, fields: SolveFields, answers: Answers) -> dict[str, bytes]:
        rows = ([node, *own] for node, own in fields["potentials"].items())
        return {POTENTIALS: csv_bytes([["node", *fields["columns"]], *rows])}

    def check_stored(self, stored: object) -> SolveFields:
        fields = super().check_stored(stored)
        flows = (own for edge in fields["edges"] if (own := edge.get("flows")) is not None)
        widths = set(map(len, (*fields["potentials"].values(), *flows)))
        if not fields["columns"] or widths - {len(fields["columns"])}:
            raise ValueError("potentials, flows and columns differ in length")
        return fields


def _pairs(graph: Graph, given: object) -> list[list[str]]:
    def is_sequence(value: object) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)

    listing = list(cast(Iterable[Any], given)) if is_sequence(given) else [None]
    pairs = [list(pair) if is_sequence(pair) else [] for pair in listing]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("pairs must be a list of pairs of nodes, such as [(0, 33)]")
    with naming("--pair"):
        return [[find_node(graph, end) for end in pair] for pair in pairs]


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
    return [{**edge, "flows": leaving[edge["u"]][edge["v"]] if flows else None} for edge in edges]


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


def _imbalances(
    common: ResultFields, details: SolveDetails, flows: Mapping[str, Flows]
) -> Iterator[str]:
    """Notices of the components in which the given currents did not sum to zero."""
    given = details["columns"][: len(details["columns"]) - len(details["pairs"])]
    found = [
        (members, uneven)
        for members in common["components"]
        if flows
        if (uneven := {k: x for k, x in enumerate(flows[members[0]].spread[: len(given)]) if x})
    ]
    fix = "Give --ground NODE to have one node take it up."
    if details["ground"] is not None:
        fix = f"They are cut off from the ground, {details['ground']!r}."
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
