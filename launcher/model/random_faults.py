"""Faults drawn at random: for drills, which time them by the nodes' work, and for --chaos."""

from __future__ import annotations

from bisect import insort
from collections.abc import Callable, Collection, Sequence
from math import inf
from random import Random
from typing import NamedTuple

from ...inputs.errors import InputError
from ...inputs.limits import MAX_CONDUCTANCE, MIN_CONDUCTANCE
from ...topologies import Edge, Graph
from .fault_state import FaultState, as_conductance
from .faults import ACTIONS, Cut, Fault, Heal, Kill, Link, Pause, Restart, Resume, Slow, Unlink

UNDO_CHANCE = 0.45
SLOW_S = 0.002
TRIES = 100
"""How often an event is drawn, since a kind may be impossible just now."""
MAX_CHAOS_S = 86_400


class Event(NamedTuple):
    """Faults that come together, and those that would undo them. Their times are yet to be set."""

    faults: Sequence[Fault]
    undoing: Sequence[Fault] = ()


def chaos(graph: Graph, duration_s: float, seed: int) -> list[Fault]:
    """A random schedule of overlapping faults, for `--chaos`: about one a second, and at least
    four. Two in three are undone later."""
    if not 0 < duration_s <= MAX_CHAOS_S:
        raise InputError(f"chaos must last more than 0 and at most {MAX_CHAOS_S} seconds")
    random = Random(f"chaos {seed}")
    drawer = Drawer(graph, ACTIONS, random, is_mild=True)
    starts = sorted(random.uniform(0, 0.8 * duration_s) for _ in range(max(4, round(duration_s))))
    faults: list[Fault] = []
    undoings: list[Fault] = []

    def undo_until(seconds: float) -> None:
        while undoings and undoings[0].seconds <= seconds:
            if drawer.take([undoing := undoings.pop(0)]):
                faults.append(undoing)

    for index, start in enumerate(starts):
        undo_until(start)
        if (event := drawer.new_event()) is None:
            continue
        faults += (fault.at(round(start, 3)) for fault in event.faults)
        earliest = starts[max(index, 2)]  # so that at least the first three overlap
        end = random.uniform(earliest, min(duration_s, earliest + 20))
        if random.random() < 2 / 3 or start < duration_s - 30:
            for undoing in event.undoing:
                insort(undoings, undoing.at(round(end, 3)), key=lambda fault: fault.seconds)
    undo_until(inf)
    return faults


