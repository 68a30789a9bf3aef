"""Random power grids, and the DC power flows of PYPOWER, pandapower and PyPSA to hold ours against.

python tests/harness/power_grids.py [pypower] [random] [pypsa] [outages]
PYTHONPATH=.venv/pandapower python tests/harness/power_grids.py pandapower
"""

import inspect
import logging
import pkgutil
import sys
import time
import warnings
from copy import deepcopy
from importlib import import_module
from random import Random

import networkx as nx
import numpy as np
import ohmesh

SIM = {"backend": "sim", "rate": "max"}
ROUNDING = 1e-10
"""Of the library's own solve, as a share of the largest flow or of 1 MW."""


def bus(number, kind=1, load=0.0, shunt=0.0, angle=0.0):
    return [number, kind, load, 0, shunt, 0, 1, 1, angle, 220, 1, 1.1, 0.9]


def generator(number, mw=0.0, status=1):
    return [number, mw, 0, 99, -99, 1, 100, status, 999, *[0] * 12]


def branch(u, v, x, rating=0.0, ratio=0.0, shift=0.0, status=1):
    return [u, v, 0, x, 0, rating, 0, 0, ratio, shift, status, -360, 360]


def case(buses, generators, branches, base=100.0):
    tables = {"bus": buses, "gen": generators, "branch": branches}
    return {"version": "2", "baseMVA": base} | {k: np.array(t, float) for k, t in tables.items()}


def as_text(grid):
    tables = (
        f"mpc.{name} = [\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in rows) + "];\n"
        for name in ("bus", "gen", "branch")
        if (rows := grid[name].tolist())
    )
    return f"function mpc = grid\nmpc.baseMVA = {grid['baseMVA']};\n" + "".join(tables)


def random_case(seed, most_slacks=3):
    """One to three islands, with shifters, taps, shunts, double circuits and units that are off."""
    random = Random(seed)
    numbers = iter(random.sample(range(1, 200), 60))
    buses, generators, branches = [], [], []
    for _ in range(random.randint(1, 3)):
        island = [next(numbers) for _ in range(random.randint(2, 14))]
        slacks = random.sample(island, min(random.choice([1, 1, most_slacks]), len(island) - 1))
        for number in island:
            kind, shunt = 3 if number in slacks else 1, random.choice([0, 0, 4.5])
            buses.append(bus(number, kind, random.uniform(0, 90), shunt, random.uniform(-9, 9)))
        generators += [generator(number, random.uniform(0, 50)) for number in slacks]
        for number in random.choices(island, k=3):
            generators.append(generator(number, random.uniform(0, 200), random.choice([1, 1, 0])))
        tree = [(island[k], random.choice(island[:k])) for k in range(1, len(island))]
        more = [random.sample(island, 2) for _ in island[::2]]
        more += [random.sample(pair, 2) for pair in random.choices(tree, k=2)]
        for k, (u, v) in enumerate(tree + more):
            x, rating = 10 ** random.uniform(-3, 0), random.choice([0, 80, 250])
            ratio = random.choice([0, 0, random.uniform(0.9, 1.1)])
            shift = random.choice([0, 0, 0, random.uniform(-20, 20)])
            status = k < len(tree) or random.random() < 0.8
            branches.append(branch(u, v, x, rating, ratio, shift, status))
    for table in buses, branches:
        random.shuffle(table)
    return case(buses, generators, branches, random.choice([1.0, 100.0]))


def without(grid, *rows):
    grid = deepcopy(grid)
    grid["branch"][[row - 1 for row in rows], 10] = 0
    return grid


