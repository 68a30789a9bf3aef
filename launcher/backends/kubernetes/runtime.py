"""One pod for each node: seeing them and reaching them, whoever made them."""

from __future__ import annotations

import shlex
from abc import abstractmethod
from functools import cached_property
from typing import get_args

from ...model.errors import ClusterError
from ...model.plan import Plan
from ...model.run_folder import RunFolder
from ..base import NodeState, Runtime
from ..bundle import slugs
from ..deployment import deployment_field
from ..listing import Listing
from ..outages import Outage
from ..relay import RelayedChannel
from . import removal
from .kubectl import Kubectl
from .manifests import Manifests
from .pods import PULL_S, Pod, PodState, list_pods
from .relay_pod import PodRelay

LOADING_S = 45.0
LOADING_S_A_NODE = 1.5
"""A container that has not answered is "starting" up to the age that these add up to. Others may be
loading beside it, and a name server may cache its old address for 30 s."""
PENDING_S = 600.0
"""A pod that has not started at this age, for no reason that it gives, is no longer waited for."""


class PodRuntime(Runtime):
    """What `--backend kubernetes` and `--target kubernetes` share."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self.channel: RelayedChannel = RelayedChannel(
            folder, lambda keys: PodRelay(self.kubectl, self.manifests, keys)
        )
        self._slugs = slugs(plan.graph)
        self._listing = Listing(self._list)
        self._lives: dict[str, str] = {}
        """The life of each node's container, as it was last seen; empty if there was none."""
        self._last_states: dict[str, NodeState] = {}

    @property
    @abstractmethod
    def kubectl(self) -> Kubectl: ...

    @cached_property
    def manifests(self) -> Manifests:
        return Manifests(
            deployment_field(self.folder, "name"), deployment_field(self.folder, "image")
        )

    def _list(self) -> dict[str, Pod]:
        """Each node's pod. Of several, it is the one most alive, and then the newest."""
        pods = list_pods(self.kubectl, self.manifests.name)
        pods.sort(key=lambda pod: (get_args(PodState).index(pod.state), pod.age_s), reverse=True)
        by_slug = {pod.own: pod for pod in pods}
        return {node: by_slug[own] for node, own in self._slugs.items() if own in by_slug}

    def _fresh_pods(self) -> dict[str, Pod]:
        self._listing.forget()
        return self._listing.get()

    def states(self) -> dict[str, NodeState]:
        try:
            pods = self._listing.get()
            states = self._amended({v: self._state(v, pods) for v in self._slugs}, pods)
        except Outage:
            if not self._last_states or self.patience.is_wanted():
                raise
            return self._last_states  # the relay may still bring the best answer so far
        self._last_states = states
        if not all(where.may_answer for where in states.values()):
            self._listing.forget()  # an old listing must not leave a node out of an answer
        return states

    @abstractmethod
    def _amended(self, states: dict[str, NodeState], pods: dict[str, Pod]) -> dict[str, NodeState]:
        """The states, with what the pods alone do not show."""

    def _state(self, node: str, pods: dict[str, Pod]) -> NodeState:
        pod = pods.get(node)
        life = pod.life if pod else ""
        if self._lives.get(node) != life:
            self._lives[node] = life
            self.channel.note_end(node)
        if pod is None:
            return NodeState("dead", {"host": None, "pod": None})
        place, problem = {"host": pod.host, "pod": pod.name}, pod.problem
        if pod.state == "running":
            young = pod.age_s < LOADING_S + LOADING_S_A_NODE * len(self._slugs)
            loading = young and self.channel.is_unheard(node)
            return NodeState("starting" if loading else "running", place)
        if pod.state == "waiting" and not problem:
            return NodeState("starting" if pod.age_s < PENDING_S else "unknown", place)
        if pod.age_s < PULL_S and pod.may_yet_pull(pods.values()):
            return NodeState("starting", place, problem)
        # One that is lost or is being deleted may well be running.
        return NodeState("unknown" if pod.state in ("lost", "leaving") else "dead", place, problem)

    def _remove(self, controllers: str) -> None:
        self.channel.close()
        self._listing.forget()
        logs = self.folder.logs if self.folder.keeps_logs else None
        try:
            removal.remove(self.kubectl, self.manifests.name, controllers, logs)
        except ClusterError as error:
            is_for_reaper = self._reaper is not None and isinstance(error, Outage)
            if is_for_reaper or self.folder.temporary:
                raise
            again = f"ohmesh down {shlex.quote(str(self.folder.path))}"
            raise ClusterError(
                f"{error}. Its pods may still run: to remove them, run `{again}`"
            ) from None
