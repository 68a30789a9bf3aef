"""A deployment's pods as Kubernetes lists them: what state each is in, and what holds it up."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import datetime
from math import inf
from typing import Any, Literal, NamedTuple

from ...model.errors import ClusterError
from ..image_names import build_command, is_local
from .kubectl import Kubectl, Refused, labelled
from .manifests import CONTAINER, NODE_LABEL

LOOK_S = 0.5
TROUBLE_S = 15.0
"""How long a pod may wait for room, if no machine is coming."""
COMING_S = 900.0
"""How long a machine may take once an autoscaler has asked for it. That is the Cluster Autoscaler's
own limit."""
PULL_S = 300.0
"""How long a pod may wait for a pull that was turned away. A kubelet allows 5 pulls a second, and
tries again after 10 s, 20 s, 40 s and so on."""
_TURNED_AWAY = re.compile(r"QPS exceeded|too ?many ?requests|\b(429|50[0234]) [A-Z]", re.IGNORECASE)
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

    def may_yet_pull(self, others: Collection[Pod]) -> bool:
        """Whether its pull has failed, but is likely to succeed later: it was only turned away, or
        another pod has got the image."""
        if self.reason not in ("ErrImagePull", "ImagePullBackOff"):
            return False
        is_there = any(pod.state == "running" and pod.image == self.image for pod in others)
        return is_there or bool(_TURNED_AWAY.search(self.message))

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
            case "ErrImagePull" | "ImagePullBackOff" if _TURNED_AWAY.search(self.message):
                return (
                    f"pulls of the image {self.image} are turned away ({self.message}). Try again "
                    "later, or use a registry with higher limits"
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
    pulling: set[str] = set()  # whose pulls may yet succeed, though later messages do not say so
    patient_until = -inf
    while True:
        began = time.monotonic()
        pods = list_pods(kubectl, name)
        now = time.monotonic()
        ours = [pod for pod in pods if pod.name in wanted]
        late = [pod for pod in ours if pod.state == "waiting"]
        for pod in ours:
            if not pod.problem or pod.state == "lost":
                continue
            if pod.reason == "Unschedulable":
                if now > troubled_since.setdefault(pod.name, now) + TROUBLE_S:
                    if not _is_scaling_up(kubectl):
                        raise ClusterError(pod.problem)
                    troubled_since.clear()
                    patient_until = now + PULL_S  # the new machine will need the image
            elif pod.name not in pulling and pod.may_yet_pull(pods):
                pulling.add(pod.name)
                patient_until = now + PULL_S
            elif pod.name not in pulling or "ImagePull" not in pod.reason:
                raise ClusterError(pod.problem)
        if not late:
            return pods
        is_patient = keep_waiting(sum(bool(pod.host) for pod in ours), len(ours) - len(late))
        if not is_patient and now > patient_until:
            raise ClusterError(late[0].problem or _stuck(kubectl, late[0]))
        # A long listing is costly, so it is repeated soon only when few pods are left.
        time.sleep(max(LOOK_S, min(6 * (time.monotonic() - began), len(late) / 8)))


def _stuck(kubectl: Kubectl, pod: Pod) -> str:
    """The error for a pod that never started, though its status shows nothing wrong."""
    events = _events(kubectl, f"involvedObject.name={pod.name}")
    warnings = [event["message"] for event in events if event["type"] == "Warning"]
    return (
        f"the pod {pod.name} did not start ({warnings[-1] if warnings else 'it gave no reason'}): "
        f"look for the cause in `{kubectl.shown('get', 'events')}`"
    )


def _is_scaling_up(kubectl: Kubectl) -> bool:
    """Whether a machine has lately been asked for, for any pod of the namespace. A pod that will
    fit on a machine that is already coming gets no event of its own."""
    return any(
        event.get("reason") == reason and _age_s(event) < COMING_S
        for reason in _SCALING_UP
        for event in _events(kubectl, f"reason={reason}")
    )


def _age_s(event: Any) -> float:
    moment = event.get("lastTimestamp") or event.get("eventTime")
    return time.time() - datetime.fromisoformat(moment).timestamp() if moment else 0.0


def _events(kubectl: Kubectl, fields: str) -> list[Any]:
    with suppress(Refused):  # we can do without the right to list them
        return kubectl.get("events", f"--field-selector={fields}")
    return []
