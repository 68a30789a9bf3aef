"""The jobs that a node can be given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from ..protocol.checkpoints import Outcome
from ..protocol.settings import Settings, check_choice
from ..protocol.tree import Tree
from .gossip import Gossip
from .optimize.job import Optimize
from .resistances.job import Resistances


class Job(Protocol):
    """Made once in a node's life, and run once in each epoch. It may be dropped at any await."""

    first_phase: str
    """The phase that an epoch opens with. The last phase has the job's own name."""

    async def run(self, tree: Tree, outcome: Outcome) -> str:
        """Work until the members agree on a status."""


JOBS: dict[str, Callable[[Settings, Mapping[str, Any]], Job]] = {
    "resistances": Resistances,
    "gossip": Gossip,
    "optimize": Optimize,
}


def make_job(settings: Settings, inputs: Mapping[str, Any]) -> Job:
    """Raises ConfigError for settings or inputs that the job cannot use."""
    return JOBS[check_choice("job", settings.job, JOBS)](settings, inputs)
