"""The spanning tree, and the ids that only some programs pay for."""

from random import Random

import networkx as nx
import ohmesh
import pytest
from ohmesh.launcher.backends.sim.direct_network import DirectNetwork
from ohmesh.launcher.cluster.planning import make_plan
from truth import advance, random_graph


async def nothing(node):
    pass


@pytest.mark.parametrize("seed", range(8))
def test_the_first_tree_is_breadth_first_from_the_least_id(seed):
    random = Random(seed)
    graph = random_graph(random, 40, 0, random.choice([0, 3, 40]))
    network = DirectNetwork(make_plan(graph, {"job": "algorithm", "algorithm": nothing}))
    advance(network, 5)
    depth = nx.shortest_path_length(graph, min(graph, key=int))
    for name, host in network.hosts.items():
        nearer = [other for other in graph[name] if depth[other] < depth[name]]
        assert host.node._discovery._parent == min(nearer, key=int, default=None)
        assert (host.node.outcome.status, host.node.outcome.n) == ("finished", 40)


@pytest.mark.parametrize("graph", ["ring:1100", "grid:33,34"])
def test_doing_nothing_costs_a_node_few_messages(graph):
    result = ohmesh.run(graph, nothing, backend="sim")
    sent = sum(result.messages[kind] for kind in ("method", "overhead", "heartbeat"))
    assert result.status == "finished" and sent < 200 * len(result.nodes)


def test_members_are_gathered_for_code_that_names_them_or_reaches_for_them(monkeypatch):
    monkeypatch.setattr("ohmesh.agents.jobs.algorithm.job.FEW_MEMBERS", 2)

    async def names(node):
        await node.settled(0, ids=list(node.members))

    async def reaches(node, rest="bers"):
        ids = getattr(node, "mem" + rest) if node.id == "3" else []
        await node.settled(0, ids=list(ids))

    everyone = list(map(str, range(12)))
    for main, epochs in (names, 1), (reaches, 2):
        result = ohmesh.run("ring:12", main, backend="sim")
        assert (result.status, result.outputs["3"]["ids"]) == ("converged", everyone)
        assert max(row["epoch"] for row in result.history) == epochs
