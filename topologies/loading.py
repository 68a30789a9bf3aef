"""`load`, the one entry point for every source of a graph, and its options."""

from __future__ import annotations

import difflib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from ..inputs.errors import InputError, naming
from ..inputs.options import Option, pick
from ..inputs.tables.text_files import STANDARD_INPUT, is_file, similar_file, source_name
from .formats.registry import FORMATS, read_file
from .generators import GENERATORS, generate, generator_name, usage
from .graph import NAMES, Graph
from .objects import from_graph, from_object, is_table
from .rules.building import build, validate
from .rules.power_grids import with_grid
from .rules.raw import Options, RawGraph
from .rules.weights import with_weight_source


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
    unweighted: bool = False,
    negative: str | None = None,
    zero_resistance: float | None = None,
    names: str | None = None,
    _fuse: bool = False,
) -> Graph:
    """Read a Graph, a path or open file, a generator such as "ring:12", or a Python object.

    The object is a NetworkX or igraph graph, a matrix, a data frame, a list of tuples, or a grid
    of PYPOWER, pandapower or PyPSA. The options are the command line's flags; docs/graphs.md
    explains them. Input that cannot be used, or that could mean two things, raises InputError.
    """
    if unweighted and repeats is None:
        repeats = "max"  # so that a pair that is listed twice has weight 1 too
    graph = _read(source, seed, pick(ReadingOptions, locals()), _fuse)
    return graph if names is None else replace(graph, _names=names)


def _read(source: object, seed: int, options: ReadingOptions, fuse: bool) -> Graph:
    if is_file(source):
        with naming(source_name(source)):
            if not (isinstance(source, str) and _is_generator(source)):
                return _build(read_file(source, options.format, options), options)
            source = generate(source, seed)
    elif isinstance(source, Graph):
        validate(source, options)
    if options.format is not None:
        raise InputError("--format applies only to files; leave it out")
    if options.ends is not None and not is_table(source):
        raise InputError("--ends applies only to files and data frames; leave it out")
    if not isinstance(source, Graph):
        return _build(from_object(source, options, fuse), options)
    as_given = (
        options.weight is None and options.weight_is != "resistance" and not options.unweighted
    )
    if as_given and (options.negative is None or all(float(edge[2]) > 0 for edge in source.edges)):
        return with_weight_source(source)
    return build(from_graph(source), options)


def _build(raw: RawGraph, options: ReadingOptions) -> Graph:
    return build(with_grid(raw, options.format, options), options)


def _is_generator(text: str) -> bool:
    """Whether `text` names a generator and not a file. Refuses a bare word that is neither.

    A generator's name wins over a file's, so a command means the same in every folder. But a
    name without the numbers that it needs, such as "random", can only mean the file.
    """
    name = generator_name(text)
    exists = os.path.exists(os.path.expanduser(text))
    if name in GENERATORS:
        return ":" in text or not (GENERATORS[name].parameters and os.path.isfile(text))
    if (
        exists
        or text == STANDARD_INPUT
        or os.path.dirname(text)
        or "." in name
        or similar_file(text)
    ):
        return False
    close = difflib.get_close_matches(name, GENERATORS, 1)
    if close:
        raise InputError(f"there is no such file or generator; did you mean {usage(close[0])}?")
    known = ", ".join(map(usage, GENERATORS))
    raise InputError(f"there is no such file or generator; the generators are {known}")
