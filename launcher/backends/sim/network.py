"""A discrete-event simulator that drives every Node in one process, in seeded virtual time."""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from heapq import heappop, heappush
from math import inf
from random import Random
from time import monotonic
from typing import Any, NamedTuple, TextIO

import numpy as np

from ....agents.jobs.registry import make_node
from ....agents.jobs.shared_state import node_seed
from ....agents.protocol.control import Control
from ....agents.protocol.epoch_task import EpochTask
from ....agents.protocol.node import Node
from ....agents.protocol.requests import Contact
from ....agents.sockets.child_processes import exit_forked_child
from ...model.isolation import Guest
from ...model.plan import Plan
from .user_code import UserCode

LATENCY_S = 5e-4
GRACE_S = 2.0
MOST_STEPS = 500
"""The most steps that a node takes in a row. One that needs no message must let time pass too, or
nothing could end its loop."""
BUSY_STEP_S = 1e-4
NOW_AND_THEN_S = 0.5
_forks: list[None] = []
"""It grows in each forked child. Asking for the pid at every step would be a system call."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forks.append(None))


@dataclass(frozen=True)
class NetworkFaults:
    """The delays, losses, duplicates and reordering that the network adds to its usual latency."""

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
    routes: list[Host] = field(default_factory=list)
    """By slot: the neighbour's host."""
    slots: dict[Host | None, int] = field(default_factory=dict)
    speed: float = 1.0
    offset_s: float = 0.0
    alarm: float = inf
    step_s: Callable[[], float] | None = None
    """How long its next step of computing takes. Without this, none takes any time."""
    computing: bool = False
    log: TextIO | None = None
    """Where its node's printing goes."""
    guest: Guest | None = None
    """Its node's own state, if the node's code can reach any that the process has only one of."""
    backlog: list[Callable[[], None]] | None = None
    """While the node is paused, the messages and timers that wait for it; otherwise None."""
    batch: list[tuple[Host, bytes]] = field(default_factory=list)
    batch_at: float = -inf
    """The latest messages that will arrive together, with their senders, and when."""


class _Introductions(NamedTuple):
    """In the simulator a node needs no invitation to call another."""

    join: Callable[[str], None]

    def invite(self, contact: Contact) -> object:
        return True

    def accept(self, contact: Contact, invitation: object) -> None:
        self.join(contact.id)


