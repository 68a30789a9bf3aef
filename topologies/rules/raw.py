"""A reader's input (Document, Options) and output (RawGraph, RawEdge)."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple

from ...inputs.errors import InputError, check_choice, naming, quoted
from ...inputs.limits import MAX_CONDUCTANCE, MIN_CONDUCTANCE
from ...inputs.options import Option, options_in
from ...inputs.tables.numerals import DECIMALS, Notation
from ...inputs.tables.text_files import Decoded, decode
from ..graph import Grid, Point

REPEATS = ("sum", "mirror", "max", "min", "mean")
NEGATIVE = ("absolute", "drop")
_XML_CODE_PAGE = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["'](?!utf)([\w.:-]+)""", re.I)


@dataclass(frozen=True)
class Options:
    """The user's options for reading a graph. Each is named for its command-line flag."""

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
    encoding: Annotated[
        str | None,
        Option("such as cp1252, if the file does not say", "NAME", value_pattern=r"cp\d+|utf-\d+"),
    ] = None
    decimal: Annotated[str | None, Option("settles numbers such as 1,234", choices=DECIMALS)] = None

    def __post_init__(self) -> None:
        table: type = type(self)
        for option in options_in(table):
            if option.choices:
                check_choice(option.flag, getattr(self, option.keyword), option.choices)
        if self.ends is not None and (isinstance(self.ends, str) or len(self.ends) != 2):
            raise InputError("--ends takes the names of two columns")
        if self.unweighted and (self.weight, self.weight_is, self.missing_weight) != (None,) * 3:
            raise InputError(
                "--unweighted makes every weight 1; leave it out, or leave out --weight, "
                "--weight-is and --missing-weight"
            )
        if self.unweighted and (self.negative, self.zero_resistance) != (None, None):
            raise InputError(
                "--unweighted reads no weights; leave it out, or leave out --negative and "
                "--zero-resistance"
            )
        if self.zero_resistance is not None:
            with naming("--zero-resistance"):
                resistance = Notation().number(self.zero_resistance)
                if not 1 / MAX_CONDUCTANCE <= resistance <= 1 / MIN_CONDUCTANCE:
                    raise InputError(
                        f"give a small positive resistance, such as 1e-6, not {quoted(resistance)}"
                    )


@dataclass(frozen=True)
class Document:
    """The decompressed content of a file, and the options to read it with."""

    data: bytes
    options: Options
    format: str | None = None
    """What --format says that it is, if anything."""

    @property
    def text(self) -> str:
        return self.decoded.text

    @cached_property
    def decoded(self) -> Decoded:
        if declared := _XML_CODE_PAGE.match(self.data[:1000]):
            return decode(self.data, self.options.encoding, declared[1].decode())
        return decode(self.data, self.options.encoding)


CONFLICT = object()
"""The value of an attribute that is given twice, with different values."""


class RawEdge(NamedTuple):
    """An edge as its source states it, before any attribute is chosen as its weight."""

    u: str
    v: str
    attributes: Mapping[str, object]
    """The edge's attributes by name: numbers, or texts as the file has them."""
    line: int | None = None
    circuits: float = 1
    """How many identical parallel circuits this edge stands for."""
    row: int | None = None
    """Its place among the circuits of `RawGraph.grid`, from 1."""

    @property
    def place(self) -> str:
        """How a message points to this edge: its ends, and its line if it has one."""
        ends = f"{self.u[:60]!r} – {self.v[:60]!r}"
        return f"edge {ends}" if self.line is None else f"line {self.line} ({ends})"


class PositionalWeight(NamedTuple):
    """A weight that is known by its position and not by a name, such as a list's third column."""

    attribute: str
    """The key under which the reader put it in `RawEdge.attributes`."""
    description: str
    """What messages call it."""


@dataclass
class RawGraph:
    """A graph as its source states it, with any repeats, self-loops and bad weights."""

    edges: list[RawEdge] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)
    """The declared nodes, in order. Any other ends of edges follow them."""
    labels: dict[str, str] = field(default_factory=dict)
    directed: bool = True
    """Whether "b a" may be the other half of "a b", as in a list, and not a second branch."""
    states_direction: bool = False
    """Whether the source itself declares `directed`. A plain list is only assumed to be."""
    end_names: tuple[str, str] | None = None
    """In a table, the names of the two columns of ends."""
    usual_meaning: str = "conductance"
    """Whether a weight is a "conductance" or a "resistance", unless its name or --weight-is says
    otherwise."""
    unnamed_weight: PositionalWeight | None = None
    defaults: dict[str, object] = field(default_factory=dict)
    """The format's value for an attribute that an edge lacks."""
    point_is_usual: bool = True
    """Whether 1.234 is read with a decimal point when nothing else decides."""
    has_literals: bool = False
    """Whether the format defines 1.234 to have a decimal point, whatever else the file holds."""
    nan_may_be_missing: bool = False
    """Whether --missing-weight fills in a NaN: igraph and pandas write a missing weight so."""
    notices: list[str] = field(default_factory=list)
    positions: dict[str, Point] = field(default_factory=dict)
    """The x and y of the nodes that have them, with y upward."""
    degrees: dict[str, Point] = field(default_factory=dict)
    """The longitude and latitude of the nodes that have them."""
    grid: Grid | None = None
    """A power grid's case. Its circuits get their conductances from the edges."""
