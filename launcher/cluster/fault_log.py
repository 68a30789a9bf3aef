"""The run folder's list of faults, which any terminal may add to, kept in step with a view."""

from __future__ import annotations

from ..model.fault_state import Fault
from ..model.run_folder import RunFolder
from ..model.stored_state import STATE, StoredFault
from .view import ClusterView


class FaultLog:
    """Only faults that are new to the view are decoded and applied, however many came before."""

    def __init__(self, folder: RunFolder, view: ClusterView) -> None:
        self._folder, self._view = folder, view
        self._read: bytes | None = None
        """The record as it was when the view last caught up with it."""

    def has_changed(self) -> bool:
        return self._folder.raw(STATE) != self._read

    def catch_up(self) -> bool:
        """Call within a turn. Returns False, and takes in nothing, if the cluster is down."""
        content = self._folder.raw(STATE)
        state = self._folder.parse(STATE, content)
        if state.get("down"):
            return False
        self._folder.check_current()
        recorded, known = state.get("faults", []), self._view.faults
        last = [_decoded(stored) for stored in recorded[: len(known)][-1:]]
        afresh = len(recorded) < len(known) or last != known[-1:]
        new = recorded if afresh else recorded[len(known) :]
        self._view.take_faults([_decoded(stored) for stored in new], afresh)
        self._read = content
        return True

    def add(self, fault: Fault) -> None:
        """Call within the turn in which the view has caught up."""
        with self._folder.holding(STATE):
            with self._folder.editing(STATE) as state:
                stored = fault.seconds, fault.action, list(fault.nodes), fault.amount
                state.setdefault("faults", []).append(stored)
            self._read = self._folder.raw(STATE)
        self._view.take_faults([fault])


def _decoded(stored: StoredFault) -> Fault:
    return Fault(stored[0], stored[1], tuple(stored[2]), *stored[3:])