class Drawer:
    """Draws one event after another, each possible in the state that the earlier ones left."""

    def __init__(
        self, graph: Graph, actions: Collection[str], random: Random, is_mild: bool = False
    ) -> None:
        """If it `is_mild`, an event takes one node or changes one edge, and half the nodes stay."""
        self._first, self._actions, self._random, self._is_mild = graph, actions, random, is_mild
        self._state = FaultState()
        self._undoings: list[Sequence[Fault]] = []
        kinds: list[tuple[Callable[[], Event | None], float, set[str]]] = [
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
        mild = (self._kill, self._pause, self._lose_an_edge, self._add_an_edge, self._reweigh)
        self._kinds = {
            kind: weight
            for kind, weight, uses in kinds
            if uses.intersection(actions) and (kind in mild or not is_mild)
        }

    def next_faults(self) -> Sequence[Fault]:
        """Those of a new event, or those that undo an earlier one."""
        random, undoings = self._random, self._undoings
        for _ in range(TRIES):
            if undoings and random.random() < UNDO_CHANCE:
                if self.take(undoing := undoings.pop(random.randrange(len(undoings)))):
                    return undoing
            elif event := self.new_event(tries=1):
                if event.undoing:
                    undoings.append(event.undoing)
                return event.faults
        return ()

    def new_event(self, tries: int = TRIES) -> Event | None:
        """Draw an event that is possible, and take it."""
        for _ in range(tries):
            (kind,) = self._random.choices(list(self._kinds), list(self._kinds.values()))
            if (event := kind()) and event.faults and self.take(event.faults):
                return event
        return None

    def take(self, faults: Sequence[Fault]) -> bool:
        """Apply these faults, if they are allowed and possible."""
        state = self._state.copy()
        for fault in faults:
            if fault.action not in self._actions or not fault.is_worth_drawing(self._first, state):
                return False
            fault.apply(state)
        if self._is_mild and 2 * len(state.killed | state.paused) > len(self._first.nodes):
            return False
        self._state = state
        return True

    @property
    def _live(self) -> Graph:
        return self._state.live_graph(self._first)

    @property
    def _edges(self) -> Sequence[Edge]:
        """A mild drawer takes those of lost nodes too, or a small graph would soon have none."""
        return (self._state.graph(self._first) if self._is_mild else self._live).edges

    def _some_nodes(self) -> tuple[str, ...]:
        """Mostly one. The first node is likelier than the rest, since algorithms give it tasks."""
        nodes, random = self._live.nodes, self._random
        if self._is_mild or random.random() < 0.8:
            return (nodes[0] if random.random() < 0.1 else random.choice(nodes),)
        chosen = set(random.sample(nodes, random.randint(1, len(nodes))))
        return tuple(node for node in nodes if node in chosen)

    def _kill(self) -> Event:
        nodes = self._some_nodes()
        return Event([Kill(0, nodes)], [Restart(0, nodes)])

    def _pause(self) -> Event:
        nodes = self._some_nodes()
        return Event([Pause(0, nodes)], [Resume(0, nodes)])

    def _restart(self) -> Event:
        return Event([Restart(0, self._some_nodes())])

    def _slow(self) -> Event:
        return Event([Slow(0, self._some_nodes()[:1], SLOW_S)])

    def _severing(self, pairs: Sequence[tuple[str, str]]) -> Event:
        """Unlinking these edges, which their ends know at once; or cutting them, silently."""
        if self._random.random() < 0.6:
            return Event([Unlink(0, pair) for pair in pairs], [Link(0, pair) for pair in pairs])
        heal = Heal(0, pairs[0] if self._is_mild else ())
        return Event([Cut(0, pair) for pair in pairs], [heal])

    def _lose_an_edge(self) -> Event | None:
        edges = self._edges
        return self._severing([self._random.choice(edges)[:2]]) if edges else None

    def _partition(self) -> Event:
        graph = self._live
        side = [self._random.choice(graph.nodes)]
        for _ in range(self._random.randrange(max(len(graph.nodes) - 1, 1))):
            if rim := [w for v in side for w in graph.neighbours[v] if w not in side]:
                side.append(self._random.choice(rim))
        return self._severing([(u, v) for u, v, _ in graph.edges if (u in side) != (v in side)])

    def _leave_alone(self) -> Event | None:
        graph = self._live
        around = tuple(graph.neighbours[node := self._random.choice(graph.nodes)])
        if self._random.random() < 0.5:
            return self._severing([(node, other) for other in around])
        return Event([Kill(0, around)], [Restart(0, around)]) if around else None

    def _add_an_edge(self) -> Event | None:
        nodes, graph = self._live.nodes, self._state.graph(self._first)
        u, v = self._random.choice(nodes), self._random.choice(nodes)
        if u == v or v in graph.neighbours[u]:
            return None
        like = next(iter(self._first.neighbours[u].values()), 1.0)
        weight = as_conductance(self._first, like)
        return Event([Link(0, (u, v), weight)], [Unlink(0, (u, v))])

    def _reweigh(self) -> Event | None:
        if not (edges := self._edges):
            return None
        u, v, conductance = self._random.choice(edges)
        # From its first weight, or those of a long schedule would drift ever further apart.
        conductance = self._first.neighbours[u].get(v, conductance) * self._random.choice((0.5, 2))
        if not MIN_CONDUCTANCE <= conductance <= MAX_CONDUCTANCE:
            return None
        return Event([Link(0, (u, v), as_conductance(self._first, conductance))])
