"""`--backend docker`: the files of `--target compose`, brought up by us and kept until `down`."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ....agents.sockets.agent_command import RESTART_GRACE_S
from ....agents.sockets.config import NodeConfig
from ...model.errors import ClusterError
from ...model.plan import Keys, Plan
from ...model.stored_state import DEPLOYMENT, OPERATOR, StoredDeployment
from ..base import KeepWaiting
from ..bundle import Bundle, is_name, new_name, slugs
from ..image_names import choose_image
from ..reaper import Reaper
from . import compose_files, engine, images, quirks, removal
from .containers import ContainerRuntime

LOOK_S = 1.0
"""The time between looks at the containers while Compose works."""


class DockerRuntime(ContainerRuntime):
    """`--backend docker`: containers that we bring up on this machine's engine. Until `detach`, a
    Reaper removes them if this process is killed."""

    @classmethod
    def check(cls, plan: Plan, lasting: bool) -> None:
        compose_files.check_compose(plan)
        images.check(choose_image(), plan)
        engine.compose_command()

    @property
    def grace_s(self) -> float:
        return compose_files.compose_grace_s(self.plan)

    def advice_when_down(self) -> str:
        return "To start it, run `ohmesh up` again"

    def start(self, lasting: bool, keep_waiting: KeepWaiting) -> None:
        name, keys, found = new_name(), Keys.generate(self.plan.graph), quirks.detect()
        bundle = compose_files.compose(self.plan, keys, name, choose_image(), found, watched=True)
        at_home = not quirks.can_see(found, self.folder.private)
        self.folder.write(DEPLOYMENT, StoredDeployment(name=name, at_home=at_home))
        self.project = name
        self.folder.write(OPERATOR, keys.for_operator(bundle.addresses))
        self._reaper = Reaper(removal.__name__, self.folder, name, str(self._secrets))
        bundle.write(self._files)
        file = str(self._files / compose_files.COMPOSE_FILE)
        self._compose([*engine.compose_command(), "-f", file, "-p", name, "up", "-d"], keep_waiting)

    @cached_property
    def _files(self) -> Path:
        """The folder of the Compose files, which must be one that the engine can see."""
        at_home = self.folder.read(DEPLOYMENT).get("at_home") and is_name(self.project)
        return Path.home() / self.project if at_home else self.folder.private

    @property
    def _secrets(self) -> Path:
        """The folder with the nodes' keys, which must not outlast the nodes."""
        return self._files / "nodes" if self._files == self.folder.private else self._files

    def _compose(self, command: list[str], keep_waiting: KeepWaiting) -> None:
        assert self._reaper is not None
        total = len(self.plan.graph.nodes)
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"COMPOSE_HTTP_TIMEOUT": "86400", **os.environ},  # we judge when it is stuck
            pass_fds=[self._reaper.lifeline.fileno()],  # so the reaper waits for Compose to end
            start_new_session=True,
        ) as compose:
            self._cut_short = True
            try:
                while not _has_ended(compose, LOOK_S):
                    states = [each.state for each in self._listing.get().values()]
                    if not keep_waiting(
                        {"created": len(states), "running": states.count("running")}
                    ):
                        raise ClusterError(
                            f"Docker started {states.count('running')} of {total} containers, "
                            "and then no more: check the engine with `docker info`"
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

    def start_failure(self, node: str) -> str:
        with suppress(ClusterError):
            done = engine.call(["docker", "logs", "--tail=1", self.names[node]])
            if said := (done.stdout + done.stderr).strip():
                return f"Node {node!r} said: {said}{quirks.likely_cause(said)}"
        return ""

    def attach(self) -> bool:
        """The cluster is not up if its reaper has removed it."""
        return not self.folder.has(DEPLOYMENT) or self.folder.has(OPERATOR)

    def signal(self, action: str, node: str) -> None:
        if action == "restart":
            name = compose_files.config_path(slugs(self.plan.graph)[node])
            config = replace(NodeConfig.read(self._files / name), grace_s=RESTART_GRACE_S)
            Bundle({name: config.to_json()}, {}, compose_files.READABLE).write(self._files)
        super().signal(action, node)

    def down(self) -> None:
        if self._reaper is not None or self.folder.has(DEPLOYMENT):  # the folder may be gone
            try:
                super().down()
            except BaseException:
                if self._reaper is not None:  # it removes the containers when this process ends
                    self._forget_keys()
                raise
            self._forget_keys()
        self._cut_short = False
        self._dismiss_reaper()

    def _forget_keys(self) -> None:
        """From then on the cluster counts as down."""
        shutil.rmtree(self._secrets, ignore_errors=True)
        self.folder.forget(OPERATOR)


def _has_ended(process: subprocess.Popen[bytes], wait_s: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.communicate(timeout=wait_s)
    return process.returncode is not None
