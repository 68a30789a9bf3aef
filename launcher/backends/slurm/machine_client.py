"""The operator's orders to the machine servers. A machine that is lost must hold up no other."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import cast

from ...model.stored_state import StoredContact
from ..control_client import ControlClient
from .messages import Order, Reply

STEP_S = 0.1


class MachineClient:
    """Sends orders, and keeps each machine's latest reply."""

    def __init__(self, secret_key: str, contacts: Mapping[str, StoredContact]) -> None:
        self._client = ControlClient(secret_key, contacts)
        self._serial = 0
        self.latest: dict[str, Reply] = {}
        self.owing: set[str] = set()
        """The machines that let the last wait for them run out, and have said nothing since."""

    def order(
        self, orders: Mapping[str, Order], wait_s: float, spare_owing: bool = False
    ) -> dict[str, Reply]:
        """Give each of these machines its order, and return the replies that come in time. With
        `spare_owing`, those that were late before are not waited for."""
        self._serial += 1
        self._take(0)
        for machine, order in orders.items():
            self._client.ask(machine, {**order, "serial": self._serial})
        awaited = set(orders) - self.owing if spare_owing else set(orders)
        waited_s = 0.0
        while awaited - self._answered() and waited_s < wait_s:
            began = time.monotonic()
            self._take(STEP_S)
            waited_s += min(time.monotonic() - began, 2 * STEP_S)  # we may have been suspended
        self.owing |= awaited - self._answered()
        return {machine: self.latest[machine] for machine in self._answered()}

    def close(self) -> None:
        self._client.close()

    def _answered(self) -> set[str]:
        return {name for name, reply in self.latest.items() if reply["serial"] == self._serial}

    def _take(self, wait_s: float) -> None:
        for machine, reply in self._client.replies(wait_s):
            self.latest[machine] = cast(Reply, reply)
            self.owing.discard(machine)
