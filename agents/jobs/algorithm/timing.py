"""The waits that involve a clock: `node.sleep` and `node.receive_any`."""

from __future__ import annotations

from collections.abc import Generator
from math import inf
from typing import Any

from .mailbox import LOST, ONLY_TURN, Mailbox

SPIN_S = 1e-4
"""A wait of no time takes this long if it follows another at the same moment. A loop of them would
otherwise stop the simulator's clock."""


class Timing:
    """One epoch's waits for a moment, or for whichever neighbour comes first."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox, self._net = mailbox, mailbox.net
        self._idle_at = -inf

    def sleep(self, seconds: float) -> Generator[Any, None, None]:
        yield from self._net.wait_until(self._deadline(seconds))

    def receive_any(self, timeout_s: float) -> Generator[Any, None, tuple[str | None, Any]]:
        mailbox, net, deadline, is_over = self._mailbox, self._net, None, False
        mailbox.is_selective = True
        if net.outgoing:
            yield from net.pause()
        while True:
            while heads := [(mail[0][3], j) for j, mail in enumerate(net.mail) if mail]:
                j = min(heads)[1]
                if (x := mailbox.take(j)) is not LOST and x is not ONLY_TURN:
                    return net.neighbours[j], x
            if is_over:
                return None, None
            if timeout_s == inf and not net.degree:
                mailbox.errors.fail("a deadlock: it waits for any neighbour, and has none")
            deadline = self._deadline(timeout_s) if deadline is None else deadline
            yield from net.wait_until(deadline, or_mail=True)
            is_over = net.now >= deadline or not any(net.mail)

    def _deadline(self, seconds: float) -> float:
        now = self._net.time()
        if now + seconds > now:
            return now + seconds
        is_spinning, self._idle_at = now == self._idle_at, now
        return now + SPIN_S * is_spinning
