"""Nodes that the user starts, from the files of `ohmesh deploy`, and perhaps more than once."""

from __future__ import annotations

from abc import abstractmethod

from ...topologies import InputError
from .base import SocketBackend


class Deployment(SocketBackend):
    """Its `down` keeps the files and the operator's key, for the next time."""

    how_to_injure: str
    """What to do instead, where the nodes are out of our reach."""

    def start(self, lasting: bool) -> None:
        raise InputError(f"ohmesh does not start a deployment: {self.how_to_start()}")

    def check_injury(self) -> None:
        raise InputError(
            f"ohmesh cannot signal a node that may be on another machine: {self.how_to_injure}. "
            "`ohmesh cut` and `heal` work from here"
        )

    def injure(self, action: str, node: str) -> None:
        self.check_injury()

    @abstractmethod
    def how_to_start(self) -> str:
        """The rest of a sentence."""

    @abstractmethod
    def life(self) -> str | None:
        """What tells this time that it was brought up from the others. None while it is down."""

    def in_use(self) -> bool:
        """New keys in this folder would leave something behind, out of `down`'s reach."""
        return self.life() is not None

    def noted(self, field: str) -> str:
        """What `deploy` chose: the "name" or the "image"."""
        value = self.folder.read("deployment").get(field)
        if not isinstance(value, str) or not value:
            raise InputError(f"{self.folder.private}/deployment.json is damaged: deploy again")
        return value
