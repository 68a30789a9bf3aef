"""Nodes that the user starts, from the files of `ohmesh deploy`, and perhaps more than once."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from ...inputs.errors import InputError
from ..model.plan import Keys, Plan
from ..model.run_folder import RunFolder
from ..model.stored_state import DEPLOYMENT, HISTORY, STATE, StoredDeployment, StoredState
from .base import KeepWaiting, Runtime
from .bundle import Bundle


class DeployOptions(NamedTuple):
    """The flags of `ohmesh deploy` that concern the target."""

    out: Path
    hosts: str | None
    image: str | None
    encoding: str | None


class Draft(NamedTuple):
    """A deployment that has yet to be written."""

    name: str
    bundle: Bundle
    notices: list[str]
    image: str | None = None


class DeployedRuntime(Runtime):
    """The runtime of nodes that the user starts: a --target of `ohmesh deploy`. Its `down` keeps
    the files and the operator's key, for the next time."""

    how_to_signal: str
    """What the user can do in place of `ohmesh kill`, where the nodes are out of our reach."""

    @classmethod
    @abstractmethod
    def draft(
        cls, plan: Plan, keys: Keys, options: DeployOptions, earlier: StoredDeployment
    ) -> Draft:
        """Make the deployment's files in memory, or refuse flags that this target lacks or cannot
        use. `earlier` describes the deployment that they would replace."""

    @abstractmethod
    def how_to_start(self) -> str:
        """What the user must do to start the nodes, beginning with a verb in lower case."""

    @abstractmethod
    def life(self) -> str | None:
        """An id that is new each time that the deployment is brought up; None while it is down."""

    def start(self, lasting: bool, keep_waiting: KeepWaiting) -> None:
        raise InputError(f"ohmesh does not start a deployment: {self.how_to_start()}")

    def attach(self) -> bool:
        """Whether the deployment is up. If it was brought up anew, forget the earlier faults and
        counts."""

        def is_new(life: str) -> bool:
            state = self.folder.read(STATE)
            return state.get("life") != life or state.get("down", False)

        if (life := self.life()) is not None and is_new(life):
            with self.folder.turn():  # and ask again, now that nobody is taking it down
                if (life := self.life()) is not None and is_new(life):
                    with self.folder.holding(STATE):
                        self.folder.forget(HISTORY)
                        self.folder.write(STATE, StoredState(life=life))
        return life is not None

    def check_signal(self, nodes: Sequence[str]) -> None:
        raise InputError(
            f"ohmesh cannot signal a node that may be on another machine: {self.how_to_signal}. "
            "`ohmesh cut`, `heal`, `link`, `unlink` and `slow` work from here"
        )

    def signal(self, action: str, node: str) -> None:
        self.check_signal(())

    def in_use(self) -> bool:
        return self.life() is not None

    def was_removed(self) -> bool:
        return self.life() != self.folder.read(STATE).get("life")

    def advice_when_down(self) -> str:
        return f"To start it, {self.how_to_start()}"


def deployment_field(folder: RunFolder, field: Literal["name", "image"]) -> str:
    """The name or the image that `ohmesh deploy` stored in this folder."""
    value = folder.read(DEPLOYMENT).get(field)
    if not isinstance(value, str) or not value:
        raise InputError(f"{folder.private}/deployment.json is damaged: deploy again")
    return value
