"""Starting a cluster, and waiting until its nodes are solving."""

from __future__ import annotations

import time

from ...agents.protocol.settings import ConfigError, check_choice
from ...topologies import InputError
from ..backends import STARTABLE, backend_class
from ..model.errors import ClusterError
from ..model.faults import Injuries
from ..model.plan import Plan
from ..text.names import listed
from .operator import Operator, claim_folder
from .options import PathLike

STEP_S = 0.1
START_S = 60.0
"""Start-up may take this much longer than the nodes' grace, and a little more for each node."""


def launch(
    plan: Plan, backend: str, out: PathLike | None, force: bool, lasting: bool = False
) -> Operator:
    """Returns when the nodes are solving. A `lasting` cluster then outlives this process."""
    try:
        backend_class(check_choice("backend", backend, STARTABLE)).check(plan)
    except ConfigError as error:
        raise InputError(str(error)) from None
    operator = Operator(claim_folder(plan, backend, out, force), plan)
    try:
        operator.folder.write("state", {"launched_at": operator.backend.now()})
        operator.backend.start(lasting)
        _await_start(operator)
        if lasting:
            operator.backend.detach()
    except BaseException:
        operator.down()
        raise
    return operator


def _await_start(operator: Operator) -> None:
    monitor, nodes = operator.monitor, operator.plan.graph.nodes
    deadline = time.monotonic() + operator.plan.grace_s + START_S + len(nodes) / 10
    monitor.restart()
    while True:
        monitor.step(Injuries(), STEP_S)
        running = monitor.running()
        waiting = [v for v in running if not monitor.statuses.get(v, {}).get("epoch")]
        if running and not waiting:
            return
        if not running or time.monotonic() > deadline:
            logs = "Add --out to keep their logs" if operator.folder.temporary else "See the logs"
            raise ClusterError(f"the nodes {listed(waiting or nodes)} did not start. {logs}")
