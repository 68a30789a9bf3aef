"""The options for reading a graph. Each is a parameter of `load` too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from ..inputs.options import Option
from ..inputs.tables.numerals import DECIMALS
from .formats.registry import FORMATS
from .graph import NAMES
from .rules.raw import NEGATIVE, REPEATS


@dataclass(frozen=True)
class ReadingOptions:
    GROUP = "reading files"

    weight: Annotated[
        str | None, Option("the edge attribute or column that holds the weight", "NAME")
    ] = None
    weight_is: Annotated[
        str | None, Option("default: conductance", choices=("conductance", "resistance"))
    ] = None
    unweighted: Annotated[bool, Option("make every weight 1", kind="switch")] = False
    missing_weight: Annotated[
        float | None, Option("the weight of edges that have none", "X", type=float)
    ] = None
    negative: Annotated[
        str | None, Option("what to do with a negative weight; default: refuse", choices=NEGATIVE)
    ] = None
    zero_resistance: Annotated[
        float | None,
        Option("the resistance of a branch that has none, as a closed switch", "X", type=float),
    ] = None
    repeats: Annotated[
        str | None, Option("what to do with a pair listed twice", choices=REPEATS)
    ] = None
    ends: Annotated[
        Sequence[str] | None,
        Option("the two columns that name an edge's ends", "COLUMN", kind="pair"),
    ] = None
    names: Annotated[
        str | None,
        Option("what a name is, if it is one node's id and another's label", choices=NAMES),
    ] = None
    format: Annotated[
        str | None, Option("default: told from the name and the content", choices=FORMATS)
    ] = None
    encoding: Annotated[
        str | None,
        Option("such as cp1252, if the file does not say", "NAME", value_pattern=r"cp\d+|utf-\d+"),
    ] = None
    decimal: Annotated[str | None, Option("settles numbers such as 1,234", choices=DECIMALS)] = None
