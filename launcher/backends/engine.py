"""The Docker engine, through the user's own `docker` command and so their context and rights."""

from __future__ import annotations

import os
import shutil
import subprocess
import time
from collections.abc import Sequence

from ..deploy.containers import LABEL
from ..model.errors import ClusterError

TIMEOUT_S = 600.0
REMOVAL_S = 90.0
STRANGER_S = 5.0
"""By then a network has forgotten the containers that were removed."""
_NO_ENGINE = ("connect to the docker", "error during connect", "docker daemon socket")


def call(command: Sequence[str], keep_open: Sequence[int] = ()) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT_S,
            env={"COMPOSE_HTTP_TIMEOUT": f"{TIMEOUT_S:.0f}", **os.environ},
            pass_fds=keep_open,
            start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
        )
    except FileNotFoundError:
        raise ClusterError(
            f"there is no `{command[0]}` command: install Docker, or use --backend process"
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} hangs: check the engine with `docker info`") from None


def failure(what: str, said: str) -> ClusterError:
    last = " ".join(said.strip().splitlines()[-3:])
    if any(sign in said.lower() for sign in _NO_ENGINE):
        return ClusterError(
            f"cannot reach the Docker engine ({last}). "
            "Start it, and check that `docker info` works for this user"
        )
    return ClusterError(f"{what} failed: {last}")


def docker(*arguments: str) -> list[str]:
    """The lines that it prints."""
    done = call(["docker", *arguments])
    if done.returncode:
        raise failure(f"`docker {arguments[0]}`", done.stderr)
    return done.stdout.splitlines()


def compose_command() -> list[str]:
    if call(["docker", "compose", "version"]).returncode == 0:
        return ["docker", "compose"]
    if shutil.which("docker-compose"):
        return ["docker-compose"]
    raise ClusterError("neither `docker compose` nor `docker-compose` is here: install Compose")


def check_image(image: str) -> None:
    done = call(["docker", "image", "inspect", image])
    if "no such image" in done.stderr.lower():
        raise ClusterError(
            f"Docker has no image {image}: run `docker build -t {image} .` in ohmesh's source "
            "folder, or set OHMESH_IMAGE to an agent image that it has"
        )
    if done.returncode:
        raise failure("`docker image inspect`", done.stderr)


def label_filter(name: str) -> str:
    return f"--filter=label={LABEL}={name}"


def owned(kind: str, name: str) -> list[str]:
    """The ids of the containers, networks, services or secrets of this deployment."""
    return docker(kind, "ls", "-aq" if kind == "container" else "-q", label_filter(name))


def remove_owned(kind: str, name: str) -> None:
    """Docker frees a network or a secret only some time after its last user has gone."""
    began = time.monotonic()
    options = ["--force", "--volumes"] if kind == "container" else []
    said = None
    while ids := owned(kind, name):
        if said is not None:
            waited_s = time.monotonic() - began
            if "active endpoints" in said:
                if owned("container", name):  # it was still being made when the others went
                    remove_owned("container", name)
                elif waited_s > STRANGER_S:
                    raise ClusterError(
                        f"a container that is not ohmesh's uses the network {name}: disconnect "
                        "it (`docker network disconnect`), then run `ohmesh down` again"
                    )
            if waited_s > REMOVAL_S:
                raise failure(f"removing the {kind}s of {name}", said)
            time.sleep(0.5)
        said = call(["docker", kind, "rm", *options, *ids]).stderr
