"""Where the nodes run. To add a back end, write a folder as base.py describes, and name it here."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, cast

if TYPE_CHECKING:
    from .base import Backend
    from .deployment import Target


class _Entry(NamedTuple):
    """What must be known of a back end without loading it."""

    module: str
    class_name: str
    deployed: bool = False
    """Whether it is a --target of `ohmesh deploy`, whose nodes the user starts, or a --backend."""
    virtual_time: bool = False


_BACKENDS = {
    "process": _Entry("local.backend", "Processes"),
    "sim": _Entry("sim.backend", "Simulator", virtual_time=True),
    "docker": _Entry("docker.backend", "Docker"),
    "compose": _Entry("docker.compose", "Compose", deployed=True),
    "swarm": _Entry("docker.swarm", "Swarm", deployed=True),
    "hosts": _Entry("hosts.backend", "Hosts", deployed=True),
}
STARTABLE = tuple(name for name, entry in _BACKENDS.items() if not entry.deployed)
"""The choices of --backend."""
TARGETS = tuple(name for name, entry in _BACKENDS.items() if entry.deployed)
"""The choices of --target."""


def backend_class(name: str) -> type[Backend]:
    entry = _BACKENDS[name]
    return cast(
        "type[Backend]", getattr(import_module(f".{entry.module}", __name__), entry.class_name)
    )


def target_class(name: str) -> type[Target]:
    return cast("type[Target]", backend_class(name))


def has_virtual_time(name: str) -> bool:
    """Whether the seconds in a result of this back end are simulated ones."""
    return name in _BACKENDS and _BACKENDS[name].virtual_time
