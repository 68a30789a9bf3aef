"""How a job is shown: on the terminal, in a notebook, on the live page and in the report."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar, cast

from ...agents.protocol.answers import Answer
from ...agents.protocol.settings import Settings
from ...topologies import Graph
from ..model.plan import Plan
from ..results.checkpoint_series import HistoryRow
from ..results.fields import ResultFields
from ..results.notebook_view import NotebookView, view_of_edges
from ..text.formatting import display, printable
from ..text.text_table import text_table
from .shown_flows import Ends, Flow, FlowMap, FlowTerms, LinkedAnswer

F = TypeVar("F", bound=ResultFields)
Facts = dict[str, str | float | None]
"""Rows of a table, by name. Whoever shows them formats the numbers."""
MOST_COLUMNS = 8
"""The most columns of numbers that the terminal, the live page and the report show."""


@dataclass(frozen=True)
class Measure:
    """The number that a checkpoint compares with the tolerance."""

    name: str
    meaning: str
    """A sentence for under its chart."""
    plotted: str
    """The label of that chart's axis."""
    word: str = "error"
    """What the progress line calls it."""
    field: str = "error_bound"
    proven: bool = True
    """A bound is rounded up when it is shown, and a measurement is not."""
    by_user: bool = False
    """Whether the user's own code works it out, so that ohmesh cannot say what it means."""

    def of(self, fields: ResultFields) -> float | None:
        return cast(float | None, fields.get(self.field))


@dataclass(frozen=True)
class Vectors:
    """An answer that is one vector at each node, on which a component agrees."""

    field: str
    names_field: str
    """The field that names the entries."""
    file: str
    title: str
    entry: str
    """What one entry is called."""
    charted: bool = False
    """Whether the report draws each node's first entry over time."""

    def by_node(self, fields: ResultFields) -> Mapping[str, list[float]]:
        return cast(Mapping[str, list[float]], fields.get(self.field))

    def names(self, fields: ResultFields) -> list[str]:
        return cast(list[str], fields.get(self.names_field))


class NodeTable(NamedTuple):
    """An answer that differs from node to node."""

    title: str
    header: list[str]
    rows: Mapping[str, list[object]]
    remark: str = "The first numbers of the last checkpoint."


class EdgeTable(NamedTuple):
    """What the report shows of each live edge, beside its conductance."""

    quantity: str
    """What the first column holds, by whose size the edges are coloured."""
    title: str
    """That of the drawing."""
    header: list[str]
    rows: list[Sequence[float | None]]
    remark: str
    flows: FlowMap | None = None
    """If the edges carry flows, the drawing shows these."""


class Tile(NamedTuple):
    """A headline figure of the report, with a lesser one under it."""

    name: str
    value: float | None
    lesser_name: str
    lesser_value: float | None


class Slowness(NamedTuple):
    """The advice for a slow phase: "... `what` will take 3 hours. Try `remedy`." """

    what: str
    remedy: str
    wait_s: float = 15.0
    """How long to wait before giving it. Fast methods begin on a plateau too, but leave it."""
    ends_abruptly: bool = False
    """Whether the error is flat until the last rounds, as CG's is. In exact arithmetic those come
    within a round for each node."""


