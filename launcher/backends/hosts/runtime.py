"""Nodes on the user's own machines, of which we have only the addresses."""

from __future__ import annotations

import secrets
import shlex
import sys
from typing import Any

from ...text.names import listed, printable
from ..deployment import Deployment

LOOK_S = 3.0
STOP_S = 10.0


class HostsBackend(Deployment):
    how_to_injure = "use `systemctl kill` or `systemctl restart` on its machine"

    def how_to_start(self) -> str:
        return (
            f"copy each folder in {shlex.quote(str(self.folder.path / 'hosts'))} to its machine, "
            "and there run, as root: install -D -m 600 -t /etc/ohmesh *.json && "
            "install -m 644 *.service /etc/systemd/system && systemctl enable --now *.service"
        )

    def life(self) -> str | None:
        state = self.folder.read("state")
        if not state.get("down"):
            return str(state.get("life", "first"))
        return secrets.token_hex(4) if self.in_use() else None

    def in_use(self) -> bool:
        return bool(self._answering(self.plan.graph.nodes, {}, LOOK_S, enough=1))

    def states(self) -> dict[str, dict[str, Any]]:
        contacts = self.folder.read("operator").get("contacts", {})
        return {
            node: {"state": "unknown", "address": contacts.get(node, {}).get("address")}
            for node in self.plan.graph.nodes
        }

    def down(self) -> None:
        nodes = self.plan.graph.nodes
        if self.folder.read("state").get("down"):
            return
        stopped = self._answering(nodes, {"stop": True}, STOP_S + len(nodes) / 100, len(nodes))
        if silent := [node for node in nodes if node not in stopped]:
            text = (
                f"Notice: no answer from {listed(silent)}. If they run, stop them on their hosts."
            )
            print(printable(text), file=sys.stderr)
