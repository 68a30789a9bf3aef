"""Names that are one node's id and another's label; several grounds; tables of pairs."""

import json

import networkx as nx
import numpy as np
import ohmesh
import pytest
from ohmesh import InputError
from power_grids import SIM
from truth import ohmesh as command

EDGES = [(1, 2, 1), (2, 3, 2), (3, 4, 4), (4, 5, 8), (5, 1, 1)]


@pytest.fixture
def numbered(tmp_path):
    """NetworkX saves the nodes 1 to 5 as labels, beside the ids 0 to 4."""
    graph = nx.Graph()
    graph.add_weighted_edges_from(EDGES)
    nx.write_gml(graph, path := tmp_path / "numbered.gml")
    return path


def first_flow(result):
    return result.edges[0]["flows"][0]


def test_such_a_name_is_refused_until_names_settles_it(numbered):
    for values in {2: 10, 3: -4}, {"2.0": 10}:
        with pytest.raises(InputError, match='names="id" or names="label"'):
            ohmesh.solve(numbered, values, **SIM)
    by_label = ohmesh.solve(numbered, {2: 10, 3: -4}, 1, names="label", **SIM)
    assert first_flow(by_label) == pytest.approx(-4.608696)
    by_id = ohmesh.solve(numbered, {2: 10, 3: -4}, 1, names="id", **SIM)
    assert first_flow(by_id) == pytest.approx(0.6956522)
    spelled = ohmesh.solve(numbered, {"label:2": 10, "id:2": -4}, "label:1", **SIM)
    assert first_flow(spelled) == first_flow(by_label)


def test_a_result_and_its_faults_keep_to_the_names(numbered, tmp_path):
    out = tmp_path / "run"
    ohmesh.resistances(numbered, names="label", faults=["1 unlink 2 3"], out=out, **SIM)
    assert ohmesh.load_result(out).between(1, 2) == pytest.approx(1)
    again = ohmesh.resistances(numbered, names="label", faults=out / "faults.txt", **SIM)
    assert again.lost_edges == [["1", "2"]]
    with pytest.raises(InputError, match="'id:1' or 'label:1'"):
        ohmesh.resistances(numbered, **SIM).between(1, 3)


def test_a_label_that_several_nodes_bear_is_no_rival():
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, {0: 1, 1: 0, 2: 0, 3: 1}, "label")
    assert ohmesh.solve(graph, pairs=[(0, 1)], **SIM).between(0, 1) == pytest.approx(1)


def test_a_graph_with_the_same_labels_is_annotated_by_id():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: 1, 1: 2, 2: 0}, "label")
    graph[0][1]["weight"], graph[1][2]["weight"] = 1, 4
    assert ohmesh.resistances(graph, **SIM).annotate(graph)[1][2]["resistance"] == pytest.approx(
        0.25, rel=1e-5
    )


def test_each_component_may_have_a_ground(tmp_path):
    (graph := tmp_path / "islands.txt").write_text("1 2 1\n3 4 1\n4 5 1\n")
    (values := tmp_path / "islands.csv").write_text("node,MW\n2,-5\n5,-9\n")
    flags = "--values", values, "--ground", 1, "--ground", 3, "--backend", "sim", "--json"
    found = json.loads(command("solve", graph, *flags).stdout)
    assert [edge["flows"][0] for edge in found["edges"]] == pytest.approx([5, 9, 9])
    assert (found["grounds"], found["notices"]) == (["1", "3"], [])
    with pytest.raises(InputError, match="'3', '5' are in one component"):
        ohmesh.solve(graph, values, [1, 3, 5], **SIM)
    joined = ohmesh.solve(graph, values, (1, 3), faults=["1 link 2 4"], **SIM)
    assert joined.status == "failed" and "two grounds" in joined.reason


def test_a_tuple_may_be_one_ground():
    result = ohmesh.solve(nx.grid_2d_graph(1, 2), {(0, 1): 2}, (0, 0), **SIM)
    assert result.potentials[0, 1] == [pytest.approx(2)]


@pytest.mark.parametrize("job", ["solve", "run"])
def test_pairs_come_from_a_file(job, tmp_path):
    (graph := tmp_path / "grid.txt").write_text("".join(f"{u} {v} {w}\n" for u, v, w in EDGES))
    (pairs := tmp_path / "pairs.txt").write_text("1 3\n2 5\n")
    flags = "--pair", 1, 2, "--pairs", pairs, "--backend", "sim", "--json"
    found = json.loads(command(job, graph, *flags).stdout)["pairs"]
    assert [own["resistance"] for own in found] == pytest.approx(
        [0.652174, 0.717391, 0.608696], 1e-5
    )


def test_an_array_file_is_refused_if_numbered_nodes_come_in_another_order(tmp_path):
    np.save(path := tmp_path / "b.npy", [0, 3.5, -2, 0, 0])
    assert first_flow(ohmesh.solve(EDGES, path, 1, **SIM)) == pytest.approx(-1.326087)
    with pytest.raises(InputError, match="could follow the nodes' numbers"):
        ohmesh.solve(EDGES[::-1], path, 1, **SIM)


def test_a_table_is_not_read_partly_by_id_and_partly_by_label(numbered, tmp_path):
    ohmesh.resistances(numbered, names="label", out=tmp_path / "run", **SIM)
    edges = tmp_path / "run" / "edges.csv"
    for given in (
        {"pairs": edges},
        {"pairs": [(0, 2)]},
        {"values": {0: 1, 2: -1}},
        {"values": {"bus": [0, 2], "p": [1, -1]}},
    ):
        with pytest.raises(InputError, match="seem to be named by id"):
            ohmesh.solve(numbered, names="label", **given, **SIM)
    with pytest.raises(InputError, match="seem to be named by label"):
        ohmesh.solve(numbered, pairs=[(2, 5)], names="id", **SIM)
    assert len(ohmesh.solve(numbered, pairs=edges, names="id", **SIM).pairs) == 5


def test_a_result_s_fields_go_by_id(numbered):
    found = ohmesh.solve(numbered, {"id:0": 1, 2: -1}, names="label", **SIM).potentials
    assert found[2] == found["2"] != found["label:2"] == found["1"]
