"""Flows as the report and the live page are given them: where each goes, and what it loads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...agents.protocol.answers import Answer

Ends = tuple[str, str]


class Flow(NamedTuple):
    """What goes from the first end of an edge or a circuit to the second."""

    amount: float | None
    """It is negative if it goes the other way, and None if it is not known."""
    error: float = 0.0
    """The most by which the amount may be off."""
    loading: float | None = None
    """Its share of the rating. An edge has that of its most loaded circuit."""
    circuits: Sequence[CircuitFlow] = ()
    """Those of an edge in a power grid."""

    @property
    def size(self) -> float:
        return abs(self.amount or 0.0)

    @property
    def direction(self) -> int:
        """1 towards the second end, -1 towards the first, and 0 if the bound cannot tell."""
        if self.amount is None or self.size <= self.error:
            return 0
        return 1 if self.amount > 0 else -1

    @property
    def is_overload(self) -> bool:
        return (self.loading or 0.0) > 1

    @property
    def rank(self) -> tuple[float, float]:
        """The key that sorts flows by loading, and then by size."""
        return self.loading or 0.0, self.size


class CircuitFlow(NamedTuple):
    """One line or transformer of a power grid."""

    row: int
    name: str
    buses: Ends
    ends: Ends
    """The nodes that stand for its buses, which differ only where a closed switch joins buses."""
    in_service: bool
    flow: Flow


class FlowTerms(NamedTuple):
    """How a page speaks of a run's flows."""

    title: str
    """That of the drawing."""
    unit: str = ""


class FlowMap(NamedTuple):
    """The flows of a run, for its report."""

    terms: FlowTerms
    edges: Mapping[Ends, Flow]
    circuits: Sequence[CircuitFlow] = ()
    """All of a power grid's, the most loaded first."""


class LinkedAnswer(NamedTuple):
    """A node's preview, with its live neighbours in the order that the preview has them."""

    links: Sequence[str]
    answer: Answer
