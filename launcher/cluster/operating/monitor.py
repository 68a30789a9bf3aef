"""Asking a cluster's nodes for reports, until those add up to one answer for one live graph."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from math import inf

from ....agents.protocol.answers import Answer
from ....agents.protocol.links.frames import new_buffer
from ....agents.protocol.links.parameters import REVISION
from ....agents.protocol.reports import Report
from ....agents.protocol.requests import Piece, Request
from ....agents.protocol.settings import Settings
from ...backends.base import OtherRelease, Runtime
from ...jobs.registry import JOBS
from ...model.errors import ClusterError
from ...model.memory import in_bytes, lacking
from ..knowledge.deadlock import find_deadlock
from ..knowledge.history import History
from ..knowledge.pending_commands import pending_commands
from ..knowledge.snapshot import Snapshot, shared_answers
from ..knowledge.view import ClusterView
from .record_store import RecordStore

PATIENCE_TIMEOUTS = 2.5
"""Link timeouts to wait for a node or link that should be there. One that can come back has
been dialled again by then."""
LEAST_PATIENCE_S = 3.0
"""However short the link timeout: a reply waits its turn in a busy node, and in a busy launcher."""
SLACK_S = 0.2
"""Of the time between two looks at the sockets, at most this much beyond the wait that was asked
for counts as time awake. For the rest the launcher was suspended, starved or busy."""
FIRST_POLL_S = 0.02
LAST_POLL_S = 2.0
"""Polls take the nodes from their work, so they thin out to this while no link changes."""
SEARCHES_PER_POLL = 32
COPIES = 3
"""Of an attachment at the launcher: as it came, in the result, and on its way to a file."""
REPORT = Request()
"""The request that asks for nothing else."""


class PollSchedule:
    """When all nodes are next asked: soon after a change, and then ever more seldom."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self.due_at = 0.0
        self.longest_s = longest_s
        self._first_s = self.interval_s = first_s

    def start_over(self, now: float) -> None:
        self.due_at, self.interval_s = now, self._first_s

    def polled(self, now: float) -> None:
        self.due_at = now + self.interval_s
        self.interval_s = min(2 * self.interval_s, self.longest_s)

    def no_later_than(self, moment: float) -> None:
        self.due_at = min(self.due_at, moment)


