"""The jobs that a node can be given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..protocol.checkpoints import Job
from ..protocol.link_terms import LinkTerms
from ..protocol.node import Node
from ..protocol.settings import Settings, check_choice
from .algorithm.job import Algorithm
from .gossip import Gossip
from .optimize.job import Optimize
from .resistances.job import Resistances

JOBS: dict[str, Callable[[Settings, Mapping[str, Any]], Job]] = {
    "resistances": Resistances,
    "gossip": Gossip,
    "optimize": Optimize,
    "algorithm": Algorithm,
}


def make_node(
    name: str,
    weights: Mapping[str, float],
    settings: Settings,
    inputs: Mapping[str, Any],
    *,
    incarnation: int,
    grace_s: float,
    now: float,
) -> Node:
    job, terms = make_job(settings, inputs), LinkTerms(name, shared_settings(settings, inputs))
    return Node(
        name, weights, settings, job, terms, incarnation=incarnation, grace_s=grace_s, now=now
    )


def shared_settings(settings: Settings, inputs: Mapping[str, Any]) -> dict[str, object]:
    """What must be the same at every node."""
    names = ("job", "method", "tol", "seed", "rate", "link_timeout_s", "repair", "options")
    values = inputs.get("values")
    width = len(values) if isinstance(values, list) else 0
    return {name: getattr(settings, name) for name in names} | {"number of values": width}


def make_job(settings: Settings, inputs: Mapping[str, Any]) -> Job:
    """Raises ConfigError for settings or inputs that the job cannot use."""
    return JOBS[check_choice("job", settings.job, JOBS)](settings, inputs)
