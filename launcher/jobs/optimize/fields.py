"""What the optimize job keeps in its plan, and adds to its result."""

from __future__ import annotations

from typing import TypedDict

from ...model.schema import Count
from ...results.fields import ResultFields


class OptimizeDetails(TypedDict):
    target: str
    features: list[str]
    """An intercept is the last."""


class OptimizeFields(ResultFields, OptimizeDetails):
    mixing: str
    loss: str
    l2: float
    l1: float
    solution: dict[str, list[float]]
    rounds: Count | None
    penalty: float | None
    residual: float | None
    disagreement: float | None
    underdetermined: bool | None
    dependent_columns: list[str] | None
    nearly_dependent_columns: list[str] | None
