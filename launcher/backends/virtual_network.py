"""The second driver of a Node: every node in one process, in seeded virtual time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from heapq import heappop, heappush
from math import inf
from random import Random
from typing import Any

import numpy as np

from ...agents.jobs.registry import make_node
from ...agents.protocol.control import Control
from ...agents.protocol.node import Node
from ...agents.protocol.work import Work
from ..model.plan import Plan

LATENCY_S = 5e-4
GRACE_S = 2.0


@dataclass(frozen=True)
class Weather:
    """What the network does to each message, beyond the usual latency."""

    delay_s: float = 0.0
    """Each message is held for up to this long, but keeps its place on its link."""
    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0
    stray_s: float = 0.1
    """A duplicate or a reordered message is held for up to this long, and may be overtaken."""


@dataclass(slots=True, eq=False)
class Host:
    """The machine of one node. Its clock reads `offset_s + speed × the true time`."""

    id: str
    control: Control | None = None
    node: Node | None = None
    routes: list[tuple[Host, int]] = field(default_factory=list)
    """For each neighbour: its host, and the slot that we have there."""
    speed: float = 1.0
    offset_s: float = 0.0
    alarm: float = inf
    step_s: Callable[[], float] | None = None
    """How long its next step of computing takes. Without this, none takes any time."""
    computing: bool = False
    backlog: list[Callable[[], None]] | None = None
    """While paused, what the node has yet to be told."""


class VirtualNetwork:
    def __init__(self, plan: Plan, drift: float = 0.0) -> None:
        """With `drift`, each clock is that share too fast or slow at most, and wrongly set."""
        self.plan = plan
        self.now = 0.0
        self.weather: Weather | None = None
        self.severed: set[tuple[str, str]] = set()
        """(from, to): the directions in which nothing gets through."""
        self.noteworthy: dict[Host, None] = {}
        """The hosts whose journals have news. `run` returns when there is one."""
        self.hosts = {node: Host(node) for node in plan.graph.nodes}
        self._random = Random(f"simulation {plan.settings.seed}")
        self._queue: list[tuple[float, int, Host, int, Any]] = []
        self._serial = 0
        self._clear_at: dict[tuple[Host, int], float] = {}
        for host in self.hosts.values():
            if drift:
                host.speed = 1 + self._random.uniform(-drift, drift)
                host.offset_s = self._random.uniform(0, 1e4)
            self._boot(host)
        slots = {
            (host.id, link.id): link.slot
            for host in self.hosts.values()
            if host.node
            for link in host.node.links
        }
        for name, other in slots:
            self.hosts[name].routes.append((self.hosts[other], slots[other, name]))
        for host in self.hosts.values():
            for slot in range(len(host.routes)):
                self._later(LATENCY_S, host, partial(self._connection, host, slot))

    @property
    def events(self) -> int:
        """How many messages and timers there have been: the measure of a simulation's cost."""
        return self._serial

    def local_time(self, host: Host) -> float:
        return host.offset_s + host.speed * self.now

    def kill(self, name: str, silently: bool = False) -> None:
        """A dead process's connections are reset; those of a dead machine just fall silent."""
        host = self.hosts[name]
        host.node = host.control = host.backlog = None
        if not silently:
            for other, slot in host.routes:
                self._later(LATENCY_S, other, partial(self._connection, other, slot))

    def restart(self, name: str) -> None:
        host = self.hosts[name]
        self.kill(name)
        self._boot(host)
        for own_slot, (other, slot) in enumerate(host.routes):
            self._later(LATENCY_S, host, partial(self._connection, host, own_slot))
            delay_s = self._random.uniform(LATENCY_S, 0.1)
            self._later(delay_s, other, partial(self._connection, other, slot))

    def pause(self, name: str) -> None:
        host = self.hosts[name]
        if host.node is not None and host.backlog is None:
            host.backlog = []

    def resume(self, name: str) -> None:
        host = self.hosts[name]
        backlog, host.backlog = host.backlog or [], None
        for deliver in backlog:
            deliver()
        host.alarm = inf
        self._later(0.0, host, lambda: None)  # so that `run` collects from it

    def run(self, until: float, most_events: int = 20_000) -> None:
        """Go on to this time, but stop early for news, or after so many events."""
        queue, noteworthy, collect = self._queue, self.noteworthy, self.collect
        with np.errstate(all="ignore"):
            for _ in range(most_events):
                if noteworthy:
                    return
                if not queue or queue[0][0] > until:
                    self.now = max(self.now, until)
                    return
                self.now, _, host, slot, item = heappop(queue)
                node, control = host.node, host.control
                if node is None or control is None:
                    continue
                if host.backlog is not None:
                    host.backlog.append(partial(self._deliver, host, slot, item))
                    continue
                if slot < 0:
                    item()
                elif slot not in control.blocked:
                    node.hear(slot, item, host.offset_s + host.speed * self.now)
                collect(host)

    def collect(self, host: Host) -> None:
        """Let a node compute, and take what it has put out: messages, its deadline and news."""
        node, control = host.node, host.control
        if node is None or control is None:
            return
        while node.ready and not host.computing:
            work, now = node.work, host.offset_s + host.speed * self.now
            work.step(now)
            if host.step_s is not None and (step_s := host.step_s()):
                host.computing = True
                self._later(step_s, host, partial(self._stepped, host, node, work))
            else:
                node.stepped(work, now)
        if node.outbox:
            if self.weather or self.severed or control.blocked or self._clear_at:
                self._send_roughly(host, node, control)
            else:
                arrival, routes, queue = self.now + LATENCY_S, host.routes, self._queue
                for slot, data in node.outbox:
                    other, its_slot = routes[slot]
                    self._serial = serial = self._serial + 1
                    heappush(queue, (arrival, serial, other, its_slot, data))
            node.outbox.clear()
        if node.deadline < host.alarm:
            host.alarm = node.deadline
            delay_s = max(0.0, (node.deadline - self.local_time(host)) / host.speed)
            self._later(delay_s, host, partial(self._ring, host, node, node.deadline))
        if control.announced < node.journal.recorded:
            self.noteworthy[host] = None

    def _send_roughly(self, host: Host, node: Node, control: Control) -> None:
        weather, chance = self.weather or Weather(), self._random.random
        for slot, data in node.outbox:
            other, its_slot = route = host.routes[slot]
            if slot in control.blocked or (host.id, other.id) in self.severed:
                continue
            arrival = self.now + LATENCY_S + weather.delay_s * chance()
            arrival = self._clear_at[route] = max(arrival, self._clear_at.get(route, 0.0))
            arrivals = [] if chance() < weather.loss else [arrival]
            if arrivals and chance() < weather.reordering:
                arrivals[0] += weather.stray_s * chance()
            if chance() < weather.duplication:
                arrivals.append(arrival + weather.stray_s * chance())
            for moment in arrivals:
                self._serial += 1
                heappush(self._queue, (moment, self._serial, other, its_slot, data))

    def _boot(self, host: Host) -> None:
        plan = self.plan
        host.node = make_node(
            host.id,
            plan.graph.neighbours[host.id],
            plan.settings,
            plan.inputs.get(host.id, {}),
            incarnation=self._random.getrandbits(62) + 1,
            grace_s=GRACE_S,
            now=self.local_time(host),
        )
        host.control, host.alarm, host.computing = Control(host.node), inf, False
        self.collect(host)

    def _later(self, delay_s: float, host: Host, action: Callable[[], None]) -> None:
        self._serial += 1
        heappush(self._queue, (self.now + delay_s, self._serial, host, -1, action))

    def _deliver(self, host: Host, slot: int, item: Any) -> None:
        if slot < 0:
            item()
        elif host.node and host.control and slot not in host.control.blocked:
            host.node.hear(slot, item, self.local_time(host))

    def _stepped(self, host: Host, node: Node, work: Work) -> None:
        if node is host.node:
            host.computing = False
            node.stepped(work, self.local_time(host))

    def _ring(self, host: Host, node: Node, deadline: float) -> None:
        if node is host.node and deadline == host.alarm:
            host.alarm = inf
            node.wake(max(self.local_time(host), deadline))

    def _connection(self, host: Host, slot: int) -> None:
        if host.node is not None:
            alive = host.routes[slot][0].node is not None
            host.node.set_reachable(slot, alive, self.local_time(host))
