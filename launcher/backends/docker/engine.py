"""The Docker engine, through the user's own `docker` command and so their context and rights."""

from __future__ import annotations

import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from math import inf
from typing import Generic, TypeVar

from ...model.errors import ClusterError

LABEL = "ohmesh.deployment"
"""The label on all that the engine holds for a deployment. Its value is the deployment's name."""
TIMEOUT_S = 600.0
BRIEF_TIMEOUT_S = 10.0
"""The timeout for questions whose answers we can do without."""
LISTING_SHARE = 0.1
"""The share of the time, in the long run, that may go on listing containers."""
LISTING_BURST_S = 1.0
"""The time that may be spent on listings at once, so that whoever asks only now and then always
gets a fresh one."""
MAX_LISTING_AGE_S = 3.0
_NO_ENGINE = ("connect to the docker", "error during connect", "docker daemon socket")

T = TypeVar("T")


def call(
    command: Sequence[str], timeout_s: float = TIMEOUT_S, stdin: str = ""
) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=timeout_s,
            start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
        )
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


class Listing(Generic[T]):
    """A rate-limited cache of one question to the engine. Each asking starts a process, and
    watchers ask very often."""

    def __init__(self, ask: Callable[[], T]) -> None:
        self._ask = ask
        self._good_until = self._paid_at = -inf

    def get(self) -> T:
        if (began := time.monotonic()) >= self._good_until:
            self._answer = self._ask()
            now = time.monotonic()
            self._paid_at = max(self._paid_at, began) + (now - began) / LISTING_SHARE
            affordable_at = self._paid_at - LISTING_BURST_S / LISTING_SHARE
            self._good_until = min(affordable_at, now + MAX_LISTING_AGE_S)
        return self._answer

    def forget(self) -> None:
        self._good_until = -inf
