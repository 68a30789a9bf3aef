"""A source's own coordinates are kept for drawing, and are never a reason to refuse it."""

import json

import networkx as nx
import pytest
from ohmesh.agents.protocol.settings import Settings
from ohmesh.launcher.model.plan import Keys, Plan
from ohmesh.topologies import load

PLACES = {"a": (1.5, 2.0), "b": (-3.0, 4.25)}
FLIPPED = {node: (x, -y) for node, (x, y) in PLACES.items()}


def pair(attributes):
    graph = nx.Graph()
    graph.add_edge("a", "b", weight=2)
    for node, (x, y) in PLACES.items():
        graph.nodes[node].update(attributes(x, y))
    return graph


def write_json(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph)))


def xy(x, y):
    return {"x": x, "y": y}


@pytest.mark.parametrize(
    ("suffix", "write", "attributes", "expected"),
    [
        ("graphml", nx.write_graphml, xy, PLACES),
        ("graphml", nx.write_graphml, lambda x, y: {"pos": f"{x},{y}!"}, PLACES),
        ("gexf", nx.write_gexf, xy, PLACES),
        ("gexf", nx.write_gexf, lambda x, y: {"viz": {"position": xy(x, y) | {"z": 0}}}, PLACES),
        ("gml", nx.write_gml, lambda x, y: {"pos": (x, y)}, PLACES),
        ("gml", nx.write_gml, lambda x, y: {"graphics": xy(x, y)}, FLIPPED),
        ("net", nx.write_pajek, xy, FLIPPED),
        ("json", write_json, lambda x, y: {"pos": [x, y]}, PLACES),
        ("json", write_json, lambda x, y: {"position": xy(x, y)}, FLIPPED),
    ],
)
def test_files(suffix, write, attributes, expected, tmp_path):
    write(pair(attributes), path := tmp_path / f"pair.{suffix}")
    graph = load(path)
    assert {graph.labels.get(v, v): xy for v, xy in graph._coordinates.items()} == expected


def test_degrees_are_squeezed_and_may_span_the_date_line():
    graph = nx.path_graph(2)
    graph.nodes[0].update(Longitude=179, Latitude=59)
    graph.nodes[1].update(Longitude=-179, Latitude=61)
    (x0, y0), (x1, y1) = load(graph)._coordinates.values()
    assert (x1 - x0, y1 - y0) == pytest.approx((1, 2))


@pytest.mark.parametrize("pos", ["noun", 3, (1,), (float("nan"), 1), (10**400, 1), {}, None])
def test_what_is_no_point_is_passed_over(pos):
    assert load(pair(lambda x, y: {"pos": pos}))._coordinates == {}


def test_generators():
    assert load("grid:2,3", unweighted=True)._coordinates["5"] == (2, -1)
    graph = load("geometric:30,0.3")
    again = nx.random_geometric_graph(graph.nodes, 0.3, pos=graph._coordinates)
    assert set(map(frozenset, again.edges)) == {frozenset(edge[:2]) for edge in graph.edges}


def test_the_run_folder_has_them_and_the_nodes_do_not():
    plan = Plan(load(pair(xy)), Settings())
    record = json.loads(json.dumps(plan.to_record("sim")))
    assert Plan.from_record(record).graph._coordinates == {"a": [1.5, 2], "b": [-3, 4.25]}
    del record["graph"]["coordinates"]
    assert Plan.from_record(record).graph._coordinates == {}
    addresses = dict.fromkeys(PLACES, "127.0.0.1:1")
    configs = plan.node_configs(Keys.generate(plan.graph), addresses, addresses)
    assert not any("4.25" in config.to_json() for config in configs.values())
