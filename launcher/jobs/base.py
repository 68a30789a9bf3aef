"""What the launcher must know of a job: its flags, fields, files, wording and report."""

from __future__ import annotations

from abc import ABC, abstractmethod
from argparse import ArgumentParser
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...agents.jobs.resistances.methods import METHODS
from ...agents.protocol.settings import Settings
from ...agents.protocol.wire import Vector
from ..model.plan import Plan
from ..model.schema import check_shape
from ..results.result import Result
from ..text.names import csv_bytes

Answers = Mapping[str, Mapping[str, Any]]
"""For each live node, its part of the answer."""
Fields = Mapping[str, Any]
"""Those of result.json."""
Facts = dict[str, str | float | None]
"""Rows of a table in the report, which formats the numbers."""


@dataclass(frozen=True)
class Measure:
    """The number that a checkpoint compares with the tolerance."""

    name: str
    meaning: str
    """A sentence for under its chart."""
    plotted: str
    """The axis of that chart."""
    word: str = "error"
    """In the progress line."""
    field: str = "error_bound"
    proven: bool = True
    """A bound is rounded up when it is shown, and a measurement is not."""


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


class Tile(NamedTuple):
    """A headline figure of the report, with a lesser one under it."""

    name: str
    value: float | None
    lesser_name: str
    lesser_value: float | None


class Slowness(NamedTuple):
    """What to say of a phase that is not getting anywhere."""

    what: str
    remedy: str
    """The rest of a sentence that begins "Try"."""
    wait_s: float = 15.0
    """How long to wait before saying it. Fast methods begin on a plateau too, but leave it."""


def methods_help(default: str) -> str:
    return f"{', '.join(METHODS)} (default: {default})"


class Job(ABC):
    name: str
    """As the nodes know it. It is also the name of its last phase."""
    command: str
    title: str
    examples: str
    method_help = methods_help(Settings.method)
    own_input: str | None = None
    """The option that gives each node its own share, perhaps as a path. It implies this job."""
    implied_by: tuple[str, ...] = ()
    """Options that imply this job too, unless another's `own_input` is given."""
    mixes = False
    """Whether it has --mixing, and so may begin with a phase that computes resistances."""
    learns_resistances = False
    """Whether it may have such a phase, though it has no --mixing."""
    own_files: tuple[str, ...] = ()
    """Those that `files` may give, beside that of its vectors."""
    traces_peers = False
    """Whether a wake-up picks a neighbour, which wakeups.csv then names."""
    counts_rounds = False
    """Whether logical time is a count of rounds, by which runs are then compared."""
    measure: Measure
    vectors: Vectors | None = None
    shape: Mapping[str, object] = {}
    """Of its own fields of the result; see model/shapes.py."""
    problem_fields: tuple[str, ...] = ()
    """Those in which two runs of one problem do not differ."""

    @property
    def has_resistance_phase(self) -> bool:
        return self.mixes or self.learns_resistances

    # Before the run

    def add_arguments(self, parser: ArgumentParser) -> None:  # noqa: B027
        """Its own flags, whose names are the keywords of `prepare`."""

    @abstractmethod
    def prepare(self, *arguments: Any, **options: Any) -> Plan:
        """From (graph, settings, options for reading tables) and its own keywords."""

    # The result

    def fields(self, plan: Plan, answers: Answers) -> dict[str, Any]:
        return {}

    def notices(self, answers: Answers) -> Iterable[str]:
        return ()

    def result(
        self,
        fields: Fields,
        resistance: Vector | None,
        pinv: Vector | None,
        events: Iterable[Fields],
    ) -> Result:
        vectors = (self.vectors.field, self.vectors.names_field) if self.vectors else None
        return Result(fields, resistance, pinv, events=events, vectors=vectors)

    def files(self, result: Result) -> dict[str, bytes]:
        if (vectors := self.vectors) is None:
            return {}
        rows = ([node, *values] for node, values in getattr(result, vectors.field).items())
        return {vectors.file: csv_bytes([["node", *getattr(result, vectors.names_field)], *rows])}

    def check_stored(self, result: dict[str, Any]) -> None:
        """Raise a ValueError that names the first of its own fields that is out of shape."""
        check_shape(result, dict(self.shape), "")
        if (vectors := self.vectors) is not None:
            width = len(result[vectors.names_field])
            if any(len(vector) != width for vector in result[vectors.field].values()):
                raise ValueError(f"{vectors.field} and {vectors.names_field} differ in length")

    # In words

    @abstractmethod
    def summary(self, result: Result) -> list[str]:
        """Its own lines on the terminal."""

    @abstractmethod
    def achieved(self, result: Result) -> str | None:
        """The rest of a sentence that begins "Converged: ". None if there is no answer."""

    def slowness(self, settings: Settings, phase: str) -> Slowness:
        if phase == self.name:
            return Slowness(self.command, "another --method or --mixing, or a larger --tol")
        remedy = "another --mixing, which needs none, or a larger --resistance-tol"
        return Slowness("finding the resistances", remedy)

    def traffic_name(self, result: Result) -> str:
        return str(result.method)

    # On the live page

    def heading(self, plan: Plan) -> str:
        return self.title

    def node_numbers(self, plan: Plan, answer: Mapping[str, Any]) -> Facts:
        """What a node shows while it is watched. The first stands beside it, and colours it.

        `answer` is its best so far, without "row" and with only the first entries of each vector.
        It may be of an earlier phase.
        """
        if (vectors := self.vectors) is None or vectors.field not in answer:
            return {}
        names = plan.details[vectors.names_field]
        return dict(zip(names, answer[vectors.field].tolist(), strict=False))

    # In the report

    def how_solved(self, result: Fields) -> str:
        return str(result["method"])

    def table(self, result: Fields) -> tuple[str, list[str], dict[str, list[Any]]] | None:
        """An answer that differs from node to node: its title, columns, and each node's row."""
        return None

    def tiles(self, result: Fields, several_epochs: bool) -> list[Tile]:
        return []

    def about(self, result: Fields) -> Facts:
        return {}

    def effort(self, result: Fields) -> Facts:
        """Shown beside another run's."""
        return {"Wake-ups": result["wakeups"]}

    def caveat(self, result: Fields) -> str | None:
        """What a reader of the answer should know."""
        return None


def rounded_up(bound: float) -> str:
    """Three digits, so that what is printed is still a bound."""
    return f"{bound * 1.005:.2e}"
