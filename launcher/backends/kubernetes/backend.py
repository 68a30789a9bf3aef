"""`--backend kubernetes`: pods that ohmesh makes itself, so that nothing revives a killed node."""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypedDict

from .... import __version__
from ....agents.protocol.settings import Settings
from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ...model.plan import Keys, Plan, Site
from ...model.stored_state import DEPLOYMENT, OPERATOR, Record, StoredDeployment
from ..base import KeepWaiting, NodeState
from ..bundle import PORT, new_name
from ..image_names import build_command, choose_image
from ..image_python import COMPILE, syntax_problem
from ..outages import Outage, print_notice
from ..reaper import Reaper
from . import manifests, removal
from .kubectl import Kubectl, Refused, gist, labelled
from .manifests import PID_FILE, Manifests, Needs
from .pods import LOOK_S, Pod, await_running
from .relay_pod import CREATE_S, EXEC_S, create_relay_pod, exec_in
from .runtime import PodRuntime

RIGHTS = {
    "pods": "create delete get list",
    "pods/exec": "create",
    "pods/log": "get",
    "secrets": "create delete list",
    "services": "create delete list",
    "jobs.batch": "create delete get list patch",
}
BATCH = 50
"""How many nodes are created between two reports of progress."""
STOP_S = 3.0
HAND_OVER_S = 10.0
_SIGNAL = f'until [ -s {PID_FILE} ]; do sleep 1; done; kill -s "$0" "$(cat {PID_FILE})"'


class _Pods(TypedDict, total=False):
    """The run folder's record of what a restart needs, and of which nodes are paused."""

    service: str
    """The uid of the Service, which owns the pods."""
    with_limits: bool
    needs: dict[str, tuple[int, int]]
    paused: dict[str, str]
    """For each paused node, that life of its container."""


PODS = Record[_Pods]("pods")