def dense_flow(grid):
    """The MW of each row and the angle of each bus, by a dense solve that needs no library."""
    buses, lines, base = grid["bus"], grid["branch"], grid["baseMVA"]
    place = {number: k for k, number in enumerate(buses[:, 0])}
    incidence = np.zeros((len(lines), len(buses)))
    for k, (u, v) in enumerate(lines[:, :2]):
        incidence[k, place[u]] += 1
        incidence[k, place[v]] -= 1
    b = lines[:, 10] / (lines[:, 3] * np.where(lines[:, 8], lines[:, 8], 1)) * base
    power, shifts = -buses[:, 2] - buses[:, 4], np.radians(lines[:, 9])
    for number, mw, status in grid["gen"][:, [0, 1, 7]]:
        power[place[number]] += mw * status
    matrix, right = incidence.T * b @ incidence, power + incidence.T @ (b * shifts)
    angles, free = np.radians(buses[:, 8]), buses[:, 1] != 3
    right -= matrix[:, ~free] @ angles[~free]
    angles[free] = np.linalg.solve(matrix[free][:, free], right[free])
    return b * (incidence @ angles - shifts), _by_bus(buses[:, 0], np.degrees(angles))


def pypower_flow(grid):
    from pypower.api import ppoption, rundcpf

    solved, success = rundcpf(deepcopy(grid), ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    return solved["branch"][:, 13], _by_bus(solved["bus"][:, 0], solved["bus"][:, 8])


def _by_bus(numbers, angles):
    return {f"{number:.0f}": angle for number, angle in zip(numbers, angles, strict=True)}


def pandapower_flow(net, branches):
    """In the order of our `branches`, by their `element`. What has no supply is NaN."""
    import pandapower

    pandapower.rundcpp(net := deepcopy(net))
    flows = []
    for own in branches:
        table, index = own["element"].split()
        row, result = net[table].loc[int(index)], net[f"res_{table}"].loc[int(index)]
        if table == "trafo3w":
            (side,) = (s for s in ("hv", "mv", "lv") if str(row[f"{s}_bus"]) in own.values())
            flows.append(result[f"p_{side}_mw"] * (1 if side == "hv" else -1))
        else:
            flows.append(result["p_hv_mw" if table == "trafo" else "p_from_mw"])
    assert len(flows) >= len(net.line) + len(net.trafo) + 3 * len(net.trafo3w) + len(net.impedance)
    return np.array(flows), {str(bus): angle for bus, angle in net.res_bus.va_degree.items()}


def random_network(seed):
    """A random case in PyPSA's terms, with storage, and links between its islands."""
    import pypsa

    grid, network, random = random_case(seed, most_slacks=1), pypsa.Network(), Random(seed)
    buses, units, lines = grid["bus"], grid["gen"], grid["branch"]
    name = np.vectorize("bus {:.0f}".format, otypes=[object])
    names = name(buses[:, 0])
    network.add("Bus", names, v_nom=[random.choice([110, 220]) for _ in names])
    network.add("Load", names, bus=names, p_set=buses[:, 2])
    network.add("ShuntImpedance", names, bus=names, g=buses[:, 4] / 220**2)
    control = np.where(np.isin(units[:, 0], buses[buses[:, 1] == 3, 0]), "Slack", "PQ").tolist()
    own = {"bus": name(units[:, 0]), "p_set": units[:, 1], "active": units[:, 7] > 0}
    network.add("Generator", [f"g{k}" for k in range(len(units))], control=control, **own)
    network.add("StorageUnit", "battery", bus=random.choice(names), p_set=-7)
    network.add("Link", "hvdc", bus0=names[0], bus1=names[-1], p_set=30, efficiency=0.9)
    is_line = (lines[:, 8] == 0) & (lines[:, 9] == 0)
    for kind, rows in ("Line", lines[is_line]), ("Transformer", lines[~is_line]):
        own = {"x": rows[:, 3] * 400, "s_nom": rows[:, 5]}
        if kind == "Transformer":
            own = {"x": rows[:, 3], "s_nom": 300, "phase_shift": rows[:, 9]}
            own["tap_ratio"] = np.where(rows[:, 8], rows[:, 8], 1)
        ends = {"bus0": name(rows[:, 0]), "bus1": name(rows[:, 1]), "active": rows[:, 10] > 0}
        network.add(kind, [f"{kind[0]}{k}" for k in range(len(rows))], **ends, **own)
    return network


def pypsa_flow(network):
    network.lpf()
    tables = (network.lines, network.lines_t), (network.transformers, network.transformers_t)
    flows = [own.p0.iloc[0].reindex(table.index).fillna(0) for table, own in tables]
    return np.concatenate(flows), np.degrees(network.buses_t.v_ang.iloc[0]).to_dict()


def assert_agrees(result, flows, angles):
    """Each flow is within the stated bound. Returns the largest error, in MW."""
    assert result.status == "converged" and result.error_bound <= result.tol
    ours = np.array([own["mw"] for own in result.branches], float)
    assert not np.nan_to_num(flows[np.isnan(ours)]).any()
    errors = np.nan_to_num(np.abs(ours - np.nan_to_num(flows)))
    assert errors.max() <= result.mw_bound + ROUNDING * np.nanmax([1, *abs(flows)]), errors.max()
    found = np.array([result.angles[bus] for bus in angles], float)
    np.testing.assert_allclose(found, list(angles.values()), atol=1e-3)
    return float(errors.max())


def pypower_cases():
    """All that ship with it, but those with a negative reactance."""
    import pypower

    for module in pkgutil.iter_modules(pypower.__path__):
        if module.name.startswith("case") and module.name != "caseformat":
            grid = getattr(import_module(f"pypower.{module.name}"), module.name)()
            if grid["branch"][:, 3].min() > 0:
                yield module.name, grid


def stock_nets():
    import pandapower.networks

    for name, make in inspect.getmembers(pandapower.networks, inspect.isfunction):
        needs = (p for p in inspect.signature(make).parameters.values() if p.default is p.empty)
        is_plain = all(p.kind == p.VAR_KEYWORD for p in needs)
        is_net = make.__module__.startswith("pandapower.networks") and is_plain
        if is_net and len((net := make()).bus) <= 3000:
            yield name, net


def harmless_rows(grid):
    """The circuits whose loss leaves the grid whole."""
    ends = grid["branch"][:, :2].tolist()
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(map(tuple, ends)))))
    return [row for row, pair in enumerate(ends, 1) if frozenset(pair) not in bridges]


