"""Pajek networks (.net) and projects (.paj) that hold one network."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...inputs import limits
from ...inputs.errors import InputError, naming, quoted
from ...inputs.tables.comments import data_lines
from ...inputs.tables.numerals import Notation, parse_literal
from ...inputs.tables.sheets import Row
from ..rules.coordinates import set_coordinates
from ..rules.matrices import Entry, check_nonzero_count, from_entries, node_index, numbered_ids
from ..rules.raw import Document, Options, PositionalWeight, RawEdge, RawGraph
from .declared_nodes import DeclaredGraph, second_graph_error

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
_PROJECT_SECTIONS = ("partition", "vector", "permutation", "cluster", "hierarchy")
# How a line is drawn, or when it is there. These may stand where the weight would.
_NOT_A_WEIGHT = re.compile(r"[wcpsal]|ap|l[prc]|lphi|la|fos|font|[hak][12]|\[.*", re.IGNORECASE)


class _Section(NamedTuple):
    """A Pajek section: a heading such as *Edges, and the numbered lines under it."""

    name: str
    heading: Row
    lines: list[tuple[int, str]]

    def rows(self) -> Iterator[Row]:
        return (Row(number, _words(line)) for number, line in self.lines)


def read(document: Document) -> RawGraph:
    limits.check_cells(document.text.count(" ") + document.text.count("\t"))
    raw = DeclaredGraph()
    first_mode, relations = 0, 0
    for section in _network(_sections(document.text, raw.notices)):
        if section.name == "vertices":
            if raw.nodes:
                raise second_graph_error(section.heading.line)
            first_mode = _read_vertices(raw, section)
        elif not raw.nodes:
            raise InputError(f"line {section.heading.line} must come after a line like *Vertices 5")
        elif section.name == "matrix":
            _read_matrix(raw, section, first_mode, document.options)
        else:
            _read_links(raw, section)
        relations += bool(section.lines) and "".join(section.heading.cells[1:]).startswith(":")
    if any("weight" in edge.attributes for edge in raw.edges):
        raw.defaults["weight"] = 1
        raw.unnamed_weight = PositionalWeight("weight", "the values of the lines")
    if relations > 1:
        raw.notices.append(f"The file has {relations} relations; all their edges were read.")
    return raw


def _words(line: str) -> tuple[str, ...]:
    if '"' not in line:
        return tuple(line.split())
    return tuple(word or inside for inside, word in _WORD.findall(line))


def _sections(text: str, notices: list[str]) -> list[_Section]:
    sections: list[_Section] = []
    titled = False
    for number, line in data_lines(text.split("\n")):
        if line.lstrip().startswith("*"):
            words = _words(line.lstrip().removeprefix("*").replace(":", " :")) or ("",)
            sections.append(_Section(words[0].lower(), Row(number, words), []))
        elif sections:
            sections[-1].lines.append((number, line))
        else:
            titled = True
    if not sections:
        raise InputError("there is no *Vertices line; if this is not Pajek, give its --format")
    if titled:
        notices.append(f"The text above line {sections[0].heading.line} was skipped as a title.")
    return sections


def _network(sections: list[_Section]) -> Iterator[_Section]:
    """The sections that describe the network itself.

    Partitions and vectors have a *Vertices of their own, which is not the network's.
    """
    inside = True
    for section in sections:
        if section.name in ("network", *_PROJECT_SECTIONS):
            inside = section.name == "network"
        elif section.name in _LINKS or (section.name == "vertices" and inside):
            yield section
        elif section.name not in ("vertices", "description"):
            raise InputError(
                f"line {section.heading.line}: the section {quoted('*' + section.name)} is "
                "unknown; use *Vertices, *Edges, *Arcs, *Edgeslist, *Arcslist or *Matrix"
            )


def _read_vertices(raw: DeclaredGraph, section: _Section) -> int:
    """Read *Vertices. Returns the size of the first mode of a two-mode network, or else 0."""
    line, words = section.heading
    counts = [int(word) for word in words[1:3] if re.fullmatch("[0-9]{1,18}", word)]
    if not counts or not counts[0] or counts[-1] > counts[0]:
        raise InputError(f"line {line} must give the number of nodes, as in *Vertices 5")
    raw.nodes = numbered_ids(counts[0])
    seen: set[int] = set()
    for line, words in section.rows():
        index = node_index(words[0], len(raw.nodes), line)
        if index in seen:
            raise InputError(f"line {line} lists node {words[0]} again; is *Edges missing above?")
        seen.add(index)
        raw.set_label(raw.nodes[index], {"label": words[1] if len(words) > 1 else None})
        set_coordinates(raw, raw.nodes[index], {"pos": words[2:4]}, y_down=True)
    return counts[1] if len(counts) > 1 else 0


def _read_links(raw: RawGraph, section: _Section) -> None:
    nodes, n = raw.nodes, len(raw.nodes)
    for line, words in section.rows():
        if re.fullmatch(r"\d+:", words[0]):  # the number of its relation
            words = words[1:]
        is_list = section.name.endswith("list")
        if len(words) < (1 if is_list else 2):
            raise InputError(f"line {line} does not start with two nodes; correct or remove it")
        u, others = nodes[node_index(words[0], n, line)], words[1:] if is_list else words[1:2]
        limits.check_size(edges=len(raw.edges) + len(others))
        attributes = {} if is_list else _attributes(words[2:], line)
        raw.edges += [RawEdge(u, nodes[node_index(v, n, line)], attributes, line) for v in others]
        raw.directed |= section.name.startswith("arcs")


def _attributes(words: Sequence[str], line: int) -> dict[str, object]:
    """An edge's attributes from the words after its ends: any weight, then names and values."""
    value: dict[str, object] = {}
    if words and not _NOT_A_WEIGHT.fullmatch(words[0]):
        value, words = {"weight": words[0]}, words[1:]
        if words and words[0][:1].isdigit():
            raise InputError(f"line {line} has more numbers than two nodes and a weight")
    return dict(zip(words[::2], words[1::2], strict=False)) | value


def _read_matrix(raw: RawGraph, section: _Section, first_mode: int, options: Options) -> None:
    """Read *Matrix. With two modes, its rows are the first mode and its columns the second."""
    n, notation = len(raw.nodes), Notation(options.decimal)
    height, width = first_mode or n, n - first_mode
    check_nonzero_count((row.cells for row in section.rows()), n, 1 if first_mode else 2)

    def entries() -> Iterator[Entry]:
        count = 0
        for line, words in section.rows():
            for word in words:
                if word != "0" and count < height * width:
                    i, j = divmod(count, width)
                    with naming(f"line {line}"):
                        value = notation.number(parse_literal(word, options.decimal))
                    yield Entry(i, first_mode + j, value, line)
                    if first_mode:
                        yield Entry(first_mode + j, i, value, line)
                count += 1
        if count != height * width:
            raise InputError(
                f"the matrix on line {section.heading.line} has {count} numbers, not "
                f"{height} rows of {width}; is the file cut off?"
            )

    part = from_entries(raw.nodes, entries(), options, "weight")
    raw.edges += part.edges
    raw.notices += part.notices
    limits.check_size(edges=len(raw.edges))
