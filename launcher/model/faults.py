"""A type for each fault: how it is read, when it can happen, and what it changes.

To add a fault, write its class and name it in KINDS. The nodes learn of what it has changed in the
FaultState from `cluster/knowledge/pending_commands`.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from math import inf, isclose
from typing import Any, ClassVar, Self

from ...agents.protocol.settings import check_seconds
from ...inputs.errors import InputError
from ...inputs.limits import MAX_CONDUCTANCE, MIN_CONDUCTANCE
from ...topologies import Graph
from ..text.formatting import printable
from ..text.node_lookup import find_node, unmistakable
from .errors import as_input_error
from .fault_state import Change, FaultState, Pair, as_conductance
from .stored_state import StoredFault


@dataclass(frozen=True)
class Fault:
    """One change to a running cluster, such as a kill or a cut, or its undoing.

    In its methods, `first` is the graph that the cluster began with.
    """

    action: ClassVar[str]
    """Its name in commands, schedules and results."""
    seconds: float
    """When it comes. In a schedule that counts from when solving began; once it has been carried
    out, it is on the cluster's clock."""
    nodes: tuple[str, ...]

    @classmethod
    def read(cls, first: Graph, words: Sequence[object]) -> Self:
        """Make one, at the time 0, from the words that a user gives after its action."""
        if not words:
            raise InputError(f"{cls.action} needs at least one node")
        return cls(0.0, tuple(find_node(first, name) for name in words))

    def check(self, first: Graph, state: FaultState) -> None:
        """Refuse it if it makes no sense after the faults so far."""

    def is_worth_drawing(self, first: Graph, state: FaultState) -> bool:
        """Whether it would change something after the faults so far, and leave a node running."""
        return True

    def apply(self, state: FaultState) -> None:
        raise NotImplementedError

    def notices(self, first: Graph, state: FaultState) -> Iterator[str]:
        """What may surprise in it. The state must include it."""
        return iter(())

    def at(self, seconds: float) -> Self:
        return replace(self, seconds=seconds)

    @property
    def argument(self) -> float | None:
        """The field that some kinds have after their nodes. Files call this `amount`."""
        return next((getattr(self, own.name) for own in fields(self)[2:]), None)

    def stored(self) -> StoredFault:
        return self.seconds, self.action, list(self.nodes), self.argument

    def __str__(self) -> str:
        """Its line in a schedule. Invisible characters are spelled out, since reading a file would
        drop some, or end the line at them."""
        last = [] if self.argument is None else [repr(self.argument)]
        return shlex.join([repr(self.seconds), self.action, *map(printable, self.nodes), *last])

    def line(self, graph: Graph) -> str:
        """The same, with names that find these nodes of the graph whatever --names says."""
        return str(replace(self, nodes=tuple(unmistakable(graph, node) for node in self.nodes)))


class NodeFault(Fault):
    """A fault that a back end carries out on the nodes' processes."""


class Stop(NodeFault):
    """A fault that takes nodes out of the graph."""

    def is_worth_drawing(self, first: Graph, state: FaultState) -> bool:
        gone = state.killed.union(state.paused, self.nodes)
        return state.killed.isdisjoint(self.nodes) and len(gone) < len(first.nodes)


class Kill(Stop):
    action = "kill"

    def apply(self, state: FaultState) -> None:
        state.paused.difference_update(self.nodes)
        state.killed.update(self.nodes)


class Restart(NodeFault):
    action = "restart"

    def apply(self, state: FaultState) -> None:
        state.paused.difference_update(self.nodes)
        state.killed.difference_update(self.nodes)


class Pause(Stop):
    action = "pause"

    def apply(self, state: FaultState) -> None:
        state.paused.update(self.nodes)


class Resume(NodeFault):
    action = "resume"

    def is_worth_drawing(self, first: Graph, state: FaultState) -> bool:
        return state.paused.issuperset(self.nodes)

    def apply(self, state: FaultState) -> None:
        state.paused.difference_update(self.nodes)


