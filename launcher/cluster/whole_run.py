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
from ..backends import STARTABLE, backend_class
from ..jobs.registry import JOBS
from ..model.errors import ClusterError
from ..model.fault_schedule import chaos, link_notices, make_schedule, read_script
from ..model.fault_state import Fault, FaultState
from ..model.paths import spare_inputs, with_home
from ..model.plan import Plan
from ..results.result import Result
from .interruption import Interruption
from .operator import Operator
from .planning import PathLike, make_plan
from .progress import Quiet
from .result_files import RESULT_FILES
from .starting import down_on_failure, launch
from .waiting import wait_for_answer


def check_timeout(timeout: object) -> float | None:
    try:
        return None if timeout is None else check_number("timeout", timeout, above=0)
    except ConfigError as error:
        raise InputError(str(error)) from None


@dataclass(frozen=True)
class Run:
    plan: Plan
    backend: str
    out: PathLike | None
    force: bool
    timeout_s: float | None
    schedule: list[Fault]

    @classmethod
    def checked(cls, source: Any, options: Mapping[str, Any]) -> Run:
        """`options` are RunOptions and the job's own; "fault" is the command line's --fault."""
        rest = dict(options)
        backend, out, force, timeout, faults, flagged, chaos_s = (
            rest.pop(name, None)
            for name in ("backend", "out", "force", "timeout", "faults", "fault", "chaos")
        )
        timeout_s = check_timeout(timeout)
        if rest.get("trace") and out is None:
            raise InputError("--trace saves wakeups.csv in the run's folder: add --out DIR")
        if out is not None:
            own = [rest.get(job.own_input) for job in JOBS.values() if job.own_input]
            out = with_home(out)
            spare_inputs(out, RESULT_FILES, [source, *own])
        plan = make_plan(source, rest)
        backend = backend or "process"
        if backend in STARTABLE and rest.get("link_timeout") is None:
            default_s = backend_class(backend).default_link_timeout_s(len(plan.graph.nodes))
            plan = replace(plan, settings=replace(plan.settings, link_timeout_s=default_s))
        if out is None:
            unkept = JOBS[plan.settings.job].notices_without_folder(plan)
            plan = replace(plan, notices=(*plan.notices, *unkept))

        lines = [("--fault", text) for text in flagged or ()]
        if (
            isinstance(faults, str)
            and re.match(r"[\d.]+ +[a-z]+", faults)
            and not Path(faults).exists()
        ):
            raise InputError(
                "that is a fault, not a file of them: give it to --fault (in Python, in a list)"
            )
        if isinstance(faults, str | os.PathLike):
            lines += read_script(faults, rest.get("encoding"))
            if not lines:
                plan = replace(plan, notices=(*plan.notices, f"{faults} holds no fault."))
        else:
            lines += [("fault", str(text)) for text in faults or ()]
        if chaos_s is not None:
            if lines:
                raise InputError("give --chaos or your own faults, not both")
            schedule = chaos(plan.graph, chaos_s, plan.settings.seed)
        else:
            schedule = make_schedule(plan.graph, lines)
        fault_state = FaultState()
        for fault in schedule:
            fault_state.apply(fault)
            if notices := tuple(link_notices(plan.graph, fault_state, fault)):
                plan = replace(plan, notices=(*plan.notices, *notices))
        return cls(plan, backend, out, bool(force), timeout_s, schedule)

    def launch(self, display: Quiet, lasting: bool = False) -> Operator:
        try:
            return launch(self.plan, self.backend, self.out, self.force, lasting, display.starting)
        finally:
            display.clear()

    def finish(
        self,
        operator: Operator,
        display: Quiet,
        interruption: Interruption,
        on_result: Callable[[Result], None] = lambda result: None,
    ) -> Result:
        """`on_result` comes before saving, so that a full disk does not cost the answer."""
        with down_on_failure(operator):
            result, save = wait_for_answer(
                operator,
                self.timeout_s,
                self.schedule,
                probe=False,
                display=display,
                interruption=interruption,
            )
            with suppress(ClusterError):  # `down` tries again, once the answer is safe
                operator.end_nodes()
            try:
                on_result(result)
            finally:
                save()
        operator.down()
        return result
