"""Excel's .xlsx, through openpyxl. Only saved values are read, and no formula is worked out."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from .. import limits
from ..graph import InputError
from .archives import zip_members
from .header_detection import counts_up
from .numerals import cell_text
from .sheets import Row, Sheet, is_comment, sheet_of
from .text_files import quoted

_EXCEL_ROWS = 2**20
# A formula whose result is an empty text has t="str".
_UNSAVED_FORMULA = re.compile(
    rb'<c (?![^<>]*t="str")(?>[^<>]*?\br="(\w++)")[^<>]*+>'
    rb"<f\b[^<>]*+>(?:[^<]*+</f>)?+(?!\s*+<v>[^<])"
)


def read_workbook(data: bytes, fits: Callable[[Sheet], bool]) -> Sheet:
    """Read the first visible sheet of a workbook that `fits`, or else the fullest."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and features that it drops
            sheets = dict(_sheets(_repack_checked(data)))
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl has no error of its own for damage
        raise InputError(
            "the spreadsheet is damaged, or is no .xlsx workbook; save it again as .xlsx or CSV"
        ) from None
    if not sheets:
        raise InputError("the workbook is empty")
    fitting = [name for name, sheet in sheets.items() if fits(sheet)]
    name = fitting[0] if fitting else max(sheets, key=lambda name: _cells(sheets[name]))
    if len(sheets) == 1:
        return sheets[name]
    others = ", ".join([quoted(other) for other in sheets if other != name][:8])
    notice = (
        f"Only the sheet {quoted(name)} was read, not {others}; to read another, save it alone."
    )
    return replace(sheets[name], notices=(notice,))


def _cells(sheet: Sheet) -> int:
    return sum(row.filled for row in sheet.rows)


def _repack_checked(data: bytes) -> io.BytesIO:
    """Check a workbook's parts against the limits, and zip them again uncompressed.

    So openpyxl meets nothing that was not measured.
    """
    elements = 0
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, part in zip_members(data).items():
            if b"<!DOCTYPE" in part.replace(b"\0", b"") and name.endswith((".xml", ".rels")):
                raise InputError(
                    "it declares XML entities, which are never expanded; save it again"
                )
            elements += part.count(b"<") - part.count(b"</")
            limits.check_elements(elements)
            if "worksheets/" in name and (unsaved := _UNSAVED_FORMULA.search(part)):
                raise InputError(
                    f"the formula in cell {quoted(unsaved[1].decode())} has no saved value; "
                    "open the workbook in a spreadsheet program and save it"
                )
            archive.writestr(name, part)
    return file


def _sheets(file: io.BytesIO) -> Iterator[tuple[str, Sheet]]:
    from openpyxl import load_workbook

    book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    cells = characters = 0
    for page in book.worksheets:
        if page.sheet_state != "visible":
            continue
        page.reset_dimensions()  # some programs claim too few rows
        rows = []
        for line, values in enumerate(page.iter_rows(values_only=True), 1):
            if line > _EXCEL_ROWS:
                raise InputError(f"it has more than the limit of {_EXCEL_ROWS:,} rows")
            cells += len(values) or 1
            limits.check_cells(cells)
            row = Row(line, _texts(values))
            characters += sum(map(len, row.cells))  # many cells may share one long text
            limits.check_bytes(characters)
            if row.filled > 1 or (row.filled and not is_comment(row.cells[0])):
                rows.append(row)
        if rows:
            sheet = sheet_of(rows)
            if len(rows) > 1 and counts_up(sheet.rows[0].cells, [0]):  # the only doubtful header
                bold = _is_bold(page, rows[0]) and not _is_bold(page, rows[1])
                sheet = replace(sheet, bold_top=bold)
            yield page.title, sheet


def _is_bold(page: Any, row: Row) -> bool:
    cells = next(page.iter_rows(min_row=row.line, max_row=row.line))
    return all(cell.font.b for cell in cells if cell.value is not None)


def _texts(values: Iterable[object]) -> tuple[str, ...]:
    return tuple(str(value) if isinstance(value, bool) else cell_text(value) for value in values)
