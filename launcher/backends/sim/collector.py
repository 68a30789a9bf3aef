"""Python's garbage collector, held back while a large simulation runs."""

from __future__ import annotations

import gc

OBJECTS_PER_NODE = 30
"""About how many objects a simulated node makes and drops in a round of messages."""


class SeldomCollecting:
    """From its making until `end`, the collector waits for more new objects than a round makes. It
    would otherwise take them for lasting ones, and so walk through all nodes again and again, for
    half of the run's time."""

    def __init__(self, nodes: int) -> None:
        self._usual = young, *older = gc.get_threshold()
        self._ours = (max(young, OBJECTS_PER_NODE * nodes) if young else 0, *older)
        gc.set_threshold(*self._ours)

    def end(self) -> None:
        if gc.get_threshold() == self._ours:  # or somebody has set it since
            gc.set_threshold(*self._usual)
