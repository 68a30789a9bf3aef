"""What the solve job keeps in its plan, and adds to its result."""

from __future__ import annotations

from typing import NotRequired, TypedDict

from ...results.fields import ResultFields


class SolveDetails(TypedDict):
    columns: list[str]
    """Those of --values, and then one for each pair."""
    ground: str | None
    """The first."""
    grounds: NotRequired[list[str]]
    pairs: list[list[str]]


class BranchRow(TypedDict):
    """One circuit of a power flow."""

    row: int
    u: str
    v: str
    mw: float | None
    loading: float | None
    in_service: bool
    name: NotRequired[str | None]
    element: NotRequired[str | None]
    """Only a library's object has these two."""


class PowerFlowFields(TypedDict):
    """They are None if the run is no power flow."""

    branches: list[BranchRow] | None
    angles: dict[str, float | None] | None
    mw_bound: float | None
    fused: dict[str, str] | None


class SolveFields(ResultFields, PowerFlowFields):
    columns: list[str]
    ground: str | None
    grounds: list[str] | None
    potentials: dict[str, list[float]]


NO_POWER_FLOW = PowerFlowFields(branches=None, angles=None, mw_bound=None, fused=None)
