"""One entry point for every source of a graph."""

from __future__ import annotations

from collections.abc import Sequence

from .generators import GENERATORS, generate, generator_name
from .graph import Graph, InputError

FORMATS = ("edgelist", "csv", "matrix")


def load(
    source: object,
    *,
    seed: int = 0,
    weight: str | None = None,
    weight_is: str | None = None,
    missing_weight: float | None = None,
    repeats: str | None = None,
    ends: Sequence[str] | None = None,
    format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Graph:
    if isinstance(source, Graph):
        return source
    if isinstance(source, str) and generator_name(source) in GENERATORS:
        return generate(source, seed)
    raise InputError("this is not a generator")
