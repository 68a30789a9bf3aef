"""Making a schedule that fails smaller and plainer, for as long as it fails in the same way."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from random import Random

from ...topologies import Graph
from ..model.fault_state import FaultState
from ..model.faults import Cut, Fault, Heal, Kill, Link, NodeFault, Pause, Restart, Resume, Unlink
from .schedules import DIGITS, Timing, draw_schedule, first_moment

Schedule = tuple[Fault, ...]
FirstFailing = Callable[[Iterable[Schedule]], Schedule | None]
"""Runs candidates, and gives the first that fails; perhaps without the faults that never came."""

_PLAINER: list[dict[type[Fault], type[Fault]]] = [
    {Cut: Unlink, Heal: Link},
    {Pause: Kill, Resume: Restart},
]
"""For each silent fault and its undoing, the one that the neighbours know of at once."""
RETIMINGS = 3
FRESH_DRAWS = {2: 20, 3: 150}
"""How many new, shorter schedules are tried in place of one of 2 faults, and of 3 or more."""


class Shrinker:
    """A greedy search. Each step takes the first candidate that fails, of an order that the seed
    fixes, so the outcome does not depend on how many are run at once."""

    def __init__(
        self, graph: Graph, actions: Collection[str], timing: Timing, seed: int, thorough: bool
    ) -> None:
        """Unless `thorough`, it only drops faults and makes them plainer, which takes few runs."""
        self._graph, self._actions, self._timing = graph, actions, timing
        self._seed, self._thorough = seed, thorough

    def shrink(self, schedule: Schedule, first_failing: FirstFailing) -> Schedule:
        while schedule and (better := first_failing(self._candidates(schedule))) is not None:
            schedule = better
        return schedule

    def _candidates(self, schedule: Schedule) -> Iterator[Schedule]:
        random, seen = Random(f"shrink {self._seed} {schedule}"), {schedule}
        ways = [_fewer(schedule), _fewer_nodes(schedule)]
        if self._thorough:
            ways += [self._retimed(schedule, random), self._fresh(len(schedule), random)]
        ways += [
            _plainer(schedule, self._actions),
            _rounder(schedule, self._timing) if self._thorough else iter(()),
        ]
        for candidate in (each for way in ways for each in way):
            if candidate not in seen and self._is_valid(candidate):
                seen.add(candidate)
                yield candidate

    def _is_valid(self, schedule: Schedule) -> bool:
        state = FaultState()
        for fault in schedule:
            if not fault.is_worth_drawing(self._graph, state):
                return False
            fault.apply(state)
        return list(schedule) == sorted(schedule, key=lambda fault: fault.seconds)

    def _retimed(self, schedule: Schedule, random: Random) -> Iterator[Schedule]:
        """One or two of the faults, at other times. Without the rest, they land elsewhere in the
        nodes' work."""
        for size in range(1, min(len(schedule), 3)):
            for kept in list(combinations(schedule, size))[:10]:
                for _ in range(RETIMINGS):
                    shift = first_moment(self._timing, random) - kept[0].seconds
                    yield tuple(f.at(round(f.seconds + shift, DIGITS)) for f in kept)

    def _fresh(self, size: int, random: Random) -> Iterator[Schedule]:
        """Other faults altogether: one pause and its end may do what a whole partition did."""
        for _ in range(FRESH_DRAWS.get(min(size, 3), 0)):
            events = 1 if size == 2 else random.choice((1, 2, 2))
            drawn = draw_schedule(self._graph, self._actions, self._timing, random, events)
            if len(drawn) < size:
                yield tuple(drawn)


def _fewer(schedule: Schedule) -> Iterator[Schedule]:
    """The schedule without a stretch of its faults, the longest stretches first; and without any
    two, such as a fault and its undoing."""
    n = size = len(schedule)
    while size:
        for start in range(0, n, size):
            yield schedule[:start] + schedule[start + size :]
        size = (size + 1) // 2 if size > 1 else 0
    for dropped in combinations(range(n), 2) if n <= 8 else ():
        yield tuple(fault for k, fault in enumerate(schedule) if k not in dropped)


def _fewer_nodes(schedule: Schedule) -> Iterator[Schedule]:
    """The schedule with some of a fault's nodes spared, by all its faults."""
    for fault in schedule:
        if isinstance(fault, NodeFault) and (half := len(fault.nodes) // 2):
            for spared in (fault.nodes[:half], fault.nodes[half:], *zip(fault.nodes)):
                yield tuple(_sparing(schedule, spared))


def _sparing(schedule: Schedule, spared: Sequence[str]) -> Iterator[Fault]:
    for fault in schedule:
        if not isinstance(fault, NodeFault):
            yield fault
        elif nodes := tuple(node for node in fault.nodes if node not in spared):
            yield replace(fault, nodes=nodes)


def _plainer(schedule: Schedule, actions: Collection[str]) -> Iterator[Schedule]:
    """The schedule with outages in place of cuts, or kills in place of pauses."""
    for kinds in _PLAINER:
        plainer: list[Fault] = []
        for k, fault in enumerate(schedule):
            targets, kind = [fault.nodes], kinds.get(type(fault))
            if kind is Link and not fault.nodes:
                targets = sorted(tuple(sorted(cut)) for cut in FaultState.after(schedule[:k]).cuts)
            plainer += (kind(fault.seconds, nodes) if kind else fault for nodes in targets)
        if len(plainer) == len(schedule) and all(fault.action in actions for fault in plainer):
            yield tuple(plainer)


def _rounder(schedule: Schedule, timing: Timing) -> Iterator[Schedule]:
    """The schedule without a long wait at its start, or with fewer digits in one of its times."""
    if (wait_s := schedule[0].seconds - 2 * timing.solve_s) > 1 + 2 * timing.solve_s:
        yield tuple(f.at(round(f.seconds - wait_s, DIGITS)) for f in schedule)
    for seconds in dict.fromkeys(fault.seconds for fault in schedule):
        for digits in range(DIGITS):
            if (rounded := round(seconds, digits)) != seconds:
                yield tuple(
                    fault.at(rounded) if fault.seconds == seconds else fault for fault in schedule
                )
