"""Nodes on the user's own machines, of which we have only the addresses."""

from __future__ import annotations

import secrets
import shlex
import sys
import time
from collections.abc import Mapping
from typing import Any

from ..text.names import listed, printable
from .deployed import Deployment

LOOK_S = 3.0
STOP_S = 10.0
ASK_AGAIN_S = 0.5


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
        return bool(self._answering({}, LOOK_S, enough=1))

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
        stopped = self._answering({"stop": True}, STOP_S + len(nodes) / 100, enough=len(nodes))
        if silent := [node for node in nodes if node not in stopped]:
            text = (
                f"Notice: no answer from {listed(silent)}. If they run, stop them on their hosts."
            )
            print(printable(text), file=sys.stderr)

    def _answering(self, request: Mapping[str, Any], wait_s: float, enough: int) -> set[str]:
        """The nodes that acknowledge this request."""
        serial = int(self.now() * 1e6)  # as Monitor numbers its own
        heard: set[str] = set()
        ask_at = time.monotonic()
        deadline = ask_at + wait_s
        while len(heard) < enough and (now := time.monotonic()) < deadline:
            if now >= ask_at:
                ask_at = now + ASK_AGAIN_S
                for node in set(self.plan.graph.nodes) - heard:
                    self.ask(node, {**request, "serial": serial})
            heard.update(v for v, reply in self.replies(0.05) if reply.get("serial") == serial)
        # A node sends each event once a connection, so whoever watches next needs new ones.
        self.release()
        return heard
