"""How a node serves the operator: it obeys requests, and reports. There is no I/O here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Protocol

from .answers import Answer
from .epochs.node import EpochNode
from .journal import TRACE_FIELDS
from .links.link import Link
from .records import Rows
from .reports import AnswerSet, Preview, Report, Waiting
from .requests import Contact, Piece, Request
from .wire import PeerError

MAX_WATCHERS = 8
WATCH_S = 60.0
"""How long after its last request an operator is still sent news."""
PIECE_BYTES = 1 << 23


@dataclass
class _Watcher:
    """One connection of the operator, and how far it has been sent the events and the trace."""

    until: float = 0.0
    events: int = 0
    trace: int = 0
    probe: int = 0
    sent_probe: Sequence[int] = ()
    """What the links returned for the probe of that number."""
    previews: bool = False


class Introductions(Protocol):
    """How a driver joins its node to one that the config does not name."""

    def invite(self, contact: Contact) -> object:
        """An invitation with which that node can call this one, in any of its lives."""

    def accept(self, contact: Contact, invitation: object) -> None:
        """Add a link to that node, unless there is one, and call it with its invitation."""


class Control:
    """A node's side of the operator's requests: it carries them out, and makes the reports."""

    def __init__(self, node: EpochNode, introductions: Introductions) -> None:
        self.node = node
        self.blocked: set[str] = set()
        """Cut neighbours. The driver drops their traffic both ways, and the node is not told."""
        self._introductions = introductions
        self.stopping = False
        self.announced = 0
        """How many of the journal's events `news` has dealt with."""
        self._watchers: dict[bytes, _Watcher] = {}
        self._offered: tuple[int, Sequence[Answer]] = (0, ())
        """The epoch and the answers that were sent last, whose attachments may be asked for."""

    def handle(self, asker: bytes, request: Request, now: float) -> Report:
        """Carry out a request, and reply. Raises PeerError for a bad contact or invitation."""
        try:
            invitations = self._obey(request, now)
        except (TypeError, ValueError):
            raise PeerError("a malformed request") from None
        if request.stop:
            self.stop()
        watcher = self._watchers[asker] = self._watchers.pop(asker, _Watcher())
        watcher.until, watcher.previews = now + WATCH_S, request.preview
        if request.probe and request.probe != watcher.probe:
            watcher.probe, watcher.sent_probe = request.probe, self.node.links.probe(now)
        if len(self._watchers) > MAX_WATCHERS:
            del self._watchers[next(iter(self._watchers))]
        return self._report(watcher, request, invitations)

    def stop(self) -> None:
        """Have the driver end the node. Its job takes no more step."""
        self.stopping, self.node.journal.halted_until = True, inf

    def news(self, now: float) -> list[tuple[bytes, Report]]:
        """A report for each watcher. Call when the journal has more events than `announced`."""
        self.announced = self.node.journal.recorded
        return [
            (asker, self._report(watcher))
            for asker, watcher in self._watchers.items()
            if now < watcher.until and watcher.events < self.announced
        ]

    def _obey(self, request: Request, now: float) -> dict[str, object]:
        """Make the changes that a request asks for. Returns the invitations that it asks for."""
        node = self.node
        if request.block is not None:
            self.blocked = set(request.block)
        if request.halt_s:
            node.journal.halted_until = max(node.journal.halted_until, now + request.halt_s)
        if request.slow_s is not None:
            node.links.slow_down(request.slow_s, now)
        for contact, invitation in request.accept:
            self._introductions.accept(contact, invitation)
        for other, terms in request.weights.items():
            if link := node.links.by_id.get(other):
                node.links.propose(link, terms, now)
        return {contact.id: self._introductions.invite(contact) for contact in request.invite}

    def _answer_set(self) -> AnswerSet:
        node = self.node
        self._offered = node.epoch, list(node.outcome.answers)
        return AnswerSet(
            answers=self._offered[1],
            samples=list(node.journal.samples),
            weights={link.id: link.latest.weight for link in node.links.all},
            settings=node.links.owner.shared,
        )

    def _piece(self, wanted: Piece) -> bytes | None:
        epoch, answers = self._offered
        for answer in answers if epoch == wanted.epoch else ():
            if answer.checkpoint == wanted.checkpoint and wanted.name in answer.attachments:
                return bytes(answer.attachments[wanted.name][wanted.start :][:PIECE_BYTES])
        return None

    def _records(self, request: Request) -> Rows | None:
        (incarnation, count), records = request.known_rows, self.node.journal.records
        if incarnation != self.node.incarnation:
            return records.since(0)
        records.drop(request.saved_rows)
        return records.since(count)

    def _preview(self, live: Sequence[Link]) -> Preview:
        answers = self.node.outcome.answers
        best = answers[-1].preview(self.node.job.answer_parts) if answers else None
        return Preview(best, [link.terms.weight for link in live])

    def _waiting(self) -> Waiting | None:
        net = self.node.net
        link = net.awaited_link(self.node.awaited)
        return self._waiting_on(link) if link and net.awaited_call is not None else None

    def _listening(self, live: Sequence[Link]) -> list[Waiting]:
        node = self.node
        is_listening = node.awaited is node.net.any_mail and node.alarm == inf and not node.is_ready
        return [self._waiting_on(link) for link in live] if is_listening else []

    def _waiting_on(self, link: Link) -> Waiting:
        return Waiting(link.id, self.node.links.received(link), str(self.node.net.awaited_call))

    def _report(
        self,
        watcher: _Watcher,
        request: Request | None = None,
        invitations: dict[str, object] | None = None,
    ) -> Report:
        """A reply to this request, or else news."""
        node, links, journal = self.node, self.node.links, self.node.journal
        live = node.live_links()
        # The job may be in a step, and adding to these.
        counts, trace = dict(journal.counts), journal.trace[watcher.trace :]
        has_proved = watcher.probe and all(links.has_proved(to, watcher.sent_probe) for to in live)
        shows_waits = node.job.uses_mail and not links.has_unsent()
        report = Report(
            incarnation=node.incarnation,
            epoch=node.epoch,
            status=node.outcome.status,
            reason=node.outcome.reason,
            alone=node.outcome.alone,
            started_at=node.started_at,
            finished_at=node.finished_at,
            rate=node.net.pace.rate if node.net.pace.rate < inf else None,
            links={link.id: link.incarnation for link in live},
            slots=[link.id for link in links.all],
            blocked=sorted(self.blocked),
            slow_s=links.delays.slow_s,
            versions={
                link.id: link.latest.version
                for link in links.all
                if link.latest.version and (link.terms == link.latest or not link.up)
            },
            proved=watcher.probe if has_proved else 0,
            written={link.id: links.written(link) for link in live} if shows_waits else None,
            waiting=self._waiting() if shows_waits else None,
            listening=self._listening(live) if shows_waits else (),
            traffic={phase: own.traffic() for phase, own in counts.items()},
            rejected=journal.rejected,
            serial=request.serial if request else 0,
            invitations=invitations or {},
            answer_set=self._answer_set() if request and request.answers else None,
            records=self._records(request) if request is not None else None,
            piece=self._piece(request.piece) if request and request.piece else None,
            recorded=journal.recorded,
            events=journal.events_since(watcher.events),
            trace_from=watcher.trace // len(TRACE_FIELDS),
            trace=trace.tolist(),
            preview=self._preview(live) if watcher.previews else None,
        )
        watcher.events, watcher.trace = journal.recorded, watcher.trace + len(trace)
        return report
