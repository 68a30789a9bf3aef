"""The way to the nodes from outside the cluster: a relay, run by `kubectl exec` in an idle pod."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import replace

from ...model.errors import ClusterError
from ...model.stored_state import OperatorKeys
from ..control_client import Encoded
from ..outages import Outage
from ..relay import ENTRY_POINT, NOT_STARTED, Relay
from .kubectl import Kubectl, Refused, gist, labelled
from .manifests import CONTAINER, Manifests, relay_needs
from .pods import Pod, await_running, list_pods
from .removal import delete_at_once

CREATE_S = 300.0
"""The longest wait for a new relay pod, whose machine may have to pull the image."""
EXEC_S = 15.0
TRIES = 3
"""How often a relay is tried in one pod, if its machine does answer. It is also how many pods are
tried before the first relay has started."""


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
) -> tuple[Pod, Manifests]:
    """Start a relay pod, on none of the machines to avoid. Returns it, and the manifests in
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
        pods = await_running(kubectl, manifests.name, [pod], lambda *_: keep_waiting())
    except Outage:
        raise
    except ClusterError:
        delete_at_once(kubectl, [pod])
        raise
    for found in pods:
        if found.name == pod:
            return found, manifests
    raise ClusterError(f"the pod {pod} was deleted as it started: try again")


class PodRelay:
    """The Transport through the relay pod. When the relay breaks, as it does whenever the API
    server goes away, this waits until it can start another. If the pod is deleted, or lost with its
    machine, it makes another pod."""

    def __init__(self, kubectl: Kubectl, manifests: Manifests, keys: OperatorKeys) -> None:
        self._kubectl, self._manifests, self._keys = kubectl, manifests, keys
        self._relay: Relay | None = None
        self._has_worked = False
        self._tries = self._pods_tried = 0
        self._lost_hosts: set[str] = set()
        self._unanswered: dict[str, Encoded] = {}
        """A new relay sends these again, or their nodes would seem to have fallen silent."""
        self._connect()

    def ask(self, node: str, request: Encoded) -> None:
        self._connect().ask(node, request)
        if not (request.get("halt_s") or request.get("stop")):  # they must not reach its next life
            self._unanswered[node] = request

    def replies(self, wait_s: float) -> list[tuple[str, Encoded]]:
        try:
            replies = self._connect().replies(wait_s)
        except _RelayLost:
            self.close()
            self._connect()
            return []
        for node, reply in replies:
            if node in self._unanswered and reply.get("serial") == self._unanswered[node]["serial"]:
                del self._unanswered[node]
        return replies

    def close(self) -> None:
        if self._relay is not None:
            self._relay.close()
            self._relay = None

    def _connect(self) -> Relay:
        if self._relay is None:
            self._relay = self._kubectl.patience.retrying(self._start)
            self._has_worked, self._tries = True, 0
            for node, request in self._unanswered.items():
                self._relay.ask(node, request)
        return self._relay

    def _start(self) -> Relay:
        """Raises Outage if it is worth another try."""
        pods = list_pods(self._kubectl, self._manifests.name)
        found = [pod for pod in pods if pod.own is None and pod.state == "running"]
        pod = found[0] if found else self._new_pod(pods)
        command = exec_in(pod.name, "python3", *ENTRY_POINT)
        try:
            return Relay(self._kubectl.command(*command), self._keys, EXEC_S, _RelayLost)
        except _RelayLost as loss:
            said = str(loss)
        if "forbidden" in said.lower() and not self._has_worked:
            raise self._kubectl.failure(said)
        if self._kubectl.is_pods_fault(pod.name, said):
            self._blame(pod, is_silent=said == NOT_STARTED)
        kind = Outage if self._has_worked or self._pods_tried < TRIES else ClusterError
        raise kind(
            f"cannot reach the nodes through a relay pod ({gist(said)}): "
            f"check that `kubectl exec` works in {self._kubectl}"
        )

    def _blame(self, pod: Pod, is_silent: bool) -> None:
        """Count a failure that was not the API server's, and at last give up the pod's machine."""
        self._tries += 1
        if is_silent or self._tries >= TRIES:
            self._tries, self._pods_tried = 0, self._pods_tried + 1
            self._lost_hosts.add(pod.host or "")
            delete_at_once(self._kubectl, [pod.name])

    def _new_pod(self, pods: list[Pod]) -> Pod:
        kubectl, name = self._kubectl, self._manifests.name
        if not (services := kubectl.get("services", labelled(name))):
            raise ClusterError(f"the cluster is down: it is no longer in {kubectl}")
        delete_at_once(
            kubectl, [pod.name for pod in pods if pod.own is None and pod.state != "waiting"]
        )
        if not {pod.host for pod in pods if pod.host} - self._lost_hosts:
            self._lost_hosts.clear()
        deadline = kubectl.patience.now() + CREATE_S
        try:
            return create_relay_pod(
                kubectl,
                self._manifests.owned_by("Service", services[0]["metadata"]["uid"]),
                len(self._keys["contacts"]),
                lambda: kubectl.patience.now() < deadline,
                frozenset(self._lost_hosts),
            )[0]
        except ClusterError as error:
            if not self._has_worked:
                raise
            self._lost_hosts.clear()  # they may be the only ones with room
            raise Outage(f"cannot replace the relay pod: {error}") from None
