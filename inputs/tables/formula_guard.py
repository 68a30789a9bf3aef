"""The apostrophe that keeps a spreadsheet from running a text as a formula."""

from __future__ import annotations

import re

_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")
_FORMULA = re.compile(r"[\t\r]|\s*[=+@-]")


def guarded(text: str) -> str:
    """A text as a cell. One that only looks guarded is guarded too, so that it can be restored."""
    return "'" + text if _needs_guard(text) else text


def unguarded(cell: str) -> str:
    """The text that `guarded` made this cell from."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bool(_FORMULA.match(bare)) and not _PLAIN_NUMBER.fullmatch(bare)
