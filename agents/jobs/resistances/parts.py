"""What a node's answer holds of the resistances."""

from __future__ import annotations

from dataclasses import dataclass

from ...protocol.answers import Part
from ...protocol.wire import Vector


@dataclass(frozen=True)
class Row(Part):
    """The node's row of X, with an entry for each member, in the order of their ids."""

    row: Vector

    def preview(self) -> None:
        return None


@dataclass(frozen=True)
class SketchRow(Part):
    """The node's potential in each column of a sketch."""

    sketch_row: Vector

    def preview(self) -> None:
        return None


@dataclass(frozen=True)
class EdgeResistances(Part):
    """The effective resistance to each live neighbour."""

    resistances: Vector
    resistance_bound: float
    """The resistances' error bound, which an answer keeps in the phases that follow. For estimates
    it bounds only what the solving adds, as a share of the resistances' square roots."""
    are_estimates: bool = False
