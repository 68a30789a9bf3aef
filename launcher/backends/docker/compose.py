"""One container a node on one engine: brought up by the user's Compose command, or by ours."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from ....agents.protocol.control import Reply
from ....agents.sockets.config import NodeConfig
from ....topologies import InputError
from ...model.errors import ClusterError
from ...model.plan import Keys, Plan
from ...model.run_folder import RunFolder
from ..bundle import PORT, Bundle, is_name, new_name, slugs
from ..deployment import Deployment
from . import compose_files, engine, images, quirks, removal
from .engine import docker
from .image_names import choose_image
from .port_probe import PortProbe
from .reaper import Reaper

RESTART_GRACE_S = 5.0
"""A restarted node's neighbours are running or dead, but their names must be looked up."""
LOADING_S = 20.0
LOADING_S_A_NODE = 1.5
"""A container that has not answered is "starting" up to the age that these add up to: all the
others may be loading beside it."""
LOOK_S = 1.0
"""Between looks at the containers while Compose works."""
DOOR_S = 0.05
"""Between looks at the doors of the nodes that are loading."""
STOP_ABOVE = 16
"""More nodes than this are told to stop before Docker removes them. It takes them a few at a time,
and after each loss the rest would solve again."""
STOP_S = 3.0
FREEZE_TRIES = 20
_PUBLISHED = re.compile(rf"(?:127\.0\.0\.1|0\.0\.0\.0):([0-9]+)->{PORT}/tcp")
_AGE = re.compile(r"Up (?:([0-9]+)|Less than a|About a) (second|minute)")


class _Container(NamedTuple):
    state: str
    age_s: float
    address: str | None
    """Its port on the loopback, which is new each time that it joins."""

    @classmethod
    def listed(cls, state: str, status: str, ports: str) -> _Container:
        age, port = _AGE.match(status), _PUBLISHED.search(ports)
        age_s = int(age[1] or 1) * (60 if age[2] == "minute" else 1) if age else inf
        return cls(state, age_s, f"127.0.0.1:{port[1]}" if port else None)


