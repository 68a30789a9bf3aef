"""Plausibility checks: whether a source was read as it was meant, whichever reader read it.

A reading that cannot be right is refused. One that is only unlikely gets a notice.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal

from ..graph import Edge, Graph, InputError
from ..tables.header_detection import counts_up
from ..tables.numerals import cell_text, is_missing, is_number, readings, whole_number
from ..tables.sheets import SPACES
from ..tables.table import folded
from ..tables.text_files import quoted
from ..tables.unsupported import ADJACENCY_LIST
from .raw import Options, RawGraph
from .weights import REACTANCE_NAMES, WEIGHT_NAMES, Weights, attribute_names

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")
_EXPONENT_FORM = re.compile(r"\d+(?:\.\d+)?e\+\d\d")  # as R and Excel write 100000
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_JOINER = re.compile(r"[-–—=<>→←↔~:]+")
_RESISTANCE_LIKE_NAME = re.compile(
    r"resist|reactan|imped|ohm|Ω|length|dist|cost|delay|latenc|^(?:br)?[rxz](?:\(?pu\)?)?$|^km$",
    re.I,
)
_IMPEDANCES = (*REACTANCE_NAMES[1:], "resistance", "impedance", "rpu", "rohm", "zpu", "zohm")
# Impedances that are per unit of a transformer's own rating, and the column that has the rating.
_OWN_BASES = {"x": "snom", "r": "snom", "vkpercent": "snmva", "vkrpercent": "snmva"}
_TIME_NAME = re.compile("time|date|unix|epoch|^ts$|year")
# Years, dates as 20240131, and Unix times from 1989 to 2065 in seconds or milliseconds.
_TIMES = ((1900, 2100), (19000101, 21001231), (6e8, 3e9), (6e11, 3e12))
_INDEX_COLUMN_NOTICE = (
    "The first column counts the rows, as the index of pandas or R does, but was read as one end "
    "of each edge. If it is an index, remove it, or save the table with index=False."
)


def check_plausible(raw: RawGraph, options: Options) -> None:
    """Refuse an edge list whose ids show that it was misread."""
    if raw.nodes or not raw.edges:
        return
    if all(edge.u.endswith(":") and not edge.v.endswith(":") for edge in raw.edges):
        raise ADJACENCY_LIST.refusal()
    if all(edge.u[0] in "([{" and edge.u[-1] not in ")]}" for edge in raw.edges):
        raise InputError(
            f"a node would be called {quoted(raw.edges[0].u)}; remove the brackets around each "
            "edge, or quote ids that hold the separator"
        )
    if _JOINER.fullmatch(raw.edges[0].u) and raw.edges[0].u == raw.edges[0].v:
        raise InputError(f"{raw.edges[0].place} is no edge; if it gives units, remove it")
    if all(_JOINER.fullmatch(edge.v) for edge in raw.edges):
        raise InputError(
            f"every edge would end at a node called {quoted(raw.edges[0].v)}; "
            "write each edge as 'a b' or 'a -> b', on a line of its own"
        )
    pairs = [] if options.weight or options.unweighted else _pairs_after_count(raw)
    if pairs and not is_number(pairs[0][1]):
        raise InputError(
            f"{raw.edges[0].place}: the weight {quoted(pairs[0][1])} is not a number. "
            + _INDEX_COLUMN_NOTICE
        )


def plausibility_notices(
    graph: Graph, raw: RawGraph, weights: Weights, options: Options
) -> Iterator[str]:
    """Notices about ids, weights and first lines that may have been misread."""
    yield from _lookalike_notices(graph)
    yield from _weight_notices(raw, weights, options)
    if not raw.nodes and raw.edges:  # where nodes are declared, the ids are meant
        yield from _id_notices(graph, raw)
        if raw.end_names is None:
            yield from _not_edges_notices(graph, raw, weights)
            if _has_index(graph, raw):
                yield _INDEX_COLUMN_NOTICE
            yield from _first_line_notices(raw)


def _lookalike_notices(graph: Graph) -> Iterator[str]:
    """A notice if two ids look alike, as "A" and "a" or "1" and "1.0" do.

    Ids are text, so those are two nodes. That may be a slip.
    """
    seen: dict[str, str] = {}
    for node in graph.nodes:
        plain = unicodedata.normalize("NFKC", node).casefold()
        if _EXPONENT_FORM.fullmatch(plain):
            plain = f"{Decimal(plain):f}"
        if whole := _WHOLE_NUMBER.fullmatch(plain):
            plain = whole[1]
        if (other := seen.setdefault(plain, node)) != node:
            yield f"The ids {other!a} and {node!a} look alike but are different nodes."
            return


def _weight_notices(raw: RawGraph, weights: Weights, options: Options) -> Iterator[str]:
    if weights.name is None or not weights.conductances:
        return
    name, values = folded(weights.name), weights.conductances
    if weights.meaning == "conductance" and options.weight_is is None:
        low, high = min(values), max(values)
        # Link speeds are as large as times, but round.
        times = any(a <= low < high <= b for a, b in _TIMES) and all(map(float.is_integer, values))
        if options.weight is None and (
            _TIME_NAME.search(name)
            or (times and any(value % (1e6 if low > 1e8 else 50) for value in values))
        ):
            yield "The weights look like dates or times. If they are, give --unweighted."
        elif _RESISTANCE_LIKE_NAME.search(name) or (
            options.weight is not None and name not in WEIGHT_NAMES and "conductance" not in name
        ):
            yield (
                f"{quoted(weights.name)} was read as a conductance, so more of it joins two nodes "
                "more closely. If it is the other way round, give --weight-is resistance."
            )
    columns = {folded(column): column for column in attribute_names(raw)}
    if options.weight is None and name not in ("conductance", *_IMPEDANCES):
        for other in [quoted(columns[other]) for other in _IMPEDANCES if other in columns][:1]:
            yield (
                f"The weights are {quoted(weights.name)}, though the edges also have {other}. "
                f"To use that, give --weight {other} and --weight-is resistance."
            )
    # PyPSA's lines have an s_nom too, but they have a length, and their x is in ohms.
    if (base := columns.get(_OWN_BASES.get(name, ""))) and "length" not in columns:
        yield (
            f"If these are transformers, {quoted(weights.name)} is relative to each one's own "
            f"{quoted(base)}, which was not applied. Divide by it, to put them all on one base."
        )
    if re.search(r"(?:per|/)(?:k?m|mile)\W?$", name):
        yield f"{quoted(weights.name)} is per unit of length, and was not multiplied by any length."
    if name in REACTANCE_NAMES and name != "xpueff" and raw.edges:
        for column in raw.edges[0].attributes:
            if folded(column) in ("ratio", "tap", "tapratio", "trratio"):
                ratios = {cell_text(edge.attributes.get(column)) for edge in raw.edges}
                if any(set(readings(ratio).values()) - {0, 1} for ratio in ratios):
                    yield f"The transformers' {quoted(column)} was not applied to the weights."


def _id_notices(graph: Graph, raw: RawGraph) -> Iterator[str]:
    for node in graph.nodes:
        if (is_missing(node) and node != ".") or _SPREADSHEET_ERROR.fullmatch(node):
            yield f"{quoted(node)} was read as a node. If it marks a missing one, remove its edges."
            return
    words = {node for node in graph.nodes if not is_number(node)}
    if 0 < len(words) <= 2 < len(graph.nodes) - len(words):
        lines = [edge for edge in raw.edges if edge.u in words or edge.v in words]
        if len(lines) == 1 and lines[0] in (raw.edges[0], raw.edges[-1]):
            yield (
                f"Only {lines[0].place} has an id that is not a number. "
                "If it is a title or a total, remove it."
            )


def _not_edges_notices(graph: Graph, raw: RawGraph, weights: Weights) -> Iterator[str]:
    """A notice if the rows look like coordinates, readings or lists of neighbours.

    Those come in rows of two or three cells, as edges do.
    """
    starts, ends = [edge.u for edge in raw.edges], [edge.v for edge in raw.edges]
    numbers = [readings(node) for node in graph.nodes]
    fractions = [
        node
        for node, values in zip(graph.nodes, numbers, strict=True)
        if values and all(value % 1 > 0 for value in values.values())
    ]
    once = len(starts) > 3 and len(set(starts)) == len(starts)
    strangers = set(ends) - set(starts)
    advice = "Check that each line starts with two nodes."
    if fractions and (once or all(numbers)):
        yield f"This does not look like edges: {quoted(fractions[0])} is an odd id. {advice}"
    elif once and 2 * len(strangers) > len(starts) and 2 * len(graph.components()) > len(starts):
        yield f"This does not look like edges: few of the lines share a node. {advice}"
    elif once and weights.name:
        listed = {edge.u: (edge.v, edge.attributes.get(weights.name)) for edge in raw.edges}
        if all(u in listed.get(str(v), ()) for u, others in listed.items() for v in others):
            yield (
                "This does not look like edges with weights, but like each node with its two "
                "neighbours. If it is, write one edge a line."
            )


def _pairs_after_count(raw: RawGraph) -> list[tuple[str, str]]:
    """A list's second and third columns, if the first counts up and both could hold ids."""
    if raw.separator is None or len(raw.edges) < 2 or not counts_up([e.u for e in raw.edges]):
        return []
    pairs = [(edge.v, str(next(iter(edge.attributes.values()), ""))) for edge in raw.edges]
    cells = {cell for pair in pairs for cell in pair}
    whole = all(whole_number(cell.removesuffix(".0")) is not None for cell in cells)
    alike = len({cell.endswith(".0") for cell in cells}) == 1
    words = not any(is_number(cell) or is_missing(cell) for cell in cells)
    return pairs if (whole and alike) or words else []


