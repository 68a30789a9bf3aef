"""The Kubernetes objects of a cluster. Every pod passes the restricted Pod Security level.

A headless Service gives each node's pod the name SLUG.DEPLOYMENT, in whichever namespace they are.
It lists only ready pods, so that the copy on a lost machine drops out. No pod has a readiness
probe: one is ready as soon as it runs.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from ....agents.sockets.agent_command import RESTARTED_VARIABLE
from ....inputs.errors import InputError
from ...model.memory import Footprint
from ...model.plan import Keys, Plan
from ...text.formatting import printable
from ..bundle import LABEL, PORT, Yaml, container_configs, slugs
from ..image_names import is_local

NODE_LABEL = "ohmesh.node"
"""The label whose value is a node's slug. The annotation of that name has its id."""
RELAY_LABEL = "ohmesh.relay"
CONTAINER = "ohmesh"
MAX_SECRET_BYTES = 1 << 20
START_S = 120.0
START_S_A_NODE = 3.0
"""The nodes' wait at start-up is the longer of these two. A seed fixes the result only if the first
nodes wait for the last, whose machine may have to pull the image."""
BASE_MEGABYTES = 48
"""Python with NumPy and ZeroMQ, and room to spare."""
BASE_MILLICORES = 20
EVICTION_S = 30
"""How long a deployed node stays on a machine that Kubernetes has given up. Its default is 300."""
PID_FILE = "/dev/shm/ohmesh-pid"
NO_EVICTION = {
    "karpenter.sh/do-not-disrupt": "true",
    "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
}
"""The annotations that keep an autoscaler from removing a pod which nothing would bring back."""
_CONFIG = "/etc/ohmesh/node.json"
_USER = 10001
_WAIT = "import os, signal; signal.signal(signal.SIGTERM, lambda *_: os._exit(0)); signal.pause()"
_IDLE: Yaml = {"command": ["python3", "-I", "-S", "-c", _WAIT]}


class Needs(NamedTuple):
    """What one pod asks the scheduler for."""

    millicores: int
    megabytes: int


def addresses(plan: Plan, name: str) -> dict[str, str]:
    return {node: f"{own}.{name}:{PORT}" for node, own in slugs(plan.graph).items()}


def grace_s(plan: Plan) -> float:
    return max(plan.grace_s, START_S, START_S_A_NODE * len(plan.graph.nodes))


def node_configs(plan: Plan, keys: Keys, name: str, grace_s: float) -> dict[str, str]:
    """The text of each node's config. Refuses one that is too large for a Secret."""
    configs = container_configs(plan, keys, addresses(plan, name), grace_s)
    for node, text in configs.items():
        if len(text) > MAX_SECRET_BYTES:
            raise InputError(
                f"the config of node {node!r} has {len(text):,} bytes, and a Kubernetes Secret "
                "holds 1 MiB: give that node fewer rows or smaller parameters, or put them in the "
                "image and have your algorithm read them there. Slurm and `--target hosts` take "
                "256 MiB"
            )
    return configs


def node_needs(plan: Plan, node: str, config: str) -> Needs:
    """Enough processor to keep its links alive, and the memory of a built-in job."""
    links = len(plan.graph.neighbours[node])
    memory = (links + 1) * plan.footprint.link_bytes + 16 * len(config)
    return Needs(BASE_MILLICORES + links, BASE_MEGABYTES + ceil(memory / (1 << 20)))


def relay_needs(nodes: int) -> Needs:
    """It has a socket for each node, and all their answers may be on their way at once."""
    return Needs(100, BASE_MEGABYTES + ceil(nodes * Footprint(nodes).link_bytes / (1 << 20)))


