"""From each node's own events to the cluster's: when all were done, and which are repeats."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Collection, Sequence
from itertools import groupby
from operator import itemgetter

from ....agents.protocol.events import EpochBegan, Event, Finished
from ...model.faults import Fault, NodeFault, Slow
from .history import by_time


def calm_moments(
    faults: Sequence[Fault], events: Sequence[Event], live: Collection[str]
) -> list[float]:
    """The times at which the last node that was still solving finished."""
    steps = [(e.time, type(e), e.node) for e in events if isinstance(e, EpochBegan | Finished)]
    last_seen = {event.node: event.time for event in events}
    gone = [(f.seconds, v) for f in faults if isinstance(f, NodeFault) for v in f.nodes]
    gone += [(last_seen[node], node) for node in last_seen.keys() - set(live)]
    every = sorted([*steps, *((moment, None, node) for moment, node in gone)], key=itemgetter(0))
    solving: set[str] = set()
    calm = []
    for moment, together in groupby(every, key=itemgetter(0)):
        finished = False
        for _, what, node in together:
            if what is EpochBegan:
                solving.add(node)
            else:
                solving.discard(node)
                finished |= what is Finished
        if finished and not solving:
            calm.append(moment)
    return calm


def landed_on_working_nodes(faults: Sequence[Fault], events: Sequence[Event]) -> bool:
    """Whether a fault other than `slow` came while a running node was in the middle of an epoch.
    The events are in order of time."""
    steps = deque(event for event in events if isinstance(event, EpochBegan | Finished))
    working: set[str] = set()
    for fault in faults:
        while steps and steps[0].time <= fault.seconds:
            step = steps.popleft()
            (working.add if isinstance(step, EpochBegan) else working.discard)(step.node)
        if working and not isinstance(fault, Slow):
            return True
    return False


def breaks(events: Sequence[Event], calm: Sequence[float], began: float) -> list[float]:
    """The calm moments after which any epoch is a new one, whatever its number.

    A lone node finishes at once, perhaps while its messages still draw others into its earlier
    epochs. And one component may finish before another has begun, which all have by `began`.
    """
    lone = {event.time for event in events if isinstance(event, Finished) and event.n == 1}
    return [moment for moment in calm if moment >= began and moment not in lone]


def distinct_events(events: Sequence[Event], breaks: Sequence[float]) -> list[Event]:
    """Every member reports an epoch's start and its end. This keeps the first start and the last
    end, and all other events.

    An epoch's number can come again: in another component after one of the `breaks`, or in a
    node's next life.
    """
    kept: dict[object, Event] = {}
    repeats, ended = Counter[object](), Counter[object]()
    for index, event in enumerate(events):
        if not isinstance(event, EpochBegan | Finished):
            kept[index] = event
            continue
        period = bisect_left(breaks, event.time)
        end = (event.n, event.bound) if isinstance(event, Finished) else None
        key = period, event.epoch, end
        repeats[key, event.node] += 1
        occasion: object = key, repeats[key, event.node]
        if end and (size := end[0]):  # components of one size may end with the very same bound
            ended[occasion] += 1
            occasion = occasion, (ended[occasion] - 1) // size
        if end or occasion not in kept:
            kept[occasion] = event
    return sorted(kept.values(), key=by_time)
