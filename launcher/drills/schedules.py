"""Random schedules whose faults land while the nodes are at work.

A fault finds most bugs only in the middle of an exchange. So the first comes within the time that
an undisturbed run takes, and each later one within the recovery that the one before has started.
"""

from __future__ import annotations

from collections.abc import Collection
from random import Random
from typing import NamedTuple

from ...topologies import Graph
from ..model.faults import Cut, Fault, Pause, Restart
from ..model.random_faults import Drawer

EVENTS = (1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 5)
"""How many things happen in a run. One may take several faults at once, as a partition does."""
RECONNECT_S = 0.1
"""About the longest that neighbours take to find a node that has restarted."""
DIGITS = 6


class Timing(NamedTuple):
    """The times that say when the nodes are at work."""

    solve_s: float
    """How long an undisturbed run takes."""
    link_timeout_s: float


def draw_schedule(
    graph: Graph, actions: Collection[str], timing: Timing, random: Random, events: int = 0
) -> list[Fault]:
    """A schedule of so many events, or of a random number. It always leaves a node running, and is
    empty if none of the actions can happen on this graph."""
    drawer = Drawer(graph, actions, random)
    schedule: list[Fault] = []
    for _ in range(events or random.choice(EVENTS)):
        if faults := drawer.next_faults():
            last = schedule[-1] if schedule else None
            seconds = _after(last, timing, random) if last else first_moment(timing, random)
            schedule += (fault.at(round(seconds, DIGITS)) for fault in faults)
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
    if isinstance(last, Pause | Cut) and random.random() < 0.7:  # silent, until a timeout
        noticed_s = timing.link_timeout_s
    elif isinstance(last, Restart) and random.random() < 0.5:
        noticed_s = RECONNECT_S * random.random()
    recovered = 4 * timing.solve_s * (random.random() < 0.15)
    return last.seconds + noticed_s + recovered + first_moment(timing, random)
