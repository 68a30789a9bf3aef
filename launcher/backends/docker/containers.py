"""One container for each node, on one engine: seeing them, signalling them and reaching them.

This serves `--target compose`, which the user brings up, and `--backend docker`, which we do.
"""

from __future__ import annotations

import re
import shlex
import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import NamedTuple

from ....agents.protocol.reports import Report
from ....agents.protocol.requests import Request
from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ...model.plan import Plan
from ...model.run_folder import RunFolder
from ..base import Clock, NodeState, Runtime
from ..bundle import PORT, slugs
from ..control_client import ControlClient
from ..deployment import deployment_field
from ..listing import Listing
from ..socket_channel import SocketChannel, ask_until_answered
from . import engine, removal
from .engine import docker
from .port_probe import PortProbe

LOADING_S = 20.0
LOADING_S_A_NODE = 1.5
"""A container that has not answered is "starting" up to the age that these add up to: all the
others may be loading beside it."""
PROBE_S = 0.05
"""The time between probes of the ports of the nodes that are loading."""
STOP_ABOVE = 16
"""More nodes than this are told to stop before Docker removes them. It takes them a few at a time,
and after each loss the rest would solve again."""
STOP_S = 3.0
FREEZE_TRIES = 20
_PUBLISHED = re.compile(rf"(?:127\.0\.0\.1|0\.0\.0\.0):([0-9]+)->{PORT}/tcp")
_AGE = re.compile(r"Up (?:([0-9]+)|Less than a|About a) (second|minute)")


class _Container(NamedTuple):
    """One container, as `docker ps` lists it."""

    state: str
    age_s: float
    address: str | None
    """Its published port on the loopback, which is new each time that it joins the network."""

    @classmethod
    def listed(cls, state: str, status: str, ports: str) -> _Container:
        age, port = _AGE.match(status), _PUBLISHED.search(ports)
        age_s = int(age[1] or 1) * (60 if age[2] == "minute" else 1) if age else inf
        return cls(state, age_s, f"127.0.0.1:{port[1]}" if port else None)


class Containers:
    """What the runtime and the channel both know of one deployment's containers."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        self._graph, self._folder = plan.graph, folder
        self.listing = Listing(self._list)
        self.found: dict[str, _Container] | None = None
        """Each node's container, as it was last listed."""
        self.heard: dict[str, int] = {}
        """The latest incarnation of each node that has answered."""
        self._ended: dict[str, int | None] = {}
        """An incarnation of each node that is known to be over."""

    @cached_property
    def project(self) -> str:
        """The deployment's name, which is also that of its network."""
        return deployment_field(self._folder, "name")

    @cached_property
    def names(self) -> dict[str, str]:
        """The name of each node's container."""
        return {node: f"{self.project}-{own}" for node, own in slugs(self._graph).items()}

    def network_id(self) -> str | None:
        return next(iter(engine.owned("network", self.project)), None)

    def note_end(self, node: str) -> None:
        self._ended[node] = self.heard.get(node)

    def is_loading(self, node: str, container: _Container) -> bool:
        unheard = self.heard.get(node) == self._ended.get(node)
        return unheard and container.age_s < LOADING_S + LOADING_S_A_NODE * len(self.names)

    def _list(self) -> dict[str, _Container]:
        fields = "--format={{.Names}}\t{{.State}}\t{{.Status}}\t{{.Ports}}"
        lines = docker("ps", "--all", engine.label_filter(self.project), fields)
        rows = {name: rest for name, *rest in (line.split("\t") for line in lines)}
        return {v: _Container.listed(*rows[c]) for v, c in self.names.items() if c in rows}


