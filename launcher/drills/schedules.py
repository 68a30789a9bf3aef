"""Random schedules whose faults land while the nodes are at work.

A fault finds most bugs only in the middle of an exchange. So the first comes within the time that
an undisturbed run takes, and each later one within the recovery that the one before has started.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from random import Random
from typing import NamedTuple

from ...inputs.limits import MAX_CONDUCTANCE, MIN_CONDUCTANCE
from ...topologies import Graph
from ..model.fault_state import Fault, FaultState, as_conductance

EVENTS = (1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 5)
"""How many things happen in a run. One may take several faults at once, as a partition does."""
UNDO_CHANCE = 0.45
SLOW_S = 0.002
RECONNECT_S = 0.1
"""About the longest that neighbours take to find a node that has restarted."""
DIGITS = 6


class Timing(NamedTuple):
    """The times that say when the nodes are at work."""

    solve_s: float
    """How long an undisturbed run takes."""
    link_timeout_s: float


class _Event(NamedTuple):
    """Faults that come together, and those that would undo them. Their times are yet to be set."""

    faults: Sequence[Fault]
    undoing: Sequence[Fault] = ()


def draw_schedule(
    graph: Graph, actions: Collection[str], timing: Timing, random: Random, events: int = 0
) -> list[Fault]:
    """A schedule of so many events, or of a random number. It always leaves a node running, and is
    empty if none of the actions can happen on this graph."""
    drawer = _Drawer(graph, actions, random)
    schedule: list[Fault] = []
    for _ in range(events or random.choice(EVENTS)):
        if faults := drawer.next_faults():
            last = schedule[-1] if schedule else None
            seconds = _after(last, timing, random) if last else first_moment(timing, random)
            schedule += (fault._replace(seconds=round(seconds, DIGITS)) for fault in faults)
    return schedule


def first_moment(timing: Timing, random: Random) -> float:
    """A time within a run, or now and then after it. Its two ends, where an algorithm sets up and
    winds down, get more than their share."""
    near_zero = 10 ** random.uniform(-2.5, 0)
    shares = (random.random(), near_zero, 1 - near_zero / 2, 2.0)
    return timing.solve_s * random.choices(shares, (48, 36, 10, 6))[0]


def _after(last: Fault, timing: Timing, random: Random) -> float:
    """A time for the next fault: with the last one, or in the recovery from it, or after that."""
    if random.random() < 0.12:
        return last.seconds
    noticed_s = 0.0
    if last.action in ("pause", "cut") and random.random() < 0.7:  # silent, until a timeout
        noticed_s = timing.link_timeout_s
    elif last.action == "restart" and random.random() < 0.5:
        noticed_s = RECONNECT_S * random.random()
    recovered = 4 * timing.solve_s * (random.random() < 0.15)
    return last.seconds + noticed_s + recovered + first_moment(timing, random)


class _Drawer:
    """Draws one event after another, each possible in the state that the earlier ones left."""

    def __init__(self, graph: Graph, actions: Collection[str], random: Random) -> None:
        self._first, self._actions, self._random = graph, actions, random
        self._state = FaultState()
        self._undoings: list[Sequence[Fault]] = []
        kinds: list[tuple[Callable[[], _Event | None], float, set[str]]] = [
            (self._kill, 3, {"kill"}),
            (self._restart, 2.5, {"restart"}),
            (self._pause, 1.5, {"pause"}),
            (self._lose_an_edge, 3, {"cut", "unlink"}),
            (self._add_an_edge, 1.2, {"link"}),
            (self._reweigh, 1, {"link"}),
            (self._partition, 2, {"cut", "unlink"}),
            (self._leave_alone, 1.2, {"cut", "unlink", "kill"}),
            (self._slow, 0.3, {"slow"}),
        ]
        self._kinds = {kind: weight for kind, weight, uses in kinds if uses.intersection(actions)}

    def next_faults(self) -> Sequence[Fault]:
        random = self._random
        for _ in range(100):  # a kind may be impossible just now
            if self._undoings and random.random() < UNDO_CHANCE:
                event: _Event | None = _Event(
                    self._undoings.pop(random.randrange(len(self._undoings)))
                )
            else:
                event = random.choices(list(self._kinds), list(self._kinds.values()))[0]()
            if event and event.faults and self._take(event.faults):
                self._undoings += [event.undoing] * bool(event.undoing)
                return event.faults
        return ()

    def _take(self, faults: Sequence[Fault]) -> bool:
        """Apply these faults, if they are allowed and possible."""
        state = self._state.copy()
        for fault in faults:
            if fault.action not in self._actions or not is_possible(self._first, state, fault):
                return False
            state.apply(fault)
        self._state = state
        return True

    @property
    def _live(self) -> Graph:
        return self._state.live_graph(self._first)

    def _some_nodes(self) -> tuple[str, ...]:
        """Mostly one. The first node is likelier than the rest, since algorithms give it tasks."""
        nodes, random = self._live.nodes, self._random
        if random.random() < 0.8:
            return (nodes[0] if random.random() < 0.1 else random.choice(nodes),)
        chosen = set(random.sample(nodes, random.randint(1, len(nodes))))
        return tuple(node for node in nodes if node in chosen)

    def _kill(self) -> _Event:
        return _on_nodes("kill", "restart", self._some_nodes())

    def _pause(self) -> _Event:
        return _on_nodes("pause", "resume", self._some_nodes())

    def _restart(self) -> _Event:
        return _Event([Fault(0, "restart", self._some_nodes())])

    def _slow(self) -> _Event:
        return _Event([Fault(0, "slow", self._some_nodes()[:1], SLOW_S)])

    def _severing(self, pairs: Sequence[tuple[str, str]]) -> _Event:
        """Unlinking these edges, which their ends know at once; or cutting them, silently."""
        if self._random.random() < 0.6:
            return _Event(*([Fault(0, way, pair) for pair in pairs] for way in ("unlink", "link")))
        return _Event([Fault(0, "cut", pair) for pair in pairs], [Fault(0, "heal", ())])

    def _lose_an_edge(self) -> _Event | None:
        edges = self._live.edges
        return self._severing([self._random.choice(edges)[:2]]) if edges else None

    def _partition(self) -> _Event:
        graph = self._live
        side = [self._random.choice(graph.nodes)]
        for _ in range(self._random.randrange(max(len(graph.nodes) - 1, 1))):
            if rim := [w for v in side for w in graph.neighbours[v] if w not in side]:
                side.append(self._random.choice(rim))
        return self._severing([(u, v) for u, v, _ in graph.edges if (u in side) != (v in side)])

    def _leave_alone(self) -> _Event | None:
        graph = self._live
        around = tuple(graph.neighbours[node := self._random.choice(graph.nodes)])
        if self._random.random() < 0.5:
            return self._severing([(node, other) for other in around])
        return _on_nodes("kill", "restart", around) if around else None

    def _add_an_edge(self) -> _Event | None:
        nodes, graph = self._live.nodes, self._state.graph(self._first)
        u, v = self._random.choice(nodes), self._random.choice(nodes)
        if u == v or v in graph.neighbours[u]:
            return None
        like = next(iter(self._first.neighbours[u].values()), 1.0)
        weight = as_conductance(self._first, like)
        return _Event([Fault(0, "link", (u, v), weight)], [Fault(0, "unlink", (u, v))])

    def _reweigh(self) -> _Event | None:
        if not (edges := self._live.edges):
            return None
        u, v, conductance = self._random.choice(edges)
        conductance *= self._random.choice((0.5, 2))
        if not MIN_CONDUCTANCE <= conductance <= MAX_CONDUCTANCE:
            return None
        return _Event([Fault(0, "link", (u, v), as_conductance(self._first, conductance))])


def _on_nodes(action: str, undoing: str, nodes: tuple[str, ...]) -> _Event:
    return _Event([Fault(0, action, nodes)], [Fault(0, undoing, nodes)])


def is_possible(first: Graph, state: FaultState, fault: Fault) -> bool:
    """Whether a fault would change something in this state, and leave a node running."""
    nodes, gone = set(fault.nodes), state.killed | state.paused
    is_edge = len(nodes) == 2 and fault.nodes[1] in state.graph(first).neighbours[fault.nodes[0]]
    match fault.action:
        case "kill" | "pause":
            return nodes.isdisjoint(state.killed) and len(gone | nodes) < len(first.nodes)
        case "resume":
            return nodes <= state.paused
        case "cut" | "unlink":
            return is_edge
        case "heal":
            return frozenset(nodes) in state.cuts if nodes else bool(state.cuts)
        case "link":
            return fault.amount is not None or not is_edge
    return True
