"""A PyPSA network as `lpf` sees it, by way of `calculate_dependent_values`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from math import inf
from typing import Any

from ...inputs.errors import InputError
from ...inputs.limits import check_size
from ..graph import Circuit, Grid
from ..rules.coordinates import set_coordinates
from ..rules.power_grids import converting
from ..rules.raw import PositionalWeight, RawEdge, RawGraph

_BRANCHES = {"Line": "lines", "Transformer": "transformers"}
_UNITS = ("generators", "loads", "storage_units", "stores")
_CONTROLLED = ("links", "processes")


def read_pypsa(source: Any) -> RawGraph:
    check_size(len(source.buses), len(source.lines))
    if getattr(source, "has_scenarios", False):
        raise InputError("this PyPSA network has scenarios; pass one, from get_scenario()")
    raw = RawGraph(nodes=list(map(str, source.buses.index)), directed=False)
    raw.usual_meaning = "resistance"
    raw.unnamed_weight = PositionalWeight("reactance", "each branch's x_pu_eff, per unit on 1 MVA")
    direct = tuple(map(str, source.buses.index[source.buses.carrier == "DC"]))
    with converting("PyPSA"):
        network = _static_copy(source)  # since the conversion writes to it
        network.calculate_dependent_values()
        raw.grid = Grid(tuple(_circuits(network, raw, set(direct))), dc_buses=direct)
    try:
        with converting("PyPSA"):
            _check_set_points(source)
            injections = _injections(source, network)
            slacks = dict.fromkeys(_slack_buses(network, injections), 0.0)
        raw.grid = replace(raw.grid, injections=injections, slacks=slacks)
    except InputError as error:
        raw.grid = replace(raw.grid, refusal=str(error))
    for bus, east, north in source.buses[["x", "y"]].itertuples():
        if east or north:  # both are 0 by default
            set_coordinates(raw, str(bus), {"x": east, "y": north})
    if not set(direct).isdisjoint(edge.u for edge in raw.edges):
        raw.notices.append("Lines between DC buses have their r_pu_eff, as in PyPSA's power flow.")
    if out := (total := len(raw.grid.circuits)) - len(raw.edges):
        raw.notices.append(f"Left out {out} of {total} branches as not active, or not built.")
    if controlled := [name for name in _CONTROLLED if len(getattr(source, name, ()))]:
        raw.notices.append(
            f"The {' and '.join(controlled)} have no reactance, and so are no edges."
        )
    if len(source.investment_periods):
        raw.notices.append("The branches of all investment periods were read together.")
    return raw


def _static_copy(source: Any) -> Any:
    """What the reactances and the slack buses depend on. `copy` refuses a solved network."""
    network = import_module("pypsa").Network(ignore_standard_types=True)
    tables = "line_types", "transformer_types", "buses", "generators", "shunt_impedances"
    for name in (*tables, *_BRANCHES.values()):
        setattr(network, name, getattr(source, name).copy())
    return network


def _circuits(network: Any, raw: RawGraph, direct: set[str]) -> Iterator[Circuit]:
    """Add those that conduct to `raw`, and mark the others as not active."""
    buses, row = set(raw.nodes), 0
    for kind, table in _BRANCHES.items():
        branches, conducting = getattr(network, table), []
        for own in branches.itertuples():
            u, v, row = str(own.bus0), str(own.bus1), row + 1
            if u not in buses or v not in buses:
                raise InputError(f"the {kind} {own.Index!r} ends at a bus that the network lacks")
            shift = getattr(own, "phase_shift", 0.0)
            circuit = Circuit(u, v, shift, element=f"{kind} {own.Index}", name=str(own.Index))
            rating = (own.s_nom_extendable and own.s_nom_opt) or own.s_nom
            circuit = circuit._replace(parallel=own.num_parallel).rated(rating)
            reactance = own.r_pu_eff if u in direct else own.x_pu_eff
            conducting.append(bool(own.active and own.num_parallel and reactance != inf))
            if conducting[-1]:
                weights = {"x_pu_eff": own.x_pu_eff, "r_pu_eff": own.r_pu_eff}
                raw.edges.append(RawEdge(u, v, weights | {"reactance": reactance}, row=row))
            yield circuit.looped(reactance) if conducting[-1] and u == v else circuit
        branches.loc[:, "active"] = conducting


def _check_set_points(source: Any) -> None:
    """Refuse a dispatch or a phase shift that `lpf` would pass over without a word."""
    is_optimized, shifts = source.is_solved, source.transformers.phase_shift
    if is_optimized:
        unset = _set_points(source, "generators", "p_set").isna()
        if source.generators_t.p.reindex(columns=unset.index[unset]).fillna(0).any(axis=None):
            raise InputError(
                "its generators have an optimal dispatch, but no p_set; call "
                "network.optimize.fix_optimal_dispatch(), or set p_set"
            )
    for name in ("phase_shift", "phase_shift_opt") if is_optimized else ("phase_shift",):
        series = source.transformers_t.get(name)
        if series is not None and (series - shifts).abs().gt(1e-9).any(axis=None):
            raise InputError(
                f"transformers_t.{name} is not transformers.phase_shift; keep one snapshot, and "
                "set the latter to it"
            )


def _injections(source: Any, network: Any) -> dict[str, float]:
    """The set points of all that is active, by bus. One that is not set is 0."""
    injections = dict.fromkeys(map(str, source.buses.index), 0.0)

    def add(table: Any, column: str, power: Any) -> None:
        is_on = table.active.astype(bool) & (table[column] != "")
        for bus, total in power[is_on].fillna(0).groupby(table[column]).sum().items():
            if str(bus) not in injections:
                raise InputError(f"something is at the bus {bus!r}, which it lacks; correct that")
            injections[str(bus)] += float(total)

    for name in _UNITS:
        table = getattr(source, name)
        add(table, "bus", _set_points(source, name, "p_set") * table.sign)
    shunts = network.shunt_impedances
    add(shunts, "bus", shunts.g_pu * shunts.sign)
    for name in _CONTROLLED:
        if len(table := getattr(source, name, ())):
            power = _set_points(source, name, "p_set")
            for port in re.findall(r"\bbus(\d+)\b", " ".join(map(str, table.columns))):
                add(table, f"bus{port}", power * _rate(source, name, port))
    return injections


def _rate(source: Any, name: str, port: str) -> Any:
    """What a link or a process gives to the bus at this port, for each MW of its set point."""
    if name == "processes":
        return _set_points(source, name, f"rate{port}")
    if port == "0":
        return -1.0
    return _set_points(source, name, "efficiency" if port == "1" else f"efficiency{port}")


def _set_points(source: Any, name: str, attribute: str) -> Any:
    """An attribute's values, which must not change from one snapshot to the next."""
    values = getattr(source, name)[attribute].astype(float)
    series = source.components[name].dynamic.get(attribute)
    if series is None or series.empty:
        return values
    if (series.nunique(dropna=False) > 1).any():
        raise InputError(
            f"the {attribute} of its {name} differs between snapshots; keep one, as with "
            "network.set_snapshots(network.snapshots[:1])"
        )
    return series.iloc[0].reindex(values.index).where(values.index.isin(series.columns), values)


def _slack_buses(network: Any, injections: dict[str, float]) -> Iterator[str]:
    """PyPSA's own choice in each island, unless the island has loads and nothing else."""
    network.determine_network_topology()
    for island in network.sub_networks.obj:
        island.find_slack_bus()
        power = [injections[str(bus)] for bus in island.components.buses.static.index]
        if island.slack_generator is not None or max(power) > 0 or not any(power):
            yield str(island.slack_bus)
