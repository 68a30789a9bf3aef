"""pandapower nets and PyPSA networks, as the DC power flow of each library sees them.

Each library converts a copy, since its conversion writes to the object. Neither is a dependency:
one is imported only when it is handed an object of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from importlib import import_module
from typing import Any

from ..graph import InputError
from ..limits import check_size
from ..rules.coordinates import set_coordinates
from ..rules.raw import Options, PositionalWeight, RawEdge, RawGraph
from ..tables.numerals import cell_text
from ..tables.table import quoted_list
from .matpower import read_case

_CONTROLLED = ("dcline", "line_dc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")  # of pandapower


def read_pandapower(source: Any, options: Options) -> RawGraph:
    """Read a net through `to_ppc`.

    `create_nxgraph` would leave out the tap ratios, and make a three-winding transformer a triangle
    of its pairwise reactances, which is not equivalent to it.
    """
    check_size(len(source.bus), len(source.line))
    raw = RawGraph(nodes=list(map(str, source.bus.index)), directed=False)
    raw.usual_meaning = "resistance"
    raw.unnamed_weight = PositionalWeight(
        "reactance", f"each branch's x × tap ratio, per unit on {source.sn_mva:g} MVA"
    )
    for node, name in zip(raw.nodes, map(cell_text, source.bus["name"]), strict=True):
        # A number as a label could be mistaken for another bus's index.
        if name and not name.isdigit():
            raw.labels[node] = str(name)
    live = source.bus.index[source.bus.in_service.astype(bool)]
    if not len(live):
        return raw
    with _converting("pandapower"):
        net = deepcopy(source)
        switches = _open_ideal_switches(net)
        case = _to_case(net, live[0])
        lookups = net._pd2ppc_lookups
        ids = {str(lookups["bus"][bus]): str(bus) for bus in live}
        stars = lookups["aux"]["trafo3w"] if len(net.trafo3w) else ()
        for index, bus in zip(net.trafo3w.index, stars, strict=True):
            ids[str(lookups["bus"][bus])] = f"trafo3w {index}"
    for edge in read_case({"bus": case["bus"], "branch": case["branch"]}).edges:
        # The case's other buses are dead ends, as at an open switch.
        if edge.attributes["status"] and edge.u in ids and edge.v in ids:
            reactance, r, x = (edge.attributes[name] for name in ("reactance", "r", "x"))
            attributes = {"reactance": reactance, "r_pu": r, "x_pu": x}
            raw.edges.append(RawEdge(ids[edge.u], ids[edge.v], attributes))
    for u, v in switches:
        if u in live and v in live:
            short = dict.fromkeys(("reactance", "r_pu", "x_pu"), 0.0)
            raw.edges.append(RawEdge(str(u), str(v), short))
    raw.notices += _pandapower_notices(source)
    return raw


def _open_ideal_switches(net: Any) -> list[tuple[int, int]]:
    """Open the closed switches of no impedance between buses, and return their ends.

    pandapower would fuse those buses, and they would no longer be nodes.
    """
    switch = net.switch
    ideal = (switch.et == "b") & switch.closed.astype(bool) & ~(switch.z_ohm > 0)
    switch.loc[ideal, "closed"] = False
    return list(zip(switch.bus[ideal], switch.element[ideal], strict=True))


def _to_case(net: Any, slack: int) -> Any:
    """A net's PYPOWER case. It gets one source, since it needs one and the graph needs none."""
    for table in net.gen, net.ext_grid, *(net[name] for name in _CONTROLLED if name in net):
        table["in_service"] = False
    import_module("pandapower").create_ext_grid(net, slack)
    to_ppc = import_module("pandapower.converter.pypower.to_ppc").to_ppc
    return to_ppc(net, init="flat", mode="pf", check_connectivity=False)


def _pandapower_notices(net: Any) -> Iterator[str]:
    if net.trafo3w.in_service.any():
        yield "Each three-winding transformer is a star around a node of its own, 'trafo3w INDEX'."
    tables = (net[name] for name in ("bus", "line", "trafo", "trafo3w", "impedance"))
    out = sum(int((~table.in_service.astype(bool)).sum()) for table in tables)
    if (opened := int((~net.switch.closed.astype(bool)).sum())) or out:
        yield (
            f"Left out what is switched off. Buses and branches out of service: {out}; "
            f"open switches: {opened}."
        )
    if left := [name for name in _CONTROLLED if name in net and net[name].in_service.any()]:
        yield f"These connections have no fixed reactance, and were left out: {quoted_list(left)}."


def read_pypsa(source: Any) -> RawGraph:
    """Read a network's lines and transformers through `calculate_dependent_values` and `graph`."""
    check_size(len(source.buses), len(source.lines))
    if getattr(source, "has_scenarios", False):
        raise InputError("this PyPSA network has scenarios; pass one, from get_scenario()")
    with _converting("PyPSA"):
        network = _passive_copy(source)
        network.calculate_dependent_values()
        passive = network.passive_branch_components
        x, r = (
            network.graph(passive, weight=name, inf_weight=True, include_inactive=False)
            for name in ("x_pu_eff", "r_pu_eff")
        )
    raw = RawGraph(nodes=list(map(str, x)), directed=False, usual_meaning="resistance")
    raw.unnamed_weight = PositionalWeight("reactance", "each branch's x_pu_eff, per unit on 1 MVA")
    direct = set(source.buses.index[source.buses.carrier == "DC"])
    for u, v, key, reactance in x.edges(keys=True, data="weight"):
        if u not in source.buses.index or v not in source.buses.index:
            raise InputError(f"the {key[0]} {key[1]!r} ends at a bus that the network lacks")
        resistance = r.edges[u, v, key]["weight"]
        attributes = {"x_pu_eff": reactance, "r_pu_eff": resistance}
        attributes["reactance"] = resistance if u in direct else reactance
        raw.edges.append(RawEdge(str(u), str(v), attributes))
    for bus, east, north in source.buses[["x", "y"]].itertuples():
        if east or north:  # both are 0 by default
            set_coordinates(raw, str(bus), {"x": east, "y": north})
    if any(u in direct for u, _ in x.edges()):
        raw.notices.append("Lines between DC buses have their r_pu_eff, as in PyPSA's power flow.")
    if out := (total := len(source.lines) + len(source.transformers)) - len(raw.edges):
        raw.notices.append(f"Left out {out} of {total} branches as not active.")
    if len(source.links):
        raw.notices.append("The links have no reactance, and were left out.")
    if len(source.investment_periods):
        raw.notices.append("The branches of all investment periods were read together.")
    return raw


def _passive_copy(source: Any) -> Any:
    """A PyPSA network's buses and passive branches alone. `copy` refuses a solved network."""
    network = import_module("pypsa").Network(ignore_standard_types=True)
    for name in "line_types", "transformer_types", "buses", "lines", "transformers":
        setattr(network, name, getattr(source, name).copy())
    return network


@contextmanager
def _converting(library: str) -> Iterator[None]:
    """Turn whatever a library raises for an object that it cannot convert into a refusal."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"{library} could not convert this grid ({type(error).__name__}: {error}); "
            "correct it so that its own DC power flow runs"
        ) from error
