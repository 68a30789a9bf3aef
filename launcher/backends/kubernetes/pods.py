"""A deployment's pods as Kubernetes lists them: what state each is in, and what holds it up."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal, NamedTuple

from ...model.errors import ClusterError
from ..image_names import build_command, is_local
from .kubectl import Kubectl, labelled
from .manifests import CONTAINER, NODE_LABEL

LOOK_S = 0.5
TROUBLE_S = 15.0
"""How long a pod may be held up by something that can pass, such as a full cluster."""
_SCALING_UP = ("TriggeredScaleUp", "Nominated")
"""The events by which the Cluster Autoscaler and Karpenter say that a machine is on its way."""
PodState = Literal["running", "waiting", "lost", "leaving", "ended"]
"""The most alive come first. A lost pod was running when its machine was last heard from."""


class Pod(NamedTuple):
    """One pod, and the state of ohmesh's container in it."""

    name: str
    own: str | None
    """Its node's slug; None for a relay pod."""
    host: str | None
    state: PodState
    life: str
    """It differs for each run of the container."""
    age_s: float
    """The time since the container started, or else since the pod was made."""
    image: str
    reason: str
    message: str
    """These two are Kubernetes's words for why it is waiting or has ended."""

    @classmethod
    def listed(cls, item: Any) -> Pod:
        metadata, spec, status = item["metadata"], item["spec"], item.get("status", {})
        ours = _named(status.get("containerStatuses", ()), "name", CONTAINER)
        ((stage, detail),) = (ours.get("state") or {"waiting": {}}).items()
        scheduled = _named(status.get("conditions", ()), "type", "PodScheduled")
        ready = _named(status.get("conditions", ()), "type", "Ready")
        why: Any = detail or scheduled
        state: PodState = "waiting"
        if stage == "terminated" or status.get("phase") in ("Failed", "Succeeded"):
            state, why = "ended", status if "reason" in status else detail
        elif "deletionTimestamp" in metadata:
            state = "leaving"
        elif stage == "running":
            # With no reason, it is the control plane that says so, and not the pod's kubelet.
            state = (
                "lost" if ready.get("status") == "False" and "reason" not in ready else "running"
            )
        elif why.get("reason") == "CrashLoopBackOff":
            why = {**ours["lastState"].get("terminated", {}), "reason": why["reason"]}
        since = datetime.fromisoformat(detail.get("startedAt") or metadata["creationTimestamp"])
        return cls(
            metadata["name"],
            metadata["labels"].get(NODE_LABEL),
            spec.get("nodeName"),
            state,
            f"{metadata['uid']}/{ours.get('restartCount', 0)}",
            time.time() - since.timestamp(),
            _named(spec["containers"], "name", CONTAINER).get("image", ""),
            why.get("reason", ""),
            (why.get("message", "").strip().splitlines() or [""])[-1].rstrip("."),
        )

    @property
    def problem(self) -> str:
        """What is wrong, and the fix; empty if the pod runs, is on its way or was told to end."""
        build = build_command(self.image)
        match self.reason:
            case "ErrImageNeverPull":
                return (
                    f"the machine {self.host} has no image {self.image}, and a name without a "
                    f"registry is never pulled. Build it with `{build}` and load it there, as with "
                    "`kind load`; or push it to a registry, and name that in OHMESH_IMAGE"
                )
            case "ErrImagePull" | "ImagePullBackOff" | "InvalidImageName":
                return (
                    f"the image {self.image} cannot be pulled ({self.message}). Check its name, "
                    f"push it (`{build}`, then `docker push`), or give the namespace's default "
                    "service account an imagePullSecret"
                )
            case "Unschedulable":
                return (
                    f"a pod cannot be scheduled ({self.message.partition('. preemption')[0]}). "
                    "Make room, add machines, or use a smaller graph"
                )
            case "OOMKilled":
                return f"the pod {self.name} ran out of memory: raise its namespace's default limit"
            case "StartError" | "RunContainerError" | "CreateContainerError" | "CrashLoopBackOff":
                again = "" if is_local(self.image) else ", and push it"
                return (
                    f"the image {self.image} does not run ({self.message or self.reason}). "
                    f"Build it with `{build}`, for the machines' processor{again}"
                )
            case "" | "ContainerCreating" | "PodInitializing" | "Completed" | "Error":
                return f"the machine {self.host} does not answer" if self.state == "lost" else ""
        return f"the pod {self.name} is not running ({self.message or self.reason})"


def _named(entries: Any, key: str, value: str) -> Any:
    return next((entry for entry in entries if entry.get(key) == value), {})


def list_pods(kubectl: Kubectl, name: str) -> list[Pod]:
    return [Pod.listed(item) for item in kubectl.get("pods", labelled(name))]


def await_running(
    kubectl: Kubectl, name: str, wanted: Collection[str], keep_waiting: Callable[[int, int], bool]
) -> list[Pod]:
    """Wait until the pods of these names have started, and return the deployment's pods. Raises
    ClusterError, with the cause, if one cannot. `keep_waiting` is given how many have a machine,
    and how many run."""
    troubled_since: dict[str, float] = {}
    while True:
        began = time.monotonic()
        pods = list_pods(kubectl, name)
        ours = [pod for pod in pods if pod.name in wanted]
        late = [pod for pod in ours if pod.state == "waiting"]
        for pod in ours:
            if pod.problem and pod.state != "lost":
                waited_s = began - troubled_since.setdefault(pod.name, began)
                # Many pulls at once may be turned away for a while.
                may_pass = pod.reason == "Unschedulable" or (
                    len(ours) > 1 and "ImagePull" in pod.reason
                )
                if not may_pass or (waited_s > TROUBLE_S and not _is_scaling_up(kubectl, pod)):
                    raise ClusterError(pod.problem)
                if waited_s > TROUBLE_S:
                    troubled_since.clear()
        if not late:
            return pods
        if not keep_waiting(sum(bool(pod.host) for pod in ours), len(ours) - len(late)):
            raise ClusterError(late[0].problem or _stuck(kubectl, late[0]))
        # A long listing is costly, so it is repeated soon only when few pods are left.
        time.sleep(max(LOOK_S, min(6 * (time.monotonic() - began), len(late) / 8)))


def _stuck(kubectl: Kubectl, pod: Pod) -> str:
    """The error for a pod that never started, though its status shows nothing wrong."""
    warnings = [event["message"] for event in _events(kubectl, pod) if event["type"] == "Warning"]
    return (
        f"the pod {pod.name} did not start ({warnings[-1] if warnings else 'it gave no reason'}): "
        f"look for the cause in `{kubectl.shown('get', 'events')}`"
    )


def _is_scaling_up(kubectl: Kubectl, pod: Pod) -> bool:
    return any(event.get("reason") in _SCALING_UP for event in _events(kubectl, pod))


def _events(kubectl: Kubectl, pod: Pod) -> list[Any]:
    with suppress(ClusterError):  # we can do without the right to list them
        return kubectl.get("events", f"--field-selector=involvedObject.name={pod.name}")
    return []
