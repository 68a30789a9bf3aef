"""Opening what is given as --values, --data or --pairs: a table, arrays, or neither."""

from __future__ import annotations

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ....inputs.errors import InputError, naming
from ....inputs.tables.data_frames import column_name
from ....inputs.tables.sheets import Sheet
from ....inputs.tables.table import read_sheet, table_in
from ....inputs.tables.text_files import File, is_file, read_content, source_name
from ....inputs.tables.unsupported import refuse_suffix
from ....topologies.formats.registry import REGISTRY, format_by_content, format_by_suffix
from ....topologies.rules.raw import Document, Options
from .array_files import Arrays, read_matrix_market, read_numpy
from .columns import TableOptions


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


def read_file(file: File, expected: str, options: TableOptions) -> Sheet | Arrays:
    name = source_name(file)
    if name.lower().endswith((".npy", ".npz")):  # which may be larger than any text
        return read_numpy(file, name)
    with naming(name):
        data, suffix = read_content(file)
        document = Document(data, Options(encoding=options.encoding, decimal=options.decimal))
        if (kind := format_by_content(document)) is None:
            refuse_suffix(suffix)
            kind = format_by_suffix(suffix)
        if kind is None or kind == "xlsx":
            return read_sheet(data, options.encoding, [expected])
        if kind == "mtx":
            return read_matrix_market(document.text, options.decimal)
        if kind not in ("npy", "npz"):
            raise InputError(f"this looks like {REGISTRY[kind].title}; save the table as CSV")
    return read_numpy(io.BytesIO(data), name)
