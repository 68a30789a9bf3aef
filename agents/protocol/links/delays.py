"""Messages that are held back on purpose: --delay, --jitter, --bandwidth and `slow`.

They get their sequence numbers only as they leave. So heartbeats overtake them, and no delay,
however long, can make a link seem dead or change a result.
"""

from __future__ import annotations

import json
from collections.abc import Collection
from functools import cached_property
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf
from random import Random

from ..settings import Settings
from ..wire import DISCOVER, Buffer
from .link import Link, Outgoing


class Delays:
    """One node's queue of delayed messages. Those on one link keep their order."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.slow_s = 0.0
        self._delay_s, self._jitter_s = settings.delay_s, settings.jitter_s
        self._byte_s = 1 / (settings.bandwidth or inf)
        self._key = ["jitter", settings.seed, name]
        self._serials = count()
        self.held: list[tuple[float, int, Link, int, float, Buffer]] = []
        self._clear_at: dict[int, float] = {}
        self._busy_until: dict[int, float] = {}
        """By slot, when the link's bandwidth will have carried all that was sent."""
        self._update()

    def drop(self, links: Collection[Link]) -> None:
        """Forget what is held for these links."""
        if self._busy_until:
            slots = {link.slot for link in links}
            self.held = [entry for entry in self.held if entry[2].slot not in slots]
            heapify(self.held)
            for slot in slots & self._busy_until.keys():
                del self._busy_until[slot], self._clear_at[slot]
            self._update()

    def slow_down(self, seconds: float, now: float) -> None:
        """Set the delay of `ohmesh slow`. A held message then waits no longer than a new one
        could."""
        self.slow_s = seconds
        longest_s = self._delay_s + self._jitter_s + seconds
        latest = {slot: max(now, until) + longest_s for slot, until in self._busy_until.items()}
        self.held = [(min(entry[0], latest[entry[2].slot]), *entry[1:]) for entry in self.held]
        self._clear_at = {slot: min(due, latest[slot]) for slot, due in self._clear_at.items()}
        heapify(self.held)
        self._update()

    def hold(self, link: Link, kind: int, tick: float, body: Buffer, now: float) -> None:
        start = max(now, self._busy_until.get(link.slot, now))
        # Finding the tree is ohmesh's own cost. Charged, it would skew a comparison of graphs.
        size = 0 if kind == DISCOVER else len(body)
        carried = self._busy_until[link.slot] = start + size * self._byte_s
        due = carried + self._delay_s + self.slow_s + self._jitter_s * self._random.random()
        due = self._clear_at[link.slot] = max(due, self._clear_at.get(link.slot, due))
        heappush(self.held, (due, next(self._serials), link, kind, tick, body))
        self.due_at = self.held[0][0]

    def release(self, now: float) -> list[Outgoing]:
        """Take the messages that are due."""
        due: list[Outgoing] = []
        while self.held and self.held[0][0] <= now:
            _, _, link, kind, tick, body = heappop(self.held)
            due.append(((link,), kind, tick, body))
        self._update()
        return due

    @cached_property
    def _random(self) -> Random:
        return Random(json.dumps(self._key))

    def _update(self) -> None:
        self.active = any((self._delay_s, self._jitter_s, self._byte_s, self.slow_s, self.held))
        self.due_at = self.held[0][0] if self.held else inf
