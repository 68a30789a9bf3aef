"""Live progress on standard error: one line rewritten on a terminal, plain lines otherwise."""

from __future__ import annotations

import shutil
import sys
import time
from math import inf, log

from ..cluster.history import Event
from ..cluster.monitor import FINISHED, Monitor
from ..jobs.registry import JOBS, RESISTANCES

TERMINAL_PERIOD_S = 0.2
PLAIN_PERIOD_S = 5.0
ADVICE_AFTER_S = 5.0
TOO_LONG_S = 3600.0


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def seconds_left(checkpoints: list[tuple[float, float]], tol: float) -> float | None:
    """From (time, bound) pairs: the pace at which the best bound fell in the latter half."""
    if len(checkpoints) < 4:
        return None
    middle = len(checkpoints) // 2
    earlier = min(bound for _, bound in checkpoints[1:middle])
    latest = min(bound for _, bound in checkpoints[1:])
    if latest <= tol:
        return 0.0
    span_s = checkpoints[-1][0] - checkpoints[middle - 1][0]
    return span_s * log(latest / tol) / log(earlier / latest) if latest < earlier else inf


class Progress:
    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._began = self._shown_at = time.monotonic()
        self._seen = 0
        self._latest: dict[str, Event] = {}
        self._series: dict[str, list[tuple[float, float]]] = {}
        """For each component's root: when each checkpoint of its phase was seen, and its bound."""
        self._advised = False

    def update(self, monitor: Monitor) -> None:
        now = time.monotonic()
        for event in monitor.history.checkpoints[self._seen :]:
            last = self._latest.get(event["node"])
            if last is None or (last["epoch"], last["phase"]) != (event["epoch"], event["phase"]):
                self._series[event["node"]] = []
            self._latest[event["node"]] = event
            # The simulator's nodes keep virtual time, and the user waits in real time.
            moment = now if monitor.backend.unix_origin else event["time"]
            self._series[event["node"]].append((moment, event["bound"]))
        self._seen = len(monitor.history.checkpoints)
        if now - self._shown_at < (TERMINAL_PERIOD_S if self._terminal else PLAIN_PERIOD_S):
            return
        self._shown_at = now
        line = f"{now - self._began:.0f} s: {self._describe(monitor, now - self._began)}"
        if self._terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{line[:width]}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _describe(self, monitor: Monitor, elapsed_s: float) -> str:
        statuses = {v: monitor.statuses[v] for v in monitor.running() if v in monitor.statuses}
        solving = {v: s["epoch"] for v, s in statuses.items() if s["status"] not in FINISHED}
        current = [e for root, e in self._latest.items() if solving.get(root) == e["epoch"]]
        if not current:
            checked = {event["epoch"] for event in self._latest.values()}
            new = set(solving.values()) - checked
            return "the nodes are finding each other" if new else "waiting"
        worst = max(current, key=lambda event: event["bound"])
        settings = monitor.backend.plan.settings
        own = worst["phase"] == settings.job
        tol = settings.tol if own else settings.options["resistance_tol"]
        left_s = seconds_left(self._series[worst["node"]], tol)
        measure = JOBS[worst["phase"]].measure.word
        text = f"{worst['phase']}, {measure} {worst['bound']:.1e} of {tol:g}"
        if worst["epoch"] > 1:
            text += f", epoch {worst['epoch']}"
        if left_s is None:
            return text
        if left_s > TOO_LONG_S and worst["phase"] == RESISTANCES.name:
            self._advise(settings.method, left_s, elapsed_s)
        return text + (f", about {duration(left_s)} left" if left_s < inf else ", not yet falling")

    def _advise(self, method: str, left_s: float, elapsed_s: float) -> None:
        # The fast methods begin on a plateau too, but leave it, so they are given longer.
        wait_s = 12 * ADVICE_AFTER_S if method == "accelerated" else ADVICE_AFTER_S
        if self._advised or method == "cg" or elapsed_s < wait_s:
            return
        self._advised = True
        self.clear()
        how_long = f"about {duration(left_s)}" if left_s < inf else "hours or more"
        faster = "--method cg" if method == "accelerated" else "--method accelerated or cg"
        print(
            f"At its measured rate, {method} will take {how_long} on this graph. "
            f"Try {faster}. Ctrl-C keeps the best answer so far.",
            file=sys.stderr,
            flush=True,
        )
