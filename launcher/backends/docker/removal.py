"""Taking a deployment out of the engine: its logs first, and then all that bears its label."""

from __future__ import annotations

import json
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from pathlib import Path

from ...model.errors import ClusterError
from ...model.run_folder import write_atomically
from ..reaper import abandoned
from . import engine
from .engine import docker, owned

REMOVAL_S = 90.0
"""How long to go on trying to remove things while none of them goes."""
SETTLE_S = 2.0
"""The wait before looking for leftovers. The engine finishes what it was asked to create, even if
whoever asked has been killed."""


def save_logs(name: str, folder: Path) -> None:
    """Save as many of the containers' logs as can be had. Neither a full disk nor one bad container
    may keep the nodes running."""

    def save(container: str) -> None:
        with suppress(ClusterError):
            done = engine.call(["docker", "logs", container])
            path = folder / f"{container.removeprefix(f'{name}-')}.log"
            if not done.returncode:
                write_atomically({path: (done.stdout + done.stderr).encode()})

    with suppress(ClusterError, OSError), ThreadPoolExecutor(8) as pool:
        if containers := docker("ps", "--all", engine.label_filter(name), "--format={{.Names}}"):
            folder.mkdir(exist_ok=True)
        list(pool.map(save, containers))


def remove_project(name: str, cut_short: bool = False) -> None:
    """Remove the containers and the network that Compose made. `cut_short` says that Compose may
    have been ended in mid-work."""
    while True:
        remove_owned("container", name)
        remove_owned("network", name)
        if not cut_short:
            return
        time.sleep(SETTLE_S)
        if not owned("container", name) and not owned("network", name):
            return


def remove_owned(kind: str, name: str) -> None:
    """Remove all of one kind that a deployment owns, in several tries: Docker frees a network or a
    secret only some time after its last user has gone."""
    options = ["--force", "--volumes"] if kind == "container" else []
    fewest, deadline, said = inf, inf, ""
    while ids := owned(kind, name):
        if len(ids) < fewest:
            fewest, deadline = len(ids), time.monotonic() + REMOVAL_S
        elif time.monotonic() > deadline:
            raise engine.failure(f"removing the {kind}s of {name}", said)
        else:
            if "active endpoints" in said:
                _vacate(name)
            time.sleep(0.5)
        said = engine.call(["docker", kind, "rm", *options, *ids]).stderr


def _vacate(name: str) -> None:
    """Free the network of our late containers, and of endpoints that have lost their container."""
    remove_owned("container", name)
    done = engine.call(["docker", "network", "inspect", "--format={{json .Containers}}", name])
    endpoints = {} if done.returncode else json.loads(done.stdout) or {}
    ours = tuple(owned("container", name))  # first, or one that goes meanwhile would be a stranger
    alive = set(docker("ps", "--all", "--quiet", "--no-trunc"))
    for container, endpoint in endpoints.items():
        if container in alive and not container.startswith(ours):
            raise ClusterError(
                f"the container {endpoint['Name']} is not ohmesh's, and uses its network: "
                f"run `docker network disconnect {name} {endpoint['Name']}`"
            )
        if not container.startswith("lb-"):  # an overlay's own, which goes with it
            engine.call(["docker", "network", "disconnect", "--force", name, endpoint["Name"]])


def _reap(name: str, secrets: str, path: str, temporary: str) -> None:
    with abandoned(path, temporary) as folder:
        shutil.rmtree(secrets, ignore_errors=True)
        if folder.keeps_logs:
            save_logs(name, folder.logs)
        remove_project(name, cut_short=True)


if __name__ == "__main__":
    _reap(*sys.argv[1:])
