"""Keeping the live page up with a cluster: its reports, its processes, and faults from anywhere."""

from __future__ import annotations

import time
from collections.abc import Mapping
from math import inf

from ...agents.protocol.reports import Report
from ..backends.base import NodeState
from ..cluster.operating.monitor import Monitor, PollSchedule
from ..cluster.operating.operator import Operator
from ..model.errors import ClusterError
from ..model.faults import NodeFault
from .message_rate import MessageRate
from .outside_faults import OutsideFaults
from .refresh_rate import RefreshRate
from .view_model import GONE, ViewModel

STATES_S = (0.25, 2.0)
"""The least and the most time between two checks of the processes, while no link changes."""
STATES_SHARE = 0.005
"""The share of the time that may go on checking the processes."""
RECHECKS = 3
"""How many times in a row the processes are checked after a link was lost. Its other end may take a
moment to die."""
DROPPED_SHARE = 1 / 8
"""A node whose neighbours have all dropped their links to it is called unreachable after this share
of the monitor's patience."""
ASK_AGAIN_S = 0.4
"""The time between requests to the nodes that have yet to report."""


class SteadyPolls(PollSchedule):
    """A schedule of polls at an even interval. No change brings a burst of them: the nodes then
    have work to do, and send their news unasked."""

    def __init__(self, interval_s: float, unwatched_s: float) -> None:
        super().__init__(interval_s, interval_s)
        self._unwatched_s = unwatched_s

    def start_over(self, now: float) -> None:
        pass

    def set_interval(self, interval_s: float, watched: bool) -> None:
        """Set the time between polls. While no page is open, they are no more frequent than any
        other command's."""
        interval_s = interval_s if watched else max(interval_s, self._unwatched_s)
        self.due_at -= max(self.interval_s - interval_s, 0)
        self.interval_s = self.longest_s = interval_s


