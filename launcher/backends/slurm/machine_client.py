"""The operator's orders to the machine servers. A machine that is lost must hold up no other."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import cast

from ...model.stored_state import StoredContact
from ..control_client import ControlClient
from .messages import Order, Reply

STEP_S = 0.1


class MachineClient(ControlClient):
    """Sends orders, and waits for their replies."""

    def __init__(self, secret_key: str, contacts: Mapping[str, StoredContact]) -> None:
        super().__init__(secret_key, contacts)
        self._serial = 0
        self._owing: set[str] = set()
        """The machines that let the last wait for them run out, and have said nothing since."""

    def order(
        self, orders: Mapping[str, Order], wait_s: float, spare_owing: bool = False
    ) -> dict[str, Reply]:
        """Give each of these machines its order, and return the replies that come in time. With
        `spare_owing`, those that were late before are not waited for."""
        self._serial += 1
        replies = self._take(0)
        for machine, order in orders.items():
            self.ask(machine, {**order, "serial": self._serial})
        awaited = set(orders) - self._owing if spare_owing else set(orders)
        waited_s = 0.0
        while awaited - replies.keys() and waited_s < wait_s:
            began = time.monotonic()
            replies |= self._take(STEP_S)
            waited_s += min(time.monotonic() - began, 2 * STEP_S)  # we may have been suspended
        self._owing |= awaited - replies.keys()
        return replies

    def _take(self, wait_s: float) -> dict[str, Reply]:
        """The replies to the latest order, of those that have come."""
        heard = dict(self.replies(wait_s))
        self._owing -= heard.keys()
        return {
            v: cast(Reply, reply) for v, reply in heard.items() if reply["serial"] == self._serial
        }
