"""Where the nodes run. To add a back end, write a folder as base.py describes, and name it here."""

from __future__ import annotations

import sys
from pkgutil import resolve_name
from typing import TYPE_CHECKING, cast

from ...inputs.errors import InputError

if TYPE_CHECKING:
    from ..model.plan import Plan
    from ..model.run_folder import RunFolder
    from .base import Runtime
    from .deployment import DeployedRuntime

SIMULATOR = "sim"
_STARTABLE = {
    "process": "local.runtime:ProcessRuntime",
    SIMULATOR: "sim.backend:SimRuntime",
    "docker": "docker.backend:DockerRuntime",
    "kubernetes": "kubernetes.backend:OwnPodsRuntime",
    "slurm": "slurm.backend:SlurmRuntime",
}
_TARGETS = {
    "compose": "docker.compose:ComposeRuntime",
    "swarm": "docker.swarm:SwarmRuntime",
    "kubernetes": "kubernetes.target:DeployedPodsRuntime",
    "hosts": "hosts.backend:HostsRuntime",
}
STARTABLE = tuple(_STARTABLE)
"""The choices of --backend, whose nodes ohmesh starts."""
TARGETS = tuple(_TARGETS)
"""The choices of `deploy --target`, whose nodes the user starts."""


def backend_class(name: str) -> type[Runtime]:
    path = _STARTABLE[name]
    if sys.platform == "win32" and name != SIMULATOR:
        raise InputError(f"the {name} back end does not run on Windows: use WSL, or --backend sim")
    return cast("type[Runtime]", resolve_name(f"{__name__}.{path}"))


def target_class(name: str) -> type[DeployedRuntime]:
    return cast("type[DeployedRuntime]", resolve_name(f"{__name__}.{_TARGETS[name]}"))


def open_backend(name: str, plan: Plan, folder: RunFolder) -> Runtime:
    """The back end of the cluster in this folder. One name may be of both kinds."""
    from ..model.stored_state import DEPLOYMENT

    deployed = name in _TARGETS and (name not in _STARTABLE or "target" in folder.read(DEPLOYMENT))
    return (target_class if deployed else backend_class)(name)(plan, folder)


def check_site(name: str, plan: Plan, flag: str) -> None:
    """Refuse --context and --namespace where they would be ignored. `flag` chose the back end."""
    for option, value in plan.site._asdict().items():
        if value is not None and name != "kubernetes":
            raise InputError(f"--{option} is only for {flag} kubernetes: add that, or leave it out")


def has_virtual_time(name: str) -> bool:
    """Whether the seconds in a result of this back end are simulated ones."""
    return name == SIMULATOR