@dataclass(frozen=True)
class Slow(Fault):
    action = "slow"
    delay_s: float
    """How much longer the node's messages take."""

    @classmethod
    def read(cls, first: Graph, words: Sequence[object]) -> Self:
        if len(words) != 2:
            raise InputError("slow needs one node and the seconds, such as 3 0.05")
        with as_input_error():
            delay_s = check_seconds("slow", read_number(words[1]))
        return cls(0.0, (find_node(first, words[0]),), delay_s)

    def apply(self, state: FaultState) -> None:
        state.slow.update(dict.fromkeys(self.nodes, self.delay_s))


class EdgeFault(Fault):
    """A fault whose nodes are the two ends of an edge. Unless a subclass says otherwise, that edge
    must be there."""

    more_words: ClassVar[str] = ""
    """What else a user may give, for an error message."""

    @classmethod
    def read(cls, first: Graph, words: Sequence[object]) -> Self:
        if len(words) != 2:
            raise InputError(f"{cls.action} needs the two ends of an edge{cls.more_words}")
        return super().read(first, words)

    @property
    def pair(self) -> Pair:
        return frozenset(self.nodes)

    def has_edge(self, first: Graph, state: FaultState) -> bool:
        u, v = self.nodes
        return v in state.graph(first).neighbours[u]

    def check(self, first: Graph, state: FaultState) -> None:
        if not self.has_edge(first, state):
            u, v = self.nodes
            why = (
                ": it was unlinked, and `link` brings it back" if self.pair in state.changes else ""
            )
            raise InputError(f"there is no edge between {u!r} and {v!r} to {self.action}{why}")

    def is_worth_drawing(self, first: Graph, state: FaultState) -> bool:
        return self.has_edge(first, state)


class Cut(EdgeFault):
    action = "cut"

    def apply(self, state: FaultState) -> None:
        state.cuts.add(self.pair)


class Heal(EdgeFault):
    """Without nodes, it heals every cut."""

    action = "heal"
    more_words = ", or none to heal every cut"

    @classmethod
    def read(cls, first: Graph, words: Sequence[object]) -> Self:
        return super().read(first, words) if words else cls(0.0, ())

    def check(self, first: Graph, state: FaultState) -> None:
        if self.nodes and self.pair not in state.cuts:
            super().check(first, state)

    def is_worth_drawing(self, first: Graph, state: FaultState) -> bool:
        return self.pair in state.cuts if self.nodes else bool(state.cuts)

    def apply(self, state: FaultState) -> None:
        state.cuts = state.cuts - {self.pair} if self.nodes else set()


@dataclass(frozen=True)
class Link(EdgeFault):
    """Add an edge, give it another weight, or bring it back with all its circuits."""

    action = "link"
    more_words = ", and perhaps its weight"
    weight: float | None = None
    """In the graph's own unit. None stands for the weight that the edge had last."""

    @classmethod
    def read(cls, first: Graph, words: Sequence[object]) -> Self:
        if len(words) == 3:
            link = replace(super().read(first, words[:2]), weight=_weight(first, words[2]))
        else:
            link = super().read(first, words)
        has_circuits = first._grid is not None and link.pair in first._grid.rows
        if len(link.pair) == 1 and (link.weight or not has_circuits):
            raise InputError(f"link needs two different nodes, not {link.nodes[0]!r} twice")
        return link

    def check(self, first: Graph, state: FaultState) -> None:
        """Refuse one that seems to close a circuit which the case has out."""
        grid, last = first._grid, state.changes.get(self.pair)
        if self.weight or (last and last.weight) or grid is None or self.pair in grid.rows:
            return
        for row, circuit in enumerate(grid.circuits, 1):
            if set(map(grid.node, circuit[:2])) == self.pair:
                raise InputError(
                    f"the case has row {row} out of service, and `link` cannot close it: change "
                    "the case, or give the weight of a new edge"
                )

    def is_worth_drawing(self, first: Graph, state: FaultState) -> bool:
        return self.weight is not None or not self.has_edge(first, state)

    def apply(self, state: FaultState) -> None:
        last = state.last_change(self.nodes)
        state.change(Change(0, last.ends, True, self.weight or last.weight))

    def notices(self, first: Graph, state: FaultState) -> Iterator[str]:
        u, v = self.nodes
        if u == v:
            return
        guessed = state.changes[self.pair].weight is None and v not in first.neighbours[u]
        if guessed and any(edge.conductance != 1 for edge in first.edges):
            yield f"no weight was given for the new edge {u!r} - {v!r}, so it is 1."
        if self.pair in state.cuts:
            yield f"the edge {u!r} - {v!r} is still cut: `heal` mends that."