class ContainerChannel(SocketChannel):
    """The channel to containers. It dials each node's published port, but only once the node
    listens behind it."""

    def __init__(self, folder: RunFolder, containers: Containers) -> None:
        super().__init__(folder)
        self._containers = containers
        self._held: dict[str, tuple[PortProbe, Request]] = {}
        """The requests for nodes that may not be listening yet."""

    def ask(self, node: str, request: Request) -> None:
        containers = self._containers
        if containers.found is None:
            containers.found = containers.listing.get()
        container = containers.found.get(node)
        if container is None or container.address is None:
            return
        if node in self._held or containers.is_loading(node, container):
            probe, earlier = self._held.get(node) or (PortProbe(len(containers.names)), request)
            self._held[node] = probe, earlier.merged(request)
        else:
            self._send(node, container.address, request)

    def replies(self, wait_s: float) -> list[tuple[str, Report]]:
        deadline = time.monotonic() + wait_s
        while True:
            for node, (probe, request) in list(self._held.items()):
                container = (self._containers.found or {}).get(node)
                if container and container.address and probe.is_open(container.address):
                    del self._held[node]
                    self._send(node, container.address, request)
            left_s = max(deadline - time.monotonic(), 0.0)
            replies = super().replies(min(left_s, PROBE_S) if self._held else left_s)
            self._containers.heard.update((node, reply.incarnation) for node, reply in replies)
            if replies or not self._held or left_s <= PROBE_S:
                return replies

    def drop_held(self, node: str) -> None:
        if held := self._held.pop(node, None):
            held[0].close()

    def close(self) -> None:
        for node in list(self._held):
            self.drop_held(node)
        super().close()

    def _send(self, node: str, address: str, request: Request) -> None:
        assert isinstance(self._transport, ControlClient)
        self._transport.move(node, address)
        super().ask(node, request)


class ContainerRuntime(Runtime):
    """The runtime of containers on one engine, whoever brought them up."""

    _cut_short = False
    """Whether Compose may have left the engine in mid-work."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self._containers = Containers(plan, folder)
        self.channel = ContainerChannel(folder, self._containers)
        self.clock = Clock()

    def states(self) -> dict[str, NodeState]:
        containers = self._containers
        found = containers.found = containers.listing.get()
        states = {}
        for node, name in containers.names.items():
            listed, place = found.get(node), {"container": name if node in found else None}
            if listed is None or listed.state not in ("running", "paused"):
                states[node] = NodeState("dead", place)
                containers.note_end(node)
                self.channel.drop_held(node)
            elif listed.state == "paused":
                states[node] = NodeState("paused", place)
            else:
                loading = containers.is_loading(node, listed)
                states[node] = NodeState("starting" if loading else "running", place)
            # A node wrongly taken for running only delays an answer. This one would be left out.
            if not states[node].may_answer:
                containers.listing.forget()
        return states

    def check_signal(self, nodes: Sequence[str]) -> None:
        if not engine.owned("container", self._containers.project):
            raise InputError(f"the containers are gone. To start them, {self.how_to_start()}")

    @abstractmethod
    def how_to_start(self) -> str:
        """What the user must do to start the containers."""

    def signal(self, action: str, node: str) -> None:
        containers = self._containers
        containers.listing.forget()
        name, state = containers.names[node], self.states()[node].state
        containers.listing.forget()
        if action == "pause":
            if state != "paused":
                _freeze(name)
        elif action == "resume":
            if state == "paused":
                docker("unpause", name)
        elif state != "dead":
            docker("kill", name)
            docker("wait", name)
        if action == "restart":
            containers.note_end(node)
            docker("start", name)

    def in_use(self) -> bool:
        return self._containers.network_id() is not None

    def advice_when_down(self) -> str:
        return f"To start it, {self.how_to_start()}"

    def down(self) -> None:
        containers = self._containers
        if self.folder.keeps_logs:
            removal.save_logs(containers.project, self.folder.logs)
        if len(containers.names) > STOP_ABOVE and not self._cut_short:
            with suppress(ClusterError, InputError):
                containers.listing.forget()
                nodes = [node for node, where in self.states().items() if where.may_answer]
                stop, wait_s = Request(stop=True), STOP_S + len(nodes) / 25
                ask_until_answered(self.channel, self.clock, nodes, stop, wait_s, len(nodes))
        self.channel.close()
        containers.listing.forget()
        try:
            removal.remove_project(containers.project, self._cut_short)
        except ClusterError as error:
            again = f"ohmesh down {shlex.quote(str(self.folder.path))}"
            raise ClusterError(f"{error}. To remove what is left, run `{again}`") from None


def _freeze(container: str) -> None:
    """Pause a container, in several tries. On a busy machine the kernel's freezer can outlast the
    OCI runtime's patience, which then thaws the container again."""
    for tries_left in reversed(range(FREEZE_TRIES)):
        try:
            docker("pause", container)
            return
        except ClusterError as error:
            if not tries_left or "unable to freeze" not in str(error):
                raise
