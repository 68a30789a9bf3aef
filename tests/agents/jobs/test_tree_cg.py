"""tree-cg: its tree against Kruskal's, its answers against NetworkX, its messages against cg's."""

from random import Random

import networkx as nx
import numpy as np
import pytest
from ohmesh.agents.jobs.resistances.methods.max_spanning_tree import HeavyTree
from ohmesh.agents.jobs.resistances.methods.tree_cg import TreeConjugateGradients
from ohmesh.agents.protocol.epochs import neighbourhood
from ohmesh.agents.protocol.wire import MAX_BODY_BYTES
from ohmesh.launcher import gossip, resistances
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.jobs.resistances.forecast import forecast
from ohmesh.topologies import load
from truth import (
    as_networkx,
    assert_certified,
    networkx_resistances,
    precise_resistances,
    public_file,
    random_graph,
    relative_error,
)

slow = pytest.mark.slow
pytestmark = pytest.mark.timeout(900)


def solve(graph, method="tree-cg", **options):
    return resistances(graph, method=method, backend="sim", rate="max", **options)


def sent(counts):
    return counts["method"] + counts["overhead"]


def feeder(seed, reach, loops, span, n=120):
    """Each node hangs on one of the `reach` before it, and a loop skips up to `span` nodes."""
    random = Random(seed)
    graph = nx.Graph((k, random.randrange(max(0, k - reach), k)) for k in range(1, n))
    while len(graph.edges) < n - 1 + loops:
        u = random.randrange(n - 2)
        graph.add_edge(u, min(n - 1, u + random.randint(2, span)))
    stiff = random.sample(list(graph.edges), len(graph.edges) // 5)
    for edge in graph.edges:
        graph.edges[edge]["weight"] = random.uniform(0.5, 2) * (1e5 if edge in stiff else 1)
    return nx.relabel_nodes(graph, dict(enumerate(map(str, random.sample(range(n), n)))))


@pytest.fixture
def builders(monkeypatch):
    """Each node's HeavyTree, of its latest epoch."""
    found, make = {}, HeavyTree.__init__

    def noted(self, shallow):
        make(self, shallow)
        found[shallow.net.id] = self

    monkeypatch.setattr(HeavyTree, "__init__", noted)
    return found


@pytest.mark.parametrize("seed", range(24))
def test_the_nodes_build_a_spanning_tree_of_greatest_weight(seed, builders, monkeypatch):
    async def build_first(self):
        await prepare(self)
        while self.heavy.tree is None:
            await self.heavy.step()

    prepare = TreeConjugateGradients.prepare
    monkeypatch.setattr(TreeConjugateGradients, "prepare", build_first)
    random = Random(seed)
    n = random.randint(2, 24)
    graph = random_graph(random, n, [0, 3, 12][seed % 3], random.randint(0, 2 * n))
    if seed % 2:  # many ties
        for *_, edge in graph.edges(data=True):
            edge["weight"] = random.randint(1, 3)
    assert solve(graph, tol=0.1).status == "converged"

    trees = {node: builder.tree for node, builder in builders.items()}
    up = {(v, t.net.neighbours[t.parent]) for v, t in trees.items() if t.parent is not None}
    assert up == {(t.net.neighbours[j], v) for v, t in trees.items() for j in t.children}
    built = graph.edge_subgraph(up)
    assert len(built) == n == len(up) + 1 and nx.is_tree(built)
    ours, kruskals = (
        sorted(weight for *_, weight in tree.edges(data="weight"))
        for tree in (built, nx.maximum_spanning_tree(graph))
    )
    assert ours == kruskals


def test_no_tree_is_built_for_an_answer_that_is_certified_already(monkeypatch):
    epochs, step = set(), HeavyTree.step

    async def noted(self):
        epochs.add(self._net.epoch)
        await step(self)

    monkeypatch.setattr(HeavyTree, "step", noted)
    graph = random_graph(Random(0), 12, 2, 8)
    graph.add_edge("0", "faint", weight=1)
    graph.add_edge("1", "faint", weight=1e-12)
    result = solve(graph, faults=["1 cut 1 faint"])
    assert result.status == "converged" and len(result.edges) == len(graph.edges) - 1
    assert epochs == {1}


@pytest.mark.parametrize(
    ("seed", "reach", "loops", "span"),
    [
        (0, 4, 4, 120),
        *(
            pytest.param(seed, reach, loops, span, marks=slow)
            for seed, reach in enumerate((1, 2, 8, 120), start=1)
            for loops, span in ((0, 2), (3, 120), (10, 4))
        ),
    ],
)
def test_a_stiff_feeder_takes_at_most_40_000_messages(seed, reach, loops, span):
    graph = feeder(seed, reach, loops, span)
    result = solve(graph)
    assert result.status == "converged"
    error = relative_error(result.resistance, networkx_resistances(graph))
    assert error <= result.error_bound + 1e-8  # NetworkX's own rounding, with such weights
    assert sent(result.messages) <= 40_000
    assert 0.5 < forecast(load(graph), 1e-6)["tree-cg"].messages / result.messages["method"] < 2


@slow
def test_a_real_grid_takes_under_half_of_cgs_messages():
    graph = load(public_file("494_bus.mtx"))
    result = solve(graph)
    assert_certified(result, as_networkx(graph))
    assert sent(result.messages) < sent(solve(graph, "cg").messages) / 2


EASY_FOR_CG = {
    **{name: name for name in ("path:2", "path:3", "ring:4", "ring:15", "complete:9", "star:12")},
    **{name: name for name in ("barbell:6", "grid:4,5", "small-world:20,76", "karate")},
    "hypercube": nx.convert_node_labels_to_integers(nx.hypercube_graph(4)),
    "petersen": nx.petersen_graph(),
    **{f"weighted {n}": random_graph(Random(n), n, 1, n * n) for n in range(3, 9)},
}


@pytest.mark.parametrize("name", EASY_FOR_CG)
def test_it_never_takes_twice_cgs_messages(name):
    graph = load(EASY_FOR_CG[name])
    result, plain = solve(graph), solve(graph, "cg")
    assert_certified(result, as_networkx(graph))
    assert result.wakeups <= plain.wakeups
    assert sent(result.messages) <= 2 * sent(plain.messages)


@pytest.mark.parametrize("decades", [12, 40, 190])
@pytest.mark.parametrize("seed", range(6))
def test_weights_far_apart_end_in_a_true_bound(seed, decades):
    random = Random(seed)
    graph = random_graph(random, 7, decades, random.randint(0, 6))
    result = solve(graph)
    assert result.status in ("converged", "stalled")
    assert relative_error(result.resistance, precise_resistances(graph)) <= result.error_bound


def test_stiff_pairs_on_links_too_faint_for_float64_stall_and_do_not_overflow():
    powers = {"01": 28, "02": -54, "03": -83, "15": -66, "16": -54, "23": 2, "34": 66, "56": -81}
    graph = nx.Graph((u, v, {"weight": 2 * 10.0**power}) for (u, v), power in powers.items())
    assert solve(graph).status == "stalled"


def test_the_largest_message_fits_at_max_nodes(monkeypatch):
    sizes, send = [], neighbourhood.Neighbourhood.send

    def noted(self, j, kind, body, tick=0.0):
        sizes.append(len(body))
        send(self, j, kind, body, tick)

    monkeypatch.setattr(neighbourhood.Neighbourhood, "send", noted)
    solve(random_graph(Random(0), 12, 2, 6), tol=1e-20)
    rows, rest = divmod(max(sizes), 12)
    assert 8 * (rows * TreeConjugateGradients.max_nodes + rest) <= MAX_BODY_BYTES


def test_processes_give_the_simulators_bits(builders):
    graph = random_graph(Random(0), 12, 4, 8)
    simulated, real = solve(graph), resistances(graph, method="tree-cg")
    assert all(b.tree and b.tree is not b._shallow for b in builders.values())  # by Borůvka
    assert real.pinv.tobytes() == simulated.pinv.tobytes()
    assert (real.error_bound, sent(real.messages)) == (
        simulated.error_bound,
        sent(simulated.messages),
    )


def test_it_is_the_default_where_resistances_are_a_first_phase():
    fit = {"data": {"node": [0, 1], "y": [1, 2], "x": [2, 1]}, "target": "y"}
    methods = [make_plan("path:2", job).settings.method for job in ({}, {"job": "gossip"}, fit)]
    assert methods == ["accelerated", "tree-cg", "tree-cg"]


@slow
def test_default_gossip_on_a_barbell_sends_a_third_of_classics_messages():
    default, classic = (
        gossip("barbell:20", backend="sim", rate="max", **options)
        for options in ({}, {"mixing": "classic"})
    )
    assert np.allclose(list(default.values.values()), list(classic.values.values()), atol=1e-3)
    both_phases = sent(default.messages) + sent(default.resistance_phase["messages"])
    print(sent(default.resistance_phase["messages"]), both_phases, sent(classic.messages))
    assert both_phases <= sent(classic.messages) / 3
