"""Nodes that the user starts, from the files of `ohmesh deploy`, and perhaps more than once."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

from ...topologies import InputError
from .base import SocketBackend

ASK_AGAIN_S = 0.5


class Deployment(SocketBackend):
    """Its `down` keeps the files and the operator's key, for the next time."""

    how_to_injure: str
    """What to do instead, where the nodes are out of our reach."""

    def start(self, lasting: bool) -> None:
        raise InputError(f"ohmesh does not start a deployment: {self.how_to_start()}")

    def check_injury(self) -> None:
        raise InputError(
            f"ohmesh cannot signal a node that may be on another machine: {self.how_to_injure}. "
            "`ohmesh cut`, `heal`, `link`, `unlink` and `slow` work from here"
        )

    def injure(self, action: str, node: str) -> None:
        self.check_injury()

    @abstractmethod
    def how_to_start(self) -> str:
        """The rest of a sentence."""

    @abstractmethod
    def life(self) -> str | None:
        """What tells this time that it was brought up from the others. None while it is down."""

    def has_ended(self, life: str | None) -> bool:
        return self.life() != life

    def in_use(self) -> bool:
        """New keys in this folder would leave something behind, out of `down`'s reach."""
        return self.life() is not None

    def noted(self, field: str) -> str:
        """What `deploy` chose: the "name" or the "image"."""
        value = self.folder.read("deployment").get(field)
        if not isinstance(value, str) or not value:
            raise InputError(f"{self.folder.private}/deployment.json is damaged: deploy again")
        return value

    def _answering(
        self, nodes: Collection[str], request: Mapping[str, Any], wait_s: float, enough: int
    ) -> set[str]:
        """The nodes that acknowledge this request."""
        serial = int(self.now() * 1e6)  # as Monitor numbers its own
        heard: set[str] = set()
        ask_at = time.monotonic()
        deadline = ask_at + wait_s
        while len(heard) < enough and (now := time.monotonic()) < deadline:
            if now >= ask_at:
                ask_at = now + ASK_AGAIN_S
                for node in set(nodes) - heard:
                    self.ask(node, {**request, "serial": serial})
            heard.update(v for v, reply in self.replies(0.05) if reply.get("serial") == serial)
        # A node sends each event once a connection, so whoever watches next needs new ones.
        self.release()
        return heard
