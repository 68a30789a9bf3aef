"""The ZeroMQ driver: drain the socket, wake the node, send, sleep until the next deadline."""

from __future__ import annotations

import json
import os
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import zmq
import zmq.backend

from ..jobs.registry import make_job, shared_settings
from ..jobs.resistances.parts import EdgeResistances
from ..jobs.shared_state import node_seed, reached_in
from ..protocol.control import Control
from ..protocol.epochs.node import EpochNode
from ..protocol.events import Event, Finished
from ..protocol.journal import Journal
from ..protocol.links.interface import Owner
from ..protocol.links.link import Terms
from ..protocol.links.wire_links import WireLinks
from ..protocol.reports import Report
from ..protocol.requests import Request
from ..protocol.settings import Settings
from ..protocol.wire import HEADER_BYTES, PeerError, unpack
from . import child_processes, standard_streams
from .allocator import prepare_for_mail
from .config import NodeConfig, split_address
from .connections import MAX_LINKS_ADDED, Connections
from .generators import ProcessSeeding
from .heartbeat_thread import HeartbeatThread
from .listener import GUEST, OPERATOR, Listener
from .stop_signals import StopSignals

NOBLOCK = int(zmq.NOBLOCK)
SEND: Any = zmq.backend.Socket.send  # without the Python wrapper, which only serves drafts
MAX_DRAIN = 1000
"""The most messages taken in one go, so that a flood cannot keep the node from its own
deadlines."""
STREAM_S = 0.04
"""The longest wait inside a receive, during which the node sees no other descriptor."""
MAX_STREAMING_S = 0.3
"""The longest stay in `_stream`. Then the other descriptors get their turn, however busy the node
is."""
MAX_STRETCH = 5
"""STREAM_S, MAX_STREAMING_S and the heartbeat thread's LOOK_S grow with a link timeout above the
default, up to this many times. On a crowded machine, which has such a timeout, a node's messages
come far apart, and each wake-up finds cold caches."""
DAY_S = 86_400
CLOCK_OFFSET = time.time() - time.monotonic()
"""Added to the monotonic clock, it gives a Unix time that never jumps. Forked nodes share it, even
if the clock is set between their starts."""


