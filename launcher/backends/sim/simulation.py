"""A discrete-event simulator that drives every node in one process, in seeded virtual time."""

from __future__ import annotations

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from math import inf
from random import Random
from time import monotonic
from typing import Any, NamedTuple, TextIO

import numpy as np

from ....agents.jobs.registry import make_job, shared_settings
from ....agents.jobs.shared_state import node_seed
from ....agents.protocol.control import Control
from ....agents.protocol.epochs.neighbourhood import NEVER
from ....agents.protocol.epochs.node import EpochNode
from ....agents.protocol.journal import Journal
from ....agents.protocol.links.interface import Links, Owner
from ....agents.protocol.links.link import Terms
from ....agents.protocol.reports import Report
from ....agents.protocol.requests import Contact, Request
from ....agents.sockets.child_processes import exit_forked_child
from ...model.isolation.shared_process import Guest
from ...model.plan import Plan
from .user_code import UserCode

LATENCY_S = 5e-4
LONGEST_DIAL_S = 0.1
"""The neighbours of a restarted node reach it within this time, each at its own moment."""
GRACE_S = 2.0
MOST_STEPS = 500
"""The most steps that a node takes in a row. One that needs no message must let time pass too, or
nothing could end its loop."""
BUSY_STEP_S = 1e-4
NOW_AND_THEN_S = 0.5
_OPERATOR = b"operator"
_forks = 0
"""It grows in each forked child. Asking for the pid at every step would be a system call."""


def _count_fork() -> None:
    global _forks
    _forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)


@dataclass(slots=True, eq=False)
class Host:
    """The machine of one node, which lasts through the node's lives."""

    id: str
    index: int
    control: Control | None = None
    node: EpochNode | None = None
    is_paused: bool = False
    alarm: float = inf
    """The node's deadline for which a timer is set."""
    log: TextIO | None = None
    """Where its node's printing goes."""
    guest: Guest | None = None
    """Its node's own state, if the node's code can reach any that the process has only one of."""


class _Introductions(NamedTuple):
    """In the simulator a node needs no invitation to call another."""

    call: Callable[[str], None]

    def invite(self, contact: Contact) -> object:
        return True

    def accept(self, contact: Contact, invitation: object) -> None:
        self.call(contact.id)


