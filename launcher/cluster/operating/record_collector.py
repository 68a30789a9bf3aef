"""Collecting the nodes' records while no command asks for them, so that they reach the disk.

After `ohmesh up` a process of its own does that: `python -m` this module, with the run folder. For
a `Cluster` it is a thread. Either ends with the cluster.
"""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

from ....inputs.errors import InputError
from ...backends import has_virtual_time
from ...model.errors import ClusterError
from ...model.run_folder import RunFolder
from .operator import COLLECTOR, Operator

LOOK_S = 0.1
"""Between two looks at whether the cluster is still up."""
PATIENCE_S = 1.0


def start_collector(operator: Operator, lasting: bool) -> None:
    """Start one, if the nodes may record. Simulated ones do so only while they are waited for."""
    if not operator.may_record() or has_virtual_time(operator.backend_name):
        return
    (operator.folder.private / COLLECTOR).touch()
    if not lasting:
        threading.Thread(target=_collect, args=[operator], name="records", daemon=True).start()
        return
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(operator.folder.path)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    process.returncode = 0  # no longer ours to wait for, or to be warned about


def _collect(operator: Operator) -> None:
    """Until the cluster is taken down, has lost its folder, or has no node left."""
    folder, states = operator.folder, operator.view.states
    while not states or any(where.state != "dead" for where in states.values()):
        with folder.mutex:
            if not ((folder.private / COLLECTOR).exists() and folder.is_current()):
                return
            _listen(operator)
            states = operator.view.states
        time.sleep(LOOK_S)
    operator.save_history()


def _listen(operator: Operator) -> None:
    """An engine that is away is not waited for, since other commands would wait behind this."""
    until = time.monotonic() + PATIENCE_S
    patience = operator.runtime.patience
    with suppress(ClusterError), patience.only_while(lambda: time.monotonic() < until):
        operator.monitor.step(0.0, knows_faults=False)


if __name__ == "__main__":
    with suppress(ClusterError, InputError):
        own = Operator(RunFolder.open(sys.argv[1]))
        with own.folder.holding(COLLECTOR):
            _collect(own)
            own.release()
            os._exit(0)  # whoever waits for the lock then finds the process gone