class Driver:
    """The event loop that runs one node on real sockets."""

    def __init__(
        self,
        config: NodeConfig,
        listening_fd: int | None = None,
        lifeline_fd: int | None = None,
        heeds_sigterm: bool = True,
    ) -> None:
        """The node stops when the pipe `lifeline_fd` closes, on SIGINT, and on a heeded SIGTERM."""
        settings, incarnation = config.settings, (int.from_bytes(os.urandom(8)) >> 2) + 1
        job, shared = make_job(settings, config.inputs), shared_settings(settings, config.inputs)
        journal = Journal(config.id, self._now(), self._now)
        owner = Owner(config.id, incarnation, settings, shared, journal)
        edges = {other.id: Terms(0, other.weight, other.shift) for other in config.neighbours}
        self._links = links = WireLinks(owner, edges)
        self.node = EpochNode(links, job, config.grace_s)
        if self.node.job.uses_mail:
            prepare_for_mail()
        self._seeding: ProcessSeeding | None = None
        if reached_in(config.settings).libraries:
            self._seeding = ProcessSeeding(node_seed(config.settings.seed, config.id))
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 2 * (len(config.neighbours) + MAX_LINKS_ADDED) + 16)
        self._selector = selectors.DefaultSelector()
        self._connections = Connections(links, config, self._context, self._selector, self._now)
        self._control = Control(self.node, self._connections)
        keys = {other.id: other.public_key for other in config.neighbours}
        admitted = {keys[link.id]: link.slot for link in links.all}
        admitted[config.operator_key] = OPERATOR
        self._listener = Listener(
            self._context,
            config,
            admitted,
            lambda: self._connections.invitations.guest.public,
            listening_fd,
        )
        stretch = min(max(config.settings.link_timeout_s / Settings.link_timeout_s, 1), MAX_STRETCH)
        self._stream_s, self._max_streaming_s = stretch * STREAM_S, stretch * MAX_STREAMING_S
        self._listener.router.set(zmq.RCVTIMEO, round(1000 * self._stream_s))
        self._heartbeats = HeartbeatThread(self.node, self._serve_during_step, self._now, stretch)
        self._selector.register(self._listener.router.fileno(), selectors.EVENT_READ, None)
        for monitor in (self._listener.zap, self._listener.failures):
            self._selector.register(monitor.fileno(), selectors.EVENT_READ, self._check_callers)
        self._signals = StopSignals(heeds_sigterm)
        self._selector.register(self._signals.fd, selectors.EVENT_READ, self._take_signals)
        if lifeline_fd is not None:
            self._selector.register(lifeline_fd, selectors.EVENT_READ, self._control.stop)
        self._port = split_address(config.listen)[1]
        self._addresses: list[object] = []
        """Those of the sockets given to `watch`."""
        self._forked = False
        """True in a child that the user's algorithm has forked."""

    def watch(self, readable: socket.socket, action: Callable[[], None]) -> None:
        """Have the node's own loop do this whenever the socket can be read."""
        self._selector.register(readable, selectors.EVENT_READ, action)
        self._addresses.append(readable.getsockname())

    def run(self) -> None:
        np.seterr(all="ignore")  # a peer's absurd numbers are refused, not warned about
        standard_streams.prepare_for_node()
        if self.node.job.prints:  # only users' code does, and only that starts processes
            child_processes.adopt_orphans()
            os.register_at_fork(after_in_child=self._after_fork)
        if self._seeding:
            self._seeding.start()
        # As a batch thread, this one lets libzmq's finish its round of sockets before taking over.
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        self._check_callers()
        self._heartbeats.start()
        while not self._control.stopping:
            if self._poll_once(in_step=False) and self.node.outcome.status == "solving":
                self._stream()
        self._close()

    def _poll_once(self, in_step: bool) -> bool:
        """One round of the event loop. True if a descriptor was ready soon after it, so that
        `_stream` may pay."""
        node, control = self.node, self._control
        busy = all(self._receive_one() for _ in range(MAX_DRAIN)) or in_step
        now = self._now()
        if now >= node.deadline:
            node.wake(now)
        if node.is_ready and not in_step:
            self._flush()
            now = self._step(now)
            busy = busy or node.is_ready or self._heartbeats.served
            self._heartbeats.served = False
        if control.announced < node.journal.recorded:
            self._announce(now)
            self._connections.redial_at = now  # a link may have gone down
            busy = True  # a send on the router can swallow its edge-triggered signal
        if now >= self._connections.redial_at:
            self._connections.redial(now, is_starting=not node.epoch)
        self._flush()
        busy = busy or control.announced < node.journal.recorded
        wait_s = 0 if busy else min(node.deadline, self._connections.redial_at, now + DAY_S) - now
        ready = self._selector.select(wait_s)
        for key, _ in ready:
            if key.data is not None:
                key.data()
        self._flush()
        return bool(ready) and self._now() - now < self._stream_s

    def _step(self, now: float) -> float:
        """Run one step of the job, during which the heartbeat thread may serve the links. Returns
        the time after it."""
        node, lock = self.node, self._heartbeats.lock
        work = node.take_work()
        if not self._heartbeats.active:
            self._heartbeats.activate()
        lock.release()
        awaited = work.step(now)
        if self._forked:
            child_processes.exit_forked_child(work)
        lock.acquire()
        now = time.monotonic() + CLOCK_OFFSET
        node.stepped(work, awaited, now)
        return now

    def _serve_during_step(self) -> None:
        self._poll_once(in_step=True)
        if self._control.stopping:  # the step may never end
            self._close()
            os._exit(0)

    def _close(self) -> None:
        self._connections.close()
        self._listener.close(linger_ms=2000)  # long enough to acknowledge a stop on a busy machine
        self._context.term()
        child_processes.end_children()

    def _after_fork(self) -> None:
        """Runs in a child that the user's algorithm has forked."""
        if not self._forked:
            self._forked = True
            child_processes.drop_sockets(self._owns)

    def _owns(self, found: socket.socket) -> bool:
        """Whether a socket is the node's. ZeroMQ does not tell, so its addresses must."""
        own = found.getsockname()
        if found.family not in (socket.AF_INET, socket.AF_INET6):
            return own in self._addresses
        dialled = (dialer.peer for dialer in self._connections.dialers)
        return own[1] == self._port or found.getpeername()[:2] in dialled

    def _now(self) -> float:
        return time.monotonic() + CLOCK_OFFSET

    def _take_signals(self) -> None:
        if self._signals.arrived():
            self._control.stop()

    def _stream(self) -> None:
        """While messages come thick and fast, wait in the receive itself: half the system calls.

        A busy node spends its time here, just after a wake-up and so with cold caches, where each
        call counts. That is why the usual case of `_receive_one` is written out.
        """
        node, journal, links = self.node, self.node.journal, self._links
        receive, routes, clock = self._listener.router.recv, self._listener.routes, time.monotonic
        now, recorded, heartbeats = self._now(), self._control.announced, self._heartbeats
        may_stream, wait_s = heartbeats.active and not self._control.blocked, self._stream_s
        end = now + self._max_streaming_s if may_stream else now
        while now < end and now + wait_s < node.deadline and recorded == journal.recorded:
            if not all(node.awaited):
                try:
                    route = receive()
                    data = receive(NOBLOCK) if route in routes else None
                except zmq.Again:
                    return
                now = clock() + CLOCK_OFFSET
                if data is None or len(data) < HEADER_BYTES:
                    return self._dispatch(route, data)
                links.hear(routes[route], data, now)
            if all(node.awaited):
                now = self._step(now)
                if heartbeats.served:
                    end = now
            if links.outbox:
                self._flush()

    def _receive_one(self) -> bool:
        """Hand the node one message, if one is waiting."""
        try:
            self._dispatch(self._listener.router.recv(NOBLOCK), None)
        except zmq.Again:
            return False
        return True

    def _dispatch(self, route: bytes, data: bytes | None) -> None:
        """Deal with a message whose routing id has been read, and perhaps its next frame."""
        slot, route, data = self._listener.finish(route, data)
        node, now = self.node, self._now()
        try:
            if data is None:
                raise PeerError("a message in several parts")
            if slot == OPERATOR:
                request = Request.decode(unpack(data))
                self._reply(route, self._control.handle(route, request, now))
            elif slot == GUEST:
                self._listener.bind(route, self._connections.greet(data))
            elif self._links.all[slot].id not in self._control.blocked:
                self._links.hear(slot, data, now)
        except PeerError as error:
            stranger = "operator" if slot == OPERATOR else "unknown"
            peer = self._links.all[slot].id if slot >= 0 else stranger
            node.journal.reject(now, peer, str(error))

    def _flush(self) -> None:
        outbox, dialers, blocked = (
            self._links.outbox,
            self._connections.dialers,
            self._control.blocked,
        )
        for slot, data in outbox:  # a failure may lengthen the outbox as we go
            dealer = dialers[slot].socket
            if dealer is not None and not (blocked and self._links.all[slot].id in blocked):
                try:
                    SEND(dealer, data, NOBLOCK)
                except zmq.Again:
                    self._links.set_reachable(slot, False, self._now())
        outbox.clear()

    def _reply(self, route: bytes, report: Report) -> None:
        self._listener.router.send_multipart([route, report.pack()], NOBLOCK)

    def _announce(self, now: float) -> None:
        events = self.node.journal.events_since(self._control.announced)
        self._log(events)
        for route, report in self._control.news(now):
            self._reply(route, report)

    def _log(self, events: list[Event]) -> None:
        """One JSON object a line, on standard error. A full disk must not stop the node."""
        node = self.node
        for event in events:
            line = {"node": node.id, **event.encode()}
            if isinstance(event, Finished) and event.epoch == node.epoch:
                answers = node.outcome.answers
                if answers and (own := answers[-1].part(EdgeResistances)):
                    pairs = zip(node.net.neighbours, own.resistances.tolist(), strict=True)
                    line["estimates" if own.are_estimates else "resistances"] = dict(pairs)
            with suppress(OSError):
                os.write(2, (json.dumps(line) + "\n").encode())

    def _check_callers(self) -> None:
        for reason in self._listener.check_callers():
            self.node.journal.reject(self._now(), "unknown", reason)
