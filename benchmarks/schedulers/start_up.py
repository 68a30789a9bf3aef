"""Start-up on Kubernetes and on Slurm, in kubectl's current namespace or the present allocation."""

from __future__ import annotations

import time
from statistics import median

from ohmesh.launcher import Cluster, ClusterError, InputError
from ohmesh.launcher.backends.bundle import new_name
from ohmesh.launcher.backends.image_names import choose_image
from ohmesh.launcher.backends.kubernetes import removal
from ohmesh.launcher.backends.kubernetes.kubectl import Kubectl
from ohmesh.launcher.backends.kubernetes.manifests import Manifests, Needs
from ohmesh.launcher.backends.kubernetes.pods import await_running
from ohmesh.launcher.backends.slurm import allocation
from ohmesh.launcher.model.plan import Site

_IDLE = "import time, numpy, zmq; print(time.time(), flush=True); time.sleep(3600)"


def _start_s(n: int, backend: str) -> float:
    """From the call until every node is solving. The run must then converge."""
    began = time.perf_counter()
    with Cluster(f"small-world:{n},{3 * n}", backend=backend, method="cg") as cluster:
        start_s = time.perf_counter() - began
        assert cluster.result(timeout=600).status == "converged"
    return start_s


def _idle_pods_s(kubectl: Kubectl, n: int) -> tuple[float, float]:
    """Until all are running, and until each has imported NumPy and pyzmq. They have no secret and
    no Service. The second time is by the pods' own clocks."""
    made = Manifests(new_name(), choose_image())
    pods = [made.relay_pod(f"{made.name}-{k}", Needs(26, 50), ()) for k in range(n)]
    for pod in pods:
        pod["spec"]["containers"][0]["command"] = ["python3", "-c", _IDLE]
        pod["spec"]["terminationGracePeriodSeconds"] = 1
    names, began = [pod["metadata"]["name"] for pod in pods], time.time()
    try:
        kubectl.create(pods)
        await_running(kubectl, made.name, names, lambda *_: time.time() < began + 1800)
        running_s = time.time() - began
        time.sleep(10)
        return running_s, max(float(kubectl.run("logs", name)) for name in names) - began
    finally:
        removal.remove(kubectl, made.name, "jobs", None)


def kubernetes(n: int = 100, pairs: int = 3) -> None:
    """Start-up with one pod a node, beside pods that only import and sleep."""
    try:
        kubectl = Kubectl.at(Site())
    except (ClusterError, InputError) as error:
        print(f"skipped: {error}")
        return
    ratios = []
    for _ in range(pairs):
        (running_s, imported_s), own_s = _idle_pods_s(kubectl, n), _start_s(n, "kubernetes")
        ratios.append(own_s / max(running_s, imported_s))
        print(
            f"{n} pods: all solving after {own_s:.1f} s; idle ones running after "
            f"{running_s:.1f} s, with their imports done after {imported_s:.1f} s",
            flush=True,
        )
    print(f"median ratio {median(ratios):.2f} (target ≤ 1.5)")


def slurm(n: int = 300, pairs: int = 5) -> None:
    """Start-up in a Slurm allocation, beside that of as many local processes."""
    try:
        allocation.job_id()
    except (ClusterError, InputError):
        print("skipped: this is no Slurm allocation")
        return
    ratios = []
    for _ in range(pairs):
        local_s, own_s = _start_s(n, "process"), _start_s(n, "slurm")
        ratios.append(own_s / local_s)
        print(f"{n} nodes: all solving after {own_s:.1f} s; locally {local_s:.1f} s", flush=True)
    print(f"median ratio {median(ratios):.2f} (target ≤ 2)")
