"""The jobs that a node can be given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..protocol.checkpoints import Job
from ..protocol.settings import Settings, check_choice
from .gossip import Gossip
from .optimize.job import Optimize
from .resistances.job import Resistances

JOBS: dict[str, Callable[[Settings, Mapping[str, Any]], Job]] = {
    "resistances": Resistances,
    "gossip": Gossip,
    "optimize": Optimize,
}


def make_job(settings: Settings, inputs: Mapping[str, Any]) -> Job:
    """Raises ConfigError for settings or inputs that the job cannot use."""
    return JOBS[check_choice("job", settings.job, JOBS)](settings, inputs)