def outage_errors(grid, rows, flow=pypower_flow, **options):
    """Take out each row in turn, in one cluster."""
    with ohmesh.Cluster(grid, job="solve", **options) as cluster:
        branches = cluster.result().branches
        for row in rows:
            ends = branches[row - 1]["u"], branches[row - 1]["v"]
            cluster.unlink(*ends, row=row)
            yield assert_agrees(cluster.result(), *flow(without(grid, row)))
            cluster.link(*ends)


def _errors(trial):
    if trial == "pypower":
        for _, grid in pypower_cases():
            yield assert_agrees(ohmesh.solve(grid, **SIM), *pypower_flow(grid))
    elif trial == "random":
        for grid in map(random_case, range(200)):
            yield assert_agrees(ohmesh.solve(grid, **SIM), *pypower_flow(grid))
    elif trial == "pypsa":
        for network in map(random_network, range(20)):
            yield assert_agrees(ohmesh.solve(network, **SIM), *pypsa_flow(network))
    elif trial == "outages":
        cases = dict(pypower_cases())
        for grid in cases["case24_ieee_rts"], cases["case118"]:
            rows = harmless_rows(grid)
            yield from outage_errors(grid, rows, **SIM)
            yield from outage_errors(grid, Random(0).sample(rows, 10))
    else:
        for name, net in stock_nets():
            try:
                result = ohmesh.solve(net, **SIM)
            except ohmesh.InputError as error:
                assert "is negative" in str(error)
                print(f"{name} has a negative reactance")
            else:
                yield assert_agrees(result, *pandapower_flow(net, result.branches))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for trial in sys.argv[1:]:
        began, errors = time.monotonic(), list(_errors(trial))
        took = time.monotonic() - began
        print(f"{trial}: {len(errors)} agree, to {max(errors):.1e} MW, in {took:.0f} s", flush=True)
