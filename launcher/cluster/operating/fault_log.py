"""The run folder's list of faults, which any terminal may add to, kept in step with a view."""

from __future__ import annotations

import json
from collections.abc import Sequence

from ...model.errors import ClusterError
from ...model.faults import Fault, from_stored
from ...model.run_folder import FORMAT, RunFolder
from ...model.stored_state import STATE, StoredState
from ..knowledge.view import ClusterView


class FaultLog:
    """Each fault is decoded, applied and encoded once, however many follow it.

    Adding one still replaces the whole record, as the format has it, but only by copying bytes.
    """

    def __init__(self, folder: RunFolder, view: ClusterView) -> None:
        self._folder, self._view = folder, view
        self._read: bytes | None = None
        """The record as it was when the view last caught up with it."""
        self._other_keys: StoredState = {}
        self._encoded_faults = b""
        """These two are the same record, in the form that `add` writes it from."""
        self._unwritten = False
        """Whether the view has a fault that the record lacks."""

    def has_changed(self) -> bool:
        return self._folder.raw(STATE) != self._read

    def catch_up(self) -> bool:
        """Call within a turn. Returns False, and takes in nothing, if the cluster is down."""
        content = self._folder.raw(STATE)
        state = self._folder.parse(STATE, content)
        if state.get("down"):
            return False
        self._folder.check_current()
        if self._unwritten:
            if content == self._read:
                return True
            raise ClusterError(
                "another command changed the cluster, unaware of a fault that could not be "
                f"recorded in {self._folder.path}: make room there, and run again"
            )
        recorded, known = state.pop("faults", []), self._view.faults
        last = [from_stored(*stored) for stored in recorded[: len(known)][-1:]]
        afresh = len(recorded) < len(known) or last != known[-1:]
        new = [from_stored(*stored) for stored in (recorded if afresh else recorded[len(known) :])]
        self._encoded_faults = _extended(b"" if afresh else self._encoded_faults, new)
        self._view.take_faults(new, afresh)
        self._read, self._other_keys = content, state
        return True

    def add(self, fault: Fault, scheduled: bool) -> None:
        """Call within the turn in which the view has caught up. A `scheduled` fault is taken even
        if the disk is full, since the command that has the schedule also gives the answer."""
        with self._folder.holding(STATE):
            if self.has_changed() and not self.catch_up():  # saving a result takes no turn
                raise ClusterError("the cluster went down meanwhile")
            self._folder.check_current()
            faults = _extended(self._encoded_faults, [fault])
            start = json.dumps({**self._other_keys, "format": FORMAT}).encode().removesuffix(b"}")
            content = b'%s, "faults": [%s]}' % (start, faults)
            try:
                self._folder.write_raw(STATE, content)
                self._read, self._unwritten = content, False
            except ClusterError:
                if not scheduled:
                    raise
                self._unwritten = True
        self._encoded_faults = faults
        self._view.take_faults([fault])


def _extended(encoded: bytes, faults: Sequence[Fault]) -> bytes:
    """The inside of a JSON list, with these faults added."""
    more = json.dumps([fault.stored() for fault in faults])[1:-1].encode()
    return encoded + b", " + more if encoded and more else encoded + more
