"""Waiting out an engine that does not answer for a while, as its nodes run on."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

from ..model.errors import ClusterError
from ..text.formatting import printable

BRIEF_S = 10.0
"""The wait for an engine that has never answered, and so may not be there at all."""
OUTAGE_S = 1800.0
"""The wait for one that has. An upgrade of a control plane takes minutes."""
NOTICE_S = 5.0
FIRST_PAUSE_S, LAST_PAUSE_S = 0.2, 5.0
LOOK_S = 0.1

T = TypeVar("T")


def print_notice(text: str) -> None:
    print(printable(f"Notice: {text}."), file=sys.stderr)


class Outage(ClusterError):
    """The engine has failed in a way that may pass. That says nothing about the nodes."""


class Patience:
    """Repeats the requests to one engine for as long as an outage lasts, and the user waits.

    The caller is held up meanwhile, and the monitor holds no such time against the nodes.
    """

    def __init__(self, has_answered: bool = False) -> None:
        self.has_answered = has_answered
        """Whether the engine is known to be there, and so is worth a long wait."""
        self.outage: Outage | None = None
        """The last failure, unless a request has been answered since."""
        self.failures = 0
        """How many tries have met an outage so far."""
        self._lost_s = 0.0
        self._conditions: list[Callable[[], bool]] = []

    def is_wanted(self) -> bool:
        """Whether the user is still waiting."""
        return all(condition() for condition in self._conditions.copy())

    @contextmanager
    def only_while(self, is_wanted: Callable[[], bool]) -> Iterator[None]:
        """In this block, an outage is waited out only for as long as `is_wanted` holds."""
        self._conditions.append(is_wanted)  # blocks of two threads may end in any order
        try:
            yield
        finally:
            self._conditions.remove(is_wanted)

    def at_most(self, seconds: float) -> AbstractContextManager[None]:
        """In this block, a new outage is waited out only so long, and a known one not at all. An
        engine that is merely slow is given its time."""
        give_up_at = time.monotonic() + (0 if self.outage else seconds)
        return self.only_while(lambda: not self.outage or time.monotonic() < give_up_at)

    def now(self) -> float:
        """A clock for deadlines, in seconds, which leaves out the outages that have passed."""
        return time.monotonic() - self._lost_s

    def retrying(self, attempt: Callable[[], T]) -> T:
        """Call `attempt` until it raises no Outage. The last one is raised if patience runs out."""
        if self.outage and not self.is_wanted():
            raise self.outage
        began, lost_before_s = time.monotonic(), self._lost_s
        pause_s, has_told = FIRST_PAUSE_S, False
        while True:
            try:
                result = attempt()
            except Outage as outage:
                self.outage, self.failures = outage, self.failures + 1
                waited_s = time.monotonic() - began
                if waited_s >= (OUTAGE_S if self.has_answered else BRIEF_S) or not self.is_wanted():
                    raise
                if waited_s >= NOTICE_S and self.has_answered and not has_told:
                    has_told = True
                    print_notice(f"{outage}. Trying again")
                if not self._pause(pause_s):
                    raise
                pause_s = min(2 * pause_s, LAST_PAUSE_S)
                self._lost_s = lost_before_s + time.monotonic() - began
            except ClusterError:  # a refusal is an answer too
                self.outage = None
                raise
            else:
                self.outage = None
                return result

    def _pause(self, seconds: float) -> bool:
        """Sleep, unless the user stops waiting. Returns whether they still are."""
        until = time.monotonic() + seconds
        while self.is_wanted() and (left_s := until - time.monotonic()) > 0:
            time.sleep(min(left_s, LOOK_S))
        return self.is_wanted()
