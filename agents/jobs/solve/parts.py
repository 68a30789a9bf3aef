"""What a node's answer holds of the potentials and flows."""

from __future__ import annotations

from dataclasses import dataclass

from ...protocol.answers import PREVIEW_ENTRIES, Part
from ...protocol.wire import Vector


@dataclass(frozen=True)
class Potentials(Part):
    """The node's potential in each column."""

    potentials: Vector

    def preview(self) -> Potentials:
        return Potentials(self.potentials[:PREVIEW_ENTRIES])


@dataclass(frozen=True)
class Flows(Part):
    """The currents that leave the node."""

    flows: Vector
    """To each live neighbour in turn, one for each column."""
    spread: Vector
    """For each column, the imbalance that the component has spread evenly for want of a ground."""
    entering: float
    """In the first column, the current of which the error bound is a share."""

    def preview(self) -> Flows:
        """The first column."""
        return Flows(self.flows[:: len(self.spread)], self.spread[:1], self.entering)