class OwnPodsRuntime(PodRuntime):
    """`--backend kubernetes`: a pod and a Secret for each node, in one namespace. Until `detach`,
    they end if this process is killed."""

    _is_handed_over = False

    @cached_property
    def kubectl(self) -> Kubectl:
        record = self.folder.read(DEPLOYMENT)
        site = Site.from_record(record) if record else Kubectl.at(self.plan.site).site
        return Kubectl(*site, self.patience)

    @property
    def grace_s(self) -> float:
        return manifests.grace_s(self.plan)

    # Starting

    @classmethod
    def check(cls, plan: Plan, lasting: bool) -> None:
        choose_image()
        manifests.node_configs(plan, Keys.generate(plan.graph), new_name(), manifests.grace_s(plan))
        Kubectl.at(plan.site).check_rights(RIGHTS)

    @classmethod
    def default_link_timeout_s(cls, nodes: int) -> float:
        return Settings.link_timeout_s  # the pods' requests keep a machine from being crowded

    def start(self, lasting: bool, keep_waiting: KeepWaiting) -> None:
        kubectl, name, plan = self.kubectl, new_name(), self.plan
        self.patience.has_answered = True  # in `check`
        made = self.manifests = Manifests(name, choose_image())
        record = StoredDeployment(name=name, image=made.image)
        self.folder.write(DEPLOYMENT, record | kubectl.site.to_record())
        where = (kubectl.context or "", kubectl.namespace or "")
        self._reaper = Reaper(removal.__name__, self.folder, *where, name)
        (lease,) = kubectl.create([made.lease(removal.LEASE_S)])
        (service,) = kubectl.create([made.owned_by("Job", lease).service()])
        # One pod goes first, and shows whether any can run.
        deadline, n = self.patience.now() + CREATE_S, len(plan.graph.nodes)
        relay, made = create_relay_pod(
            kubectl,
            made.owned_by("Service", service),
            n,
            lambda: keep_waiting({"created": 0}) or self.patience.now() < deadline,
        )
        self._check_image(relay.name)
        keys = Keys.generate(plan.graph)
        configs = manifests.node_configs(plan, keys, name, self.grace_s)
        needs = {node: manifests.node_needs(plan, node, text) for node, text in configs.items()}
        self.folder.write(OPERATOR, keys.for_operator(manifests.addresses(plan, name)))
        self.folder.write(
            PODS, _Pods(service=service, with_limits=made.with_limits, needs={**needs})
        )
        self.channel.open()  # now, while the machines are idle
        self._create_nodes(made, configs, needs, keep_waiting)
        await_running(
            kubectl,
            name,
            {f"{name}-{own}" for own in self._slugs.values()},
            lambda placed, running: keep_waiting({"scheduled": placed, "running": running}),
        )

    def _check_image(self, pod: str) -> None:
        image, ask = self.manifests.image, "import ohmesh; print(ohmesh.__version__)"
        done = self.kubectl.call_pod(pod, *exec_in(pod, "python3", "-c", ask))
        if done.returncode and "exit code" not in done.stderr:
            raise self.kubectl.failure(done.stderr)
        if (version := done.stdout.strip()) != __version__:
            has = f"is from another release (ohmesh {version})" if version else "holds no ohmesh"
            raise ClusterError(
                f"the image {image} {has}, and this is {__version__}: build one with "
                f"`{build_command(image)}`. Give it a new tag, as the machines keep their copies"
            )
        if self.plan.sources:
            command, sources = exec_in(pod, "python3", *COMPILE), json.dumps(self.plan.sources)
            compiled = self.kubectl.call_pod(pod, *command, stdin=sources)
            if problem := syntax_problem(image, compiled):
                raise ClusterError(problem)

    def _create_nodes(
        self,
        made: Manifests,
        configs: dict[str, str],
        needs: dict[str, Needs],
        keep_waiting: KeepWaiting,
    ) -> None:
        nodes = list(self._slugs.items())
        for first in range(0, len(nodes), BATCH):
            batch = nodes[first : first + BATCH]
            try:
                self.kubectl.create(
                    [made.secret(own, configs[node]) for node, own in batch]
                    + [made.node_pod(node, own, needs[node]) for node, own in batch]
                )
            except Refused as refusal:
                if "quota" not in gist(refusal.said):
                    raise
                every = [*needs.values(), manifests.relay_needs(len(nodes))]
                raise ClusterError(
                    f"{refusal}. This graph takes {len(every)} pods and {len(nodes)} secrets, and "
                    f"requests {sum(each.millicores for each in every)}m of cpu and "
                    f"{sum(each.megabytes for each in every)}Mi of memory"
                ) from None
            keep_waiting({"created": first + len(batch)})

    def start_failure(self, node: str) -> str:
        with suppress(ClusterError):
            if (pod := self._fresh_pods().get(node)) and pod.state == "ended":
                return f"Node {node!r} said: {pod.message or pod.reason}"
            return (
                "If their pods run, check that the cluster's name server works, and that no "
                f"network policy keeps the pods from each other's port {PORT}"
            )
        return ""

    def detach(self) -> None:
        how = ("--cascade=orphan", "--wait=false", "--ignore-not-found")
        self.kubectl.run("delete", "job", self.manifests.name, *how)
        self._dismiss_reaper()

    # While the nodes run

    def attach(self) -> bool:
        """The cluster is not up if its reaper or its lease has removed it."""
        return not self.folder.has(DEPLOYMENT) or (self.folder.has(OPERATOR) and self.in_use())

    def _amended(self, states: dict[str, NodeState], pods: dict[str, Pod]) -> dict[str, NodeState]:
        for node, life in self.folder.read(PODS).get("paused", {}).items():
            if node in pods and pods[node].life == life and states[node].may_answer:
                states[node] = states[node]._replace(state="paused")
        return states

    def check_signal(self, nodes: Sequence[str]) -> None:
        if not self.in_use():
            raise InputError(f"the cluster is no longer in {self.kubectl}: start another")

    def signal(self, action: str, node: str) -> None:
        pod = self._fresh_pods().get(node)
        self._listing.forget()
        if action in ("pause", "resume"):
            if pod is None or not self._send(pod, "STOP" if action == "pause" else "CONT"):
                raise InputError(
                    f"cannot reach the pod of node {node!r}: restart that node instead"
                )
            with self.folder.editing(PODS) as record:
                record.setdefault("paused", {})[node] = pod.life if action == "pause" else ""
            return
        lost = [] if pod is None or self._kill(node, pod) else [pod.host or ""]
        if action == "restart":
            self._start_again(node, lost)
        self._listing.forget()

    def _send(self, pod: Pod, name: str) -> bool:
        """Send a node the signal of this name. False if its pod cannot be reached."""
        if pod.state != "running":
            return False
        command = exec_in(pod.name, "sh", "-c", _SIGNAL, name)
        done = self.kubectl.call_pod(pod.name, *command, timeout_s=EXEC_S)
        # After a kill, the container ends with our command still in it.
        return not done.returncode or (name == "KILL" and "exit code" in done.stderr)

    def _kill(self, node: str, pod: Pod) -> bool:
        """End a node, and keep its pod for the log. False if its machine seems lost."""
        wait_s = EXEC_S if self._send(pod, "KILL") else 0
        deadline = self.patience.now() + wait_s
        while (found := self._fresh_pods().get(node)) and found.state != "ended":
            if self.patience.now() > deadline:
                # In case only its kubelet is lost. No such request is left for the next life.
                self.channel.stop([node], STOP_S)
                removal.delete_at_once(self.kubectl, [pod.name])
                return pod.state not in ("running", "lost")
            time.sleep(LOOK_S / 2)
        return True

    def _start_again(self, node: str, lost_hosts: list[str]) -> None:
        kubectl, record, pods = self.kubectl, self.folder.read(PODS), self._fresh_pods()
        if old := pods.get(node):
            if self.folder.keeps_logs:
                removal.save_logs(kubectl, [old], self.folder.logs)
            removal.delete_at_once(kubectl, [old.name])
        made = replace(self.manifests, with_limits=record["with_limits"])
        made = made.owned_by("Service", record["service"])
        avoid = lost_hosts if {pod.host for pod in pods.values()} - {*lost_hosts, None} else []
        pod = made.node_pod(node, self._slugs[node], Needs(*record["needs"][node]), True, avoid)
        kubectl.create([pod])
        deadline, now = self.patience.now() + CREATE_S, self.patience.now
        await_running(kubectl, made.name, [pod["metadata"]["name"]], lambda *_: now() < deadline)

    # Ending

    def in_use(self) -> bool:
        return self.folder.has(DEPLOYMENT) and bool(
            self.kubectl.get("services", labelled(self.manifests.name))
        )

    def was_removed(self) -> bool:
        return not self.in_use()

    def down(self) -> None:
        if self._reaper is not None:
            self._remove_or_hand_over(self._reaper)
        elif self.folder.has(DEPLOYMENT) and not self._is_handed_over:
            self._remove("jobs")
            self.folder.forget(OPERATOR)

    def _remove_or_hand_over(self, reaper: Reaper) -> None:
        """The launcher has its answer to give, so it leaves a long outage to the reaper."""
        try:
            with self.patience.at_most(HAND_OVER_S):
                self._remove("jobs")
        except (KeyboardInterrupt, Outage) as cause:
            self._reaper, self._is_handed_over = None, True
            reaper.hand_over()
            if not isinstance(cause, Outage):
                raise
            print_notice(f"{cause}. The pods will be removed as soon as it answers again")
        finally:
            self._dismiss_reaper()  # the lease then runs out, and takes what is left
            self.folder.forget(OPERATOR)
