"""What a job needs and what it gives, as the launcher sees it. presentation.py shows it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from argparse import ArgumentParser
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, cast

from ...agents.jobs.resistances.methods import METHODS
from ...agents.protocol.answers import Answer, P
from ...agents.protocol.events import Event
from ...agents.protocol.settings import Settings
from ...agents.protocol.wire import Vector
from ...topologies.graph import WeightSource
from ..model.plan import Plan
from ..model.schema import checked
from ..results.fields import ResultFields
from ..results.result import Result, ResultContext
from ..text.names import csv_bytes
from .presentation import F, Presentation

MOST_REASONS = 3
"""Of a failure, in a result."""
Answers = Mapping[str, Answer]
"""For each live node, its share of the answer."""


class Matrices(NamedTuple):
    """All pairs' resistances, and L⁺, in the order of the result's `nodes`."""

    resistance: Vector | None = None
    pinv: Vector | None = None


def own_parts(common: ResultFields, answers: Answers, kind: type[P]) -> dict[str, P]:
    """Each live node's part of this kind; none unless all are from the job's own phase."""
    if common["error_bound"] is None:
        return {}
    return {node: part for node in common["nodes"] if (part := answers[node].part(kind))}


def methods_help(default: str) -> str:
    return f"{', '.join(METHODS)} (default: {default})"


class Job(ABC, Generic[F]):
    """`F` is the type of its result's fields: those of every job, and its own."""

    name: str
    """As the nodes know it. It is also the name of its last phase."""
    presentation: Presentation[F]

    # What it needs

    command: str
    examples: str
    method_help = methods_help(Settings.method)
    own_input: str | None = None
    """The option that gives each node its own share, perhaps as a path. It implies this job."""
    implied_by: tuple[str, ...] = ()
    """Options that imply this job too, unless another's `own_input` is given."""
    mixes = False
    """Whether it has --mixing."""

    def add_arguments(self, parser: ArgumentParser) -> None:
        """Add its own flags, whose names are the keywords of `prepare`."""

    @abstractmethod
    def prepare(self, *arguments: Any, **options: Any) -> Plan:
        """Make the plan from (graph, settings, options for reading tables) and its own keywords."""

    def notices_without_folder(self, plan: Plan) -> Iterable[str]:
        """What the user should know if the run has no --out."""
        return ()

    # How it runs

    has_resistance_phase = False
    """Whether it may compute resistances first, in a phase that is counted apart."""
    stops_at_first_failure = False
    """Whether one node's failure, or a deadlock, ends the run though faults are still to come."""
    traces_peers = False
    """Whether a wake-up picks a neighbour, which wakeups.csv then names."""

    def tolerance(self, settings: Settings, phase: str) -> float:
        """The error at which this phase ends."""
        if phase == self.name:
            return settings.tol
        return float(cast(float, settings.options["resistance_tol"]))

    # What it gives

    fields_type: type[F]
    problem_fields: tuple[str, ...] = ()
    """The fields in which two runs of one problem do not differ."""

    @abstractmethod
    def fields(self, common: ResultFields, plan: Plan, answers: Answers) -> F:
        """The result's fields. The answers may be none, or from an earlier phase."""

    def notices(self, answers: Answers) -> Iterable[str]:
        return ()

    def failure(self, reasons: Sequence[str]) -> str:
        """The result's `reason`, from the nodes' different reasons, the earliest first."""
        return "; ".join(sorted(reasons)[:MOST_REASONS])

    def result(
        self, fields: F, matrices: Matrices, events: Iterable[Event], weights: WeightSource
    ) -> Result:
        """The events' times count from the start of solving."""
        shown = self.presentation
        context = ResultContext(weights, shown.by_node_fields, partial(shown.notebook_view, fields))
        return Result(fields, *matrices, events=events, _context=context)

    @property
    def file_names(self) -> tuple[str, ...]:
        """All that `files` may give."""
        vectors = self.presentation.vectors
        return (vectors.file,) if vectors else ()

    def files(self, fields: F) -> dict[str, bytes]:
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


AnyJob = Job[Any]
