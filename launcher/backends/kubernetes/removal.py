"""Taking a cluster out of Kubernetes: by `down`, by the reaper, or by the cluster itself.

A launcher's cluster hangs on a *lease*, a Job with a deadline, which the reaper keeps putting off.
So if the launcher's whole machine goes, reaper and all, Kubernetes removes the cluster.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from pathlib import Path

from ...model.errors import ClusterError
from ..reaper import abandoned
from .kubectl import Kubectl, labelled
from .manifests import CONTAINER
from .pods import LOOK_S, Pod, list_pods

LEASE_S = 90
LOG_S = 10.0
STUCK_S = 15.0
"""When no pod has gone for this long, the rest are taken to be on lost machines."""


def save_logs(kubectl: Kubectl, pods: Sequence[Pod], folder: Path) -> None:
    """Add the logs of these pods to their nodes' files, as far as they can be had."""
    silent_hosts = {pod.host for pod in pods if pod.state == "lost"}

    def save(pod: Pod) -> None:
        if pod.own and pod.state != "waiting" and pod.host not in silent_hosts:
            done = kubectl.call("logs", f"--container={CONTAINER}", pod.name, timeout_s=LOG_S)
            if not done.returncode:
                with (folder / f"{Path(pod.own).name}.log").open("a", encoding="utf-8") as file:
                    file.write(done.stdout)
            elif "NotFound" not in done.stderr and "BadRequest" not in done.stderr:
                silent_hosts.add(pod.host)

    with suppress(ClusterError, OSError), ThreadPoolExecutor(8) as pool:
        folder.mkdir(exist_ok=True)
        list(pool.map(save, pods))


def delete_at_once(kubectl: Kubectl, pods: Sequence[str]) -> None:
    """Delete pods without waiting to hear from their machines."""
    if pods:
        kubectl.run("delete", "pods", *pods, "--force", "--wait=false", "--ignore-not-found")


def remove(kubectl: Kubectl, name: str, controllers: str, logs: Path | None) -> None:
    """Save the logs, remove all that bears the deployment's label, and wait until it has gone.
    `controllers` is "jobs" or "deployments"."""
    if logs is not None:
        save_logs(kubectl, list_pods(kubectl, name), logs)
    # The Service is last: it stands for the deployment, and owns what is made meanwhile.
    for kinds in (f"{controllers},pods,secrets", "services"):
        kubectl.run("delete", kinds, labelled(name), "--wait=false", "--ignore-not-found")
    fewest, moved_at = inf, time.monotonic()
    while pods := list_pods(kubectl, name):
        if len(pods) < fewest:
            fewest, moved_at = len(pods), time.monotonic()
        elif time.monotonic() > moved_at + 4 * STUCK_S:
            raise ClusterError(f"the pod {pods[0].name} will not go: see if it has a finalizer")
        elif time.monotonic() > moved_at + STUCK_S:
            delete_at_once(kubectl, [pod.name for pod in pods])
        time.sleep(LOOK_S)


def _reap(context: str, namespace: str, name: str, path: str, temporary: str) -> None:
    kubectl, began = Kubectl(context or None, namespace or None), time.time()

    def renew() -> None:
        patch = {"spec": {"activeDeadlineSeconds": round(time.time() - began) + LEASE_S}}
        kubectl.call("patch", "job", name, f"--patch={json.dumps(patch)}", timeout_s=LEASE_S / 4)

    with abandoned(path, temporary, renew) as folder:
        remove(kubectl, name, "jobs", None if folder.temporary else folder.logs)


if __name__ == "__main__":
    _reap(*sys.argv[1:])
