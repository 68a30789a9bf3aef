"""Excel's .xlsx, through openpyxl. Only saved values are read, and no formula is worked out."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from .. import limits
from ..errors import InputError, quoted
from .archives import zip_members
from .comments import is_comment
from .header_detection import counts_up
from .numerals import cell_text
from .sheets import Row, Sheet, sheet_of
from .text_files import INVISIBLE

_EXCEL_ROWS = 2**20
_FORMULA = re.compile(rb"[<:]f[\s/>]")
# Libraries that compute nothing ask the spreadsheet program to do so when it opens the file.
_NOT_COMPUTED = re.compile(
    rb"""\s(?:fullCalcOnLoad\s*=\s*["'](?:1|true)|calcCompleted\s*=\s*["'](?:0|false))["']"""
    rb"|Application>Apache POI<"  # which writes 0.0 and does not ask
)
_PLACEHOLDER = re.compile(r"\s*(?:0(?:\.0*)?)?\s*")
# The format writes a character that XML cannot hold as _xHHHH_, in UTF-16.
_ESCAPE = re.compile(
    r"_x((?i:d[89ab][0-9a-f]{2}))__x((?i:d[c-f][0-9a-f]{2}))_|_x((?i:(?!d[89a-f])[0-9a-f]{4}))_"
)


class _Page(NamedTuple):
    """A visible sheet of a workbook."""

    title: str
    sheet: Sheet
    uncomputed: list[str]
    """The cells, such as "B4", whose formulas have no saved value."""

    @property
    def cells(self) -> int:
        return sum(row.filled for row in self.sheet.rows) + len(self.uncomputed)


def read_workbook(data: bytes, fits: Callable[[Sheet], bool]) -> Sheet:
    """Read the first visible sheet of a workbook that `fits`, or else the fullest."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and features that it drops
            pages = list(_pages(zip_members(data)))
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl has no error of its own for damage
        raise InputError(
            "the spreadsheet is damaged, or is no .xlsx workbook; save it again as .xlsx or CSV"
        ) from None
    if not pages:
        raise InputError("the workbook is empty, or only its hidden sheets have cells")
    fitting = [page for page in pages if page.sheet.rows and fits(page.sheet)]
    title, sheet, uncomputed = fitting[0] if fitting else max(pages, key=lambda page: page.cells)
    if uncomputed:
        raise InputError(
            f"the formula in cell {quoted(uncomputed[0])} has no saved value, in the sheet "
            f"{quoted(title)}; open the workbook in a spreadsheet program, recalculate it and "
            "save it"
        )
    if len(pages) == 1:
        return sheet
    others = ", ".join([quoted(page.title) for page in pages if page.sheet is not sheet][:8])
    notice = (
        f"Only the sheet {quoted(title)} was read, not {others}; to read another, save it alone."
    )
    return replace(sheet, notices=(notice,))


def _repack_checked(parts: Mapping[str, bytes]) -> io.BytesIO:
    """Check a workbook's parts against the limits, and zip them again uncompressed.

    So openpyxl meets nothing that was not measured.
    """
    elements = 0
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            if b"<!DOCTYPE" in part.replace(b"\0", b"") and name.endswith((".xml", ".rels")):
                raise InputError(
                    "it declares XML entities, which are never expanded; save it again"
                )
            elements += part.count(b"<") - part.count(b"</")
            limits.check_elements(elements)
            archive.writestr(name, _respell_escapes(part))
    return file


def _respell_escapes(part: bytes) -> bytes:
    """Write the same texts without "x005F_", which openpyxl deletes from shared strings.

    It is the escape of an underscore, so without it a literal "_x000D_" would pass for an escape.
    """
    if b"x005F_" not in part:
        return part
    return re.sub(
        rb"_x[0-9A-Fa-f]{4}_|x005F_",
        lambda match: {b"_x005F_": b"_x005f_", b"x005F_": b"_x0078_005F_"}.get(match[0], match[0]),
        part,
    )


def _unescape(text: str) -> str:
    """A workbook's text as it is shown: _xHHHH_ decoded, and line ends as in a text file."""
    if "_x" in text:
        text = _ESCAPE.sub(lambda m: bytes.fromhex("".join(m.groups(""))).decode("utf-16-be"), text)
    return INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _pages(parts: Mapping[str, bytes]) -> Iterator[_Page]:
    from openpyxl import load_workbook

    if "[Content_Types].xml" not in parts:
        raise InputError("this archive is no .xlsx workbook; save the table as .xlsx or CSV")
    file = _repack_checked(parts)
    has_placeholders = any(map(_NOT_COMPUTED.search, parts.values()))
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
        sheet = replace(sheet_of(rows), is_workbook=True) if rows else Sheet((), (), ",")
        if len(rows) > 1 and counts_up(sheet.rows[0].cells, [0]):  # the only doubtful header
            bold = _is_bold(page, rows[0]) and not _is_bold(page, rows[1])
            sheet = replace(sheet, bold_top=bold)
        # openpyxl gives a cell's formula or its value, never both.
        part = parts[page._worksheet_path]  # type: ignore[attr-defined]
        uncomputed = list(_uncomputed_cells(part, has_placeholders))
        if rows or uncomputed:
            yield _Page(_unescape(page.title), sheet, uncomputed)


def _uncomputed_cells(part: bytes, has_placeholders: bool) -> Iterator[str]:
    """The cells in a worksheet's XML whose formulas have no saved value."""
    from openpyxl.utils import get_column_letter

    if not _FORMULA.search(part.replace(b"\0", b"")):
        return
    line = 0
    for _, row in iterparse(io.BytesIO(part)):
        if row.tag.endswith("}row"):
            line = int(float(row.get("r", line + 1)))
            for column, cell in enumerate(row, 1):
                if _is_uncomputed(cell, has_placeholders):
                    yield cell.get("r") or f"{get_column_letter(column)}{line}"
            row.clear()


def _is_uncomputed(cell: Element, has_placeholders: bool) -> bool:
    """Whether a cell has a formula, and no value or only a writer's placeholder: 0 or no text."""
    children = {child.tag.rpartition("}")[2]: child for child in cell}
    kind = cell.get("t", "n")
    saved = children.get("is" if kind == "inlineStr" else "v")
    if "f" not in children or saved is None:
        return "f" in children
    value = "".join(saved.itertext())
    is_text = kind in ("str", "inlineStr")
    if has_placeholders and (is_text or kind == "n") and _PLACEHOLDER.fullmatch(value):
        return True
    return not value and not is_text


def _is_bold(page: Any, row: Row) -> bool:
    cells = next(page.iter_rows(min_row=row.line, max_row=row.line))
    return all(cell.font.b for cell in cells if cell.value is not None)


def _texts(values: Iterable[object]) -> tuple[str, ...]:
    shown = (_unescape(str(value)) if isinstance(value, str | bool) else value for value in values)
    return tuple(map(cell_text, shown))
