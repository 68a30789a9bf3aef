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
from ...model.run_folder import RunFolder
from ...text.formatting import listed
from ..outages import OUTAGE_S, Outage, Patience, print_notice
from ..reaper import abandoned
from .kubectl import Kubectl, Refused, labelled
from .manifests import CONTAINER
from .pods import LOOK_S, Pod, list_pods

LEASE_S = round(OUTAGE_S) + 120
"""It outlasts any outage that the launcher waits out, in which it cannot be renewed."""
RENEW_S = 20.0
LOG_S = 10.0
STUCK_S = 15.0
"""When no pod has gone for this long, the rest are taken to be on lost machines."""


def save_logs(kubectl: Kubectl, pods: Sequence[Pod], folder: Path) -> None:
    """Add the logs of these pods to their nodes' files, as far as their machines answer. Raises
    Outage if the API server stays away, so that the pods are kept until it is back."""
    silent_hosts = {pod.host for pod in pods if pod.state == "lost"}

    def save(pod: Pod) -> None:
        if pod.own and pod.state != "waiting" and pod.host not in silent_hosts:
            logs = ("logs", f"--container={CONTAINER}", pod.name)
            done = kubectl.call_pod(pod.name, *logs, timeout_s=LOG_S)
            if not done.returncode:
                with (folder / f"{Path(pod.own).name}.log").open("a", encoding="utf-8") as file:
                    file.write(done.stdout)
            elif "NotFound" not in done.stderr and "BadRequest" not in done.stderr:
                silent_hosts.add(pod.host)

    with suppress(Refused, OSError), ThreadPoolExecutor(8) as pool:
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
    now = kubectl.patience.now
    fewest, moved_at = inf, now()
    unconfirmed: set[str] = set()
    while pods := list_pods(kubectl, name):
        if len(pods) < fewest:
            fewest, moved_at = len(pods), now()
        elif now() > moved_at + 4 * STUCK_S:
            raise ClusterError(f"the pod {pods[0].name} will not go: see if it has a finalizer")
        elif now() > moved_at + STUCK_S:
            delete_at_once(kubectl, [pod.name for pod in pods])
            unconfirmed.update(pod.name for pod in pods)
        time.sleep(LOOK_S)
    if unconfirmed:
        print_notice(
            f"no machine has confirmed the end of {listed(sorted(unconfirmed))}. "
            "If they still run, Kubernetes ends them when their machines are back"
        )


def _reap(context: str, namespace: str, name: str, path: str, temporary: str) -> None:
    kubectl = Kubectl(context or None, namespace or None, Patience(has_answered=True))
    began = time.time()

    def renew() -> None:
        patch = {"spec": {"activeDeadlineSeconds": round(time.time() - began) + LEASE_S}}
        kubectl.call("patch", "job", name, f"--patch={json.dumps(patch)}", timeout_s=RENEW_S)

    def clear_up(folder: RunFolder) -> None:
        try:
            list_pods(kubectl, name)  # after a long outage, the folder may be another run's
            keeps_logs = folder.keeps_logs and folder.is_current()
            remove(kubectl, name, "jobs", folder.logs if keeps_logs else None)
        except Refused as refusal:  # the launcher had the rights, so the server is only just back
            raise Outage(str(refusal)) from None

    with abandoned(path, temporary, renew) as folder:
        kubectl.patience.retrying(lambda: clear_up(folder))


if __name__ == "__main__":
    _reap(*sys.argv[1:])
