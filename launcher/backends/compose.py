"""One container a node on one engine: brought up by the user's Compose command, or by ours."""

from __future__ import annotations

import re
import shlex
import shutil
import socket
import subprocess
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from ...agents.sockets.config import NodeConfig
from ...topologies import InputError
from ..deploy import containers
from ..deploy.bundle import PORT, Bundle, new_name, slugs
from ..model.errors import ClusterError
from ..model.folder import RunFolder, write_atomically
from ..model.plan import Keys, Plan
from . import engine
from .deployed import Deployment
from .engine import docker

RESTART_GRACE_S = 5.0
"""A restarted node's neighbours are running or dead, but their names must be looked up."""
_PUBLISHED = re.compile(rf"(127\.0\.0\.1|0\.0\.0\.0):([0-9]+)->{PORT}/tcp")
# Removes the cluster if its standard input closes without a word: the launcher was killed.
_GUARD = """read -r word || {
    docker rm --force --volumes $(docker ps -aq "$1")
    docker network rm $(docker network ls -q "$1")
}"""


class ComposeBackend(Deployment):
    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self._published: dict[str, str] | None = None

    @cached_property
    def _name(self) -> str:
        return self.noted("name")

    @cached_property
    def _containers(self) -> dict[str, str]:
        return {node: f"{self._name}-{own}" for node, own in slugs(self.plan.graph).items()}

    def how_to_start(self) -> str:
        return f"run: cd {shlex.quote(str(self.folder.path))} && docker compose up -d"

    def life(self) -> str | None:
        return next(iter(engine.owned("network", self._name)), None)

    def states(self) -> dict[str, dict[str, Any]]:
        """Also learns each node's port on the loopback, which is new each time that it joins."""
        fields = "--format={{.Names}}\t{{.State}}\t{{.Status}}\t{{.Ports}}"
        lines = docker("ps", "--all", engine.label_filter(self._name), fields)
        found = {name: rest for name, *rest in (line.split("\t") for line in lines)}
        states, self._published = {}, {}
        for node, container in self._containers.items():
            state, status, ports = found.get(container, ("", "", ""))
            if state not in ("running", "paused"):
                state = "dead"
            elif state == "running" and "health: starting" in status:
                state = "starting"
            states[node] = {"state": state, "container": container if container in found else None}
            if match := _PUBLISHED.search(ports):
                self._published[node] = f"127.0.0.1:{match[2]}"
        return states

    def ask(self, node: str, request: Mapping[str, Any]) -> None:
        if self._published is None:
            self.states()
        if address := (self._published or {}).get(node):
            self.remote.move(node, address)
            self.remote.ask(node, request)

    def check_injury(self) -> None:
        if not engine.owned("container", self._name):
            raise InputError(f"the containers are gone. To start them, {self.how_to_start()}")

    def injure(self, action: str, node: str) -> None:
        container, state = self._containers[node], self.states()[node]["state"]
        if action == "pause":
            if state != "paused":
                docker("pause", container)
        elif action == "resume":
            if state == "paused":
                docker("unpause", container)
        elif state != "dead":
            docker("kill", container)
            docker("wait", container)
        if action == "restart":
            docker("start", container)

    def down(self) -> None:
        self.release()
        if not self.folder.temporary:
            with suppress(ClusterError, OSError):  # a full disk must not keep the nodes running
                self._save_logs()
        engine.remove_owned("container", self._name)
        engine.remove_owned("network", self._name)

    def _save_logs(self) -> None:
        short = slugs(self.plan.graph)
        there = [node for node, where in self.states().items() if where["container"]]
        if there:
            self.folder.logs.mkdir(exist_ok=True)
        with ThreadPoolExecutor(8) as pool:
            said = pool.map(engine.call, [["docker", "logs", self._containers[v]] for v in there])
            write_atomically(
                {
                    self.folder.logs / f"{short[node]}.log": (done.stdout + done.stderr).encode()
                    for node, done in zip(there, said, strict=True)
                }
            )


class DockerBackend(ComposeBackend):
    """--backend docker: the same files, kept in the private folder until `down`."""

    _guard: subprocess.Popen[bytes] | None = None
    _leash: socket.socket | None = None

    @classmethod
    def check(cls, plan: Plan) -> None:
        containers.check_compose(plan)
        engine.check_image(containers.choose_image())
        engine.compose_command()

    def how_to_start(self) -> str:
        return "run `ohmesh up` again"

    def start(self, lasting: bool) -> None:
        name, keys = new_name(), Keys.generate(self.plan.graph)
        # Containers start one by one, and a seed fixes the result only if all start together.
        grace_s = NodeConfig.grace_s + 2 * len(keys.nodes)
        bundle = containers.compose(self.plan, keys, name, containers.choose_image(), grace_s)
        self.folder.write("deployment", {"name": name})
        self.folder.write("operator", keys.for_operator(bundle.addresses))
        bundle.write(self.folder.private)
        self._leash, its_end = socket.socketpair()
        with its_end:
            self._guard = subprocess.Popen(
                ["sh", "-c", _GUARD, "ohmesh-guard", engine.label_filter(name)],
                stdin=its_end.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        file = str(self.folder.private / containers.COMPOSE_FILE)
        command = [*engine.compose_command(), "-f", file, "-p", name, "up", "-d"]
        # Compose holds the leash too, so that the guard cannot act before it has finished.
        done = engine.call(command, keep_open=[self._leash.fileno()])
        if done.returncode:
            raise engine.failure("starting the containers", done.stderr)

    def detach(self) -> None:
        if self._leash is not None and self._guard is not None:
            with self._leash as leash, suppress(OSError):
                leash.sendall(b"leave\n")
            self._guard.wait()
            self._leash = self._guard = None

    def injure(self, action: str, node: str) -> None:
        if action == "restart":
            name = containers.config_path(slugs(self.plan.graph)[node])
            config = replace(NodeConfig.read(self.folder.private / name), grace_s=RESTART_GRACE_S)
            Bundle({name: config.to_json()}, {}, containers.READABLE).write(self.folder.private)
        super().injure(action, node)

    def down(self) -> None:
        if self.folder.has("deployment"):
            super().down()
        self.detach()
        shutil.rmtree(self.folder.private / "nodes", ignore_errors=True)
        self.folder.forget("operator")
