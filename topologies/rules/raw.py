"""What a reader is given and what it hands to the rules of reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ..graph import InputError
from ..tables.headed import check_choice
from ..tables.numerals import DECIMALS
from ..tables.text import decode


@dataclass(frozen=True)
class Options:
    """The user's choices. Each is named for its command-line flag."""

    weight: str | None = None
    weight_is: str | None = None
    missing_weight: float | None = None
    repeats: str | None = None
    ends: Sequence[str] | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        check_choice("--weight-is", self.weight_is, ("conductance", "resistance"))
        check_choice("--repeats", self.repeats, ("sum", "max"))
        check_choice("--decimal", self.decimal, DECIMALS)
        if self.ends is not None and (isinstance(self.ends, str) or len(self.ends) != 2):
            raise InputError("--ends takes the names of two columns")


@dataclass(frozen=True)
class Document:
    """The content of a file, decompressed."""

    data: bytes
    options: Options

    @cached_property
    def text(self) -> str:
        return decode(self.data, self.options.encoding)


CONFLICT = object()
"""The value of an attribute that is given twice, with different values."""


class RawEdge(NamedTuple):
    u: str
    v: str
    attributes: Mapping[str, object]
    """Numbers, or texts as the file has them."""
    line: int | None = None

    @property
    def place(self) -> str:
        ends = f"{self.u[:60]!r} – {self.v[:60]!r}"
        return f"edge {ends}" if self.line is None else f"line {self.line} ({ends})"


@dataclass
class RawGraph:
    """A graph as its source states it, with any repeats, self-loops and bad weights."""

    edges: list[RawEdge] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)
    """The declared nodes, in order. Any other ends of edges follow them."""
    labels: dict[str, str] = field(default_factory=dict)
    directed: bool = True
    """Whether "b a" may be the other half of "a b", as in a list, and not a second branch."""
    unnamed_weight: tuple[str, str] | None = None
    """An attribute that is the weight by its position, and a phrase that describes it."""
    defaults: dict[str, object] = field(default_factory=dict)
    """The format's value for an attribute that an edge lacks."""
    point_is_usual: bool = True
    has_literals: bool = False
    """Whether the format defines 1.234 to have a decimal point, whatever else the file holds."""
    notices: list[str] = field(default_factory=list)
