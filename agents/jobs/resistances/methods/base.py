"""The base classes of the methods that solve LX = B."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from ....protocol.epochs.logical_time import poisson_ticks
from ....protocol.epochs.members import Members
from ....protocol.epochs.tree import Tree
from ....protocol.wire import MAX_MEMBERS, NOTHING, SETUP, Vector


class Method(ABC):
    """Solves LX = B for this node's row of X, during one epoch, starting from the row `x`."""

    max_nodes = MAX_MEMBERS
    """The largest component whose messages still fit, with a column for each member."""
    solves_any_columns = True
    """False for a method that works only with a column for each member."""

    def __init__(
        self, tree: Tree, b: Vector, x: Vector, tol: float, members: Members | None = None
    ) -> None:
        """`b` is this node's row of B, whose columns sum to zero. `members` is given if B is
        I − 11ᵀ/n, so that X is the pseudoinverse L⁺."""
        self.members = members
        self.tree = tree
        self.net = tree.net
        self.w = tree.net.weights
        self.b = b
        self.x = x
        self.tol = tol

    async def prepare(self) -> None:  # noqa: B027
        """Agree on what the method needs before its first checkpoint."""

    def row(self) -> Vector:
        """This node's row, in an array that will not be changed later."""
        return self.x

    def observe(self, others: Vector) -> Vector:
        """At a checkpoint, given the neighbours' rows: numbers to sum over all members."""
        return NOTHING

    def retune(self, sums: Vector) -> None:  # noqa: B027
        """Adjust the method at a checkpoint, given the sums of what `observe` returned."""

    def shift(self, offset: Vector) -> None:
        """Subtract `offset` from the row, as all members do at a checkpoint.

        That changes no resistance.
        """
        self.x = self.x - offset[: len(self.x)]

    @abstractmethod
    async def advance(self) -> None:
        """Work up to the next checkpoint. All members must pick the same one."""


class TakingTurns(Method):
    """A method whose wake-ups happen in the order of their ticks within each neighbourhood.

    `ticks` holds the next tick of each node in the closed neighbourhood, in the order of their
    ids, so its first minimum breaks ties as everyone else does. This node's is at `me`.
    """

    async def prepare(self) -> None:
        self.me = self.net.earlier
        self.ticks: list[float] = []

    def clock(self, rate: float) -> Iterator[float]:
        """The ticks of this node's seeded Poisson clock."""
        return poisson_ticks(rate, self.net.settings.seed, self.net.id, self.net.epoch)

    async def start_clock(self, clock: Iterator[float]) -> None:
        """Exchange first ticks with the neighbours, which fills `ticks`. It can wait for the first
        `advance`, since a repair mostly leaves nothing to do."""
        net = self.net
        self.own_ticks = clock
        first = next(clock)
        net.broadcast(SETUP, NOTHING, first)
        for j in range(net.degree):
            await net.receive(j, SETUP, 0)
            self.ticks.append(net.tick_heard)
        self.ticks.insert(self.me, first)