def _has_index(graph: Graph, raw: RawGraph) -> bool:
    """Whether the first column seems to be a row index, and not one end of each edge.

    The first ends of paths, rings and trees count up too. With those, the graph of the next two
    columns must be as plausible.
    """
    pairs = _pairs_after_count(raw)
    if len(pairs) < 3:
        return False
    starts, ends = map(set, zip(*pairs, strict=True))
    parts = len(graph.components())
    forest = len(graph.nodes) - parts == len(pairs)
    ring = parts == 1 and all(len(others) == 2 for others in graph.neighbours.values())
    if len(graph.edges) < len(pairs) or not (forest or ring):
        return ends != {"1"}  # weights of 1 are more likely than a star
    if len({frozenset(pair) for pair in pairs if pair[0] != pair[1]}) < len(pairs):
        return False
    if parts > 1:
        return len(ends) > 1
    other = Graph(tuple(starts | ends), tuple(Edge(u, v, 1.0) for u, v in pairs))
    return len(other.components()) == 1 and 2 * len(ends) > len(starts)


def _first_line_notices(raw: RawGraph) -> Iterator[str]:
    """A notice if the first edge may be a header instead.

    It may be a line of sizes that the file does not quite agree with, or pandas' column numbers.
    """
    first, *rest = raw.edges
    n, m = whole_number(first.u), whole_number(first.v)
    if n is None or m is None or len(rest) < 2:
        return
    ids = {end for edge in rest for end in (edge.u, edge.v)}
    cells = [first.u, first.v, *map(str, first.attributes.values())]
    counts_nodes, counts_edges = n == len(ids) and m >= n - 1, m == len(rest) and n > len(ids)
    if counts_up(cells, [0]):
        again = any((edge.u, edge.v) == ("0", "1") for edge in rest)
        # A list with tabs is seldom from pandas, and often a path that starts at 0.
        in_path = raw.separator == "\t" and sum("1" in (edge.u, edge.v) for edge in rest) == 1
        stray = "0" not in ids and not in_path
        if raw.separator not in (None, SPACES) and (len(cells) > 2 or again or stray):
            yield f"Line {first.line} was read as an edge. If it is pandas' header, remove it."
    elif len(cells) == 2:
        new = not ids >= {first.u, first.v}
        swapped = (n, m) == (len(rest), len(ids)) and (new or len(rest) > 3)
        if swapped or (new and (counts_nodes or counts_edges)):
            order = "edges and nodes" if swapped else "nodes and edges"
            yield (
                f"Line {first.line} was read as an edge. It may be meant as the numbers of "
                f"{order}: {len(ids)} nodes and {len(rest)} edges follow it. If so, remove it."
            )
