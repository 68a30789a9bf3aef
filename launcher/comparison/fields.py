"""The fields of comparison.json, and the rows of `Comparison.history`. See docs/compare.md."""

from __future__ import annotations

from typing import TypedDict

from ..results.checkpoint_series import HistoryRow


class RunFields(TypedDict):
    """One trial with one seed. The costs are None if the run gave no result."""

    seed: int
    status: str
    reason: str
    messages: int | None
    reals_sent: int | None
    bytes_sent: int | None
    seconds: float | None
    error: float | None
    unplanned_losses: bool
    timing_dependent: bool
    recorded: dict[str, float | None]
    """For each name of `node.record`, the mean of the live nodes' last values."""


class TrialFields(TypedDict):
    label: str
    options: str
    """Its own, written as flags."""
    graph: str
    job: str
    measure: str
    """What its runs' `error` is."""
    tol: float
    runs: list[RunFields]


class ComparisonFields(TypedDict):
    format: int
    graph: str
    options: str
    """Those that apply to all trials, written as flags."""
    backend: str
    seeds: list[int]
    interrupted: bool
    notices: list[str]
    trials: list[TrialFields]


class TrialHistoryRow(HistoryRow):
    """A row of one run's `Result.history`, which says whose it is."""

    trial: str
    seed: int