class ComposeBackend(Deployment):
    _cut_short = False
    """Compose may have left the engine in mid-work."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self._listing = engine.Listing(self._list)
        self._found: dict[str, _Container] | None = None
        self._heard: dict[str, int] = {}
        """The latest life of each node that has answered."""
        self._ended: dict[str, int | None] = {}
        """A life of each node that is known to be over."""
        self._held: dict[str, tuple[PortProbe, dict[str, Any]]] = {}
        """The requests for nodes that may not be listening yet, merged as Remote merges them."""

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

    def _list(self) -> dict[str, _Container]:
        fields = "--format={{.Names}}\t{{.State}}\t{{.Status}}\t{{.Ports}}"
        lines = docker("ps", "--all", engine.label_filter(self._name), fields)
        rows = {name: rest for name, *rest in (line.split("\t") for line in lines)}
        return {v: _Container.listed(*rows[c]) for v, c in self._containers.items() if c in rows}

    def states(self) -> dict[str, dict[str, Any]]:
        found = self._found = self._listing.get()
        states = {}
        for node, container in self._containers.items():
            state = found[node].state if node in found else None
            if state not in ("running", "paused"):
                state, self._ended[node] = "dead", self._heard.get(node)
                self._drop_held(node)
            elif state == "running" and self._is_loading(node, found[node]):
                state = "starting"
            states[node] = {"state": state, "container": container if node in found else None}
            # A node wrongly taken for running only delays an answer. This one would be left out.
            if state in ("dead", "paused"):
                self._listing.forget()
        return states

    def _is_loading(self, node: str, container: _Container) -> bool:
        unheard = self._heard.get(node) == self._ended.get(node)
        return unheard and container.age_s < LOADING_S + LOADING_S_A_NODE * len(self._containers)

    def ask(self, node: str, request: Mapping[str, Any]) -> None:
        if self._found is None:
            self._found = self._listing.get()
        container = self._found.get(node)
        if container is None or container.address is None:
            return
        if node in self._held or self._is_loading(node, container):
            self._held.setdefault(node, (PortProbe(len(self._containers)), {}))[1].update(request)
        else:
            self._send(node, container.address, request)

    def _send(self, node: str, address: str, request: Mapping[str, Any]) -> None:
        self.remote.move(node, address)
        self.remote.ask(node, request)

    def replies(self, wait_s: float) -> list[tuple[str, Reply]]:
        deadline = time.monotonic() + wait_s
        while True:
            for node, (door, request) in list(self._held.items()):
                container = (self._found or {}).get(node)
                if container and container.address and door.is_open(container.address):
                    del self._held[node]
                    self._send(node, container.address, request)
            left_s = max(deadline - time.monotonic(), 0.0)
            replies = super().replies(min(left_s, DOOR_S) if self._held else left_s)
            self._heard.update((node, reply["incarnation"]) for node, reply in replies)
            if replies or not self._held or left_s <= DOOR_S:
                return replies

    def _drop_held(self, node: str) -> None:
        if held := self._held.pop(node, None):
            held[0].close()

    def release(self) -> None:
        for node in list(self._held):
            self._drop_held(node)
        super().release()

    def check_injury(self) -> None:
        if not engine.owned("container", self._name):
            raise InputError(f"the containers are gone. To start them, {self.how_to_start()}")

    def injure(self, action: str, node: str) -> None:
        self._listing.forget()
        container, state = self._containers[node], self.states()[node]["state"]
        self._listing.forget()
        if action == "pause":
            if state != "paused":
                _freeze(container)
        elif action == "resume":
            if state == "paused":
                docker("unpause", container)
        elif state != "dead":
            docker("kill", container)
            docker("wait", container)
        if action == "restart":
            self._ended[node] = self._heard.get(node)
            docker("start", container)

    def down(self) -> None:
        if not self.folder.temporary:
            removal.save_logs(self._name, self.folder.logs)
        if len(self._containers) > STOP_ABOVE and not self._cut_short:
            with suppress(ClusterError, InputError):
                self._listing.forget()
                nodes = [
                    v for v, c in self.states().items() if c["state"] not in ("dead", "paused")
                ]
                self._answering(nodes, {"stop": True}, STOP_S + len(nodes) / 25, len(nodes))
        self.release()
        self._listing.forget()
        try:
            removal.remove_project(self._name, self._cut_short)
        except ClusterError as error:
            again = f"ohmesh down {shlex.quote(str(self.folder.path))}"
            raise ClusterError(f"{error}. To remove what is left, run `{again}`") from None


class DockerBackend(ComposeBackend):
    """--backend docker: the same files, kept out of sight until `down`."""

    _reaper: Reaper | None = None

    @classmethod
    def check(cls, plan: Plan) -> None:
        compose_files.check_compose(plan)
        images.check(choose_image())
        engine.compose_command()

    def how_to_start(self) -> str:
        return "run `ohmesh up` again"

    def start(
        self, lasting: bool, goes_on: Callable[[Mapping[str, int]], bool] = lambda reached: True
    ) -> None:
        """`goes_on` hears how many containers are created and running, and may give up."""
        name, keys, found = new_name(), Keys.generate(self.plan.graph), quirks.detect()
        bundle = compose_files.compose(self.plan, keys, name, choose_image(), found, watched=True)
        at_home = not quirks.can_see(found, self.folder.private)
        self.folder.write("deployment", {"name": name, "at_home": at_home})
        self._name = name
        self.folder.write("operator", keys.for_operator(bundle.addresses))
        self._reaper = Reaper(name, self._secrets, self.folder)
        bundle.write(self._files)
        file = str(self._files / compose_files.COMPOSE_FILE)
        self._compose([*engine.compose_command(), "-f", file, "-p", name, "up", "-d"], goes_on)

    @cached_property
    def _files(self) -> Path:
        """Where the engine can see them."""
        at_home = self.folder.read("deployment").get("at_home") and is_name(self._name)
        return Path.home() / self._name if at_home else self.folder.private

    @property
    def _secrets(self) -> Path:
        """The folder that must not outlast the nodes."""
        return self._files / "nodes" if self._files == self.folder.private else self._files

    def _compose(self, command: list[str], goes_on: Callable[[Mapping[str, int]], bool]) -> None:
        assert self._reaper is not None
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"COMPOSE_HTTP_TIMEOUT": "86400", **os.environ},  # we judge when it is stuck
            pass_fds=[self._reaper.leash.fileno()],  # so that the guard cannot act before it ends
            start_new_session=True,
        ) as compose:
            self._cut_short = True
            try:
                while not _has_ended(compose, LOOK_S):
                    states = [each.state for each in self._listing.get().values()]
                    if not goes_on({"created": len(states), "running": states.count("running")}):
                        raise ClusterError(
                            f"Docker started {states.count('running')} of {len(self._containers)} "
                            "containers, and then no more: check the engine with `docker info`"
                        )
            finally:
                if compose.poll() is None:
                    os.killpg(compose.pid, signal.SIGKILL)
            said = compose.communicate()[0].decode(errors="replace")
        self._listing.forget()
        if compose.returncode:
            error = engine.failure("starting the containers", said)
            raise ClusterError(f"{error}{quirks.likely_cause(said)}")
        self._cut_short = False

    def last_words(self, node: str) -> str:
        """To follow the news that this node did not start."""
        with suppress(ClusterError):
            done = engine.call(["docker", "logs", "--tail=1", self._containers[node]])
            if said := (done.stdout + done.stderr).strip():
                return f". Node {node!r} said: {said}{quirks.likely_cause(said)}"
        return ""

    def detach(self) -> None:
        if self._reaper is not None:
            self._reaper.dismiss()
            self._reaper = None

    def injure(self, action: str, node: str) -> None:
        if action == "restart":
            name = compose_files.config_path(slugs(self.plan.graph)[node])
            config = replace(NodeConfig.read(self._files / name), grace_s=RESTART_GRACE_S)
            Bundle({name: config.to_json()}, {}, compose_files.READABLE).write(self._files)
        super().injure(action, node)

    def down(self) -> None:
        if self._reaper is not None or self.folder.has("deployment"):  # the folder may be gone
            try:
                super().down()
            finally:
                shutil.rmtree(self._secrets, ignore_errors=True)
                self.folder.forget("operator")
        self._cut_short = False
        self.detach()


def _freeze(container: str) -> None:
    """On a busy machine the kernel's freezer can outlast the runtime's patience, which then thaws
    the container again."""
    for tries_left in reversed(range(FREEZE_TRIES)):
        try:
            docker("pause", container)
            return
        except ClusterError as error:
            if not tries_left or "unable to freeze" not in str(error):
                raise


def _has_ended(process: subprocess.Popen[bytes], wait_s: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.communicate(timeout=wait_s)
    return process.returncode is not None
