import math
import random
import subprocess
import sys
from collections import Counter

import networkx as nx
import pytest
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load


def pairs(edges):
    return {frozenset(map(str, edge[:2])) for edge in edges}


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("ring:7", nx.cycle_graph(7)),
        ("path:1", nx.path_graph(1)),
        ("Path:5", nx.path_graph(5)),
        ("complete:6", nx.complete_graph(6)),
        ("star:6", nx.star_graph(5)),
        ("barbell:20", nx.barbell_graph(20, 0)),
        ("grid:3,4", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
        ("grid:4,1", nx.path_graph(4)),
        ("small-world:6,15", nx.complete_graph(6)),
        ("karate", nx.karate_club_graph()),
    ],
)
def test_a_generator_matches_networkx(spec, expected):
    graph = load(spec)
    assert graph.nodes == tuple(map(str, expected))
    assert len(graph.edges) == expected.number_of_edges()
    for u, v, weight in expected.edges(data="weight", default=1):
        assert graph.neighbours[str(u)][str(v)] == weight


def test_lesmis_keeps_its_names_as_labels():
    graph, expected = load("lesmis"), nx.les_miserables_graph()
    assert [graph.labels[str(i)] for i in range(77)] == list(expected)
    assert len(graph.edges) == 254
    for u, v, conductance in graph.edges:
        assert conductance == expected[graph.labels[u]][graph.labels[v]]["weight"]


def test_a_small_world_is_a_ring_with_uniform_chords():
    ring, chords = pairs(nx.cycle_graph(6).edges), Counter()
    for seed in range(900):
        edges = pairs(load("small-world:6,8", seed=seed).edges)
        assert len(edges) == 8 and ring < edges
        chords.update(edges - ring)
    # Each of the 9 chords is expected 200 times, with a standard deviation of 12.5.
    assert len(chords) == 9 and all(150 < count < 250 for count in chords.values())


def test_geometric_joins_exactly_the_close_points():
    rng = random.Random(3)
    points = [(rng.random(), rng.random()) for _ in range(80)]
    close = [(u, v) for v in range(80) for u in range(v) if math.dist(points[u], points[v]) <= 0.2]
    assert pairs(load("geometric:80,0.2", seed=3).edges) == pairs(close)


def test_generating_imports_no_heavy_library():
    code = (
        "import sys; from ohmesh.topologies import load; load('small-world:20,76'); "
        "load('geometric:9,0.5'); print({'networkx', 'scipy', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("smallworld:20,76", "did you mean small-world:N,EDGES"),
        ("karte", "did you mean karate"),
        ("zzz", "the generators are"),
        ("ring", "such as ring:12"),
        ("karate:3", "nothing after it"),
        ("ring:2", "at least 3"),
        ("path:-1", "positive whole number"),
        ("geometric:5,nan", "RADIUS"),
        ("small-world:5,11", "between 5 and 10"),
        ("complete:99999", "1,000,000 edges"),
        ("geometric:99999,0.5", "1,000,000 edges"),
        ("grid:99999999999,99999999999", "100,000 nodes"),
    ],
)
def test_a_bad_generator_is_refused_with_its_fix(spec, words):
    with pytest.raises(InputError, match=words):
        load(spec)