class Simulation(ABC):
    """The hosts, and the queue of what is due at them. A subclass adds the network between them."""

    def __init__(self, plan: Plan, user_code: UserCode | None = None) -> None:
        """With `user_code`, each node has its own log and state, and steps only within its
        `running`."""
        self.plan, self._user_code = plan, user_code
        self.now = 0.0
        self.effort = 0
        """How many messages, timers, steps and requests there have been."""
        self.with_news: dict[Host, None] = {}
        """The hosts whose journals have news. `run` returns when there is one."""
        self.now_and_then: Callable[[], None] = lambda: None
        """Called between the steps of users' code, by the wall clock. It must not affect them."""
        self.hosts = {node: Host(node, k) for k, node in enumerate(plan.graph.nodes)}
        self._random = Random(f"simulation {plan.settings.seed}")
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = 0
        self._next_call_at = monotonic() + NOW_AND_THEN_S
        self._forks = _forks
        for host in self.hosts.values():
            host.log = user_code.log(host.index, host.id) if user_code else None
            self._boot(host)

    # What the operator does

    def kill(self, name: str) -> None:
        host = self.hosts[name]
        if host.node is not None:
            self._close(host)
            self._disturbed(host)

    def restart(self, name: str) -> None:
        self.kill(name)
        self._boot(host := self.hosts[name])
        self._restarted(host)

    def pause(self, name: str) -> None:
        host = self.hosts[name]
        if host.node is not None:
            host.is_paused = True
            self._disturbed(host)

    def resume(self, name: str) -> None:
        host = self.hosts[name]
        if host.is_paused:
            host.is_paused, host.alarm = False, inf
            self._disturbed(host)
            self.attend(host)

    def ask(self, name: str, request: Request) -> Report | None:
        """A node's reply, unless it is dead or paused. It takes no step meanwhile."""
        host = self.hosts[name]
        self.effort += 1
        if host.control is None or host.is_paused:
            return None
        report = host.control.handle(_OPERATOR, request, self.local_time(host))
        if request.block is not None:
            self._disturbed(host)
        self.attend(host)
        return report

    def news(self) -> list[tuple[str, Report]]:
        """Take the reports that the nodes send unasked."""
        hosts, self.with_news = self.with_news, {}
        return [
            (host.id, report)
            for host in hosts
            if host.control is not None
            for _, report in host.control.news(self.local_time(host))
        ]

    def run(self, until: float, most_effort: int = 20_000) -> None:
        """Go on to this time, but stop early for news, or after so much effort."""
        queue, last = self._queue, self.effort + most_effort
        with np.errstate(all="ignore"):
            while not self.with_news and self.effort < last:
                if not queue or queue[0][0] > until:
                    self.now = max(self.now, until)
                    return
                self.now, _, action = heappop(queue)
                self.effort += 1
                action()

    def close(self) -> None:
        for host in self.hosts.values():
            self._close(host)
            if host.log:
                host.log.flush()

    # What the network must add

    @abstractmethod
    def _make_links(self, host: Host, owner: Owner, edges: Mapping[str, Terms]) -> Links[Any]: ...

    @abstractmethod
    def _call(self, host: Host, name: str) -> None:
        """Have a node call one that is to become its neighbour."""

    @abstractmethod
    def _disturbed(self, host: Host) -> None:
        """This node has been killed, paused or resumed, or told which neighbours are cut."""

    @abstractmethod
    def _restarted(self, host: Host) -> None: ...

    # Running the nodes

    def local_time(self, host: Host) -> float:
        return self.now

    def later(self, delay_s: float, action: Callable[[], None]) -> None:
        self._serial += 1
        heappush(self._queue, (self.now + delay_s, self._serial, action))

    def attend(self, host: Host) -> None:
        """See to a node that has been handed something: to its timer, its news and its next
        step."""
        if (node := host.node) is None or host.control is None:
            return
        due = self.now if node.is_ready else node.deadline
        if due < host.alarm:
            host.alarm = due
            self.later(max(due - self.now, 0.0), partial(self._ring, host, node, due))
        if host.control.announced < node.journal.recorded:
            self.with_news[host] = None

    def compute(self, hosts: Iterable[Host]) -> None:
        """Let those of these running nodes that are ready take their steps."""
        streams = sys.stdout, sys.stderr  # as contextlib would, in a tenth of the time
        try:
            for host in hosts:
                node = host.node
                if node is not None and all(node.awaited):
                    if host.log is not None:
                        sys.stdout = sys.stderr = host.log
                    if host.guest is None:
                        self._take_steps(host, node)
                    else:
                        host.guest.run(partial(self._take_steps, host, node))
        finally:
            if self._user_code:
                sys.stdout, sys.stderr = streams
        if self._user_code and monotonic() > self._next_call_at:
            self.now_and_then()
            self._next_call_at = monotonic() + NOW_AND_THEN_S

    def _take_steps(self, host: Host, node: EpochNode) -> None:
        now, journal, steps = self.now, node.journal, 0
        recorded = journal.recorded
        while steps < MOST_STEPS:
            steps += 1
            work = node.work
            awaited = work.step(now)
            if _forks != self._forks:
                exit_forked_child(work)
            node.stepped(work, awaited, now)
            if not all(node.awaited):
                break
        else:
            node.awaited, node.alarm = NEVER, now + MOST_STEPS * BUSY_STEP_S
            self.with_news[host] = None
        self.effort += steps
        alarm = host.alarm
        if node.alarm < alarm or node.links.deadline < alarm or journal.recorded != recorded:
            self.attend(host)

    def _ring(self, host: Host, node: EpochNode, due: float) -> None:
        if node is host.node and due == host.alarm and not host.is_paused:
            host.alarm = inf
            node.wake(max(self.now, due))
            self.compute((host,))
            self.attend(host)

    def _boot(self, host: Host) -> None:
        plan, inputs = self.plan, self.plan.inputs.get(host.id, {})
        job, shared = make_job(plan.settings, inputs), shared_settings(plan.settings, inputs)
        incarnation = self._random.getrandbits(62) + 1
        journal = Journal(host.id, self.local_time(host))
        shifts = plan.graph._shifts(host.id) or {}
        edges = {
            other: Terms(0, weight, shifts.get(other, 0.0))
            for other, weight in plan.graph.neighbours[host.id].items()
        }
        owner = Owner(host.id, incarnation, plan.settings, shared, journal)
        host.node = EpochNode(self._make_links(host, owner, edges), job, GRACE_S)
        host.control = Control(host.node, _Introductions(partial(self._call, host)))
        if self._user_code and (process := self._user_code.process):
            host.guest = Guest(process, f"node {host.id}", node_seed(plan.settings.seed, host.id))
        host.alarm = inf
        self.attend(host)

    def _close(self, host: Host) -> None:
        if host.node is not None:  # or the garbage collector would close its job, amid other code
            with redirect_stdout(host.log or sys.stdout), redirect_stderr(host.log or sys.stderr):
                if host.guest and self._user_code:
                    self._user_code.close_guest(host.guest, host.node.close)
                else:
                    host.node.close()
        host.node = host.control = host.guest = None
        host.is_paused = False
