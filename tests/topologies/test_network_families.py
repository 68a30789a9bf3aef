"""The generators torus, hypercube, exponential, regular and random."""

import networkx as nx
import pytest
from ohmesh.topologies import InputError, load


def pairs(edges):
    return sorted(tuple(sorted(map(int, edge[:2]))) for edge in edges)


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        *(
            (f"torus:{r},{c}", nx.grid_2d_graph(r, c, periodic=True))
            for r, c in [(3, 5), (2, 4), (1, 3), (2, 2), (1, 1)]
        ),
        ("hypercube:1", nx.path_graph(2)),
        ("hypercube:4", nx.hypercube_graph(4)),
        ("exponential:1", nx.empty_graph(1)),
        ("exponential:2", nx.path_graph(2)),
        ("exponential:16", nx.circulant_graph(16, [1, 2, 4, 8])),
        ("exponential:21", nx.circulant_graph(21, [1, 2, 4, 8, 16])),
        ("regular:5,4", nx.complete_graph(5)),
        ("random:5,1", nx.complete_graph(5)),
        ("random:5,0.999999999", nx.complete_graph(5)),
        ("random:5,1e-320", nx.empty_graph(5)),
    ],
)
def test_a_family_agrees_with_networkx(spec, truth):
    graph, truth = load(spec), nx.convert_node_labels_to_integers(truth, ordering="sorted")
    assert (len(graph.nodes), pairs(graph.edges)) == (len(truth), pairs(truth.edges))


@pytest.mark.parametrize("degree", [1, 3, 17])
def test_a_regular_graph_has_one_degree_and_follows_the_seed(degree):
    spec = f"regular:20,{degree}"
    assert [len(others) for others in load(spec).neighbours.values()] == [degree] * 20
    assert load(spec, seed=1) == load(spec, seed=1) != load(spec, seed=2)


def test_every_pair_of_a_random_graph_is_as_likely():
    drawn = [pair for seed in range(500) for pair in pairs(load("random:5,0.3", seed=seed).edges)]
    for pair in nx.complete_graph(5).edges:
        assert drawn.count(pair) == pytest.approx(150, abs=41)  # four standard deviations


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("regular:5,3", "even"),
        ("regular:4,4", "less than N"),
        ("random:5,1.5", "at most 1"),
        ("hypercube:99999999999", "limit"),
        ("exponential:100000", "limit"),
        ("random:100000,0.5", "limit"),
        ("regular:100000,50", "limit"),
        ("torus:1000,1000", "limit"),
    ],
)
def test_an_impossible_graph_is_refused(spec, words):
    with pytest.raises(InputError, match=words):
        load(spec)


def test_a_file_with_a_familys_bare_name_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "random").write_text("a b 2\n")
    assert load("random").edges == (("a", "b", 2),)
