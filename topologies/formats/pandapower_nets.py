"""A pandapower net as `rundcpp` sees it, by way of the same conversion.

`create_nxgraph` would leave out the tap ratios, and make a three-winding transformer a triangle of
its pairwise reactances, which is not equivalent to it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from importlib import import_module
from math import sqrt
from typing import Any

from ...inputs.errors import quoted_list
from ...inputs.limits import check_size
from ...inputs.tables.numerals import cell_text
from ..graph import Circuit, Grid
from ..rules.power_grids import converting
from ..rules.raw import PositionalWeight, RawEdge, RawGraph

_CONVERTERS = ("line_dc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
_BUS_COLUMNS = [0, 1, 2, 4, 8]  # its number, type, load, shunt and angle
_GEN_COLUMNS = [0, 1, 7]  # its bus, MW and status
_BRANCH_COLUMNS = [0, 1, 2, 3, 8, 9, 10]  # from, to, r, x, ratio, shift and status
_REFERENCE = 3
_AS_IN_RUNDCPP = {
    "trafo_model": "t",
    "trafo_loading": "current",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "recycle": None,
    "check_connectivity": False,  # an island with no slack bus is still part of the graph
}


def read_pandapower(source: Any, fuse: bool) -> RawGraph:
    check_size(len(source.bus), len(source.line))
    raw = RawGraph(nodes=list(map(str, source.bus.index)), directed=False)
    raw.usual_meaning = "resistance"
    raw.unnamed_weight = PositionalWeight(
        "reactance", f"each branch's x × tap ratio, per unit on {source.sn_mva:g} MVA"
    )
    if source.bus.in_service.any():
        with converting("pandapower"):  # on a copy, since the conversion writes to the net
            raw.grid = _read(deepcopy(source), raw, fuse)
        raw.notices += _notices(source, raw.grid)
        if left := _in_service(source, _CONVERTERS):
            refusal = f"ohmesh does not model its {quoted_list(left)}; take them out of service"
            raw.grid = replace(raw.grid, refusal=refusal)
        raw.nodes = [bus for bus in raw.nodes if bus not in raw.grid.fused]
    names = zip(map(str, source.bus.index), map(cell_text, source.bus["name"]), strict=True)
    nodes = set(raw.nodes)
    # A number as a label could be mistaken for another bus's index.
    raw.labels = {
        bus: str(name) for bus, name in names if bus in nodes and name.strip("0123456789")
    }
    return raw


def _read(net: Any, raw: RawGraph, fuse: bool) -> Grid:
    """Add the net's edges to `raw`. Unless `fuse`, a closed switch between buses is one."""
    switch, live = net.switch, net.bus.index[net.bus.in_service.astype(bool)]
    is_ideal = (switch.et == "b") & switch.closed.astype(bool) & ~(switch.z_ohm > 0)
    shorts = switch[is_ideal & (not fuse)]
    switch.loc[shorts.index, "closed"] = False
    case, has_slack = _convert(net, live)
    lookups = net._pd2ppc_lookups
    nodes: dict[float, str] = {}  # by their number in the case, whose other buses are dead ends
    fused = {str(bus): nodes.setdefault(lookups["bus"][bus], str(bus)) for bus in live}
    stars = lookups["aux"]["trafo3w"] if len(net.trafo3w) else ()
    for index, bus in zip(net.trafo3w.index, stars, strict=True):
        nodes[lookups["bus"][bus]] = _star(index)
    circuits: list[Circuit] = []
    branches = case["branch"][:, _BRANCH_COLUMNS].real.tolist()
    for table, (first, last) in lookups["branch"].items():
        rows = zip(_circuits(net, table), branches[first:last], strict=table != "xward")
        for circuit, (start, end, r, x, ratio, shift, status) in rows:
            if status and start in nodes and end in nodes:
                weights = {"reactance": x * (ratio or 1), "r_pu": r, "x_pu": x}
                raw.edges.append(RawEdge(nodes[start], nodes[end], weights, row=len(circuits) + 1))
                circuit = circuit._replace(shift=shift)
                circuit = circuit.looped(weights["reactance"]) if start == end else circuit
            circuits.append(circuit)
    for own in shorts.itertuples():
        circuits.append(_circuit("switch", own, own.bus, own.element))
        if own.bus in live and own.element in live:
            weights = dict.fromkeys(("reactance", "r_pu", "x_pu"), 0.0)
            raw.edges.append(RawEdge(str(own.bus), str(own.element), weights, row=len(circuits)))
    injections, slacks = _injections(case, nodes)
    fused = {bus: node for bus, node in fused.items() if bus != node}
    return Grid(tuple(circuits), float(net.sn_mva), injections, slacks if has_slack else {}, fused)


