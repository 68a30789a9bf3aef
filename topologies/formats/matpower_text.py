"""The tables in a MATPOWER or PYPOWER file, and the code that may change them. None is ever run."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from ...inputs import limits
from ...inputs.errors import InputError
from ...inputs.tables.numerals import whole_number

_TEXT = re.compile(r"""(?<![\w\])}.'])'[^'\n]*+'|"[^"\n]*+\"""")
_COMMENT_OR_TEXT = re.compile(rf"({_TEXT.pattern})|(\.\.\.)[^\n]*+|[%#][^\n]*+")
_PYTHON = re.compile(r"""^def \w++\(|\[["']branch["']\]""", re.MULTILINE)
_ANY_TABLE = re.compile(
    r"""(?<![\w.])\w++(?:\.(\w++)[\w.]*+|\[["'](\w++)["']\])[ \t]*+=(?:\s|\.\.\.)*+"""
    r"(?:(?:\w++\.)?array\(\s*+)?[\[{][\s\[.]*+[^\s\]}]"
)
_COLUMNS = re.compile(r"[(\[][^,()\[\]\n]{1,80},([^()=\n]{1,80}?)[)\]]")
_OPENING = r"=(?:\s|\.\.\.)*+((?:\w++\.)?array\(\s*+)?\[(?!\s*+[a-z])"
_FORMULA_PART = re.compile(r"[-+]|.*[-+*/^(]|[*/^].*|.*:.*")  # part of a formula with spaces in it
_SCRIPT = (  # a script that is called shares the case's variables
    r"(?m:^[ \t]*+(?:(?:run|eval|load|source)\b(?!\s*+[=.])"
    r"|(?!(?:end\w*+|else|return|define_constants|inf|nan)\b)[a-z]\w*+[ \t]*+;?[ \t]*+$))"
)


class Row(NamedTuple):
    """A row of a case's table. Only that of a file has a line."""

    line: int | None
    cells: Sequence[str]


class Columns(NamedTuple):
    """Some columns of a table."""

    places: Sequence[int]
    """From 0."""
    others: str = ""
    """MATPOWER's names for the rest, with spaces between them."""


class CaseText:
    """A case file without its comments."""

    def __init__(self, text: str) -> None:
        self._text = _without_comments(text)
        limits.check_cells(sum(map(self._text.count, " \t,;")) // 2)
        self._span = cache(self._find_span)

    def table_names(self) -> list[str]:
        """Those of all its tables that are not empty."""
        return [found[1] or found[2] for found in _ANY_TABLE.finditer(self._text)]

    def rows(self, name: str) -> list[Row] | None:
        if (span := self._span(name)) is None:
            return None
        start, end = span
        line = self._line_at(start.end())
        return list(_rows(self._text[start.end() : end.start()], line, python=bool(start[1])))

    def code_line(self, name: str, columns: Columns) -> int | None:
        """The first line of code after a table that may change these columns of it."""
        if (span := self._span(name)) is None:
            return None
        (start, end), text = span, self._text
        if re.compile(r"[ \t]*+[^\s;]").match(text, end.end()):
            return self._line_at(end.end())
        case = re.match(r"(\w++)[.\[]", start[0])
        # Texts are blanked, but for the table's own name.
        after = _TEXT.sub(lambda t: t[0] if t[0][1:-1] == name else "''", text[end.end() :])
        code = _first_use(after, name, case[1] if case else "mpc", columns, bool(start[1]))
        return None if code is None else self._line_at(end.end()) + after.count("\n", 0, code)

    def scalars(self, name: str) -> list[str]:
        """Each text that is assigned to this field."""
        return [x.strip() for x in re.findall(_field(name) + r"=([^;\n]*+)", self._text)]

    def bus_names(self) -> list[str]:
        cell_array = re.search(_field("bus_name") + r"=\s*+\{([^{}]*+)\}", self._text)
        names = re.findall(r"'((?:[^'\n]|'')*+)'", cell_array[1]) if cell_array else []
        return [" ".join(name.replace("''", "'").split()) for name in names]

    def _find_span(self, name: str) -> tuple[re.Match[str], re.Match[str]] | None:
        """What opens a table, and what closes it."""
        text = self._text
        starts = list(islice(re.finditer(_field(name) + _OPENING, text), 2))
        if not starts:
            return None
        start, python = starts[0].end(), bool(starts[0][1])
        table = f"the {name} table on line {self._line_at(start)}"
        if len(starts) > 1:
            raise InputError(f"{table} is given again further on; keep one")
        end = re.compile(r"\]\s*+(?:,[^()\[\]]*+)?\)" if python else r"\]").search(text, start)
        if end is None or re.search("=" if python else r"[=\[]", text[start : end.start()]):
            raise InputError(f"{table} is not closed; is the file cut off?")
        return starts[0], end

    def _line_at(self, offset: int) -> int:
        return self._text.count("\n", 0, offset) + 1


def _without_comments(text: str) -> str:
    """The text without MATLAB's, Octave's and Python's comments. Every line keeps its number.

    What follows the "..." that continues a line is a comment too.
    """
    marks = "%" if _PYTHON.search(text) else "%#"  # Python has no block comments
    openers, closers = ([mark + brace for mark in marks] for brace in "{}")
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() in openers
        lines.append("" if depth else _COMMENT_OR_TEXT.sub(lambda m: m[1] or m[2] or "", line))
        depth -= depth > 0 and line.strip() in closers
    return "\n".join(lines)


def _field(name: str) -> str:
    """A pattern for a case's field: mpc.branch, ppc["branch"], or version 1's plain `branch`."""
    return rf"""(?i)(?<![\w.])(?:\w++\.{name}|\w++\[["']{name}["']\]|{name})[ \t]*+"""


def _first_use(code: str, name: str, case: str, columns: Columns, python: bool) -> int | None:
    """The offset at which code first refers to a table's columns or the whole case."""
    uses = (
        rf"""\.{name}\b|["']{name}["']\]?"""
        rf"|(?<![\w.]){name}(?=[ \t]*+[(\[=*/])|=[ \t]*+{name}\b"
        rf"|(?<![\w.])(?<!return ){case}\b(?![.\[])"
    )
    for use in re.finditer(uses if python else f"{uses}|{_SCRIPT}", code, re.IGNORECASE):
        index = _COLUMNS.match(code, use.end())
        for column in re.findall(r"[^\s,\[\]]+", index[1]) if index else [":"]:
            number = whole_number(column)
            if number is None and column not in columns.others.split():
                return use.start()
            if number is not None and number - (not python) in columns.places:
                return use.start()
    return None


def _rows(body: str, first: int, *, python: bool) -> Iterator[Row]:
    cells: list[str] = []
    for number, line in enumerate(body.split("\n"), first):
        line, continued, _ = line.partition("...")
        ended = line if python or continued else line + ";"
        for word in re.findall(r"[;\]]|[^\s,;\[\]]++", ended):
            if word not in ";]":
                if not word[-1].isdigit() and _FORMULA_PART.fullmatch(word):
                    raise InputError(
                        f"line {number} has a formula, and code is never run; write its value"
                    )
                cells.append(word)
            elif cells:
                yield Row(number, cells)
                cells = []
    if cells:
        yield Row(number, cells)
