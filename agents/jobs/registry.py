"""The jobs that a node can be given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from ..protocol.answers import Part
from ..protocol.job import Job
from ..protocol.link_parameters import LinkParameters
from ..protocol.node import Node
from ..protocol.settings import Settings, check_choice
from .algorithm.job import Algorithm
from .gossip import Gossip
from .inputs import Inputs
from .optimize.job import Optimize
from .resistances.job import Resistances


class JobClass(Protocol):
    """A subclass of Job, as the table of jobs needs it."""

    @property
    def answer_parts(self) -> tuple[type[Part], ...]: ...

    def __call__(self, settings: Settings, inputs: Inputs) -> Job: ...


JOBS: dict[str, JobClass] = {
    "resistances": Resistances,
    "gossip": Gossip,
    "optimize": Optimize,
    "algorithm": Algorithm,
}


def make_node(
    name: str,
    weights: Mapping[str, float],
    settings: Settings,
    inputs: Inputs,
    *,
    incarnation: int,
    grace_s: float,
    now: float,
) -> Node:
    job, link_parameters = (
        make_job(settings, inputs),
        LinkParameters(name, shared_settings(settings, inputs)),
    )
    return Node(
        name,
        weights,
        settings,
        job,
        link_parameters,
        incarnation=incarnation,
        grace_s=grace_s,
        now=now,
    )


def shared_settings(settings: Settings, inputs: Inputs) -> dict[str, object]:
    """The settings that must be the same at every node, which heartbeats compare."""
    names = ("job", "method", "tol", "seed", "rate", "link_timeout_s", "repair", "options")
    values = inputs.get("values")
    width = len(values) if isinstance(values, list) else 0
    return {name: getattr(settings, name) for name in names} | {"number of values": width}


def make_job(settings: Settings, inputs: Inputs) -> Job:
    """The job that the settings name. Raises ConfigError for settings or inputs that it cannot
    use."""
    return JOBS[check_choice("job", settings.job, JOBS)](settings, inputs)
