"""Simulated networks with faults that ohmesh is not told of: one for each kind of links."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from heapq import heappush
from math import inf
from random import Random
from unittest.mock import patch

from ohmesh.agents.protocol.links.link import Terms
from ohmesh.agents.protocol.links.wire_links import WireLinks
from ohmesh.launcher.backends.sim import backend
from ohmesh.launcher.backends.sim.direct_network import DirectNetwork
from ohmesh.launcher.backends.sim.simulation import (
    BUSY_STEP_S,
    LATENCY_S,
    LONGEST_DIAL_S,
    MOST_STEPS,
    Simulation,
)


@dataclass(frozen=True)
class Weather:
    """The delays, losses, duplicates and reordering that a network adds to its usual latency."""

    delay_s: float = 0.0
    """Each message is held for up to this long, but keeps its place on its link."""
    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0
    stray_s: float = 0.1
    """A duplicate or a reordered message is held for up to this long, and may be overtaken."""


class WireNetwork(Simulation):
    """The links of real nodes, with their headers, frames and heartbeats, in virtual time."""

    def __init__(self, plan, user_code=None, drift=0.0):
        """With `drift`, each clock is that share too fast or slow at most, and wrongly set."""
        self.weather = None
        self.severed = set()
        """(from, to): the directions in which nothing gets through."""
        self.step_s = {}
        """For a slow node, a function that says how long its next step takes."""
        random = Random(f"clocks {plan.settings.seed}")
        self._clocks = {
            node: (1 + random.uniform(-drift, drift), random.uniform(0, 1e4) * bool(drift))
            for node in plan.graph.nodes
        }
        self._backlogs = {node: [] for node in plan.graph.nodes}
        self._computing, self._clear_at = set(), {}
        super().__init__(plan, user_code)
        for host in self.hosts.values():
            self._dial(host)

    def sever(self, directions):
        self.severed |= directions

    def mend(self, directions):
        self.severed -= directions

    def crash_silently(self, name):
        """As with its machine: its connections are not reset."""
        self._close(self.hosts[name])
        self._backlogs[name].clear()

    def restart(self, name):
        if self.hosts[name].node is None:
            self._disturbed(self.hosts[name])
        super().restart(name)

    def local_time(self, host):
        speed, offset_s = self._clocks[host.id]
        return offset_s + speed * self.now

    def attend(self, host):
        if (node := host.node) is None:
            return
        for slot, data in node.links.outbox:
            self._send(host, self.hosts[node.links.all[slot].id], data)
        node.links.outbox.clear()
        now = self.local_time(host)
        if (
            due := now if node.is_ready and node not in self._computing else node.deadline
        ) < host.alarm:
            host.alarm = due
            delay_s = max(due - now, 0.0) / self._clocks[host.id][0]
            self.later(delay_s, partial(self._ring, host, node, due))
        if host.control.announced < node.journal.recorded:
            self.with_news[host] = None

    def _ring(self, host, node, due):
        if node is host.node and due == host.alarm and not host.is_paused:
            host.alarm = inf
            node.wake(max(self.local_time(host), due))
            self.compute([host])
            self.attend(host)

    def _take_steps(self, host, node):
        for _ in range(MOST_STEPS):
            if not node.is_ready or node in self._computing:
                return
            work, now = node.take_work(), self.local_time(host)
            awaited = work.step(now)
            self.effort += 1
            if host.id in self.step_s and (step_s := self.step_s[host.id]()):
                self._computing.add(node)
                return self._at(host, step_s, partial(self._stepped, host, node, work, awaited))
            node.stepped(work, awaited, now)
        self._computing.add(node)
        self._at(host, MOST_STEPS * BUSY_STEP_S, partial(self._computing.remove, node))
        self.with_news[host] = None

    def _stepped(self, host, node, work, awaited):
        self._computing.remove(node)
        if node is host.node:
            node.stepped(work, awaited, self.local_time(host))

    def _send(self, host, other, data):
        if other.id in host.control.blocked or (host.id, other.id) in self.severed:
            return
        weather, chance = self.weather or Weather(), self._random.random if self.weather else float
        arrival = self.now + LATENCY_S + weather.delay_s * chance()
        arrival = self._clear_at[host, other] = max(arrival, self._clear_at.get((host, other), 0))
        arrivals = [] if chance() < weather.loss else [arrival]
        if arrivals and chance() < weather.reordering:
            arrivals[0] += weather.stray_s * chance()
        if chance() < weather.duplication:
            arrivals.append(arrival + weather.stray_s * chance())
        hear = partial(self._do, other, partial(self._hear, other, host, data))
        for moment in arrivals:
            self._serial += 1
            heappush(self._queue, (moment, self._serial, hear))

    def _hear(self, host, sender, data):
        if sender.id not in host.control.blocked:
            self._call(host, sender.id)  # a caller shows its invitation
            links = host.node.links
            links.hear(links.by_id[sender.id].slot, data, self.local_time(host))

    def _at(self, host, delay_s, action):
        self.later(delay_s, partial(self._do, host, action))

    def _do(self, host, action):
        if host.is_paused:
            self._backlogs[host.id].append(action)
        elif host.node is not None:
            action()
            self.compute([host])
            self.attend(host)

    def _make_links(self, host, owner, edges):
        return WireLinks(owner, edges)

    def _call(self, host, name):
        if name not in host.node.links.by_id:
            host.node.links.add(name, Terms())
            self._at(host, LATENCY_S, partial(self._connection, host, self.hosts[name]))

    def _disturbed(self, host):
        if host.node is None:
            self._backlogs[host.id].clear()
            for other in self._callers(host):
                self._at(other, LATENCY_S, partial(self._connection, other, host, False))
        elif not host.is_paused:
            backlog, self._backlogs[host.id] = self._backlogs[host.id], []
            for action in backlog:
                action()

    def _restarted(self, host):
        self._dial(host)
        for other in self._callers(host):
            delay_s = self._random.uniform(LATENCY_S, LONGEST_DIAL_S)
            self._at(other, delay_s, partial(self._connection, other, host))

    def _dial(self, host):
        for name in host.node.links.by_id:
            self._at(host, LATENCY_S, partial(self._connection, host, self.hosts[name]))

    def _callers(self, host):
        return [to for to in self.hosts.values() if to.node and host.id in to.node.links.by_id]

    def _connection(self, host, other, may_work=True):
        if link := host.node.links.by_id.get(other.id):
            works = may_work and other.node is not None
            host.node.links.set_reachable(link.slot, works, self.local_time(host))


class SeverableNetwork(DirectNetwork):
    """The simulator's own links, which can also be cut in one direction, and without a word."""

    def __init__(self, plan, user_code=None):
        self.severed = set()
        super().__init__(plan, user_code)

    def sever(self, directions):
        self._set_severed(self.severed | directions)

    def mend(self, directions):
        self._set_severed(self.severed - directions)

    def crash_silently(self, name):
        self.pause(name)

    def _set_severed(self, directions):
        changed, self.severed = self.severed ^ directions, directions
        for sender, _ in sorted(changed):
            self._disturbed(self.hosts[sender])

    def _is_cut(self, sender, receiver):
        return (sender.id, receiver.id) in self.severed or super()._is_cut(sender, receiver)


NETWORKS = {"wire": WireNetwork, "direct": SeverableNetwork}


@contextmanager
def simulating(links):
    """Within it, `backend="sim"` runs on this kind of links."""
    with patch.object(backend, "DirectNetwork", NETWORKS[links]):
        yield
