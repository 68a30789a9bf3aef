"""The best answer so far, saved now and then, for a launcher that may be killed without warning."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from ...model.errors import ClusterError
from ..knowledge.snapshot import Snapshot
from ..operating.operator import Operator

INTERVAL_S = 10.0
SHARE = 0.05
"""Answers are saved this often, unless that would take more than this share of the time."""
NOTICE = "this answer was saved while the run was still going on."


class InterimAnswers:
    """Those of one wait. `collect` asks the nodes for their best, and `save` writes that."""

    def __init__(
        self, operator: Operator, collect: Callable[[], Snapshot], save: Callable[[Snapshot], None]
    ) -> None:
        self._operator, self._collect, self._save = operator, collect, save
        self._wall_s = operator.backend.clock.wall_s
        self._due_at = self._wall_s() + INTERVAL_S
        self._kept: Snapshot | None = None

    def save_if_due(self) -> None:
        operator, began = self._operator, self._wall_s()
        with operator.folder.mutex:
            if began < self._due_at or not operator.view.agree_on(operator.monitor.live()):
                return
            if (snapshot := self._collect()).answers:
                self._kept = snapshot
                with suppress(ClusterError):  # the last save will say that the disk is full
                    self._save(snapshot)
        now = self._wall_s()
        self._due_at = now + max(INTERVAL_S, (now - began) / SHARE)

    def in_place_of(self, last: Snapshot) -> Snapshot | None:
        """The answer that was kept, if the nodes were ended before they could give a later one."""
        kept = self._kept
        if kept is None or last.answers or len(kept.view.faults) != len(last.view.faults):
            return None
        return kept if self._operator.backend.runtime.is_ending() or not last.view.reports else None