def _convert(net: Any, live: Any) -> tuple[Any, bool]:
    """The net's case, and whether its slack bus is the net's own: the conversion needs one."""
    for name in _in_service(net, _CONVERTERS):
        net[name]["in_service"] = False
    sources = net.ext_grid, net.gen[net.gen.slack.astype(bool)]
    has_slack = any((own.in_service.astype(bool) & own.bus.isin(live)).any() for own in sources)
    if not has_slack:
        import_module("pandapower").create_ext_grid(net, live[0])
    auxiliary = import_module("pandapower.auxiliary")  # the public `to_ppc` is for AC alone
    auxiliary._add_auxiliary_elements(net)  # a DC line becomes two generators
    auxiliary._init_rundcpp_options(net, **_AS_IN_RUNDCPP)
    case, _ = import_module("pandapower.pd2ppc")._pd2ppc(net)
    return case, has_slack


def _injections(case: Any, nodes: Mapping[float, str]) -> tuple[dict[str, float], dict[str, float]]:
    """The MW that enter at each node, and the angles of the slack buses."""
    power, slacks = defaultdict[float, float](float), {}
    for bus, kind, load, shunt, angle in case["bus"][:, _BUS_COLUMNS].tolist():
        power[bus] = -load - shunt
        if kind == _REFERENCE and bus in nodes:
            slacks[nodes[bus]] = angle
    for bus, generation, status in case["gen"][:, _GEN_COLUMNS].tolist():
        power[bus] += generation if status > 0 else 0.0
    return {node: power[bus] for bus, node in nodes.items()}, slacks


def _circuits(net: Any, table: str) -> Iterator[Circuit]:
    """A table's circuits in the case's order, with their ratings at nominal voltage. An extended
    ward's branch is a dead end, and none."""
    kv = net.bus.vn_kv.to_dict()
    if table == "line":
        for own in net.line.itertuples():
            rating = sqrt(3) * min(kv[own.from_bus], kv[own.to_bus]) * own.max_i_ka * own.df
            circuit = _circuit(table, own, own.from_bus, own.to_bus)
            yield circuit._replace(parallel=own.parallel).rated(rating * own.parallel)
    elif table == "trafo":
        for own in net.trafo.itertuples():
            share = min(kv[own.hv_bus] / own.vn_hv_kv, kv[own.lv_bus] / own.vn_lv_kv) * own.df
            circuit = _circuit(table, own, own.hv_bus, own.lv_bus)
            yield circuit._replace(parallel=own.parallel).rated(own.sn_mva * share * own.parallel)
    elif table == "trafo3w":
        for side in "hv", "mv", "lv":
            for own in net.trafo3w.itertuples():
                bus, star = getattr(own, f"{side}_bus"), _star(own.Index)
                circuit = _circuit(table, own, *((bus, star) if side == "hv" else (star, bus)))
                share = kv[bus] / getattr(own, f"vn_{side}_kv")
                yield circuit.rated(getattr(own, f"sn_{side}_mva") * share)
    elif table == "impedance":
        for own in net.impedance.itertuples():
            yield _circuit(table, own, own.from_bus, own.to_bus)
    elif table == "switch":
        for own in net.switch[net._impedance_bb_switches].itertuples():
            yield _circuit(table, own, own.bus, own.element)


def _circuit(table: str, own: Any, u: object, v: object) -> Circuit:
    element = f"{table} {own.Index}"
    return Circuit(str(u), str(v), element=element, name=str(cell_text(own.name)) or element)


def _star(index: object) -> str:
    return f"trafo3w {index}"


def _in_service(net: Any, tables: tuple[str, ...]) -> list[str]:
    return [name for name in tables if name in net and net[name].in_service.any()]


def _notices(net: Any, grid: Grid) -> Iterator[str]:
    if net.trafo3w.in_service.any():
        yield "Each three-winding transformer is a star around a node of its own, 'trafo3w INDEX'."
    if grid.fused:
        yield "Buses that closed switches join are one node, under the index of the first."
    tables = (net[name] for name in ("bus", "line", "trafo", "trafo3w", "impedance"))
    out = sum(int((~table.in_service.astype(bool)).sum()) for table in tables)
    if (opened := int((~net.switch.closed.astype(bool)).sum())) or out:
        yield (
            f"Left out what is switched off. Buses and branches out of service: {out}; "
            f"open switches: {opened}."
        )
    if grid.slacks and (unbalanced := _in_service(net, ("asymmetric_load", "asymmetric_sgen"))):
        yield f"A power flow leaves out {quoted_list(unbalanced)}, as pandapower's rundcpp does."
    if left := _in_service(net, ("dcline", *_CONVERTERS)):
        yield f"These connections have no fixed reactance, so are no edges: {quoted_list(left)}."