class Presentation(ABC, Generic[F]):
    title: str
    measure: Measure
    vectors: Vectors | None = None
    counts_rounds = False
    """Whether logical time is a count of rounds, by which runs are then compared."""

    # On the terminal

    @abstractmethod
    def summary(self, fields: F) -> list[str]:
        """The job's own lines, above the verdict."""

    @abstractmethod
    def achieved(self, fields: F, error: float) -> str:
        """How good the answer is, to follow "Converged: " in the verdict."""

    def without_error(self, fields: F, history: Sequence[HistoryRow]) -> str | None:
        """The same, if the measure has no value. None for no answer."""
        return None

    def slowness(self, settings: Settings, own_phase: bool) -> Slowness:
        """The advice if the job's own phase is slow, or else the one that finds resistances. By
        default it is that for the methods that solve LX = B."""
        method = settings.method
        if method == "tree-cg":
            remedy = "a larger --tol, or weights that span fewer powers of ten"
            return Slowness(method, remedy, 30.0, ends_abruptly=True)
        if method == "cg":
            return Slowness(method, "--method tree-cg, or a larger --tol", 30.0, ends_abruptly=True)
        if method == "accelerated":
            return Slowness(method, "--method tree-cg")
        return Slowness(method, "--method accelerated or tree-cg", 5.0)

    def has_numbers(self, fields: F) -> bool:
        """Whether a run that was cut short has an answer."""
        return self.measure.of(fields) is not None

    def traffic_name(self, fields: F) -> str:
        """Whose messages the summary counts."""
        return fields["method"]

    def measure_label(self, plan: Plan) -> str:
        """What a comparison calls this run's error."""
        return self.measure.plotted

    # In Python

    def notebook_view(self, fields: F) -> NotebookView:
        if (vectors := self.vectors) is None:
            return view_of_edges(fields)
        by_node, measure = vectors.by_node(fields), (self.measure.field, self.measure.of(fields))
        rows = ([node, *vector] for node, vector in by_node.items())
        header = ["node", *vectors.names(fields)]
        return NotebookView(fields["method"], measure, header, rows, len(by_node))

    # On the live page

    def heading(self, plan: Plan) -> str:
        return self.title

    def node_numbers(self, plan: Plan, node: str, preview: Answer) -> Facts:
        """What a node shows while it is watched. The first stands beside it, and colours it.

        The preview may be of an earlier phase.
        """
        return {}

    def flow_terms(self, plan: Plan) -> FlowTerms | None:
        """None if the edges show resistances, and not flows."""
        return None

    def live_flows(
        self, plan: Plan, graph: Graph, previews: Mapping[str, LinkedAnswer]
    ) -> Mapping[Ends, Flow]:
        """The flow on each edge of `graph`, which is what the faults have left working. `previews`
        are those of the nodes that work on just that graph."""
        return {}

    # In the report

    def report_heading(self, fields: F) -> str:
        return self.title

    def how_solved(self, fields: F) -> str:
        return fields["method"]

    def table(self, fields: F) -> NodeTable | None:
        return None

    def edge_table(self, fields: F) -> EdgeTable:
        edges = fields["edges"]
        return EdgeTable(
            "resistance",
            f"{'Estimated' if fields.get('sketch') else 'Effective'} resistance of each edge",
            ["Resistance", "Tree probability", "Commute time"],
            [(e["resistance"], e["tree_probability"], e["commute_time"]) for e in edges],
            "Tree probability is the chance that a random spanning tree holds the edge: 1 for a "
            "bridge. Commute time is the expected steps of a random walk from u to v and back.",
        )

    def tiles(self, fields: F, several_epochs: bool) -> list[Tile]:
        return []

    def about(self, fields: F) -> Facts:
        """The job's own rows under "About this run"."""
        return {}

    def effort(self, fields: F) -> Facts:
        """The job's own rows when two runs are shown side by side."""
        return {"Wake-ups": fields["wakeups"]}

    def caveat(self, fields: F) -> str | None:
        """What a reader of the answer should know."""
        return None


def rounded_up(bound: float) -> str:
    """A bound in three digits, so that what is printed is still a bound."""
    return f"{bound * 1.005:.2e}"


def node_lines(
    fields: ResultFields, names: Sequence[str], rows: Mapping[str, Sequence[object]], noun: str
) -> list[str]:
    """The terminal's table with a row for each node. `noun` is what its columns are called."""
    cells = [[display(fields["labels"], node), *row[:MOST_COLUMNS]] for node, row in rows.items()]
    lines = text_table(["node", *map(printable, names[:MOST_COLUMNS])], cells, "nodes")
    if len(names) > MOST_COLUMNS:
        lines.append(f"... the first {MOST_COLUMNS} {noun}; --json or --out has all")
    return [*lines, ""]
