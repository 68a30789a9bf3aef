"""One Swarm service a node, seen from a manager."""

from __future__ import annotations

import shlex
import time
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ....agents.protocol.control import Reply
from ....topologies import InputError
from ..bundle import slugs
from ..deployment import Deployment
from . import engine
from .compose_files import STACK_FILE, stack_command
from .engine import docker
from .relay import Relay
from .removal import remove_owned

_ON_THE_WAY = ("New", "Pending", "Assigned", "Accepted", "Preparing", "Ready", "Starting")


class SwarmBackend(Deployment):
    how_to_injure = "use `docker service scale SERVICE=0`, and `=1` to bring it back"
    _relay: Relay | None = None

    @cached_property
    def _name(self) -> str:
        return self.noted("name")

    @cached_property
    def _is_manager(self) -> bool:
        return docker("info", "--format={{.Swarm.ControlAvailable}}") == ["true"]

    @cached_property
    def _listing(self) -> engine.Listing[dict[str, list[list[str]]]]:
        return engine.Listing(self._tasks)

    def how_to_start(self) -> str:
        file = shlex.quote(str(self.folder.path / STACK_FILE))
        return f"run on a manager: {stack_command(file, self._name, self.noted('image'))}"

    def life(self) -> str | None:
        return next(iter(engine.owned("network", self._name)), None) if self._is_manager else None

    def has_ended(self, life: str | None) -> bool:
        """`docker stack rm` has to leave the network, if our porthole is on it."""
        return super().has_ended(life) or not engine.owned("service", self._name)

    def states(self) -> dict[str, dict[str, Any]]:
        tasks = self._listing.get()
        states = {}
        for node, own in slugs(self.plan.graph).items():
            states[node] = where = dict[str, Any](state="dead", container=None, host=None)
            # A service that has failed before may never come up, so nobody waits long for it.
            troubled = any(error for *_, error in tasks.get(own, ()))
            for container, host, desired, current, _ in tasks.get(own, ()):
                if desired == "Running" and current.startswith("Running"):
                    where.update(state="running", container=container, host=host)
                elif desired in ("Running", "Ready") and current.startswith(_ON_THE_WAY):
                    where.update(state="unknown" if troubled else "starting", host=host or None)
            if where["state"] == "dead":  # an old listing must not leave a node out of an answer
                self._listing.forget()
        return states

    def _tasks(self) -> dict[str, list[list[str]]]:
        """By the node's short name, whatever the user has called the stack."""
        services = engine.owned("service", self._name) if self._is_manager else []
        fields = "{{.Name}}\t{{.ID}}\t{{.Node}}\t{{.DesiredState}}\t{{.CurrentState}}\t{{.Error}}"
        lines = (
            docker("service", "ps", "--no-trunc", "--format", fields, *services) if services else []
        )
        tasks: dict[str, list[list[str]]] = {}
        for name, task, *rest in (line.split("\t", 5) for line in lines if line.count("\t") >= 5):
            own = name.rpartition("_")[2].partition(".")[0]
            tasks.setdefault(own, []).append([f"{name}.{task}", *rest])
        return tasks

    def ask(self, node: str, request: Mapping[str, Any]) -> None:
        if self._relay is None:
            self._relay = Relay(self._name, self.noted("image"), self.folder.read("operator"))
        self._relay.ask(node, request)

    def replies(self, wait_s: float) -> list[tuple[str, Reply]]:
        if self._relay is None:
            time.sleep(wait_s)
            return []
        return self._relay.replies(wait_s)

    def down(self) -> None:
        self.release()
        if not self._is_manager:
            raise InputError("this Docker engine manages no swarm: run `ohmesh down` on a manager")
        for kind in ("service", "container", "secret", "network"):
            remove_owned(kind, self._name)

    def release(self) -> None:
        if self._relay is not None:
            self._relay.close()
            self._relay = None
