"""Build a Graph from a RawGraph: check the ids, merge repeats, drop self-loops and zeros."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...inputs.errors import InputError, counted, naming, quoted
from ...inputs.limits import MAX_ID_LENGTH, check_size
from ...inputs.tables.numerals import Notation
from ...inputs.tables.text_files import SURROGATE
from ..graph import Edge, Graph
from .branch_status import apply_branch_status
from .coordinates import coordinates
from .plausibility import check_plausible, check_weights, lookalike_notices, weight_notices
from .raw import Options, RawEdge, RawGraph
from .repeats import Branch, counts_once, listed_both_ways, merge_rule, unmirrored
from .weights import check_conductance, read_weights


def build(raw: RawGraph, options: Options) -> Graph:
    check_size(len(raw.nodes), len(raw.edges))
    nodes = dict.fromkeys(raw.nodes)
    _check_nodes(raw.nodes)
    for edge in raw.edges:
        for node in edge.u, edge.v:
            if node not in nodes:
                try:
                    _check_id(node)
                except InputError as error:
                    raise InputError(f"{edge.place}: {error}") from None
                nodes[node] = None
                check_size(len(nodes))
    _check_not_empty(len(nodes))

    check_plausible(raw)
    raw = apply_branch_status(raw, options)
    links = [edge for edge in raw.edges if edge.u != edge.v]
    weights = read_weights(links, raw, options)
    check_weights(raw, weights, options)
    notices = [*raw.notices, *weights.notices]
    notices += _dropped_notice("self-loop", [edge for edge in raw.edges if edge.u == edge.v])

    pairs: dict[tuple[str, str], list[Branch]] = {}
    for edge, conductance in zip(weights.edges, weights.conductances, strict=True):
        pair = (edge.v, edge.u) if (edge.v, edge.u) in pairs else (edge.u, edge.v)
        pairs.setdefault(pair, []).append((edge, conductance * edge.circuits))
    if raw.directed and options.repeats is None and listed_both_ways(list(pairs.values())):
        pairs = {pair: unmirrored(branches) for pair, branches in pairs.items()}
        notices.append("Every edge is listed in both directions; each pair was counted once.")
    elif raw.directed and raw.states_direction and pairs:
        notices.append("The graph is directed; the directions of its edges were ignored.")
    if options.repeats == "mirror":
        pairs = {pair: unmirrored(branches) for pair, branches in pairs.items()}
        if mirrored := len(weights.edges) - sum(map(len, pairs.values())):
            notices.append(
                f"Counted {counted(mirrored, 'edge')} once, though also listed reversed."
            )
    merge, how = merge_rule(options.repeats)
    if repeated := sum(len(branches) > 1 for branches in pairs.values()):
        if options.unweighted and counts_once(options.repeats):
            how = "each pair counts once, unless you give --repeats sum"
        notices.append(f"More than one edge joins {counted(repeated, 'pair')} of nodes; {how}.")

    edges, zeros = [], []
    for (u, v), branches in pairs.items():
        values = [conductance for _, conductance in branches]
        total = merge(values)
        if total == 0:
            zeros.append(branches[0][0])
            continue
        if len(values) > 1 or branches[0][0].circuits != 1:
            with naming(branches[0][0].place):
                check_conductance(total)
        edges.append(Edge(str(u), str(v), total))
    notices += _dropped_notice("zero-conductance edge", zeros)
    labels = {str(node): SURROGATE.sub("\ufffd", label) for node, label in raw.labels.items()}
    # The cells of a workbook or a data frame may be of a subclass of str.
    graph = Graph(
        tuple(map(str, nodes)), tuple(edges), labels, weights.phrase, _weight_source=weights.source
    )
    notices += [*lookalike_notices(graph), *weight_notices(raw, weights, options)]
    by_row = {edge.row: own for branches in pairs.values() for edge, own in branches if edge.row}
    grid = raw.grid and raw.grid.with_conductances(by_row)
    return replace(graph, notices=tuple(notices), _coordinates=coordinates(raw), _grid=grid)


def validate(graph: Graph, options: Options) -> None:
    """Refuse a hand-made Graph that breaks the promises of its type, unless `options` mend it."""
    check_size(len(graph.nodes), len(graph.edges))
    _check_not_empty(len(graph.nodes))
    _check_nodes(graph.nodes)
    nodes, pairs = set(graph.nodes), set()
    for u, v, conductance in graph.edges:
        with naming(f"edge {quoted(u)} – {quoted(v)}"):
            if u not in nodes or v not in nodes:
                raise InputError("both ends must be among the graph's nodes")
            if u == v or frozenset((u, v)) in pairs:
                raise InputError("a Graph has no self-loops and lists each pair once")
            if isinstance(conductance, str):
                raise InputError("the conductance must be a number, not a text")
            weight = Notation().number(conductance)
            if weight < 0 and options.negative is None:
                raise InputError(
                    f"the conductance {weight} is negative; correct it, or give "
                    "--negative absolute or --negative drop"
                )
            if weight or not (options.zero_resistance and options.weight_is == "resistance"):
                check_conductance(abs(weight))
        pairs.add(frozenset((u, v)))


def _check_not_empty(nodes: int) -> None:
    if not nodes:
        raise InputError("the graph is empty; it needs at least one node")


def _check_nodes(nodes: Iterable[str]) -> None:
    seen = set()
    for node in nodes:
        _check_id(node)
        if node in seen:
            raise InputError(f"two nodes have the id {quoted(node)} as text; rename one")
        seen.add(node)


def _check_id(node: object) -> None:
    if not isinstance(node, str):
        raise InputError(f"the id {quoted(node)} is not a str; ids are text")
    if not node:
        raise InputError("a node's id is empty; give every node a name")
    if len(node) > MAX_ID_LENGTH:
        raise InputError(f"the id {quoted(node)} is over {MAX_ID_LENGTH} characters; shorten it")
    if SURROGATE.search(node):
        raise InputError(f"the id {quoted(node)} cannot be written as UTF-8; rename it")


def _dropped_notice(kind: str, edges: Sequence[RawEdge]) -> list[str]:
    if not edges:
        return []
    return [f"Dropped {counted(len(edges), kind)}, starting at {edges[0].place}."]
