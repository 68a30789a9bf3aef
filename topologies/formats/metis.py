"""METIS and Chaco graphs: a line of sizes, and then each node's neighbours on a line of its own."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from ...inputs import limits
from ...inputs.errors import InputError
from ..rules.matrices import node_index, numbered_ids
from ..rules.raw import Document, PositionalWeight, RawEdge, RawGraph

_COMMENT = ("%", "#")
_HEADER = re.compile(
    r"(?:\s*+[%#][^\n]*+)*+\s*+"
    r"([0-9]{1,12})[ \t]++([0-9]{1,12})"
    r"(?:[ \t]++([01]{1,3})(?:[ \t]++([0-9]{1,4}))?)?[ \t]*+(?:\n|\Z)"
)
Line = tuple[int, str]


class _Header(NamedTuple):
    """What the first line of a METIS file announces."""

    nodes: int
    edges: int
    skipped: int
    """How many numbers on each line are the node's own size and weights."""
    weighted: bool


def is_metis(text: str, *, named_so: bool) -> bool:
    """Whether a text is a METIS graph. `named_so` says that its suffix is .graph.

    The suffix cannot decide: edge lists are called .graph too, and METIS files are called anything.
    """
    if not _HEADER.match(text):
        return False
    header, lines = _parts(text)
    complete = len(lines) == header.nodes
    if (named_so or complete) and len({len(line.split()) for _, line in lines} - {0}) > 1:
        return True
    if not complete:
        return False
    limits.check_size(header.nodes)
    try:
        edges = _graph(header, lines).edges
    except InputError:
        return named_so and header.edges != len(lines)  # or else it is a list under its sizes
    if not named_so and header.edges == len(lines) and not header.weighted and not header.skipped:
        raise InputError(
            "each line could be an edge or a node's two neighbours; give --format metis for "
            "neighbours, --format sized for edges under a line of sizes, or --format edgelist"
        )
    return bool(edges)


def read(document: Document) -> RawGraph:
    return _graph(*_parts(document.text))


def _parts(text: str) -> tuple[_Header, list[Line]]:
    match = _HEADER.match(text)
    if not match:
        raise InputError("METIS starts with the numbers of nodes and edges; add that line")
    limits.check_cells(text.count(" ") + text.count("\t"))
    n = int(match[1])
    size, weights, weighted = (digit == "1" for digit in (match[3] or "").zfill(3))
    header = _Header(n, int(match[2]), size + weights * (int(match[4] or 1) or 1), weighted)
    below = enumerate(text[match.end() :].split("\n"), text.count("\n", 0, match.end()) + 1)
    lines = [(k, line.strip()) for k, line in below if not line.lstrip().startswith(_COMMENT)]
    # An empty line is a node without neighbours, unless there are enough lines without it.
    filled = [line for line in lines if line[1]]
    if len(filled) >= n:
        return header, filled
    return header, lines if any(line for _, line in lines[n:]) else lines[:n]


def _graph(header: _Header, lines: list[Line]) -> RawGraph:
    limits.check_size(header.nodes, header.edges)
    if len(lines) != header.nodes:
        raise InputError(
            f"as METIS, it announces {header.nodes} nodes but has lines for {len(lines)}; "
            "is it cut off? If each line is an edge, give --format edgelist"
        )
    raw = RawGraph(nodes=numbered_ids(header.nodes), directed=False, has_literals=True)
    raw.unnamed_weight = PositionalWeight("weight", "the edge weights")
    unanswered: Counter[tuple[int, int, str]] = Counter()
    step = 1 + header.weighted
    for i, (number, line) in enumerate(lines):
        words = line.split()[header.skipped :]
        if len(words) % step:
            raise InputError(f"line {number}: as METIS, each neighbour needs a weight after it")
        for k in range(0, len(words), step):
            j = node_index(words[k], header.nodes, number)
            weight = words[k + 1] if header.weighted else ""
            unanswered[min(i, j), max(i, j), weight] += 1 if i <= j else -1
            if i < j:
                attributes = {"weight": weight} if weight else {}
                raw.edges.append(RawEdge(raw.nodes[i], raw.nodes[j], attributes, number))
        limits.check_size(edges=max(len(raw.edges), len(unanswered)))
    for (i, j, _), surplus in unanswered.items():
        if surplus:
            raise InputError(
                f"as METIS, lines {lines[i][0]} and {lines[j][0]} disagree on the edge {i + 1} – "
                f"{j + 1}; correct one, or give --format edgelist if each line is an edge"
            )
    if len(raw.edges) != header.edges:
        raise InputError(
            f"as METIS, it announces {header.edges} edges but has {len(raw.edges)}; "
            "correct its first line"
        )
    raw.notices.append(
        "The file was read as METIS: after the sizes, line k lists the neighbours of node k."
    )
    if header.skipped:
        raw.notices.append("The nodes' own weights were ignored.")
    return raw
