"""The options for reading a graph. Each is a parameter of `load` too."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from ..inputs.options import Option
from .formats.registry import FORMATS
from .graph import NAMES
from .rules.raw import Options


@dataclass(frozen=True)
class ReadingOptions(Options):
    """Those that every reader gets, and two that only `load` needs."""

    GROUP = "reading files"

    names: Annotated[
        str | None,
        Option("what a name is, if it is one node's id and another's label", choices=NAMES),
    ] = None
    format: Annotated[
        str | None, Option("default: told from the name and the content", choices=FORMATS)
    ] = None
