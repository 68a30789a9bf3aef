"""What a job needs and what it gives, as the launcher sees it. presentation.py shows it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar, cast

from ...agents.jobs.resistances.methods import METHODS
from ...agents.protocol.answers import Answer, P
from ...agents.protocol.settings import Settings
from ...inputs.options import Option, options_in
from ...topologies import Graph
from ..model.plan import Plan
from ..model.schema import checked
from ..options import SolvingOptions
from ..results.fields import ResultFields
from ..results.notebook_view import NotebookView
from ..results.result import LargeArrays, Result, fields_of
from ..text.formatting import csv_bytes
from .presentation import F, Presentation
from .tables.columns import TableOptions

UserOptions = TypeVar("UserOptions")
MOST_REASONS = 3
"""How many of the nodes' reasons for a failure a result gives."""
Answers = Mapping[str, Answer]
"""For each live node, its share of the answer."""
Outputs = Mapping[str, Mapping[str, object]]
"""For each live node, what it has computed, by name: numbers, text or None, perhaps in lists."""


def own_parts(common: ResultFields, answers: Answers, kind: type[P]) -> dict[str, P]:
    """Each live node's part of this kind; none unless all are from the job's own phase."""
    if common["error_bound"] is None:
        return {}
    return {node: part for node in common["nodes"] if (part := answers[node].part(kind))}


def method_option(default: str, methods: Collection[str] = METHODS) -> Option:
    """--method, which every job has. Its values are checked by `prepare`."""
    return Option(
        f"{', '.join(methods)} (default: {default})",
        value_pattern="|".join({*methods, *METHODS}),
        group=SolvingOptions.GROUP,
    )


def mixing_option(mixings: Collection[str]) -> Option:
    """--mixing, for a job that weights its links. Its values are checked by `prepare`."""
    return Option(
        "the weights of the links (default: resistance)",
        value_pattern="|".join(mixings),
        group=SolvingOptions.GROUP,
    )


ResistanceTol = Annotated[
    float, Option("for those resistances (1e-6)", "TOL", type=float, group=SolvingOptions.GROUP)
]
"""--resistance-tol, to follow --mixing."""


class JobKind(ABC, Generic[UserOptions, F]):
    """`UserOptions` is the table of its own options. `F` is the type of its result's fields."""

    name: str
    """The job's name at the nodes, which is also that of its last phase."""
    presentation: Presentation[F]

    def presentation_for(self, is_sketch: bool) -> Presentation[F]:
        """How a run is shown, given whether its resistances are estimates."""
        return self.presentation

    # What it needs

    command: str
    function: str
    """The name of its function in the Python API."""
    examples: str
    options_type: type[UserOptions]
    """A dataclass as inputs/options.py describes, with `method` among its fields."""
    method_remark = ""
    """What --method's help says of this job, in a command that runs other jobs too."""
    own_input: str | None = None
    """The option that gives each node its own share, perhaps as a path. It implies this job."""
    named_by: tuple[str, ...] = ()
    """Options that only this job has, and that imply it whatever else is given."""
    implied_by: tuple[str, ...] = ()
    """Options that imply this job too, unless another's `own_input` is given."""

    @property
    def options(self) -> tuple[Option, ...]:
        table: type = self.options_type
        return options_in(table)

    def fuses_buses(self, keywords: Mapping[str, object]) -> bool:
        """Whether, with these keywords, the buses that a closed switch joins are to be one node."""
        return False

    @abstractmethod
    def prepare(
        self, graph: Graph, settings: Settings, tables: TableOptions, given: UserOptions
    ) -> Plan:
        """Check its own options, read its tables, and make the plan."""

    def starting_values(self, plan: Plan) -> tuple[tuple[float, ...], ...]:
        """Each node's own values, in which fair trials do not differ. Empty if it has no inputs."""
        return tuple(tuple(own.get("values", ())) for own in plan.inputs.values())

    # How it runs

    has_resistance_phase = False
    """Whether it may compute resistances first, in a phase that is counted apart."""
    stops_at_first_failure = False
    """Whether one node's failure, or a deadlock, ends the run though faults are still to come."""
    traces_peers = False
    """Whether a wake-up picks a neighbour, which wakeups.csv then names."""

    def may_record(self, plan: Plan) -> bool:
        """Whether the nodes' code looks as if it records rows of metrics."""
        return False

    def may_depend_on_timing(self, plan: Plan) -> bool:
        """Whether it looks as if the timing of messages could change its outputs."""
        return False

    def tolerance(self, settings: Settings, phase: str) -> float:
        """The error at which this phase ends."""
        if phase == self.name:
            return settings.tol
        return float(cast(float, settings.options["resistance_tol"]))

    # What it gives

    fields_type: type[F]
    problem_fields: tuple[str, ...] = ()
    """The fields in which two runs of one problem do not differ."""
    by_node_fields: tuple[str, ...] = ()
    """The job's fields that map nodes to something, and so answer to the user's own keys."""
    file_names: tuple[str, ...] = ()
    """All that `files` may give."""

    @abstractmethod
    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> F:
        """The result's fields. The answers may be none, or from an earlier phase."""

    def outputs(self, result: Result) -> Outputs:
        """The answer in a result of this job, by which a drill compares runs."""
        vectors = self.presentation.vectors
        by_node = vectors.by_node(fields_of(result)) if vectors else {}
        return {node: {vectors.field: own} for node, own in by_node.items() if vectors}

    def notices(self, answers: Answers) -> Iterable[str]:
        return ()

    def failure(self, reasons: Sequence[str]) -> str:
        """The result's `reason`, from the nodes' different reasons, the earliest first."""
        return "; ".join(sorted(reasons)[:MOST_REASONS])

    def arrays(self, fields: F, source: Answers | Path) -> LargeArrays:
        """Those that are too large for the fields, from the answers or from a run folder."""
        return {}

    def notebook_view(self, fields: F) -> NotebookView:
        return self.presentation.notebook_view(fields)._replace(job_options=self.options)

    def files(self, fields: F, answers: Answers) -> dict[str, bytes]:
        """Its own files in the run folder, by name."""
        if (vectors := self.presentation.vectors) is None:
            return {}
        rows = ([node, *values] for node, values in vectors.by_node(fields).items())
        return {vectors.file: csv_bytes([["node", *vectors.names(fields)], *rows])}

    def check_stored(self, stored: object) -> F:
        """The fields of a saved result, or a ValueError that names the first that is damaged."""
        fields = checked(stored, self.fields_type)
        if vectors := self.presentation.vectors:
            width = len(vectors.names(fields))
            if any(len(vector) != width for vector in vectors.by_node(fields).values()):
                raise ValueError(f"{vectors.field} and {vectors.names_field} differ in length")
        return fields

    def upgraded(self, stored: F) -> F:
        """The fields of a saved result, with those that an earlier release did not write."""
        return stored


AnyJob = JobKind[Any, Any]
