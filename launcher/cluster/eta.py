"""How a run is going, and early advice if it will not end in any useful time."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf, log

from ...agents.protocol.events import Checkpoint
from ..backends.base import Runtime
from ..jobs.presentation import Slowness
from ..jobs.registry import JOBS
from ..model.plan import Plan
from ..text.formatting import counted, listed
from .operating.monitor import Monitor

TOO_LONG_S = 3600.0
PATIENCE_S = 15.0
"""Before a word is said about a run that shows no progress at all."""
EDGES_IN_PATIENCE = 500
"""A larger graph is given longer, in proportion."""
RESTLESS_SECONDS = 6
"""Seconds in which epochs began, since the last fault, that show that they will not stop."""
MOST_POINTS = 2000
ROUNDS_PER_NODE = 10
"""After so many rounds, rounding has cost CG its early end, and it is judged by its error too."""


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def seconds_left(bests: list[tuple[float, float]], tol: float, now: float) -> float | None:
    """From (time, best bound so far) pairs: its pace over the latter half of the time."""
    if len(bests) < 2:
        return None
    middle = (bests[0][0] + now) / 2
    # The first is the bound of the start, which a method may pass before it gains.
    since, earlier = bests[max(bisect_right(bests, (middle, inf)) - 1, 1)]
    latest = bests[-1][1]
    if latest <= tol:
        return 0.0
    if latest < earlier == inf:
        return None
    if latest < earlier:
        return (now - since) * log(latest / tol) / log(earlier / latest)
    return inf if len(bests) > 3 or since <= middle else None


@dataclass
class _Series:
    """One phase of one epoch, in one component."""

    latest: Checkpoint
    wakeups_before: int
    """The root's wake-ups in this phase, over all epochs, when the series began."""
    bests: list[tuple[float, float]] = field(default_factory=list)

    @property
    def bound(self) -> float:
        return inf if self.latest.bound is None else self.latest.bound


