"""Every run of a comparison, checked before the first one starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ...inputs.errors import InputError, naming
from ...inputs.options import pick
from ..backends import backend_class
from ..cluster.keeping.folder_claim import Claim
from ..cluster.run import Run, check_backend, check_timeout
from ..jobs.base import AnyJob
from ..jobs.option_table import JOB_OPTIONS
from ..jobs.registry import JOBS, implied_job
from ..model.plan import Plan
from ..model.problem import Problem, digest
from ..model.user_paths import expand_home, refuse_overwriting_inputs
from .files import FILES
from .inputs import SharedInputs, is_generator
from .options import StudyOptions
from .tries import Try, as_flags, describe, flag

MOST_SEEDS = 10_000


@dataclass(frozen=True)
class Trial:
    """One try, checked for every seed."""

    label: str
    flags: str
    graph: str
    runs: list[Run]
    """One for each seed."""

    @property
    def plan(self) -> Plan:
        """The plan of its first run."""
        return self.runs[0].plan

    @property
    def job(self) -> AnyJob:
        return JOBS[self.plan.settings.job]

    @property
    def measure(self) -> str:
        """The name of its error."""
        return self.job.presentation_for(bool(self.plan.sketch)).measure_label(self.plan)


@dataclass(frozen=True)
class Study:
    """All that a comparison is asked to do."""

    source: str
    flags: str
    """The options that apply to all trials."""
    backend: str
    seeds: range
    trials: list[Trial]
    claim: Claim | None

    @classmethod
    def checked(cls, source: Any, tries: Sequence[Try], options: Mapping[str, Any]) -> Study:
        """Check the tries, and the keywords that apply to all, and start nothing."""
        study = pick(StudyOptions, options)
        shared = {name: value for name, value in options.items() if value is not None}
        seeds = _seeds(shared.get("seed", 0), study.seeds)
        for name in ("seed", "seeds", "out", "force", "resume", "backend"):
            shared.pop(name, None)
        check_timeout(study.timeout)
        backend = check_backend(study.backend)
        every = [shared, *(each.options for each in tries)]
        if any(own.get("trace") for own in every):
            raise InputError("a comparison keeps no run's own files: use --trace in a single run")
        if study.out is not None:
            paths = [source, *(value for own in every for value in own.values())]
            refuse_overwriting_inputs(expand_home(study.out), FILES, paths)
        elif study.resume:
            raise InputError("--resume goes on in the comparison's folder: add --out DIR")
        flags = as_flags(shared)
        shared["backend"] = backend
        sources = [source if (own := t.options.get("graph")) is None else own for t in tries]
        if any(own is None for own in sources):
            raise InputError('give a GRAPH, or one to each trial, as in --try "--graph ring:8"')
        if isinstance(source, list | tuple) and source and all(map(is_generator, source)):
            raise InputError('to compare graphs, give each to a try, as in {"graph": "ring:8"}')
        inputs = SharedInputs(options)
        if source is not None:  # a mistake in it is no trial's
            inputs.graph(source, seeds[0])
        trials = [
            Trial(t.label, t.flags, describe(s), []) for t, s in zip(tries, sources, strict=True)
        ]
        for seed in seeds:  # so that most mistakes show at once
            which = f", seed {seed}" * (seed != seeds[0])
            for each, own, trial in zip(tries, sources, trials, strict=True):
                with naming(f"trial {each.label!r}{which}"):
                    keywords = _merged(shared, {**each.options, "graph": None})
                    run = inputs.run(
                        own, seed, keywords, kept_by="a failed or a single run with --out"
                    )
                    if seed == seeds[0]:
                        backend_class(backend).check(run.plan, lasting=False)
                trial.runs.append(run)
        claim = None
        if study.out is not None:
            out, problem = expand_home(study.out), _problem(trials)
            claim = Claim(out, bool(study.force), bool(study.resume), problem)
        return cls("" if source is None else describe(source), flags, backend, seeds, trials, claim)


def _problem(trials: Sequence[Trial]) -> Problem:
    """A digest for each run, so that a comparison may go on with more seeds or trials."""
    return {
        f"the run of {trial.label!r} with seed {run.plan.settings.seed}": digest(run.problem)
        for trial in trials
        for run in trial.runs
    }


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
    """One trial's keywords: its own, and the shared ones that they do not replace."""
    options = {name: value for name, value in {**shared, **own}.items() if value is not None}
    for option in JOB_OPTIONS:
        both = shared.get(option.keyword), own.get(option.keyword)
        if option.merge and all(value is not None for value in both):
            options[option.keyword] = option.merge(*both)
    if job := JOBS.get(str(options.get("job", implied_job(options).name))):
        of_other_jobs = {o.keyword for o in JOB_OPTIONS} - {o.keyword for o in job.options}
        for name in options:
            if name in of_other_jobs and name not in own:
                raise InputError(
                    f"{flag(name)} is given for all trials, but this one's job, {job.name}, does "
                    "not take it: move it into the tries that do"
                )
    return options
