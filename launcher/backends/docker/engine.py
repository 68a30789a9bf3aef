"""The Docker engine, through the user's own `docker` command and so their context and rights."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Sequence

from ...model.errors import ClusterError
from ..bundle import LABEL
from ..tools import run_tool

TIMEOUT_S = 600.0
BRIEF_TIMEOUT_S = 10.0
"""The timeout for questions whose answers we can do without."""
_NO_ENGINE = ("connect to the docker", "error during connect", "docker daemon socket")


def call(
    command: Sequence[str], timeout_s: float = TIMEOUT_S, stdin: str = ""
) -> subprocess.CompletedProcess[str]:
    try:
        return run_tool(command, timeout_s, stdin)
    except FileNotFoundError:
        raise ClusterError(
            f"there is no `{command[0]}` command: install Docker, or use --backend process"
        ) from None
    except OSError as error:
        raise ClusterError(f"cannot run `{command[0]}`: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} hangs: check the engine with `docker info`") from None


def failure(what: str, said: str) -> ClusterError:
    lines = [line.strip() for line in said.strip().splitlines()]
    # Compose goes on about the other containers after one has failed.
    last = " ".join([line for line in lines if "error" in line.lower()][:2] or lines[-3:])
    if any(sign in said.lower() for sign in _NO_ENGINE):
        return ClusterError(
            f"cannot reach the Docker engine ({last}). "
            "Start it, and check that `docker info` works for this user"
        )
    return ClusterError(f"{what} failed: {last}")


def docker(*arguments: str, timeout_s: float = TIMEOUT_S) -> list[str]:
    """Run `docker`, and return the lines that it prints. Raises ClusterError if it fails."""
    done = call(["docker", *arguments], timeout_s)
    if done.returncode:
        raise failure(f"`docker {arguments[0]}`", done.stderr)
    return done.stdout.splitlines()


def compose_command() -> list[str]:
    if call(["docker", "compose", "version"]).returncode == 0:
        return ["docker", "compose"]
    if shutil.which("docker-compose"):
        return ["docker-compose"]
    raise ClusterError("neither `docker compose` nor `docker-compose` is here: install Compose")


def label_filter(name: str) -> str:
    return f"--filter=label={LABEL}={name}"


def owned(kind: str, name: str) -> list[str]:
    """The ids of the containers, networks, services or secrets of this deployment."""
    return docker(kind, "ls", "-aq" if kind == "container" else "-q", label_filter(name))