class VirtualNetwork:
    """The simulated hosts, and the queue of the messages and timers that are due at them."""

    def __init__(self, plan: Plan, drift: float = 0.0, user_code: UserCode | None = None) -> None:
        """With `drift`, each clock is that share too fast or slow at most, and wrongly set. With
        `user_code`, each node has its own log and state, and steps only within its `running`."""
        self._user_code = user_code
        self.plan = plan
        self.now = 0.0
        self.steps = 0
        """How many steps the nodes' jobs have taken."""
        self.network_faults: NetworkFaults | None = None
        self.severed: set[tuple[str, str]] = set()
        """(from, to): the directions in which nothing gets through."""
        self.with_news: dict[Host, None] = {}
        """The hosts whose journals have news. `run` returns when there is one."""
        self.hosts = {node: Host(node) for node in plan.graph.nodes}
        self._random = Random(f"simulation {plan.settings.seed}")
        self._queue: list[tuple[float, int, Host, Host | None, Any]] = []
        """A heap of (when, serial, where, sender, message). If the sender is None, the last is a
        function to call."""
        self._in_flight: deque[tuple[float, int, Host, list[tuple[Host, bytes]]]] = deque()
        """The messages that take just the usual latency, and so are in order without a heap. Those
        that reach one host at one moment are one entry: it then computes once, and while its memory
        is in the processor's cache."""
        self.now_and_then: Callable[[], None] = lambda: None
        """Called between the steps of users' code, by the wall clock. It must not affect them."""
        self._next_call_at = monotonic() + NOW_AND_THEN_S
        self._serial = 0
        self._forks = len(_forks)
        self._clear_at: dict[tuple[Host, Host], float] = {}
        for index, host in enumerate(self.hosts.values()):
            if user_code:
                host.log = user_code.log(index, host.id)
            if drift:
                host.speed = 1 + self._random.uniform(-drift, drift)
                host.offset_s = self._random.uniform(0, 1e4)
            self._boot(host)
        for host in self.hosts.values():
            for other in host.routes:
                self._later(LATENCY_S, host, partial(self._connection, host, other))

    @property
    def events(self) -> int:
        """How many messages and timers there have been: the measure of a simulation's cost."""
        return self._serial

    def local_time(self, host: Host) -> float:
        return host.offset_s + host.speed * self.now

    def kill(self, name: str, silently: bool = False) -> None:
        """Kill a node, whose connections are then reset. Killed `silently`, as with its machine,
        they just fall silent."""
        host = self.hosts[name]
        if host.node is not None:  # or the garbage collector would close its job, amid other code
            with redirect_stdout(host.log or sys.stdout), redirect_stderr(host.log or sys.stderr):
                if host.guest and self._user_code:
                    self._user_code.close_guest(host.guest, host.node.close)
                else:
                    host.node.close()
        host.node = host.control = host.backlog = host.guest = None
        if not silently:
            for other in self._callers(host):
                self._later(LATENCY_S, other, partial(self._connection, other, host))

    def restart(self, name: str) -> None:
        host = self.hosts[name]
        self.kill(name)
        self._boot(host)
        for other in host.routes:
            self._later(LATENCY_S, host, partial(self._connection, host, other))
        for other in self._callers(host):
            delay_s = self._random.uniform(LATENCY_S, 0.1)
            self._later(delay_s, other, partial(self._connection, other, host))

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
        queue, in_flight, with_news = self._queue, self._in_flight, self.with_news
        with np.errstate(all="ignore"):
            for _ in range(most_events):
                if with_news:
                    return
                is_batch = in_flight and not (queue and queue[0] < in_flight[0])
                if not (first := in_flight if is_batch else queue) or first[0][0] > until:
                    self.now = max(self.now, until)
                    return
                items: Sequence[tuple[Host | None, Any]]
                if is_batch:
                    self.now, _, host, items = in_flight.popleft()
                    if items is host.batch:
                        host.batch, host.batch_at = [], -inf
                else:
                    self.now, _, host, sender, item = heappop(queue)
                    items = ((sender, item),)
                node, control = host.node, host.control
                if node is None or control is None:
                    continue
                if host.backlog is not None:
                    host.backlog += [partial(self._deliver, host, *each) for each in items]
                    continue
                slots, now = host.slots, host.offset_s + host.speed * self.now
                for sender, item in items:
                    if (slot := slots.get(sender)) is None or control.blocked:
                        self._deliver(host, sender, item)
                    else:
                        node.hear(slot, item, now)
                self.collect(host)

    def collect(self, host: Host) -> None:
        """Let a node compute, and take what it has put out: messages, its deadline and news."""
        node, control = host.node, host.control
        if node is None or control is None:
            return
        if node.ready and not host.computing:
            if host.log is None:
                self._compute(host, node)
            else:
                streams = sys.stdout, sys.stderr  # as contextlib would, in a tenth of the time
                sys.stdout = sys.stderr = host.log
                try:
                    if host.guest is None:
                        self._compute(host, node)
                    else:
                        host.guest.run(partial(self._compute, host, node))
                finally:
                    sys.stdout, sys.stderr = streams
                if monotonic() > self._next_call_at:
                    self.now_and_then()
                    self._next_call_at = monotonic() + NOW_AND_THEN_S
        if node.outbox:
            if self.network_faults or self.severed or control.blocked or self._clear_at:
                self._send_with_faults(host, node, control)
            else:
                arrival, routes, serial = self.now + LATENCY_S, host.routes, self._serial + 1
                self._serial += len(node.outbox)
                for slot, data in node.outbox:
                    if (other := routes[slot]).batch_at == arrival:
                        other.batch.append((host, data))
                    else:
                        other.batch, other.batch_at = [(host, data)], arrival
                        self._in_flight.append((arrival, serial, other, other.batch))
            node.outbox.clear()
        if node.deadline < host.alarm:
            host.alarm = node.deadline
            delay_s = max(0.0, (node.deadline - self.local_time(host)) / host.speed)
            self._later(delay_s, host, partial(self._fire_timer, host, node, node.deadline))
        if control.announced < node.journal.recorded:
            self.with_news[host] = None

    def _compute(self, host: Host, node: Node) -> None:
        for _ in range(MOST_STEPS):
            work, now = node.work, host.offset_s + host.speed * self.now
            self.steps += 1
            work.step(now)
            if len(_forks) > self._forks:
                exit_forked_child(work)
            if host.step_s is not None and (step_s := host.step_s()):
                host.computing = True
                self._later(step_s, host, partial(self._stepped, host, node, work))
                return
            node.stepped(work, now)
            if not node.ready:
                return
        self._later(MOST_STEPS * BUSY_STEP_S, host, lambda: None)
        self.with_news[host] = None

    def _send_with_faults(self, host: Host, node: Node, control: Control) -> None:
        network_faults, chance = self.network_faults or NetworkFaults(), self._random.random
        for slot, data in node.outbox:
            other = host.routes[slot]
            route = host, other
            if other.id in control.blocked or (host.id, other.id) in self.severed:
                continue
            arrival = self.now + LATENCY_S + network_faults.delay_s * chance()
            arrival = self._clear_at[route] = max(arrival, self._clear_at.get(route, 0.0))
            arrivals = [] if chance() < network_faults.loss else [arrival]
            if arrivals and chance() < network_faults.reordering:
                arrivals[0] += network_faults.stray_s * chance()
            if chance() < network_faults.duplication:
                arrivals.append(arrival + network_faults.stray_s * chance())
            for moment in arrivals:
                self._serial += 1
                heappush(self._queue, (moment, self._serial, other, host, data))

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
            shifts=plan.graph._shifts(host.id),
        )
        if self._user_code and (process := self._user_code.process):
            host.guest = Guest(process, f"node {host.id}", node_seed(plan.settings.seed, host.id))
        host.control = Control(host.node, _Introductions(partial(self._join, host)))
        host.alarm, host.computing = inf, False
        host.routes = [self.hosts[link.id] for link in host.node.links]
        host.slots = {other: slot for slot, other in enumerate(host.routes)}
        self.collect(host)

    def _later(self, delay_s: float, host: Host, action: Callable[[], None]) -> None:
        self._serial += 1
        heappush(self._queue, (self.now + delay_s, self._serial, host, None, action))

    def _deliver(self, host: Host, sender: Host | None, item: Any) -> None:
        if sender is None:
            item()
        elif host.node and host.control and sender.id not in host.control.blocked:
            self._join(host, sender.id)  # a caller shows its invitation
            host.node.hear(host.slots[sender], item, self.local_time(host))

    def _join(self, host: Host, name: str) -> None:
        other = self.hosts[name]
        if host.node and other not in host.slots:
            host.slots[other] = host.node.add_link(name).slot
            host.routes.append(other)
            self._later(LATENCY_S, host, partial(self._connection, host, other))

    def _callers(self, host: Host) -> list[Host]:
        added = (other for other in self.hosts.values() if host in other.slots)
        return [other for other in dict.fromkeys([*host.routes, *added]) if host in other.slots]

    def _stepped(self, host: Host, node: Node, work: EpochTask) -> None:
        if node is host.node:
            host.computing = False
            node.stepped(work, self.local_time(host))

    def _fire_timer(self, host: Host, node: Node, deadline: float) -> None:
        if node is host.node and deadline == host.alarm:
            host.alarm = inf
            node.wake(max(self.local_time(host), deadline))

    def _connection(self, host: Host, other: Host) -> None:
        if host.node is not None and other in host.slots:
            alive = other.node is not None
            host.node.set_reachable(host.slots[other], alive, self.local_time(host))
