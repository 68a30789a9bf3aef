"""Nodes on the user's own machines, of which we have only the addresses."""

from __future__ import annotations

import secrets
import shlex
from contextlib import suppress
from functools import partial
from typing import TypedDict

from ....agents.protocol.requests import Request
from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ...model.plan import Keys, Plan
from ...model.run_folder import RunFolder
from ...model.stored_state import OPERATOR, STATE, Record, StoredDeployment
from ...text.formatting import counted, listed
from ..base import MayStillRun, NodeState
from ..bundle import new_name
from ..deployment import DeployedRuntime, DeployOptions, Draft
from ..socket_channel import SocketChannel, dial_directly
from .systemd_files import MAX_CREDENTIAL_BYTES, host_files

LOOK_S = 3.0
STOP_S = 10.0


class _Stopped(TypedDict, total=False):
    """The run folder's record of a `down` that some nodes did not answer."""

    nodes: list[str]
    """Those that did, and so will not answer the next one."""


STOPPED = Record[_Stopped]("stopped")


class HostsRuntime(DeployedRuntime):
    """`--target hosts`: a config and a systemd unit for each node. It cannot see their processes,
    so it asks the nodes themselves."""

    how_to_signal = "use `systemctl kill` or `systemctl restart` on its machine"

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self.channel: SocketChannel = SocketChannel(folder)

    @classmethod
    def draft(
        cls, plan: Plan, keys: Keys, options: DeployOptions, earlier: StoredDeployment
    ) -> Draft:
        from ..host_table import read_places

        if not options.hosts:
            raise InputError("--target hosts needs --hosts FILE, a table of node and address")
        if options.image:
            raise InputError("--target hosts runs no containers: leave out --image")
        # New units under the old names replace the old ones on the machines.
        name = earlier["name"] if earlier.get("target") == "hosts" else new_name()
        places = read_places(plan.graph, options.hosts, options.encoding)
        bundle, notices = host_files(plan, keys, name, places), []
        if large := sum(len(text) > MAX_CREDENTIAL_BYTES for text in bundle.files.values()):
            notices.append(
                f"systemd's LoadCredential takes 1 MB, which is too little for "
                f"{counted(large, 'config')}. Their units copy them to a private folder in /run"
            )
        return Draft(name, bundle, notices)

    def how_to_start(self) -> str:
        return (
            f"copy each folder in {shlex.quote(str(self.folder.path / 'hosts'))} to its machine, "
            "and there run, as root: install -D -m 600 -t /etc/ohmesh *.json && "
            "install -m 644 *.service /etc/systemd/system && systemctl enable --now *.service"
        )

    def life(self) -> str | None:
        state = self.folder.read(STATE)
        if not state.get("down"):
            return state.get("life", "first")
        self.folder.forget(STOPPED)
        return secrets.token_hex(4) if self.in_use() else None

    def in_use(self) -> bool:
        return bool(self.channel.ask_until_answered(self.plan.graph.nodes, Request(), LOOK_S, 1))

    def states(self) -> dict[str, NodeState]:
        contacts = self.folder.read(OPERATOR).get("contacts", {})
        addresses = {node: contact["address"] for node, contact in contacts.items()}
        return {
            v: NodeState("unknown", {"address": addresses.get(v)}) for v in self.plan.graph.nodes
        }

    def down(self) -> None:
        nodes = self.plan.graph.nodes
        if self.folder.read(STATE).get("down"):
            return
        # A node may exit before its reply is read, and that reply is all that shows its end.
        channel = SocketChannel(self.folder, partial(dial_directly, immediate=False))
        stopped = channel.stop(nodes, STOP_S + len(nodes) / 100)
        earlier = set(self.folder.read(STOPPED).get("nodes", ()))
        if not earlier & stopped:  # or else the nodes have been started again since
            stopped |= earlier
        if not (silent := [node for node in nodes if node not in stopped]):
            self.folder.forget(STOPPED)
            return
        with suppress(ClusterError):  # the disk may be full
            self.folder.write(STOPPED, _Stopped(nodes=sorted(stopped)))
        raise MayStillRun(
            f"no answer came from {counted(len(silent), 'node')}, which may still run: "
            f"{listed(silent, len(silent))}. Give `ohmesh down` again when they can be reached; "
            "or stop them on their hosts, and give `ohmesh down --force`"
        )
