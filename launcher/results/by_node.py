"""A field that maps nodes to values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...topologies import Graph
from ..text.names import nodes_called


class ByNode(dict[str, Any]):
    """Its keys are ids, which are strings. It also answers to the user's own keys, such as 0."""

    def __init__(self, items: Mapping[str, Any], nodes: Graph) -> None:
        super().__init__(items)
        self._nodes = nodes

    def __missing__(self, key: object) -> Any:
        if (node := self._id(key)) is None:
            raise KeyError(key)
        return super().__getitem__(node)

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or self._id(key) is not None

    def get(self, key: Any, default: Any = None, /) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def _id(self, key: object) -> str | None:
        found = nodes_called(self._nodes, key)
        return found[0] if len(found) == 1 and super().__contains__(found[0]) else None
