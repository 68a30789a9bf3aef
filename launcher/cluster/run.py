"""A whole run, from options to a saved result: what `ohmesh run` and `resistances` share."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...agents.protocol.settings import ConfigError, check_number
from ...topologies import InputError
from ...topologies.options import pick
from ...topologies.reading_options import ReadingOptions
from ..backends import STARTABLE, backend_class, check_site
from ..jobs.registry import JOBS
from ..model.errors import ClusterError
from ..model.fault_schedule import chaos, link_notices, make_schedule, read_fault_file
from ..model.fault_state import Fault, FaultState
from ..model.plan import Plan
from ..model.user_paths import expand_home, refuse_overwriting_inputs
from ..options import ClusterOptions, FaultOptions, PathLike, WaitingOptions
from ..results.result import Result
from .interruption import Interruption
from .operator import Operator
from .planning import make_plan
from .progress import Display
from .result_files import RESULT_FILES
from .starting import down_on_failure, launch
from .waiting import wait_for_answer

DEFAULT_BACKEND = "process"


def check_timeout(timeout: object) -> float | None:
    try:
        return None if timeout is None else check_number("timeout", timeout, above=0)
    except ConfigError as error:
        raise InputError(str(error)) from None


@dataclass(frozen=True)
class Run:
    """A plan, with where it runs, where it is saved, and the faults to inject."""

    plan: Plan
    backend: str
    out: PathLike | None
    force: bool
    timeout_s: float | None
    schedule: list[Fault]
    is_chaos: bool = False
    effort_limit_s: float | None = None
    """It times out when the clock's `effort_s` has grown by this much since the last fault."""

    @classmethod
    def checked(cls, source: Any, options: Mapping[str, Any], kept_by: str = "--out") -> Run:
        """Check a user's keywords, the common ones and the job's own, and start nothing.

        `kept_by` is how notices name the way to keep a run's folder.
        """
        cluster = pick(ClusterOptions, options)
        timeout_s = check_timeout(pick(WaitingOptions, options).timeout)
        out = None if cluster.out is None else expand_home(cluster.out)
        if cluster.trace and out is None:
            raise InputError("--trace saves wakeups.csv in the run's folder: add --out DIR")
        if out is not None:
            own = [options.get(job.own_input) for job in JOBS.values() if job.own_input]
            refuse_overwriting_inputs(out, RESULT_FILES, [source, *own])
        plan = make_plan(source, options)
        backend = cluster.backend or DEFAULT_BACKEND
        if backend in STARTABLE:
            check_site(backend, plan, "--backend")
        if backend in STARTABLE and options.get("link_timeout") is None:
            default_s = backend_class(backend).default_link_timeout_s(len(plan.graph.nodes))
            plan = replace(plan, settings=replace(plan.settings, link_timeout_s=default_s))
        notices = list(plan.notices)
        if out is None:
            notices += JOBS[plan.settings.job].notices_without_folder(plan, kept_by)
        encoding = pick(ReadingOptions, options).encoding
        schedule = _schedule(plan, pick(FaultOptions, options), encoding, notices)
        plan, is_chaos = replace(plan, notices=tuple(notices)), options.get("chaos") is not None
        return cls(plan, backend, out, bool(cluster.force), timeout_s, schedule, is_chaos)

    def launch(self, display: Display, lasting: bool = False) -> Operator:
        try:
            return launch(self.plan, self.backend, self.out, self.force, lasting, display.starting)
        finally:
            display.clear()

    def finish(
        self,
        operator: Operator,
        display: Display,
        interruption: Interruption,
        on_result: Callable[[Result], None] = lambda result: None,
    ) -> Result:
        """Inject the faults, wait for the result, save it, and end the cluster.

        `on_result` comes before saving, so that a full disk does not cost the answer.
        """
        with down_on_failure(operator):
            result, save = wait_for_answer(
                operator,
                self.timeout_s,
                self.schedule,
                probe=False,
                display=display,
                interruption=interruption,
                effort_limit_s=self.effort_limit_s,
                is_chaos=self.is_chaos,
            )
            with suppress(ClusterError):  # `down` tries again, once the answer is safe
                operator.end_nodes()
            try:
                on_result(result)
            finally:
                save()
        operator.down()
        return result


def _schedule(
    plan: Plan, given: FaultOptions, encoding: str | None, notices: list[str]
) -> list[Fault]:
    """The faults to inject, checked against the graph. What may surprise is added to `notices`."""
    lines, faults = [("--fault", text) for text in given.fault], given.faults
    if (
        isinstance(faults, str)
        and re.match(r"[\d.]+ +[a-z]+", faults)
        and not Path(faults).exists()
    ):
        raise InputError(
            "that is a fault, not a file of them: give it to --fault (in Python, in a list)"
        )
    if isinstance(faults, str | os.PathLike):
        lines += read_fault_file(faults, encoding)
        if not lines:
            notices.append(f"{faults} holds no fault.")
    else:
        lines += [("fault", str(text)) for text in faults or ()]
    if given.chaos is None:
        schedule = make_schedule(plan.graph, lines)
    elif lines:
        raise InputError("give --chaos or your own faults, not both")
    else:
        schedule = chaos(plan.graph, given.chaos, plan.settings.seed)
    fault_state = FaultState()
    for fault in schedule:
        fault_state.apply(fault)
        notices += link_notices(plan.graph, fault_state, fault)
    return schedule
