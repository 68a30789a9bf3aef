"""Where the nodes run. To add a back end, write its module and name its class here."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .base import Backend

_CLASSES = {
    "process": "process.ProcessBackend",
    "sim": "sim.SimBackend",
    "docker": "compose.DockerBackend",
    # The targets of `ohmesh deploy`, which the user starts.
    "compose": "compose.ComposeBackend",
    "swarm": "swarm.SwarmBackend",
    "hosts": "hosts.HostsBackend",
}
STARTABLE = ("process", "sim", "docker")
"""The choices of --backend."""


def backend_class(name: str) -> type[Backend]:
    module, _, attribute = _CLASSES[name].partition(".")
    found: type[Backend] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found
