"""`--target swarm`: one Swarm service for each node, seen from a manager."""

from __future__ import annotations

import shlex
from functools import cached_property, partial
from typing import NamedTuple

from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ...model.plan import Keys, Plan
from ...model.run_folder import RunFolder
from ...model.stored_state import OperatorKeys, StoredDeployment
from ..base import NodeState
from ..bundle import LABEL, new_name, slugs
from ..deployment import DeployedRuntime, DeployOptions, Draft, deployment_field
from ..image_names import choose_image, is_local
from ..listing import Listing
from ..relay import CLOSE_S, ENTRY_POINT, Relay, RelayedChannel
from . import engine, images
from .compose_files import STACK_FILE, stack, stack_command
from .engine import docker
from .removal import remove_owned

_ON_THE_WAY = ("New", "Pending", "Assigned", "Accepted", "Preparing", "Ready", "Starting")


class _Task(NamedTuple):
    """One run of a service's container, past or present, as `docker service ps` lists it."""

    container: str
    host: str
    desired_state: str
    current_state: str
    """With its age: Running 5 seconds ago, for example."""
    error: str


class SwarmRuntime(DeployedRuntime):
    """`--target swarm`: a stack file, and a secret for each node."""

    how_to_signal = "use `docker service scale SERVICE=0`, and `=1` to bring it back"

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self.channel = RelayedChannel(folder, self._start_relay)
        self._listing = Listing(self._tasks)

    @classmethod
    def draft(
        cls, plan: Plan, keys: Keys, options: DeployOptions, earlier: StoredDeployment
    ) -> Draft:
        from ..host_table import read_pins

        name, (image, notices) = new_name(), _image(choose_image(options.image), plan)
        pins = read_pins(plan.graph, options.hosts, options.encoding) if options.hosts else {}
        return Draft(name, stack(plan, keys, name, image, pins), notices, image)

    @cached_property
    def _name(self) -> str:
        return deployment_field(self.folder, "name")

    @cached_property
    def _is_manager(self) -> bool:
        return docker("info", "--format={{.Swarm.ControlAvailable}}") == ["true"]

    def _start_relay(self, keys: OperatorKeys) -> Relay:
        """Swarm cannot publish a port on the loopback alone, so a short-lived container joins the
        nodes' network."""
        name, image = self._name, deployment_field(self.folder, "image")
        options = [
            *("--rm", "--interactive", "--read-only", "--cap-drop=ALL", "--no-healthcheck"),
            *("--log-driver=none", "--entrypoint=python3", f"--network={name}"),
            *(f"--label={LABEL}={name}", "--env=RES_OPTIONS=timeout:1 attempts:1"),
        ]
        if is_local(image):  # never a stranger's from a registry
            if images.find(image) is None:
                raise ClusterError(images.problem(image, None))
            options.append("--pull=never")
        failure = partial(engine.failure, "the container through which ohmesh reaches the nodes")
        command = ["docker", "run", *options, image, *ENTRY_POINT]
        return Relay(command, keys, engine.TIMEOUT_S, failure, CLOSE_S)

    def how_to_start(self) -> str:
        file = shlex.quote(str(self.folder.path / STACK_FILE))
        image = deployment_field(self.folder, "image")
        return f"run on a manager: {stack_command(file, self._name, image)}"

    def life(self) -> str | None:
        return next(iter(engine.owned("network", self._name)), None) if self._is_manager else None

    def was_removed(self) -> bool:
        """Whether the network or the services are gone. `docker stack rm` has to leave the network,
        if our relay is on it."""
        return super().was_removed() or not engine.owned("service", self._name)

    def states(self) -> dict[str, NodeState]:
        tasks = self._listing.get()
        states = {v: _state(tasks.get(own, [])) for v, own in slugs(self.plan.graph).items()}
        if not all(where.may_answer for where in states.values()):
            self._listing.forget()  # an old listing must not leave a node out of an answer
        return states

    def _tasks(self) -> dict[str, list[_Task]]:
        """Each service's tasks, by the node's short name, whatever the user has called the
        stack."""
        services = engine.owned("service", self._name) if self._is_manager else []
        fields = "{{.Name}}\t{{.ID}}\t{{.Node}}\t{{.DesiredState}}\t{{.CurrentState}}\t{{.Error}}"
        lines = (
            docker("service", "ps", "--no-trunc", "--format", fields, *services) if services else []
        )
        tasks: dict[str, list[_Task]] = {}
        for name, task, *rest in (line.split("\t", 5) for line in lines if line.count("\t") >= 5):
            own = name.rpartition("_")[2].partition(".")[0]
            tasks.setdefault(own, []).append(_Task(f"{name}.{task}", *rest))
        return tasks

    def down(self) -> None:
        self.channel.close()
        if not self._is_manager:
            raise InputError("this Docker engine manages no swarm: run `ohmesh down` on a manager")
        for kind in ("service", "container", "secret", "network"):
            remove_owned(kind, self._name)


def _state(tasks: list[_Task]) -> NodeState:
    """The state of the node whose service has these tasks."""
    found = NodeState("dead", {"container": None, "host": None})
    # A service that has failed before may never come up, so nobody waits long for it.
    troubled = any(task.error for task in tasks)
    for container, host, desired, current, _ in tasks:
        if desired == "Running" and current.startswith("Running"):
            found = NodeState("running", {"container": container, "host": host})
        elif desired in ("Running", "Ready") and current.startswith(_ON_THE_WAY):
            place = {**found.place, "host": host or None}
            found = NodeState("unknown" if troubled else "starting", place)
    return found


def _image(image: str, plan: Plan) -> tuple[str, list[str]]:
    """How the stack is to name the image, and what the user should know of it."""
    found, notices = images.check_for_deploy(image, plan)
    if not is_local(image):
        return image, notices
    # Swarm asks a registry for any image that is not named by its id.
    if found is None:
        notices.append(
            f"once it is built, deploy again, or Swarm will look for {image} in a public registry. "
            "Or give --image, with a registry of your own"
        )
        return image, notices
    notices.append(
        f"the stack names the image by its id, so Swarm pulls nothing. Copy it to each other "
        f"machine (docker save {image} | ssh HOST docker load), and deploy again if you rebuild it"
    )
    return found.id, notices
