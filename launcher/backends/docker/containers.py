"""One container for each node, on one engine: seeing them, signalling them and reaching them.

This serves `--target compose`, which the user brings up, and `--backend docker`, which we do.
"""

from __future__ import annotations

import re
import shlex
import time
from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

from ....agents.protocol.reports import Report
from ....agents.protocol.requests import Request
from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ...model.plan import Plan
from ...model.run_folder import RunFolder
from ..base import NodeState, Runtime
from ..bundle import PORT, slugs
from ..control_client import ControlClient
from ..deployment import deployment_field
from ..listing import Listing
from ..socket_channel import SocketChannel
from . import engine, removal
from .engine import docker
from .port_probe import PortProbe

LOADING_S = 20.0
LOADING_S_A_NODE = 1.5
"""A container that has not answered is "starting" up to the age that these add up to: all the
others may be loading beside it."""
PROBE_S = 0.05
"""The time between probes of the ports of the nodes that are loading."""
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


class ContainerChannel(SocketChannel):
    """The channel to containers. It dials each node's published port, but only once the node
    listens behind it."""

    def __init__(
        self, folder: RunFolder, listing: Listing[dict[str, _Container]], nodes: int
    ) -> None:
        super().__init__(folder)
        self._listing, self._nodes = listing, nodes
        self.found: dict[str, _Container] | None = None
        """Each node's container, as it was last listed."""
        self._held: dict[str, tuple[PortProbe, Request]] = {}
        """The requests for nodes that may not be listening yet."""

    def is_loading(self, node: str, container: _Container) -> bool:
        is_young = container.age_s < LOADING_S + LOADING_S_A_NODE * self._nodes
        return is_young and self.is_unheard(node)

    def ask(self, node: str, request: Request) -> None:
        if self.found is None:
            self.found = self._listing.get()
        container = self.found.get(node)
        if container is None or container.address is None:
            return
        if node in self._held or self.is_loading(node, container):
            probe, earlier = self._held.get(node) or (PortProbe(self._nodes), request)
            self._held[node] = probe, earlier.merged(request)
        else:
            self._send(node, container.address, request)

    def replies(self, wait_s: float) -> list[tuple[str, Report]]:
        deadline = time.monotonic() + wait_s
        while True:
            for node, (probe, request) in list(self._held.items()):
                container = (self.found or {}).get(node)
                if container and container.address and probe.is_open(container.address):
                    del self._held[node]
                    self._send(node, container.address, request)
            left_s = max(deadline - time.monotonic(), 0.0)
            replies = super().replies(min(left_s, PROBE_S) if self._held else left_s)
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
        self._listing = Listing(self._list)
        self.channel: ContainerChannel = ContainerChannel(
            folder, self._listing, len(plan.graph.nodes)
        )

    @cached_property
    def project(self) -> str:
        """The deployment's name, which is also that of its network."""
        return deployment_field(self.folder, "name")

    @cached_property
    def names(self) -> dict[str, str]:
        """The name of each node's container."""
        return {node: f"{self.project}-{own}" for node, own in slugs(self.plan.graph).items()}

    def _list(self) -> dict[str, _Container]:
        fields = "--format={{.Names}}\t{{.State}}\t{{.Status}}\t{{.Ports}}"
        lines = docker("ps", "--all", engine.label_filter(self.project), fields)
        rows = {name: rest for name, *rest in (line.split("\t") for line in lines)}
        return {v: _Container.listed(*rows[c]) for v, c in self.names.items() if c in rows}

    def states(self) -> dict[str, NodeState]:
        found = self.channel.found = self._listing.get()
        states = {}
        for node, name in self.names.items():
            listed, place = found.get(node), {"container": name if node in found else None}
            if listed is None or listed.state not in ("running", "paused"):
                states[node] = NodeState("dead", place)
                self.channel.note_end(node)
                self.channel.drop_held(node)
            elif listed.state == "paused":
                states[node] = NodeState("paused", place)
            else:
                loading = self.channel.is_loading(node, listed)
                states[node] = NodeState("starting" if loading else "running", place)
            # A node wrongly taken for running only delays an answer. This one would be left out.
            if not states[node].may_answer:
                self._listing.forget()
        return states

    def check_signal(self, nodes: Sequence[str]) -> None:
        if not engine.owned("container", self.project):
            raise InputError(f"the cluster's containers are gone. {self.advice_when_down()}")

    def signal(self, action: str, node: str) -> None:
        self._listing.forget()
        name, state = self.names[node], self.states()[node].state
        self._listing.forget()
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
            self.channel.note_end(node)
            docker("start", name)

    def in_use(self) -> bool:
        return bool(engine.owned("network", self.project))

    def down(self) -> None:
        if self.folder.keeps_logs:
            removal.save_logs(self.project, self.folder.logs)
        self.channel.close()
        self._listing.forget()
        try:
            removal.remove_project(self.project, self._cut_short)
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