class Reachability:
    """Adds "unreachable" to the back end's states: a node seems to run, but does not answer."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._view = monitor, monitor.view
        self._silent: dict[str, Report | None] = {}
        """The last report of each node that has stopped answering."""

    def note_silence(self) -> None:
        """Mark the nodes that have left a request unanswered for too long."""
        monitor = self._monitor
        late = monitor.unanswered(DROPPED_SHARE * monitor.patience_s)
        dropped = [node for node in late if self._is_dropped(node, late)]
        self._silent.update({v: self._view.reports.get(v) for v in monitor.silent() + dropped})

    def conditions(self) -> dict[str, str]:
        """For each node: running, dead, paused or unreachable. A node stays unreachable until it
        answers."""
        reports = self._view.reports
        self._silent = {v: last for v, last in self._silent.items() if reports.get(v) is last}
        found = {}
        for node, where in self._view.states.items():
            if where.state in ("dead", "paused", "starting"):
                self._silent.pop(node, None)
            otherwise = "unreachable" if node in self._silent else "running"
            found[node] = otherwise if where.may_answer else where.state
        return found

    def _is_dropped(self, node: str, late: set[str]) -> bool:
        reports = self._view.reports
        linked = reports[node].links if node in reports else self._view.first_graph.neighbours[node]
        witnesses = [reports[v] for v in linked if v in reports and v not in late]
        return bool(witnesses) and not any(node in report.links for report in witnesses)


class Tracker:
    """Follows a running cluster, and keeps the live page's view model up to date.

    It is for one thread only, as the operator's sockets are.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator, self.view, self.monitor = operator, operator.view, operator.monitor
        self.clock = operator.runtime.clock
        self.refresh = RefreshRate(len(operator.plan.graph.nodes))
        self.polls = SteadyPolls(self.refresh.poll_s, self.monitor.polls.longest_s)
        self.model = ViewModel(operator.plan)
        self.outside_faults = OutsideFaults()
        self.rate = MessageRate()
        self.calm_at = self.clock.now()
        """When the cluster was last seen with every component finished."""
        self.new_fault = False
        """Whether a fault has come, or a process has changed its state, since `update_model`."""
        self.new_node_fault = False
        """Whether a new fault or change of state concerned a node, and not only an edge."""
        self.new_progress = False
        """Whether a node has changed its links, its epoch or its status since `update_model`."""
        self._reachability = Reachability(self.monitor)
        self._fault_revision, self._fault_count = 0, 0
        self._states: Mapping[str, NodeState] = {}
        self._states_at, self._rechecks, self._ask_again_at = -inf, 0, 0.0
        self._heard = False
        self._unsaved = False
        """Whether a process has changed since the history was last saved."""
        for node in list(self.view.reports):  # they came without previews
            self.view.forget_report(node)
        self.monitor.polls, self.monitor.wants_previews = self.polls, True
        self.monitor.on_report = self._read_report

    @property
    def solving(self) -> bool:
        return not self.view.has_ended()

    def look(self, wait_s: float = 0.0) -> None:
        """Take in new reports, faults and process states. Raises ClusterError if the cluster is
        down."""
        with self.operator.folder.mutex:
            # A new fault is shown before the next poll, which must not send commands that undo it.
            if not self._learn_of_faults():
                self.monitor.step(wait_s)
                self._ask_unheard_nodes()
                if self._heard:  # mostly nothing has come, and such looks must be cheap
                    self._heard = False
                    self._learn_of_faults()
            changed = self.view.states != self._states  # as a poll has found
            if changed or self._rechecks or self.clock.now() >= self._states_at:
                self._check_processes()

    def update_model(self) -> None:
        """Bring the view model up to date with what `look` has taken in."""
        now, model = self.clock.now(), self.model
        model.update(self.monitor, self._reachability.conditions())
        self.rate.sample({v for v, shown in model.nodes.items() if shown.state not in GONE}, now)
        if model.calm:
            self.calm_at = now
        self.new_fault = self.new_node_fault = self.new_progress = False

    def save_history_of_dead_nodes(self) -> None:
        """Save the history after a process has changed, once the nodes have finished. What a node
        told only the watcher before it died, `ohmesh result` could learn nowhere else."""
        if self.model.calm and self._unsaved:
            self._unsaved = False
            self.operator.save_history()

    def _ask_unheard_nodes(self) -> None:
        """Ask the nodes that have not reported. After a start, a node sends no news until asked."""
        view, awake_s = self.view, self.monitor.awake_s
        if len(view.reports) >= len(view.states) or awake_s < self._ask_again_at:
            return
        if unheard := [node for node in view.running if node not in view.reports]:
            self.monitor.ask(unheard)
            self._ask_again_at = awake_s + ASK_AGAIN_S

    def _learn_of_faults(self) -> bool:
        """Take in the faults from any terminal, and return whether there were new ones."""
        if (revision := self.operator.catch_up()) == self._fault_revision:
            return False
        for fault in self.view.faults[self._fault_count :]:
            for node in fault.nodes if isinstance(fault, NodeFault) else ():
                self.new_node_fault = True
                self.view.forget_report(node)  # a container's state may be slow to follow
        self._fault_revision, self._fault_count = revision, len(self.view.faults)
        self.monitor.restart()
        self.new_fault, self._states_at = True, -inf
        return True

    def _read_report(self, node: str, last: Report | None, report: Report) -> None:
        self._heard, now = True, self.clock.now()
        self.rate.read(node, report, now)
        self.outside_faults.hear(node, report.incarnation, now)
        self.new_progress |= last is None or _progress(last) != _progress(report)
        if last and last.links.keys() - report.links.keys():
            self._rechecks = RECHECKS

    def _check_processes(self) -> None:
        runtime, view = self.operator.runtime, self.view
        while True:  # until no fault was under way meanwhile, as a restart would pass for a death
            began = time.monotonic()
            self._states = runtime.states()
            cost_s = time.monotonic() - began
            view.take_states(self._states)
            if not self._learn_of_faults():
                break
        now, (least_s, most_s) = self.clock.now(), STATES_S
        self._states_at = now + min(max(cost_s / STATES_SHARE, least_s), most_s)
        self._rechecks = max(self._rechecks - 1, 0)
        self._reachability.note_silence()
        if self.outside_faults.look(self._reachability.conditions(), view.faults, now):
            self.new_fault, self.new_node_fault, self._rechecks = True, True, 0
            self._unsaved = True
        dead = [node for node, where in view.states.items() if where.state == "dead"]
        for node in dead:
            view.forget_report(node)
        if len(dead) == len(view.states) and runtime.was_removed():
            raise Removed(f"the deployment is down. {runtime.advice_when_down()}")


class Removed(ClusterError):
    """A deployment was taken down without ohmesh, as by `docker compose down`."""


def _progress(report: Report) -> object:
    """The fields of a report whose change may call for a new frame."""
    return report.epoch, report.status, report.links
