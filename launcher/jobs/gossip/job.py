"""What the gossip job needs and gives: who starts with what, and what they ended with."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from random import Random
from typing import Annotated, Any, cast

import numpy as np

from ....agents.jobs.gossip import job as at_nodes
from ....agents.jobs.gossip.job import MIXINGS, ROUNDING
from ....agents.jobs.inputs import Inputs
from ....agents.protocol.settings import Settings, check_choice
from ....inputs.options import Option
from ....topologies import Graph
from ...model.plan import Plan
from ...results.fields import ResultFields
from ...text.formatting import listed
from ..base import Answers, JobKind, ResistanceTol, method_option, mixing_option, own_parts
from ..resistances.planning import SketchColumns, finding_resistances, without_resistances
from ..resistances.presentation import PHASE_METHOD
from ..tables.columns import TableOptions
from ..tables.node_values import Values, deal_values
from .fields import GossipDetails, GossipFields
from .presentation import GossipPresentation

EXAMPLES = f"""\
examples:
  ohmesh gossip barbell:10
  ohmesh gossip ring:30 --momentum
  ohmesh gossip my-sensors.graphml --values my-readings.csv --mixing classic --out run1

--mixing is one of {", ".join(MIXINGS)}. --method computes the resistances."""
SELDOM = 1e3
"""An edge that fires this many times less than the average holds gossip up."""


@dataclass(frozen=True)
class GossipUserOptions:
    GROUP = "gossip"

    method: Annotated[str, method_option(PHASE_METHOD)] = PHASE_METHOD
    mixing: Annotated[str, mixing_option(MIXINGS)] = "resistance"
    resistance_tol: ResistanceTol = Settings.tol
    sketch: SketchColumns = None
    values: Annotated[
        Any,
        Option(
            "a table of node and one or more values (default: the paper's start)",
            "FILE",
            is_table=True,
        ),
    ] = None
    momentum: Annotated[
        bool,
        Option(
            "far fewer exchanges on graphs that mix slowly; the nodes tune it themselves",
            kind="switch",
        ),
    ] = False


class Gossip(JobKind[GossipUserOptions, GossipFields]):
    name = command = function = "gossip"
    presentation = GossipPresentation()
    options_type = GossipUserOptions
    fields_type = GossipFields
    examples = EXAMPLES
    method_remark = f"for gossip the default is {PHASE_METHOD}"
    own_input = "values"
    implied_by = ("momentum", "mixing")
    has_resistance_phase = traces_peers = True
    problem_fields = ("columns",)
    by_node_fields = (presentation.vectors.field,)
    file_names = (presentation.vectors.file,)

    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: GossipUserOptions
    ) -> Plan:
        options = at_nodes.GossipOptions(
            mixing=check_choice("mixing", given.mixing, MIXINGS),
            resistance_tol=given.resistance_tol,
        )
        if given.momentum is not False:
            options["momentum"] = given.momentum
        settings = replace(settings, options=options)
        notices: Sequence[str] = ()
        if given.values is None:
            columns, starts = ["value"], paper_start(graph.nodes, settings.seed)
            notices = [
                "No --values, so the start is the paper's: N(0, 1) at the first half of the nodes "
                "and N(100, 1) at the second."
            ]
        else:
            columns, starts, notices = deal_values(graph, given.values, tables)
        notices = [*notices, *_only_rounding(graph, columns, starts)]
        if given.mixing == "resistance":
            notices = [*notices, *_stiff_bottleneck(graph)]
        inputs = {node: Inputs(values=start) for node, start in starts.items()}
        plan = Plan(graph, settings, inputs, GossipDetails(columns=columns), tuple(notices))
        if given.mixing != "resistance":
            return without_resistances(plan, given.method, given.sketch)
        return finding_resistances(plan, given.method, given.sketch, "--mixing metropolis")

    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> GossipFields:
        options = cast(at_nodes.GossipOptions, plan.settings.options)
        held = own_parts(common, answers, at_nodes.Values)
        return {
            **common,
            "mixing": options["mixing"],
            "momentum": options.get("momentum", False),
            **cast(GossipDetails, plan.details),
            "values": {node: own.values.tolist() for node, own in held.items()},
        }

    def upgraded(self, stored: GossipFields) -> GossipFields:
        return {**stored, "momentum": bool(stored.get("momentum"))}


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
