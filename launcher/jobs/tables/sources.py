"""Opening what is given as --values, --data or --pairs: a table, arrays, or neither."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ....inputs.errors import InputError
from ....inputs.tables.data_frames import column_name, has_index
from ....inputs.tables.sheets import Sheet
from ....inputs.tables.table import Table, read_sheet, table_in
from ....inputs.tables.text_files import File, is_file, naming, read_content, source_name
from ....inputs.tables.unsupported import opens_with, refuse_suffix
from ....topologies.formats.registry import REGISTRY
from ....topologies.rules.raw import Document, Options
from .array_files import Arrays, read_matrix_market, read_numpy
from .columns import TableOptions
from .frames import aligned, first_index, frame_table


def opened(
    source: Any,
    expected: str,
    options: TableOptions,
    has_header: Callable[[Sheet], bool | None] = lambda sheet: None,
) -> Any:
    """A file as a Table or as arrays, and a structured array as its columns. Anything else stays
    as it is. `expected` is a column, and `has_header` may tell from the sheet if there is one."""
    if is_file(source):
        name, source = source_name(source), read_file(source, expected, options)
        if isinstance(source, Sheet):
            with naming(name):
                table = table_in(name, source, options.decimal, expected, has_header(source))
            return replace(table, header=(*map(column_name, table.header[:1]), *table.header[1:]))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return {field: source[field] for field in source.dtype.names}
    return source


def as_table(source: Any, name: str, index: Any = None) -> Table:
    """What was `opened`, as a table. `index` is for a mapping that has none of its own."""
    if isinstance(source, Table):
        return source
    if isinstance(source, Mapping):
        source = aligned(source)
        index = first_index(source) if index is None else index
    try:
        return frame_table(name, source, source.index if has_index(source) else index)
    except TypeError:
        raise InputError(
            f"{name} must have named columns: give a text table, a workbook, an .npz file, a data "
            "frame, or a mapping from each column's name to its values"
        ) from None


def read_file(file: File, expected: str, options: TableOptions) -> Sheet | Arrays:
    name = source_name(file)
    if name.lower().endswith((".npy", ".npz")):  # which may be larger than any text
        return read_numpy(file, name)
    with naming(name):
        data, suffix = read_content(file)
        document = Document(data, Options(encoding=options.encoding, decimal=options.decimal))
        kind = _format_of(document, suffix)
        if kind is None or kind == "xlsx":
            return read_sheet(data, options.encoding, [expected])
        if kind == "mtx":
            return read_matrix_market(document.text, options.decimal)
        if kind not in ("npy", "npz"):
            raise InputError(f"this looks like {REGISTRY[kind].title}; save the table as CSV")
    return read_numpy(io.BytesIO(data), name)


def _format_of(document: Document, suffix: str) -> str | None:
    """The format that a file's content or else its suffix shows. None for a text table."""
    for kind, entry in REGISTRY.items():
        if entry.magic and re.match(entry.magic, document.data, re.S):
            return kind
    for kind, entry in REGISTRY.items():
        if opens_with(entry.opening, document.text):
            return kind
    refuse_suffix(suffix)
    return next((k for k, entry in REGISTRY.items() if suffix in entry.suffixes.split()), None)
