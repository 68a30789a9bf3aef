"""The keyword options of the Python API, and the plan that they make.

Each has the name and the meaning of a command-line flag.
"""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from math import inf
from typing import Any, TypedDict

from ...agents.jobs.registry import make_job
from ...agents.protocol.settings import ConfigError, Settings, check_choice
from ...topologies import InputError
from ...topologies.loading import load
from ..jobs.registry import JOBS, implied_job
from ..model.plan import Plan

PathLike = str | os.PathLike[str]


class Reading(TypedDict, total=False):
    weight: str | None
    weight_is: str | None
    missing_weight: float | None
    repeats: str | None
    ends: Sequence[str] | None
    format: str | None
    encoding: str | None
    decimal: str | None
    unweighted: bool


class Columns(TypedDict, total=False):
    """For the table of --values or --data."""

    features: Sequence[str | int] | None
    ignore: Sequence[str | int] | None
    drop_missing: bool


class Solving(TypedDict, total=False):
    method: str
    tol: float
    seed: int
    rate: float | str
    trace: bool
    link_timeout: float
    delay: float
    jitter: float
    no_repair: bool


class RunOptions(Reading, Columns, Solving, total=False):
    backend: str
    out: PathLike | None
    force: bool
    timeout: float | None
    faults: Sequence[str] | PathLike | None
    chaos: float | None
    progress: bool


def make_plan(source: Any, options: Mapping[str, Any]) -> Plan:
    """Read the graph and check every option, before anything is started.

    `options` holds Reading, Columns, Solving, "job" and that job's own. None means the default.
    """
    rest = {name: _plain(value) for name, value in options.items() if value is not None}
    reading = {name: rest.pop(name) for name in Reading.__annotations__ if name in rest}
    columns = take_columns(rest)
    try:
        job = check_choice("job", rest.pop("job", implied_job(rest).name), JOBS)
        solving = {name: rest.pop(name) for name in ("tol", "seed", "rate") if name in rest}
        if solving.get("rate") == inf:
            solving["rate"] = "max"
        for name in rest.keys() & {"link_timeout", "delay", "jitter"}:
            solving[f"{name}_s"] = rest.pop(name)
        if type(no_repair := rest.pop("no_repair", False)) is not bool:
            raise InputError(f"no_repair must be True or False, not {no_repair!r}")
        solving["repair"] = not no_repair
        settings = Settings(job=job, trace=bool(rest.pop("trace", False)), **solving)
        prepare = JOBS[job].prepare
        for name in rest.keys() - inspect.signature(prepare).parameters.keys():
            own = list(inspect.signature(prepare).parameters)[3:]  # after graph, settings, tables
            known = [*RunOptions.__annotations__, *own]
            close = [k for k in known if name.startswith(k)] or get_close_matches(
                name, known, 1, 0.7
            )
            hint = f"did you mean {close[0]}?" if close else "leave it out"
            if name == "parameters" or (name in ("values", "data") and job == implied_job(()).name):
                flag = "set" if name == "parameters" else name
                raise InputError(f"here --{flag} is for an --algorithm: give one, or leave it out")
            raise InputError(f"{name} is not an option of the {job} job: {hint}")
        graph = load(source, seed=settings.seed, **reading)
        table_options = {name: reading.get(name) for name in ("encoding", "decimal")} | columns
        plan = prepare(graph, settings, table_options, **rest)
        make_job(plan.settings, plan.inputs.get(graph.nodes[0], {}))
    except ConfigError as error:
        raise InputError(str(error)) from None
    return plan


def take_columns(options: dict[str, Any]) -> dict[str, Any]:
    """Take the Columns out of `options`, and refuse those that have no table to apply to."""
    columns = {name: options.pop(name) for name in Columns.__annotations__ if name in options}
    if columns.get("drop_missing") and "data" not in options:
        raise InputError(
            "--drop-missing leaves out rows of --data, and there is none: leave it out"
        )
    for name in "features", "ignore":
        if name in columns and not options.keys() & {"values", "data"}:
            raise InputError(
                f"--{name} names columns of --values or --data, and there is neither: leave it "
                "out; a graph's columns are chosen by --ends and --weight"
            )
    return columns


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, so that they can be stored."""
    return value.item() if getattr(value, "shape", None) == () else value
