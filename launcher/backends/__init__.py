"""Where the nodes run. To add a back end, write a folder as base.py describes, and name it here."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, cast

if TYPE_CHECKING:
    from ..model.plan import Plan
    from ..model.run_folder import RunFolder
    from .base import Backend
    from .deployment import Target


class _Entry(NamedTuple):
    """What must be known of a back end without loading it."""

    module: str
    class_name: str
    virtual_time: bool = False
    has_sites: bool = False
    """Whether it takes --context and --namespace."""

    def load(self) -> object:
        return getattr(import_module(f".{self.module}", __name__), self.class_name)


_STARTABLE = {
    "process": _Entry("local.backend", "Processes"),
    "sim": _Entry("sim.backend", "Simulator", virtual_time=True),
    "docker": _Entry("docker.backend", "Docker"),
    "kubernetes": _Entry("kubernetes.backend", "Kubernetes", has_sites=True),
    "slurm": _Entry("slurm.backend", "Slurm"),
}
_TARGETS = {
    "compose": _Entry("docker.compose", "Compose"),
    "swarm": _Entry("docker.swarm", "Swarm"),
    "kubernetes": _Entry("kubernetes.target", "KubernetesTarget", has_sites=True),
    "hosts": _Entry("hosts.backend", "Hosts"),
}
SIMULATOR = "sim"
STARTABLE = tuple(_STARTABLE)
"""The choices of --backend, whose nodes ohmesh starts."""
TARGETS = tuple(_TARGETS)
"""The choices of `deploy --target`, whose nodes the user starts."""


def backend_class(name: str) -> type[Backend]:
    return cast("type[Backend]", _STARTABLE[name].load())


def target_class(name: str) -> type[Target]:
    return cast("type[Target]", _TARGETS[name].load())


def open_backend(name: str, plan: Plan, folder: RunFolder) -> Backend:
    """The back end of the cluster in this folder. One name may be of both kinds."""
    from ..model.stored_state import DEPLOYMENT

    deployed = name in _TARGETS and (name not in _STARTABLE or "target" in folder.read(DEPLOYMENT))
    return (target_class if deployed else backend_class)(name)(plan, folder)


def check_site(name: str, plan: Plan, flag: str) -> None:
    """Refuse --context and --namespace where they would be ignored. `flag` chose the back end."""
    from ...inputs.errors import InputError

    entries = _STARTABLE | _TARGETS
    for option, value in plan.site._asdict().items():
        if value is not None and not entries[name].has_sites:
            other = next(other for other, entry in entries.items() if entry.has_sites)
            raise InputError(f"--{option} is only for {flag} {other}: add that, or leave it out")


def has_virtual_time(name: str) -> bool:
    """Whether the seconds in a result of this back end are simulated ones."""
    return name in _STARTABLE and _STARTABLE[name].virtual_time