@dataclass(frozen=True)
class Unlink(EdgeFault):
    action = "unlink"
    more_words = ", and perhaps the row of one circuit"
    row: int | None = None
    """The row in a power grid's case of the one circuit that goes. Without it, all do."""

    @classmethod
    def read(cls, first: Graph, words: Sequence[object]) -> Self:
        if len(words) == 3:
            return replace(super().read(first, words[:2]), row=_row(words[2]))
        return super().read(first, words)

    def check(self, first: Graph, state: FaultState) -> None:
        if self.row is None:
            return super().check(first, state)
        (u, v), now = self.nodes, state.graph(first)._grid
        if first._grid is None or now is None:
            raise InputError(
                "only a power grid has rows of circuits: leave out the row, or give the edge the "
                "weight that is left with `link`"
            )
        rows = now.rows.get(self.pair, []) if u == v or self.has_edge(first, state) else []
        if self.row not in rows:
            left = f"choose from {', '.join(map(str, rows))}" if rows else "there is none"
            raise InputError(
                f"row {self.row} is no circuit in service between {u!r} and {v!r}: {left}"
            )
        total = sum(circuit.conductance for circuit in first._grid.in_service(u, v))
        if u != v and not isclose(total, first.neighbours[u].get(v, 0.0)):
            raise InputError(
                "one circuit can go only if their conductances add: give --repeats sum"
            )

    def apply(self, state: FaultState) -> None:
        last = state.last_change(self.nodes)
        if self.row is None:
            state.change(last._replace(linked=False))
        else:
            state.change(last._replace(rows_out=last.rows_out | {self.row}))

    def notices(self, first: Graph, state: FaultState) -> Iterator[str]:
        if (grid := first._grid) is None:
            return
        (u, v), rows = self.nodes, grid.rows.get(self.pair, [])
        if self.row is None and len(rows) > 1:
            yield (
                f"all {len(rows)} circuits between {u!r} and {v!r} go. To take out one, add its "
                f"row: {' or '.join(map(str, rows))}."
            )
        elif rows and (count := grid.circuits[(self.row or rows[0]) - 1].parallel) > 1:
            yield f"this row between {u!r} and {v!r} stands for {count:g} circuits, which all go."


KINDS: dict[str, type[Fault]] = {
    kind.action: kind for kind in (Kill, Restart, Pause, Resume, Cut, Heal, Link, Unlink, Slow)
}
ACTIONS = tuple(KINDS)


def from_stored(seconds: float, action: str, nodes: Sequence[str], amount: Any = None) -> Fault:
    """The fault that a run folder or a result has in this form."""
    arguments = () if amount is None else (amount,)
    try:
        return KINDS[action](seconds, tuple(nodes), *arguments)
    except (KeyError, TypeError):
        raise InputError(f"a stored fault, {action!r}, is damaged or of a later ohmesh") from None


def read_number(word: Any) -> Any:
    """A word as a float, with a decimal comma allowed; the word itself if it is no number."""
    if isinstance(word, str):
        if "," in word and len(word.partition(",")[2]) == 3 and not word.startswith("0"):
            raise InputError(f"{word} could be a fraction or thousands: write it with a point")
        word = word.replace(",", ".")
    try:
        return word if isinstance(word, bool) else float(word)
    except (TypeError, ValueError, OverflowError):
        return word


def _row(word: object) -> int:
    row = read_number(word)
    if not isinstance(row, float) or not row.is_integer() or row < 1:
        raise InputError(f"a circuit's row is a whole number from 1, not {word!r}")
    return int(row)


def _weight(graph: Graph, word: object) -> float:
    weight = read_number(word)
    if not isinstance(weight, float) or not 0 < weight < inf:
        removal = "; `unlink` removes an edge" * (weight in (0, inf))
        raise InputError(f"the weight must be a number above 0, not {word!r}{removal}")
    if not MIN_CONDUCTANCE <= as_conductance(graph, weight) <= MAX_CONDUCTANCE:
        raise InputError(f"the weight must be from {MIN_CONDUCTANCE:g} to {MAX_CONDUCTANCE:g}")
    return weight
