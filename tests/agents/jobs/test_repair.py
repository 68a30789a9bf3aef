"""What a fault costs after convergence, and that mending never makes an answer wrong."""

from random import Random
from statistics import median

import networkx as nx
import numpy as np
import ohmesh
import pytest
from ohmesh.agents.jobs.resistances import repair
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.launcher.backends.sim.direct_network import DirectNetwork
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.topologies import load
from recovery import costs, spent
from truth import advance, as_networkx, assert_certified, public_file, random_graph, without


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("name", "reading"),
    [("bcspwr03.mtx", {}), ("branch.csv", {"weight": "X", "weight_is": "resistance"})],
)
def test_a_fault_on_a_real_grid_costs_a_tenth_of_a_solve(name, reading):
    shares = [share for _, share in costs(public_file(name), reading=reading)[1]]
    assert median(shares) <= 0.1 and max(shares) <= 1.5


@pytest.mark.system
def test_a_fault_on_a_small_grid_is_cheap_unless_repair_is_off():
    assert max(share for _, share in costs("grid:5,6", 10)[1]) < 0.2
    assert median(share for _, share in costs("grid:5,6", 5, no_repair=True)[1]) > 0.6


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_left_next_to_nothing(method):
    with ohmesh.Cluster("complete:4", backend="sim", rate="max", method=method) as cluster:
        first = cluster.result()
        cluster.unlink(0, 1)
        second = cluster.result()
    assert_certified(second, without(as_networkx(load("complete:4")), edges=[("0", "1")]))
    assert second.messages["method"] == first.messages["method"]


def test_the_resistance_phase_of_another_job_is_repaired():
    with ohmesh.Cluster("grid:3,4", backend="sim", job="gossip", tol=0.1) as cluster:
        first = cluster.result().resistance_phase["messages"]["method"]
        cluster.kill(5)
        assert cluster.result().resistance_phase["messages"]["method"] == first > 0


@pytest.mark.parametrize("action", ["unlink", "link"])
def test_a_stiff_edge_is_repaired(action):
    graph = as_networkx(load("grid:4,4"))
    graph.edges["5", "6"]["weight"] = 1e5
    with ohmesh.Cluster(graph, backend="sim", method="tree-cg") as cluster:
        first = cluster.result()
        getattr(cluster, action)(5, 6, *[1] * (action == "link"))
        second = cluster.result()
    graph.edges["5", "6"]["weight"] = 1
    assert_certified(second, without(graph, edges=[("5", "6")] * (action == "unlink")))
    assert second.messages["method"] == first.messages["method"]


def test_too_many_columns_are_left_to_the_method(monkeypatch):
    monkeypatch.setattr(repair, "MOST_COLUMNS", 3)
    result = ohmesh.resistances("grid:3,3", backend="sim", rate="max", faults=["5 kill 4"])
    assert_certified(result, without(as_networkx(load("grid:3,3")), ["4"]))


@pytest.mark.system
def test_a_second_fault_at_any_moment_of_a_repair_is_cheap_too():
    def cost(*faults):
        result = ohmesh.resistances("grid:4,4", backend="sim", rate="max", faults=faults)
        assert result.status == "converged"
        return spent(result)

    first = cost()
    for gap in np.arange(0.045, 0.075, 0.001):
        assert cost("5 unlink 0 1", f"{5 + gap} unlink 14 15") < 1.5 * first


def test_processes_repair_to_the_same_bits():
    options = {"rate": "max", "method": "tree-cg"}
    found = []
    for backend in ("sim", "process"):
        with ohmesh.Cluster("grid:3,3", backend=backend, **options) as cluster:
            cluster.result()
            cluster.unlink(0, 1)
            cluster.result()
            cluster.link(4, 5, 0.25)
            found.append(cluster.result())
    assert np.array_equal(found[0].resistance, found[1].resistance)
    assert spent(found[0]) == spent(found[1])


@pytest.mark.parametrize("seed", range(6))
def test_a_mended_tree_spans_its_component_and_stays_shallow(seed):
    random = Random(seed)
    graph = random_graph(random, 14, 0, 12)
    network = DirectNetwork(make_plan(graph, {"job": "gossip", "mixing": "classic", "tol": 0.9}))
    for _ in range(12):
        advance(network, random.choice([0.001, 0.004, 0.01, 1]))
        for node in random.sample(list(graph), 2):
            random.choice([network.kill, network.restart, network.restart])(node)
    advance(network, 20)
    nodes = {name: host.node for name, host in network.hosts.items() if host.node}
    forest = nx.Graph((v, n._discovery._parent or v) for v, n in nodes.items())
    for members in nx.connected_components(graph.subgraph(nodes)):
        assert all(nodes[v].outcome.n == len(members) for v in members)
        (root,) = (v for v in members if nodes[v]._discovery._parent is None)
        assert nx.node_connected_component(forest, root) == members