class Monitor:
    """Keeps a view, a history and the records up to date.

    All its patience is counted in `awake_s`, so that its own absence is held against nobody.
    """

    def __init__(
        self,
        runtime: Runtime,
        settings: Settings,
        view: ClusterView,
        history: History,
        records: RecordStore,
    ) -> None:
        self.view, self.history, self.records = view, history, records
        self._runtime, self._channel, self._clock = runtime, runtime.channel, runtime.clock
        self._channel.on_rows = records.take_held
        self._job = JOBS[settings.job]
        self._size = n = len(view.first_graph.nodes)
        timeout_s = settings.link_timeout_s
        self.patience_s = max(PATIENCE_TIMEOUTS * timeout_s, LEAST_PATIENCE_S, n / 25)
        self.awake_s = 0.0
        longest_s = self._clock.stride_s(max(LAST_POLL_S, n / 100), timeout_s / 2)
        self.polls = PollSchedule(max(FIRST_POLL_S, n / 1000), longest_s)
        self.wants_previews = False
        self.on_report: Callable[[str, Report | None, Report], None] = lambda *_: None
        """Called with each node that reports, its report before, and the new one."""
        self._looked_at = self._clock.now()
        self._serial = 0
        self._owed_since: dict[str, float] = {}
        """For each node that has said nothing since it was asked: when it first was."""
        self._probe = 0
        """If not 0, the serial of the moment after which every link must prove that it works."""
        self._wanted: dict[str, Report | None] = {}
        self._wanted_serial = 0
        self._changed_at = 0.0
        self._unsearched = 0
        """The reports that have come since the last search for a failure."""
        self.restart()

    # Keeping up

    def restart(self) -> None:
        """Something has changed, or nobody was watching: look soon, and be patient afresh."""
        self._owed_since.clear()
        self._changed_at = self.awake_s
        self.polls.start_over(self._clock.now())

    def step(self, wait_s: float, knows_faults: bool = True) -> None:
        """Take in news for at most this long. Nodes send it unasked; polls catch the rest, and pass
        the faults on if the view `knows_faults`."""
        now = self._clock.now()
        if now >= self.polls.due_at:
            self.look_at_states()
            running = dict.fromkeys(self.view.running)
            reports = self.view.reports
            told = {
                node: commands
                for node in running
                if knows_faults and node in reports and (self.view.faults or reports[node].blocked)
                if (commands := self._commands(node, reports[node], running))
            }
            for node, commands in told.items():
                self.ask([node], commands)
            self.ask(node for node in running if node not in told)
            self.polls.polled(now)
            self._unsearched = self._size
        self._receive(min(wait_s, self.polls.due_at - now))

    def look_at_states(self) -> None:
        self.view.take_states(self._runtime.states())
        for node, where in self.view.states.items():
            if where.state in ("dead", "paused", "starting"):
                self._owed_since.pop(node, None)

    def unanswered(self, for_s: float = -inf) -> set[str]:
        """The nodes that have left a request unanswered, for longer than this."""
        return {node for node, since in self._owed_since.items() if since < self.awake_s - for_s}

    def silent(self) -> list[str]:
        """The running nodes that have outlasted the monitor's patience."""
        late = self.unanswered(self.patience_s)
        return [node for node in self.view.running if node in late] if late else []

    def live(self) -> list[str]:
        silent = set(self.silent())
        return [node for node in self.view.running if node not in silent]

    # Asking

    def ask(self, nodes: Iterable[str], request: Request = REPORT) -> int:
        """Ask without waiting. Returns the request's serial, which is also the time, in µs."""
        self._serial = max(self._serial + 1, int(self._clock.now() * 1e6))
        request = replace(
            request, serial=self._serial, probe=self._probe, preview=self.wants_previews
        )
        for node in nodes:
            self._owed_since.setdefault(node, self.awake_s)
            own = request
            if life := self.records.latest.get(node):
                known = life.incarnation, life.heard
                own = replace(request, known_rows=known, saved_rows=life.saved)
            self._channel.ask(node, own)
        return self._serial

    def request(self, nodes: Collection[str], request: Request, wait_s: float) -> dict[str, Report]:
        """Ask these nodes, and return the replies that come in time."""
        self._wanted = dict.fromkeys(nodes)
        self._wanted_serial = self.ask(nodes, request)
        deadline = self.awake_s + wait_s
        look_s = self._clock.stride_s(0.25, wait_s / 10)
        while not all(self._wanted.values()) and (left := deadline - self.awake_s) > 0:
            if not self._receive(min(left + 1e-6, look_s)):
                self.look_at_states()
                running = set(self.view.running)
                owing = [v for v, reply in self._wanted.items() if not reply and v in running]
                if not owing:
                    break
                if not (request.answers or request.piece):  # small, and safe to repeat
                    self.ask(owing, request)
        replies, self._wanted = self._wanted, {}
        return {node: reply for node, reply in replies.items() if reply is not None}

    def fetch_rows(self, replies: Mapping[str, Report], request: Request = REPORT) -> None:
        """Get all the rows that the nodes had when they gave these replies."""
        totals = {v: (r.incarnation, r.records.total) for v, r in replies.items() if r.records}
        before: dict[str, int] = {}
        while owing := {
            node: life.heard
            for node, (incarnation, total) in totals.items()
            if (life := self.records.latest.get(node)) and life.incarnation == incarnation
            if before.get(node, -1) < life.heard < total
        }:
            before |= owing
            self.request(owing, request, self.patience_s)

    def tell(self, nodes: Iterable[str], wait_s: float) -> None:
        """Send these nodes their pending commands now, where a poll would wait for a report."""
        self.look_at_states()
        running = set(self.view.running)
        told = [node for node in dict.fromkeys(nodes) if node in running]
        for again in (False, True):  # an added edge takes a second round
            for node in list(told):
                request = self._commands(node, self.view.reports[node] if again else None, running)
                if request and not self.request([node], request, wait_s):
                    told.remove(node)

    def probe(self) -> None:
        """From now on, take no answer until each of its links has proved that it still works."""
        self._probe = max(self._serial + 1, int(self._clock.now() * 1e6))
        self.look_at_states()
        self.ask(self.view.running)

    # The answer

    def final(self) -> Snapshot | None:
        """The finished answer for the graph as it is now, if there is one."""

        def is_over(view: ClusterView, silent: Collection[str]) -> bool:
            return view.has_ended(silent) or self._has_gone_wrong(view, silent)

        if self.view.working > len(self._owed_since) and not self._is_time_to_search():
            return None
        if not (is_over(self.view, self.silent()) and self._is_steady(self.view, self.live())):
            return None
        # What was remembered may be older than a fault. Only fresh replies make an answer.
        live, fresh = self._collect(self.patience_s)
        left_out = set(fresh.running).difference(live)
        settled = self._is_steady(fresh, live) and is_over(fresh, left_out)
        return self._snapshot(fresh) if settled else None

    def failure(self) -> Snapshot | None:
        """The final answer, but only if the job has gone so wrong that no later fault is worth
        waiting for."""
        if not (self._is_time_to_search() and self._has_gone_wrong(self.view, self.silent())):
            return None
        self._unsearched = self._size
        if found := self.final():
            return found if self._has_gone_wrong(found.view, ()) else None
        return None

    def best_so_far(self) -> Snapshot:
        """The best answer of an unfinished cluster; one without numbers if its graph is in flux."""
        wait_s = 2 + self._size / 50
        deadline, last_s = self.awake_s + wait_s, self._clock.simulating_s() + wait_s
        while True:
            live, fresh = self._collect(wait_s)
            if self._is_steady(fresh, live):
                snapshot = self._snapshot(fresh)
                if snapshot and (snapshot.answers or not live):
                    return snapshot
            if self.awake_s > deadline or self._clock.simulating_s() > last_s:
                return Snapshot(fresh, {}, self.silent())
            self._receive(0.05)

    def as_it_stands(self) -> Snapshot:
        """The best answer so far, once the nodes have had time to notice any that is lost."""
        self.restart()
        deadline = self.awake_s + self.patience_s + LEAST_PATIENCE_S
        while self.awake_s < deadline and not self._is_steady(self.view, self.live()):
            self.step(0.1)
        return self.best_so_far()

    def _collect(self, wait_s: float) -> tuple[list[str], ClusterView]:
        """The nodes that were asked for their answers, and a view of their replies alone."""
        self.look_at_states()
        live, states = self.live(), self.view.states
        replies = self.request(live, Request(answers=True), wait_s + len(live) / 50)
        self.fetch_rows(replies)
        return live, self.view.with_only(replies, states)

    def _snapshot(self, fresh: ClusterView) -> Snapshot | None:
        deadlock = find_deadlock(fresh.reports, fresh.reports)
        answers = self._with_attachments(shared_answers(fresh), fresh.reports)
        return None if answers is None else Snapshot(fresh, answers, self.silent(), deadlock)

    def _with_attachments(
        self, answers: Mapping[str, Answer], reports: Mapping[str, Report]
    ) -> dict[str, Answer] | None:
        """The answers, with what was too large for a report. None if a node has been lost
        meanwhile, or no longer has its own."""
        total = sum(sum(answer.attached.values()) for answer in answers.values())
        if (free := lacking(COPIES * total)) is not None:
            raise ClusterError(
                f"the outputs of all nodes take {in_bytes(total)}, gathering them {COPIES} times "
                f"that, and {in_bytes(free)} is free: give a large output to `settled` at one node "
                "only"
            )
        whole = dict(answers)
        for node, answer in answers.items():
            fetched = {name: new_buffer(size) for name, size in answer.attached.items()}
            for name, data in fetched.items():
                start, first = 0, reports[node]
                while start < len(data):
                    request = Request(piece=Piece(first.epoch, answer.checkpoint, name, start))
                    reply = self.request([node], request, self.patience_s).get(node)
                    if not (reply and reply.piece and reply.incarnation == first.incarnation):
                        return None
                    data[start : start + len(reply.piece)] = reply.piece
                    start += len(reply.piece)
            if fetched:
                whole[node] = answer.with_attachments(fetched)
        return whole

    def _is_time_to_search(self) -> bool:
        """Whether to go over all nodes for a failure or a deadlock. Done for each report, that
        would cost n². A poll always makes it time."""
        if is_time := self._unsearched >= self._size // SEARCHES_PER_POLL:
            self._unsearched = 0
        return is_time

    def _has_gone_wrong(self, view: ClusterView, silent: Collection[str]) -> bool:
        if not self._job.stops_at_first_failure:
            return False
        live = (node for node in view.running if node not in silent)
        return bool(view.failed_alone(silent) or find_deadlock(view.reports, live))

    def _is_steady(self, view: ClusterView, live: Collection[str]) -> bool:
        """The live nodes agree on a graph, which is no older than the question or any fault."""
        return (
            all(node in view.reports and self._has_proved(view.reports[node]) for node in live)
            and view.agree_on(live)
            and (self.awake_s > self._changed_at + self.patience_s or not view.lacks_a_link(live))
        )

    def _has_proved(self, report: Report) -> bool:
        return report.proved >= self._probe

    def _commands(self, node: str, report: Report | None, running: Collection[str]) -> Request:
        return pending_commands(node, report, self.view, self._channel.contact, running)

    def _receive(self, wait_s: float) -> bool:
        replies = self._channel.replies(max(wait_s, 0.0))
        now = self._clock.now()
        self.awake_s += min(now - self._looked_at, max(wait_s, 0.0) + SLACK_S)
        self._looked_at = now
        self._unsearched += len(replies)
        for node, report in replies:
            if report.revision != REVISION:
                raise OtherRelease.of(f"node {node!r}", report.revision)
            self.history.absorb(node, report)
            rows = report.records
            if rows and self.records.take(node, report.incarnation, rows) and rows.more:
                self.polls.no_later_than(now)
            previous = self.view.take_report(node, report)
            if previous and previous.links != report.links:
                self._changed_at = self.awake_s
                self.polls.no_later_than(now + max(0.2, self._size / 100))
            for guest, invitation in report.invitations.items():
                self.ask([guest], Request(accept=[(self._channel.contact(node), invitation)]))
                self.polls.no_later_than(now + FIRST_POLL_S)
            self._owed_since.pop(node, None)
            if node in self._wanted and report.serial >= self._wanted_serial:
                self._wanted[node] = self._wanted[node] or report
            self.on_report(node, previous, report)
        self.records.save_if_due()
        return bool(replies)