class Eta:
    """The estimated time left, and advice. Its times are those that the user waits, also in a
    simulation."""

    def __init__(self, plan: Plan, monitor: Monitor, runtime: Runtime, way_out: str) -> None:
        clock, self._channel = runtime.clock, runtime.channel
        self._way_out = way_out
        self.advice: list[str] = []
        """All that has been given."""
        self._plan, self._monitor, self._clock = plan, monitor, clock
        self._job = JOBS[plan.settings.job]
        self._began, self._looked_at = clock.wall_s(), self._idle_s()
        self._asleep_s = 0.0
        self._series: dict[str, _Series] = {}  # by the component's root
        self._given: set[str] = set()
        self._scale = max(1.0, len(self._plan.graph.edges) / EDGES_IN_PATIENCE)
        self._epoch = 0
        self._epoch_at = self._solving_at = 0.0
        self._restless: set[int] = set()
        self._sent_before = 0
        """What `_sent` was when the latest epoch began."""
        earlier = {e.node: e for e in monitor.history.events() if isinstance(e, Checkpoint)}
        for event in earlier.values():
            self._note(event)
        monitor.history.on_checkpoint = self._note

    @property
    def elapsed_s(self) -> float:
        return self._clock.wall_s() - self._began - self._asleep_s

    def fault_happened(self) -> None:
        self._restless.clear()
        self._epoch_at = self._solving_at = self.elapsed_s

    def look(self, faults_to_come: bool) -> list[str]:
        """Call often. Returns the advice that is new."""
        gap_s, self._looked_at = self._idle_s() - self._looked_at, self._idle_s()
        if gap_s > PATIENCE_S / 3:  # as after Ctrl-Z
            self._asleep_s += gap_s
        now, solving = self.elapsed_s, self._solving()
        if (epoch := max(solving.values(), default=0)) > self._epoch:
            self._sent_before = self._sent() if self._epoch else 0
            self._epoch, self._epoch_at = epoch, now
            self._restless.add(int(now))
        if solving or faults_to_come:
            self._solving_at = now
        fresh = {kind: text for kind, text in self._troubles(now) if kind not in self._given}
        self._given.update(fresh)
        self.advice += fresh.values()
        return list(fresh.values())

    def describe(self) -> str:
        if (worst := self._worst()) is None:
            new = self._unchecked()
            if not new or 0 in new:
                return "the nodes are finding each other" if new else "waiting"
            return f"running, {counted(self._all_sent(), 'message')} so far, no checkpoint yet"
        event, left_s = worst.latest, self._left_s(worst)
        word = JOBS[event.phase].presentation_for(bool(self._plan.sketch)).measure.word
        text = f"{event.phase}, {word} {worst.bound:.1e} of {self._tol(worst):g}"
        if worst.bound == inf:
            text = f"{event.phase}, {word} not yet known"
        if event.epoch > 1:
            text += f", epoch {event.epoch}"
        if left_s is None or left_s == worst.bound == inf:
            return text
        if left_s == inf:
            return f"{text}, not yet falling"
        return (
            f"{text}, {'up to' if self._ends_abruptly(worst) else 'about'} {duration(left_s)} left"
        )

    def _idle_s(self) -> float:
        """A clock that stands still while this process simulates. A leap in it is a suspension."""
        return self._clock.wall_s() - self._clock.simulating_s()

    def _note(self, event: Checkpoint) -> None:
        series = self._series.get(event.node)
        if series is None or (series.latest.epoch, series.latest.phase) != (
            event.epoch,
            event.phase,
        ):
            series = self._series[event.node] = _Series(event, self._wakeups(event))
        series.latest, bests = event, series.bests
        best = min(series.bound, bests[-1][1]) if len(bests) > 1 else series.bound
        bests.append((self.elapsed_s, best))
        if len(bests) > MOST_POINTS:
            del bests[2:-1:2]

    def _solving(self) -> dict[str, int]:
        """The epoch of each live node that has not finished."""
        reports = ((v, self._monitor.view.reports.get(v)) for v in self._monitor.live())
        return {v: report.epoch for v, report in reports if report and not report.has_ended}

    def _unchecked(self) -> set[int]:
        """The epochs that nodes are solving in, and that have had no checkpoint."""
        checked = {series.latest.epoch for series in self._series.values()}
        return set(self._solving().values()) - checked

    def _current(self) -> list[_Series]:
        solving = self._solving()
        return [s for root, s in self._series.items() if solving.get(root) == s.latest.epoch]

    def _worst(self) -> _Series | None:
        return max(self._current(), key=lambda series: series.bound, default=None)

    def _tol(self, series: _Series) -> float:
        return self._job.tolerance(self._plan.settings, series.latest.phase)

    def _ends_abruptly(self, series: _Series) -> bool:
        phase = JOBS[series.latest.phase].presentation
        return phase.slowness(self._plan.settings, own_phase=True).ends_abruptly

    def _left_s(self, series: _Series) -> float | None:
        left_s = seconds_left(series.bests, self._tol(series), self.elapsed_s)
        rounds, n = self._wakeups(series.latest) - series.wakeups_before, series.latest.n
        if self._ends_abruptly(series) and 0 < rounds < ROUNDS_PER_NODE * n:
            round_s = (self.elapsed_s - series.bests[0][0]) / rounds
            return min(round_s * max(n - rounds, rounds), inf if left_s is None else left_s)
        return left_s

    def _wakeups(self, checkpoint: Checkpoint) -> int:
        """The wake-ups, or rounds, of a checkpoint's root in its phase, over all epochs."""
        report = self._monitor.view.reports.get(checkpoint.node)
        traffic = report.traffic.get(checkpoint.phase) if report else None
        return traffic.wakeups if traffic else 0

    def _sent(self) -> int:
        """The messages of the nodes' methods or algorithms, over all phases and epochs."""
        reports = self._monitor.view.reports.values()
        return sum(own.method for report in reports for own in report.traffic.values())

    def _all_sent(self) -> int:
        """Those, and the messages that find the tree and check for the end."""
        if (sent := self._channel.messages_sent()) is not None:
            return sent
        reports = self._monitor.view.reports.values()
        return sum(own.method + own.overhead for each in reports for own in each.traffic.values())

    def _troubles(self, now: float) -> Iterator[tuple[str, str]]:
        """(kind, advice). Each kind is given once."""
        settings, patience_s = self._plan.settings, PATIENCE_S * self._scale
        timeout = f"--link-timeout ({settings.link_timeout_s:g} s)"
        if len(self._restless) >= RESTLESS_SECONDS * self._scale:
            cause = f"links keep failing. Unless something is breaking them, raise {timeout}"
            yield "restless", f"The nodes keep starting over, because {cause}."
        if now - self._solving_at > patience_s:
            if silent := self._monitor.silent():
                cause = f"{listed(silent)} cannot be reached from here, though neighbours hear them"
                yield "silent", f"There is no result, as {cause}. Check their addresses."
            else:
                cause = f"for a node or link to be found missing, which takes up to 2.5 × {timeout}"
                yield "waiting", f"No node is solving. The result waits {cause}."
        current = self._current()
        for series in current:
            phase = series.latest.phase
            slowness = self._job.presentation.slowness(settings, own_phase=phase == settings.job)
            left_s = self._left_s(series)
            wait_s = slowness.wait_s * self._scale
            if (left_s is None or left_s > TOO_LONG_S) and now - series.bests[0][0] > wait_s:
                kind = phase if left_s else f"{phase}, unmeasured"
                yield kind, self._too_slow(slowness, left_s)
        slow = (report.slow_s for report in self._monitor.view.reports.values())
        held_s = settings.delay_s + settings.jitter_s + max(slow, default=0)
        may_wait = max(settings.link_timeout_s, held_s) > patience_s
        wait_s = patience_s if may_wait else 4 * patience_s
        if self._unchecked() and not current and now - self._epoch_at > wait_s:
            if self._monitor.records:
                return  # it measures its progress in its own way
            if (sent := self._sent() - self._sent_before) > 0:
                cause = f"the nodes have sent {counted(sent, 'message')} and not measured the error"
            else:
                cause = (
                    "the nodes are still computing, or waiting for a neighbour that has gone "
                    f"silent, for up to {timeout}"
                )
            delays = f" Messages are held back for up to {duration(held_s)}." * (held_s >= 1)
            delays += " Large ones wait for --bandwidth." * bool(settings.bandwidth)
            yield "preparing", f"No checkpoint yet: {cause}.{delays}"

    def _too_slow(self, slowness: Slowness, left_s: float | None) -> str:
        rate, remedy = self._plan.settings.rate, slowness.remedy
        if not isinstance(rate, str):
            remedy = f"a higher --rate than {rate:g}, or {remedy}"
        if left_s is None:
            return (
                f"There is no telling yet how long {slowness.what} will take, as its error has "
                f"given no rate. If it is too slow, try {remedy}. {self._way_out}"
            )
        how_long = f"about {duration(left_s)}" if left_s < inf else "hours or more"
        return (
            f"At its measured rate, {slowness.what} will take {how_long} on this graph. "
            f"Try {remedy}. {self._way_out}"
        )
