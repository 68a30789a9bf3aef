"""The options of all jobs together: which a command offers, and which a job accepts."""

from __future__ import annotations

from argparse import SUPPRESS
from collections.abc import Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches

from ...inputs.errors import InputError
from ...inputs.options import Option, in_keywords, options_in
from ..options import COMMON_OPTIONS, SolvingOptions
from .base import AnyJob
from .registry import JOBS

JOB = Option(
    "default: resistances, or what the other flags imply",
    choices=tuple(JOBS),
    keyword="job",
    group=SolvingOptions.GROUP,
)
JOB_OPTIONS = tuple(option for job in JOBS.values() for option in job.options)
"""A keyword that several jobs take is here once for each."""
ALL_OPTIONS = (*COMMON_OPTIONS, JOB, *JOB_OPTIONS)


def in_python_words(message: str) -> str:
    """A message with keywords in place of its flags, for a caller from Python."""
    return in_keywords(message, ALL_OPTIONS)


def solving_options(jobs: Sequence[AnyJob]) -> list[Option]:
    """What a command offers that runs one of these jobs. The first to declare a flag words it."""
    own: dict[str, Option] = {}
    for job in jobs:
        for option in job.options:
            own.setdefault(option.keyword, option)
    if len(losses := [o.help for job in jobs for o in job.options if o.keyword == "loss"]) > 1:
        own["loss"] = replace(own["loss"], help="; with --algorithm, ".join(losses))
    method = own.pop("method")
    method = replace(method, help="; ".join([method.help, *(j.method_remark for j in jobs[1:])]))
    # Other jobs' commands parse --momentum too, unlisted, so that the refusal names the job.
    momentum = next(option for option in JOB_OPTIONS if option.keyword == "momentum")
    own.setdefault("momentum", replace(momentum, help=SUPPRESS, group=""))
    return [method, *options_in(SolvingOptions), *own.values()]


def any_job_options() -> list[Option]:
    """What a command offers that runs whichever job the user picks."""
    return [JOB, *solving_options(list(JOBS.values()))]


def check_keywords(job: AnyJob, keywords: Iterable[str]) -> None:
    """Refuse a keyword that this job does not take, and suggest the one that was meant."""
    options = (*COMMON_OPTIONS, *job.options)
    accepted = {option.keyword for option in (JOB, *options)}
    for name in keywords:
        if name in accepted:
            continue
        if name == "loss":
            raise InputError(
                "--loss is for the messages that an --algorithm sends with lossy=True; "
                "those of the built-in jobs are never lost. Leave it out"
            )
        if name == "parameters" or (job.command == "run" and name in ("values", "data")):
            flag = next(option.flag for option in JOB_OPTIONS if option.keyword == name)
            raise InputError(f"here {flag} is for an --algorithm: give one, or leave it out")
        known = [option.python_name for option in options]
        close = [k for k in known if name.startswith(k)] or get_close_matches(name, known, 1, 0.7)
        hint = f"did you mean {close[0]}?" if close else "leave it out"
        raise InputError(f"{name} is not an option of the {job.name} job: {hint}")
