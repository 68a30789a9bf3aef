"""A whole run, from options to a saved result: what `ohmesh run` and `resistances` share."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...agents.protocol.settings import check_choice, check_number
from ...inputs.errors import InputError
from ...inputs.options import pick
from ...topologies.loading import ReadingOptions
from ..backends import STARTABLE, backend_class, check_site
from ..jobs.registry import JOBS
from ..model.errors import ClusterError, as_input_error
from ..model.fault_schedule import make_schedule, read_fault_file
from ..model.fault_state import FaultState
from ..model.faults import Fault
from ..model.own_files import OwnFiles
from ..model.plan import Plan
from ..model.problem import Problem, problem_of
from ..model.random_faults import chaos
from ..model.run_folder import RunFolder
from ..model.user_paths import expand_home, refuse_overwriting_inputs
from ..options import ClusterOptions, FaultOptions, PathLike, ResumingOptions, WaitingOptions
from ..results.result import Result
from .interruption import Interruption
from .keeping.folder_claim import Claim, stored_problem
from .keeping.result_files import RESULT_FILES, read_result
from .keeping.saved_run import saved_fields
from .keeping.saving import ENDED
from .operating.operator import Operator
from .planning import make_plan
from .progress import Display
from .starting import down_on_failure, launch
from .waiting import wait_for_answer

DEFAULT_BACKEND = "process"


def check_backend(name: object) -> str:
    with as_input_error():
        return check_choice("backend", name, STARTABLE)


def check_timeout(timeout: object) -> float | None:
    with as_input_error():
        return None if timeout is None else check_number("timeout", timeout, above=0)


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
    resume: bool = False
    link_timeout: float | None = None
    """The user's own, if there is one."""
    keeps_failure: bool = False
    """Whether a failure is what the folder is for, and so replaces even an answer."""
    logs: Path | None = None
    """A folder for the nodes' logs, if there is no `out`."""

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
        if (resume := bool(pick(ResumingOptions, options).resume)) and out is None:
            raise InputError("--resume goes on in the run's folder: add --out DIR")
        if out is not None:
            own = [options.get(job.own_input) for job in JOBS.values() if job.own_input]
            refuse_overwriting_inputs(out, RESULT_FILES, [source, *own])
        plan = make_plan(source, options)
        backend = check_backend(cluster.backend or DEFAULT_BACKEND)
        check_site(backend, plan, "--backend")
        given_s = None if options.get("link_timeout") is None else plan.settings.link_timeout_s
        if given_s is None:
            default_s = backend_class(backend).default_link_timeout_s(len(plan.graph.nodes))
            plan = replace(plan, settings=replace(plan.settings, link_timeout_s=default_s))
        notices = list(plan.notices)
        if out is None and any(re.search(r"\bprint\(", text) for _, text in plan.sources):
            notices.append(f"What the nodes print goes to their logs, which only {kept_by} keeps.")
        encoding = pick(ReadingOptions, options).encoding
        schedule = _schedule(plan, pick(FaultOptions, options), encoding, notices)
        plan, is_chaos = replace(plan, notices=tuple(notices)), options.get("chaos") is not None
        run = cls(plan, backend, out, bool(cluster.force), timeout_s, schedule, is_chaos)
        return replace(run, resume=resume, link_timeout=given_s)

    @cached_property
    def problem(self) -> Problem:
        return problem_of(self.plan, self.backend, self.schedule, self.link_timeout)

    @property
    def claim(self) -> Claim | None:
        if self.out is None:
            return None
        return Claim(self.out, self.force, self.resume, self.problem, bool(self.schedule))

    def finished_result(self) -> Result | None:
        """With --resume, what the folder holds if this very run has ended there."""
        if not self.resume or self.out is None:
            return None
        if not (folder := RunFolder(Path(self.out))).has_been_claimed():
            return None
        with OwnFiles(folder).held() as files:
            if stored_problem(folder) != self.problem or files.are_superseded():
                return None
            with suppress(InputError):  # it has no result, or a damaged one
                if saved_fields(folder.path)["status"] in ENDED:
                    return read_result(folder.path)
        return None

    def launch(self, display: Display, lasting: bool = False) -> Operator:
        try:
            return launch(self.plan, self.backend, self.claim, lasting, display.starting, self.logs)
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

        `on_result` is called even if saving fails, so that a full disk does not cost the answer.
        """
        with down_on_failure(operator):
            try:
                conclusion = wait_for_answer(
                    operator,
                    self.timeout_s,
                    self.schedule,
                    probe=False,
                    display=display,
                    interruption=interruption,
                    are_ending=True,
                    effort_limit_s=self.effort_limit_s,
                    is_chaos=self.is_chaos,
                )
            finally:
                with operator.folder.mutex:
                    operator.records.save_waiting()
            try:
                notices = conclusion.save(always=self.keeps_failure)
            finally:
                with suppress(ClusterError):  # `down` tries again, once the answer is shown
                    operator.end_nodes()
                on_result(conclusion.result)
            operator.end_nodes()
            if conclusion.result.status in ENDED:
                operator.records.discard()
        operator.down()
        display.notify(notices)
        return conclusion.result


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
        fault.apply(fault_state)
        notices += fault.notices(plan.graph, fault_state)
    return schedule
