"""Where the nodes run. To add a back end, write its module and name its class here."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from ...topologies.graph import InputError

if TYPE_CHECKING:
    from .base import Backend

_CLASSES = {
    "process": "local.runtime.ProcessBackend",
    "sim": "sim.runtime.SimBackend",
    "docker": "docker.compose.DockerBackend",
    # The targets of `ohmesh deploy`, which the user starts.
    "compose": "docker.compose.ComposeBackend",
    "swarm": "docker.swarm.SwarmBackend",
    "hosts": "hosts.runtime.HostsBackend",
}
STARTABLE = ("process", "sim", "docker")
"""The choices of --backend."""


def backend_class(name: str) -> type[Backend]:
    if sys.platform == "win32" and name in ("process", "docker"):
        raise InputError(f"the {name} back end does not run on Windows: use WSL, or --backend sim")
    module, _, attribute = _CLASSES[name].rpartition(".")
    found: type[Backend] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found
