"""The way to the nodes from outside the cluster: a relay, run by `kubectl exec` in an idle pod."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable
from dataclasses import replace

from ...model.errors import ClusterError
from ...model.stored_state import OperatorKeys
from ..control_client import Encoded
from ..relay import ENTRY_POINT, WITH_HEARTBEATS, Relay
from .kubectl import Kubectl, Refused, gist, labelled
from .manifests import CONTAINER, Manifests, relay_needs
from .pods import Pod, await_running, list_pods
from .removal import delete_at_once

CREATE_S = 300.0
"""The longest wait for a new relay pod, whose machine may have to pull the image."""
EXEC_S = 15.0
TRIES = 3
SETTLED_S = 60.0
"""A relay that has lasted this long has its next failures counted afresh."""


class _RelayLost(ClusterError):
    """The relay has ended, or has fallen silent."""


def exec_in(pod: str, *command: str) -> list[str]:
    """The arguments for `kubectl` that run a command in a pod of ours."""
    return ["exec", "--stdin", f"--container={CONTAINER}", pod, "--", *command]


def create_relay_pod(
    kubectl: Kubectl,
    manifests: Manifests,
    nodes: int,
    keep_waiting: Callable[[], bool],
    avoid: frozenset[str] = frozenset(),
) -> tuple[str, Manifests]:
    """Start a relay pod, on none of the machines to avoid. Returns its name, and the manifests in
    the form that the namespace accepts."""
    pod = f"{manifests.name}-relay-{secrets.token_hex(3)}"
    try:
        kubectl.create([manifests.relay_pod(pod, relay_needs(nodes), avoid)])
    except Refused as refusal:
        if "must specify limits." not in refusal.said and "No limit is spec" not in refusal.said:
            raise
        manifests = replace(manifests, with_limits=True)
        kubectl.create([manifests.relay_pod(pod, relay_needs(nodes), avoid)])
    try:
        await_running(kubectl, manifests.name, [pod], lambda *_: keep_waiting())
    except ClusterError:
        delete_at_once(kubectl, [pod])
        raise
    return pod, manifests


class PodRelay:
    """The Transport through the relay pod. If that is deleted, or lost with its machine, it makes
    another. Requests that were on their way are then lost, as any may be."""

    def __init__(self, kubectl: Kubectl, manifests: Manifests, keys: OperatorKeys) -> None:
        self._kubectl, self._manifests, self._keys = kubectl, manifests, keys
        self._relay: Relay | None = None
        self._failures, self._failed_at = 0, 0.0
        self._lost_hosts: set[str] = set()
        self._connect()

    def ask(self, node: str, request: Encoded) -> None:
        (self._relay or self._connect()).ask(node, request)

    def replies(self, wait_s: float) -> list[tuple[str, Encoded]]:
        try:
            return (self._relay or self._connect()).replies(wait_s)
        except _RelayLost as loss:
            self.close()
            self._count(loss)
            self._connect()
            return []

    def close(self) -> None:
        if self._relay is not None:
            self._relay.close()
            self._relay = None

    def _connect(self) -> Relay:
        while self._relay is None:
            pods = list_pods(self._kubectl, self._manifests.name)
            found = [pod for pod in pods if pod.own is None and pod.state == "running"]
            name = found[0].name if found else self._new_pod(pods)
            command = exec_in(name, "python3", "-m", ENTRY_POINT, WITH_HEARTBEATS)
            try:
                self._relay = Relay(self._kubectl.command(*command), self._keys, EXEC_S, _RelayLost)
            except _RelayLost as loss:
                self._count(loss)
                self._lost_hosts.update(pod.host for pod in found[:1] if pod.host)
                delete_at_once(self._kubectl, [name])
        return self._relay

    def _count(self, loss: _RelayLost) -> None:
        """Raise the error for a loss that is one too many, or that no new relay would mend."""
        settled = time.monotonic() > self._failed_at + SETTLED_S
        self._failures, self._failed_at = 1 if settled else self._failures + 1, time.monotonic()
        if "forbidden" in str(loss).lower():
            raise self._kubectl.failure(str(loss))
        if self._failures > TRIES:
            raise ClusterError(
                f"cannot reach the nodes through a relay pod ({gist(str(loss))}): "
                f"check that `kubectl exec` works in {self._kubectl}"
            )

    def _new_pod(self, pods: list[Pod]) -> str:
        kubectl, name = self._kubectl, self._manifests.name
        if not (services := kubectl.get("services", labelled(name))):
            raise ClusterError(f"the cluster is down: it is no longer in {kubectl}")
        delete_at_once(
            kubectl, [pod.name for pod in pods if pod.own is None and pod.state != "waiting"]
        )
        others = {pod.host for pod in pods if pod.host} - self._lost_hosts
        deadline = time.monotonic() + CREATE_S
        return create_relay_pod(
            kubectl,
            self._manifests.owned_by("Service", services[0]["metadata"]["uid"]),
            len(self._keys["contacts"]),
            lambda: time.monotonic() < deadline,
            frozenset(self._lost_hosts if others else ()),
        )[0]
