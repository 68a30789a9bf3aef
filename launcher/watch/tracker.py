"""Keeping up with a cluster: its reports, its processes, and the faults from any terminal."""

from __future__ import annotations

import time
from math import inf
from typing import Any

from ...agents.protocol.control import Reply
from ..backends import STARTABLE
from ..backends.deployment import Deployment
from ..cluster.operator import Operator
from ..model.errors import ClusterError
from ..model.fault_state import NODE_ACTIONS, Fault, FaultState
from .message_rate import MessageRate
from .outside_faults import OutsideFaults
from .previews import Glancing
from .refresh_rate import RefreshRate
from .view_model import GONE, ViewModel

STATES_S = (0.25, 2.0)
"""The least and the most time between two looks at the processes, while no link changes."""
STATES_SHARE = 0.005
"""Of the time, for those looks."""
CLOSE_LOOKS = 3
"""Looks in a row after a link was lost: its other end may take a moment to die."""


class Tracker:
    """For one thread, as the operator's sockets are."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.refresh = RefreshRate(len(operator.plan.graph.nodes))
        self.monitor = Glancing(operator.backend, operator.history, self.refresh.poll_s)
        operator.monitor = self.monitor
        self.model = ViewModel(operator.plan)
        self.faults: list[Fault] = []
        self.fault_state = FaultState()
        self.outside_faults = OutsideFaults()
        self.rate = MessageRate()
        self.calm_at = operator.backend.now()
        """When the cluster was last seen with every component finished."""
        self.shaken = False
        """Since the last `survey`, a fault has come or a process has changed its state."""
        self.wounded = False
        """The same, if it was a node that it befell."""
        self.stirred = False
        """Since the last `survey`, a node has changed its links, its epoch or its status."""
        self.solving = True
        """Whether a running node had not finished, by the last reports."""
        self._reports: dict[str, Reply] = {}
        self._states: dict[str, dict[str, Any]] = {}
        self._states_at, self._close_looks = -inf, 0
        self._unsaved = False
        """Whether a process has changed since the history was last saved."""

    def look(self, wait_s: float = 0.0) -> None:
        """Take in what has come. Raises ClusterError if the cluster is down."""
        with self.operator.folder.mutex:
            # A new fault is shown before the next poll, which must not give orders that undo it.
            if not self._learn_of_faults():
                self.monitor.step(self.fault_state, wait_s)
                self.monitor.greet()
                if self.monitor.heard:  # mostly nothing has come, and such looks must be cheap
                    self.monitor.heard = False
                    self.monitor.fetch_from_older_nodes()
                    self._read_reports()
                    self._learn_of_faults()
            changed = self.monitor.states != self._states  # as a poll has found
            if changed or self._close_looks or self.operator.backend.now() >= self._states_at:
                self._look_at_processes()

    def survey(self) -> None:
        """Bring the scene up to date with the last look."""
        now, model = self.operator.backend.now(), self.model
        model.update(self.monitor, self.fault_state)
        self.solving = not self.monitor.all_finished()
        self.rate.sample({v for v, view in model.nodes.items() if view.state not in GONE}, now)
        if model.calm:
            self.calm_at = now
        self.shaken = self.wounded = self.stirred = False

    def save_lost_lives(self) -> None:
        """What a node told only us before it died, `ohmesh result` could learn nowhere else."""
        if self.model.calm and self._unsaved:
            self._unsaved = False
            self.operator.save_history()

    def _learn_of_faults(self) -> bool:
        faults = self.operator.faults()
        if faults == self.faults:
            return False
        for fault in faults[len(self.faults) :]:
            for node in fault.nodes if fault.action in NODE_ACTIONS else ():
                self.wounded = True
                self.monitor.statuses.pop(node, None)  # a container's state may be slow to follow
        self.faults, self.fault_state = faults, FaultState.after(faults)
        self.monitor.restart()
        self.shaken, self._states_at = True, -inf
        return True

    def _read_reports(self) -> None:
        now = self.operator.backend.now()
        for node, status in self.monitor.statuses.items():
            if (last := self._reports.get(node, {})) is not status:
                self._reports[node] = status
                self.rate.read(node, status, now)
                self.outside_faults.hear(node, status["incarnation"], now)
                self.stirred |= any(last.get(k) != status[k] for k in ("epoch", "status", "links"))
                if last.get("links", {}).keys() - status["links"].keys():
                    self._close_looks = CLOSE_LOOKS
        self.solving = not self.monitor.all_finished()

    def _look_at_processes(self) -> None:
        backend, monitor = self.operator.backend, self.monitor
        while True:  # until no fault was under way meanwhile, as a restart would pass for a death
            began = time.monotonic()
            self._states = monitor.states = backend.states()
            cost_s = time.monotonic() - began
            if not self._learn_of_faults():
                break
        now, (least_s, most_s) = backend.now(), STATES_S
        self._states_at = now + min(max(cost_s / STATES_SHARE, least_s), most_s)
        self._close_looks = max(self._close_looks - 1, 0)
        monitor.note_silence()
        if self.outside_faults.look(monitor.conditions(), self.faults, now):
            self.shaken, self.wounded, self._close_looks = True, True, 0
            self._unsaved = True
        dead = [node for node, where in monitor.states.items() if where["state"] == "dead"]
        for node in dead:
            monitor.statuses.pop(node, None)
        if len(dead) == len(monitor.states) and self._was_removed():
            raise Removed(f"the deployment is down. {self.operator.advice_when_down()}")

    def _was_removed(self) -> bool:
        operator = self.operator
        return (
            operator.backend_name not in STARTABLE
            and isinstance(operator.backend, Deployment)
            and operator.backend.has_ended(operator.folder.read("state").get("life"))
        )


class Removed(ClusterError):
    """A deployment was taken down without ohmesh, as by `docker compose down`."""
