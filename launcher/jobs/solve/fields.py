"""What the solve job keeps in its plan, and adds to its result."""

from __future__ import annotations

from typing import TypedDict

from ...results.fields import ResultFields


class SolveDetails(TypedDict):
    columns: list[str]
    """Those of --values, and then one for each pair."""
    ground: str | None
    pairs: list[list[str]]


class SolveFields(ResultFields):
    columns: list[str]
    ground: str | None
    potentials: dict[str, list[float]]
