"""What the gossip job keeps in its plan, and adds to its result."""

from __future__ import annotations

from typing import TypedDict

from ...results.fields import ResultFields


class GossipDetails(TypedDict):
    columns: list[str]


class GossipFields(ResultFields, GossipDetails):
    mixing: str
    momentum: bool | None
    values: dict[str, list[float]]
