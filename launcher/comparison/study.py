"""Every run of a comparison, checked before the first one starts."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from ...agents.protocol.settings import ConfigError, Settings, check_choice
from ...topologies import Graph, InputError
from ..backends import STARTABLE, backend_class
from ..cluster.planning import Reading
from ..cluster.whole_run import Run, check_timeout
from ..jobs.algorithm.parameters import read_parameters
from ..jobs.base import AnyJob
from ..jobs.optimize.arrays import joined
from ..jobs.registry import JOBS, implied_job
from .files import Destination
from .inputs import Rereadable, graphs
from .tries import Try, as_flags, describe, flag

SEEDS = 5
MOST_SEEDS = 10_000


@dataclass(frozen=True)
class Trial:
    label: str
    flags: str
    runs: list[Run]
    """One for each seed."""

    @property
    def settings(self) -> Settings:
        return self.runs[0].plan.settings

    @property
    def job(self) -> AnyJob:
        return JOBS[self.settings.job]


@dataclass(frozen=True)
class Study:
    source: str
    flags: str
    """The options that apply to all trials."""
    backend: str
    seeds: range
    trials: list[Trial]
    destination: Destination | None

    @classmethod
    def checked(cls, source: Any, tries: Sequence[Try], options: Mapping[str, Any]) -> Study:
        shared = {name: value for name, value in options.items() if value is not None}
        seeds = _seeds(shared.pop("seed", 0), shared.pop("seeds", SEEDS))
        out, force = shared.pop("out", None), bool(shared.pop("force", False))
        check_timeout(shared.get("timeout"))
        try:
            backend = check_choice("backend", shared.pop("backend", "sim"), STARTABLE)
        except ConfigError as error:
            raise InputError(str(error)) from None
        every = [shared, *(each.options for each in tries)]
        if any(own.get("trace") for own in every):
            raise InputError("a comparison keeps no run's own files: use --trace in a single run")
        destination = None if out is None else Destination(out, force)
        if destination:
            destination.check([source, *(value for own in every for value in own.values())])
        flags = as_flags(shared)
        reading = {name: shared.pop(name) for name in Reading.__annotations__ if name in shared}
        shared |= {name: reading.get(name) for name in ("encoding", "decimal")}  # for tables too
        shared["backend"] = backend
        by_seed = graphs(source, seeds, reading)
        inputs = Rereadable()
        trials = [Trial(each.label, each.flags, []) for each in tries]
        for seed, graph in zip(seeds, by_seed, strict=True):  # so that most mistakes show at once
            for each, trial in zip(tries, trials, strict=True):
                try:
                    run = _run(graph, inputs.fresh(_merged(shared, each.options)), seed)
                    if seed == seeds[0]:
                        backend_class(backend).check(run.plan, lasting=False)
                except InputError as error:
                    which = f", seed {seed}" * (seed != seeds[0])
                    raise InputError(f"trial {each.label!r}{which}: {error}") from None
                trial.runs.append(run)
        return cls(describe(source), flags, backend, seeds, trials, destination)


def _seeds(first: Any, count: Any) -> range:
    if isinstance(first, bool) or not isinstance(first, Integral):
        raise InputError(f"seed must be a whole number, not {first!r}")
    whole = isinstance(count, Integral) and not isinstance(count, bool)
    if not whole or not 0 < count <= MOST_SEEDS:
        raise InputError(
            f"seeds must be a count from 1 to {MOST_SEEDS:,}, not {count!r}; --seed is the first"
        )
    return range(int(first), int(first) + int(count))


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A trial's own options win. Its parameters add to the shared ones."""
    options = {name: value for name, value in {**shared, **own}.items() if value is not None}
    if all(each.get("parameters") is not None for each in (shared, own)):
        both = (each["parameters"] for each in (shared, own))
        first, second = (p if isinstance(p, Mapping) else read_parameters(p) for p in both)
        options["parameters"] = {**first, **second}
    job = JOBS.get(str(options.get("job", implied_job(options).name)))
    for name in options:
        if job and name not in own and name not in _keywords(job) and _is_a_jobs(name):
            raise InputError(
                f"{flag(name)} is given for all trials, but this one's job, {job.name}, does not "
                "take it: move it into the tries that do"
            )
    return options


def _keywords(job: AnyJob) -> set[str]:
    parameters = inspect.signature(job.prepare).parameters
    return {name for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}


def _is_a_jobs(name: str) -> bool:
    return any(name in _keywords(job) for job in JOBS.values())


def _run(graph: Graph, options: dict[str, Any], seed: int) -> Run:
    if "data" in options and "target" in options:
        options["data"], options["target"] = joined(options["data"], options["target"])
    run = Run.checked(graph, options | {"seed": seed})
    notices = (
        text.replace("only --out keeps", "only a single run with --out keeps")
        for text in run.plan.notices
    )
    return replace(run, plan=replace(run.plan, notices=tuple(notices)))
