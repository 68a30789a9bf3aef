"""Objects of pandapower, PyPSA, PYPOWER and igraph, against each library's own answers."""

from importlib.resources import files
from itertools import combinations

import networkx as nx
import numpy as np
import ohmesh
import pytest
from graph_samples import conductances, resistance
from ohmesh.topologies import InputError, load

pytestmark = pytest.mark.system


def test_igraph_keeps_names_parallel_edges_and_isolated_vertices():
    igraph = pytest.importorskip("igraph")
    graph = igraph.Graph(n=4, edges=[(0, 1), (0, 1), (1, 2)])
    graph.es["weight"], graph.es["key"] = [1, 3, -2], [0, 0, 0]
    with pytest.raises(InputError, match='negative="absolute"'):
        load(graph)
    assert conductances(load(graph, negative="absolute")) == {"0 1": 4, "1 2": 2}
    graph.vs["name"] = ["3", "2", "1", "0"]
    named = load(graph, negative="drop", repeats="min")
    assert (named.nodes, named.edges) == (("3", "2", "1", "0"), (("3", "2", 1),))
    graph.vs["name"] = ["a", "a", "b", None]
    assert load(graph, unweighted=True).labels == {"0": "a", "1": "a", "2": "b"}
    both_ways = nx.DiGraph([("a", "b"), ("b", "a")])
    assert conductances(load(igraph.Graph.from_networkx(both_ways))) == {"a b": 1}


def test_ieee300_needs_a_rule_for_its_series_capacitor():
    case = pytest.importorskip("pypower.case300").case300()
    with pytest.raises(InputError, match='negative="absolute"'):
        load(case)
    graph = load(case, negative="absolute")
    truth = nx.MultiGraph()
    for row in case["branch"]:
        truth.add_edge(f"{row[0]:.0f}", f"{row[1]:.0f}", weight=1 / abs(row[3] * (row[8] or 1)))
    assert len(graph.nodes) == 300 and "another network" in graph.notices[0]
    assert not any("not read" in notice for notice in graph.notices)
    for u, v, conductance in graph.edges:
        assert conductance == pytest.approx(sum(e["weight"] for e in truth[u][v].values()))
    assert len(graph.edges) == nx.Graph(truth).number_of_edges()


def test_pypsa_agrees_with_its_linear_power_flow():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", ["a", "b", "c", "d"], v_nom=[380, 380, 110, 110])
    network.add("Line", "ab", bus0="a", bus1="b", type="Al/St 240/40 4-bundle 380.0", length=90)
    network.add("Line", "cd", bus0="c", bus1="d", x=8)
    network.add("Line", "dc", bus0="d", bus1="c", x=8)
    network.add("Line", "off", bus0="a", bus1="b", x=1, active=False)
    network.add("Transformer", "bc", bus0="b", bus1="c", x=0.1, s_nom=100, tap_ratio=1.1)
    network.add("Transformer", "ad", bus0="a", bus1="d", x=0.1, s_nom=1000)
    network.add("Link", "hvdc", bus0="a", bus1="c")
    network.add("Generator", "in", bus="a", control="Slack")
    network.add("Load", "out", bus="c", p_set=1)
    before = network.lines.copy()
    graph = load(network)
    assert network.lines.equals(before)
    assert "1 of 6" in graph.notices[0] and "links" in graph.notices[1]
    result = ohmesh.resistances(network, backend="sim", rate="max", method="cg")
    network.lpf()
    angles = network.buses_t.v_ang.iloc[0]
    assert resistance(graph, "a", "c") == pytest.approx(angles["a"] - angles["c"], rel=1e-9)
    assert result.between("a", "c") == pytest.approx(angles["a"] - angles["c"], rel=1e-5)


def test_pypsa_lines_between_dc_buses_have_their_resistance():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", ["a", "b"], v_nom=2, carrier="DC")
    network.add("Line", "ab", bus0="a", bus1="b", r=8)
    assert conductances(load(network)) == {"a b": 0.5}


def test_pandapowers_14_bus_net_agrees_with_the_example():
    net = pytest.importorskip("pandapower.networks").case14()
    graph, example = load(net), load(files("ohmesh.topologies") / "examples" / "ieee14.m")
    assert len(graph.nodes) == 14 and not graph.notices
    for u, v in combinations(range(14), 2):  # pandapower counts from 0
        expected = resistance(example, str(u + 1), str(v + 1)) * net.sn_mva / 100
        assert resistance(graph, str(u), str(v)) == pytest.approx(expected, rel=1e-9)


def test_pandapower_agrees_with_its_dc_power_flow():
    """The net has switches of each kind, a three-winding transformer and an impedance."""
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").example_multivoltage()
    net.bus.loc[net.bus.index[-1], "in_service"] = False
    for table in net.load, net.sgen, net.gen, net.shunt, net.xward:
        table["in_service"] = False
    for table, column in (net.trafo, "shift_degree"), (net.trafo3w, "shift_mv_degree"):
        table[column] = 0.0
    net.trafo3w["shift_lv_degree"] = 0.0
    before = net.switch.copy()
    with pytest.raises(InputError, match="zero_resistance"):
        load(net, negative="absolute")
    graph = load(net, zero_resistance=1e-11)
    assert net.switch.equals(before) and net.ext_grid.in_service.all()
    assert graph.nodes == (*map(str, net.bus.index), "trafo3w 0")
    assert len(graph.components()) == 2
    slack = net.ext_grid.bus.iloc[0]
    drain = pandapower.create_load(net, slack, p_mw=net.sn_mva)
    for bus in net.trafo3w.mv_bus.iloc[0], net.trafo3w.lv_bus.iloc[0], *net.bus.index[[34, 42, 52]]:
        net.load.loc[drain, "bus"] = bus
        pandapower.rundcpp(net)
        drop = np.radians(net.res_bus.va_degree[slack] - net.res_bus.va_degree[bus])
        assert resistance(graph, str(slack), str(bus)) == pytest.approx(drop, rel=1e-4)


def test_a_pandapower_net_needs_no_source_and_its_dc_lines_get_a_notice():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network(sn_mva=10)
    for index in 7, 3, 20:
        pandapower.create_bus(net, 10, index=index, name=f"bus {index}")
    pandapower.create_line_from_parameters(net, 7, 3, 4, 0.1, 0.5, 0, 1, parallel=2)
    pandapower.create_dcline(net, 3, 20, 1, 0, 0, 1, 1)
    graph = load(net)
    assert graph.edges == (("7", "3", pytest.approx(10)),)
    assert graph.labels["20"] == "bus 20" and "'dcline'" in graph.notices[0]
