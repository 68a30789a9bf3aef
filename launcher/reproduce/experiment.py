"""What every experiment is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from ...inputs.errors import InputError

T = TypeVar("T")
Rows = list[Sequence[object]]

SMALL_WORLDS = ("small-world:10,18", "small-world:10,36", "small-world:20,76", "small-world:20,152")
"""The small-world graphs of the paper's four sizes."""
MAX_SEED = 2**32 - 1


@dataclass(frozen=True)
class Setup:
    """The options of `ohmesh reproduce` that an experiment depends on."""

    seed: int = 0
    quick: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.seed <= MAX_SEED:
            raise InputError(f"--seed must be between 0 and {MAX_SEED}, not {self.seed}")

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def seeds(self, count: int) -> range:
        """The seeds for `count` repeated runs. Another --seed shares none of them."""
        return range(self.seed * count, (self.seed + 1) * count)


@dataclass(frozen=True)
class Findings:
    """What an experiment found: a summary table, remarks, plots and their data."""

    header: Sequence[str]
    rows: Rows
    """The summary, which is printed and saved as JSON."""
    remarks: list[str]
    plots: dict[str, bytes]
    """PNG images, by the stem of their file."""
    data: dict[str, Rows]
    """Tables with their header first, by the stem of their file."""

    def rounded(self) -> Rows:
        return [[_rounded(cell) for cell in row] for row in self.rows]


def _rounded(cell: object) -> object:
    return float(f"{cell:.3g}") if isinstance(cell, float) else cell