@dataclass(frozen=True)
class Manifests:
    """Makes the objects of one deployment."""

    name: str
    image: str
    owner: tuple[str, str] | None = None
    """The kind and the uid of the object, called `name`, with which the cluster removes these."""
    with_limits: bool = False
    """Whether pods state limits too, as some quotas demand."""

    def owned_by(self, kind: str, uid: str) -> Manifests:
        return replace(self, owner=(kind, uid))

    def service(self) -> Yaml:
        spec = {"clusterIP": "None", "selector": {LABEL: self.name}}
        return self._object("v1", "Service", self.name) | {"spec": spec}

    def lease(self, seconds: int) -> Yaml:
        """A Job that runs no pod. Unless its deadline is put off, it fails and is deleted, and all
        that it owns with it."""
        template = {"spec": self._pod_spec(_IDLE, Needs(1, BASE_MEGABYTES), "Never")}
        spec = {"parallelism": 0, "activeDeadlineSeconds": seconds, "ttlSecondsAfterFinished": 0}
        return self._object("batch/v1", "Job", self.name) | {"spec": spec | {"template": template}}

    def secret(self, own: str, config: str) -> Yaml:
        """`own`, here and below, is the node's slug."""
        head = self._object("v1", "Secret", f"{self.name}-{own}", {NODE_LABEL: own})
        return head | {"immutable": True, "stringData": {"node.json": config}}

    def node_pod(
        self,
        node: str,
        own: str,
        needs: Needs,
        restarted: bool = False,
        avoid: Collection[str] = (),
    ) -> Yaml:
        """A pod that nothing brings back, and whose node can be signalled by its pid."""
        # Kubernetes reads $$ as one $.
        script = f"echo $$$$ >{PID_FILE} && exec ohmesh agent --config {_CONFIG}"
        container: Yaml = {"command": ["sh", "-c", script]}
        if restarted:
            container["env"] = [{"name": RESTARTED_VARIABLE, "value": "1"}]
        spec = self._node_spec(own, container, needs, "Never") | _avoiding(avoid)
        spec["shareProcessNamespace"] = True  # process 1 would ignore SIGSTOP and SIGKILL
        head = self._object("v1", "Pod", f"{self.name}-{own}", {NODE_LABEL: own})
        head["metadata"]["annotations"] = {NODE_LABEL: printable(node), **NO_EVICTION}
        return head | {"spec": spec}

    def node_deployment(self, node: str, own: str, needs: Needs) -> Yaml:
        """A controller that keeps one node running. A StatefulSet would never replace the pod of a
        lost machine."""
        # Each check starts a Python, which is costly where many pods share a machine.
        check = {"command": ["python3", "-I", "-S", "/opt/ohmesh/health.py"]}
        probe = {
            "exec": check,
            "initialDelaySeconds": 60,
            "periodSeconds": 60,
            "timeoutSeconds": 20,
        }
        container = {"args": ["agent", "--config", _CONFIG], "livenessProbe": probe}
        spec = self._node_spec(own, container, needs, "Always")
        spec["tolerations"] = [
            {"key": f"node.kubernetes.io/{taint}", "operator": "Exists", "effect": "NoExecute"}
            | {"tolerationSeconds": EVICTION_S}
            for taint in ("not-ready", "unreachable")
        ]
        labels = {LABEL: self.name, NODE_LABEL: own}
        metadata = {"labels": labels, "annotations": {NODE_LABEL: printable(node)}}
        return self._object("apps/v1", "Deployment", f"{self.name}-{own}", {NODE_LABEL: own}) | {
            "spec": {
                "replicas": 1,
                "strategy": {"type": "Recreate"},
                "selector": {"matchLabels": labels},
                "template": {"metadata": metadata, "spec": spec},
            }
        }

    def relay_pod(self, pod: str, needs: Needs, avoid: Collection[str]) -> Yaml:
        """An idle pod with no secret, in which each command runs a relay of its own."""
        spec = self._pod_spec(_IDLE, needs, "Always") | _avoiding(avoid)
        head = self._object("v1", "Pod", pod, {RELAY_LABEL: "true"})
        head["metadata"]["annotations"] = dict(NO_EVICTION)
        return head | {"spec": spec}

    def _object(
        self, version: str, kind: str, name: str, labels: Mapping[str, str] | None = None
    ) -> Yaml:
        metadata: Yaml = {"name": name, "labels": {LABEL: self.name, **(labels or {})}}
        if self.owner:
            group = "batch/v1" if self.owner[0] == "Job" else "v1"
            owner = {"apiVersion": group, "kind": self.owner[0], "uid": self.owner[1]}
            metadata["ownerReferences"] = [owner | {"name": self.name}]
        return {"apiVersion": version, "kind": kind, "metadata": metadata}

    def _node_spec(self, own: str, container: Yaml, needs: Needs, restart: str) -> Yaml:
        mount = {"name": "config", "mountPath": _CONFIG.rpartition("/")[0], "readOnly": True}
        secret = {"secretName": f"{self.name}-{own}", "defaultMode": 0o440}
        spread = {"maxSkew": 1, "topologyKey": "kubernetes.io/hostname"}
        spread |= {"whenUnsatisfiable": "ScheduleAnyway"}
        return {
            "hostname": own,
            "subdomain": self.name,
            **self._pod_spec(container | {"volumeMounts": [mount]}, needs, restart),
            "volumes": [{"name": "config", "secret": secret}],
            "topologySpreadConstraints": [
                spread | {"labelSelector": {"matchLabels": {LABEL: self.name}}}
            ],
        }

    def _pod_spec(self, container: Yaml, needs: Needs, restart: str) -> Yaml:
        resources = {"requests": {"cpu": f"{needs.millicores}m", "memory": f"{needs.megabytes}Mi"}}
        if self.with_limits:
            resources["limits"] = {"cpu": "500m", "memory": f"{max(4 * needs.megabytes, 512)}Mi"}
        return {
            "restartPolicy": restart,
            "terminationGracePeriodSeconds": 5,
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "nodeSelector": {"kubernetes.io/os": "linux"},
            # A look-up that is lost is soon tried again.
            "dnsConfig": {"options": [{"name": "timeout", "value": "1"}]},
            "securityContext": {
                "runAsNonRoot": True,
                **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), _USER),
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [
                {
                    "name": CONTAINER,
                    "image": self.image,
                    "imagePullPolicy": "Never" if is_local(self.image) else "IfNotPresent",
                    **container,
                    "resources": resources,
                    "terminationMessagePolicy": "FallbackToLogsOnError",
                    "securityContext": {
                        "allowPrivilegeEscalation": False,
                        "readOnlyRootFilesystem": True,
                        "capabilities": {"drop": ["ALL"]},
                    },
                }
            ],
        }


def _avoiding(hosts: Collection[str]) -> Yaml:
    """What keeps a pod off machines that are lost, though the scheduler may not know it yet."""
    fields = [{"key": "metadata.name", "operator": "NotIn", "values": [v]} for v in sorted(hosts)]
    terms = {"nodeSelectorTerms": [{"matchFields": fields}]}
    affinity = {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": terms}}
    return {"affinity": affinity} if hosts else {}
