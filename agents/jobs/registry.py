"""The jobs that a node can be given."""

from __future__ import annotations

from importlib import import_module
from typing import Protocol, cast

from ..protocol.answers import Part
from ..protocol.epochs.job import Job
from ..protocol.settings import Settings, check_choice
from .inputs import Inputs


class JobClass(Protocol):
    """A subclass of Job, as the table of jobs needs it."""

    @property
    def answer_parts(self) -> tuple[type[Part], ...]: ...

    def __call__(self, settings: Settings, inputs: Inputs) -> Job: ...


JOBS = {
    "resistances": ("resistances.job", "Resistances"),
    "gossip": ("gossip.job", "Gossip"),
    "optimize": ("optimize.job", "Optimize"),
    "solve": ("solve.job", "Solve"),
    "algorithm": ("algorithm.job", "Algorithm"),
}
"""Each job's module and class. A container loads only its own job, since many start at once."""


def job_class(name: str) -> JobClass:
    module, class_name = JOBS[check_choice("job", name, JOBS)]
    return cast(JobClass, getattr(import_module(f".{module}", __package__), class_name))


def shared_settings(settings: Settings, inputs: Inputs) -> dict[str, object]:
    """The settings that must be the same at every node, which heartbeats compare."""
    names = ("job", "method", "tol", "seed", "rate", "link_timeout_s", "repair", "options")
    values = inputs.get("values")
    width = len(values) if isinstance(values, list) else 0
    return {name: getattr(settings, name) for name in names} | {"number of values": width}


def make_job(settings: Settings, inputs: Inputs) -> Job:
    """The job that the settings name. Raises ConfigError for settings or inputs that it cannot
    use."""
    return job_class(settings.job)(settings, inputs)
