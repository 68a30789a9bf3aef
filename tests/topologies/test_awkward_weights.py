"""Negative and zero weights, repeats, unread grid tables, and matrices that are no Laplacians."""

import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import ohmesh
import pandas as pd
import pytest
from graph_samples import conductances, resistance
from ohmesh.launcher.commands.cli import main
from ohmesh.topologies import Edge, Graph, InputError, load
from scipy import sparse

TROUBLE = Path(__file__).parent / "trouble"
OHMS = {"weight_is": "resistance"}
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"


def text(content, **options):
    return load(io.StringIO(content), **options)


def said(graph):
    return " ".join(graph.notices)


@pytest.mark.parametrize(
    ("name", "flags", "ends", "expected", "notice"),
    [
        ("three-winding.m", "--negative absolute", "12", 0.13, "another network"),
        ("three-winding.m", "--negative drop", "13", 0.2, "Dropped 1 negative"),
        ("switch.m", "--zero-resistance 0.001", "13", 0.101, "no resistance"),
        ("block-comment.m", "", "13", 1, None),
        ("continued.m", "", "13", 1, None),
        ("pypsa-transformers.csv", "--weight x --weight-is resistance", "ac", 0.2, "'s_nom'"),
        (
            "streets.csv",
            "--weight length --weight-is resistance --repeats mirror",
            "12",
            75,
            "once",
        ),
        ("roundoff.csv", "", "14", 3, "rounding errors"),
        ("etx.csv", "--weight etx", "ac", 1.25, "'etx' was read as a conductance"),
        ("etx.csv", "--weight etx --weight-is conductance", "ac", 1.25, None),
    ],
)
def test_a_file_is_read_by_the_flags(capsys, name, flags, ends, expected, notice):
    assert main(["inspect", str(TROUBLE / name), *flags.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    graph = Graph(found["nodes"], [Edge(**edge) for edge in found["edges"]])
    assert resistance(graph, *ends) == pytest.approx(expected)
    assert notice in " ".join(found["notices"]) if notice else not found["notices"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("three-winding.m", 'negative="absolute"'),
        ("switch.m", "line 13.*zero_resistance"),
        ("dbm.csv", "no Laplacian has a zero diagonal"),
        ("normalized.csv", "normalized"),
    ],
)
def test_a_file_is_refused_with_the_cause(name, words):
    with pytest.raises(InputError, match=words):
        load(TROUBLE / name)
    assert len(load(TROUBLE / name, unweighted=True).components()) == 1


SIGNED = [("0", "1", 2.0), ("1", "2", -0.5), ("0", "2", 4.0), ("2", "3", 1.0), ("3", "4", 1.0)]
NETWORK = nx.Graph([(u, v, {"weight": w}) for u, v, w in SIGNED])
ADJACENCY = nx.to_numpy_array(NETWORK)
LAPLACIAN = np.diag(ADJACENCY.sum(1)) - ADJACENCY


@pytest.mark.parametrize(
    "source",
    [
        lambda: SIGNED,
        lambda: NETWORK,
        lambda: nx.to_pandas_edgelist(NETWORK),
        lambda: io.StringIO("\n".join(nx.generate_graphml(NETWORK))),
        lambda: io.StringIO("\n".join(nx.generate_edgelist(NETWORK, data=["weight"]))),
        lambda: Graph(tuple("01234"), tuple(Edge(*edge) for edge in SIGNED)),
        lambda: ADJACENCY,
        lambda: LAPLACIAN,
        lambda: -LAPLACIAN,
        lambda: sparse.csr_array(LAPLACIAN + np.diag([1, 0, 0, 0, 0])),
    ],
)
def test_a_negative_weight_in_any_source(source):
    with pytest.raises(InputError, match=r'-0\.5.*negative="absolute"'):
        load(source())
    rest = {"0 1": 2, "0 2": 4, "2 3": 1, "3 4": 1}
    for rule, expected in ("drop", rest), ("absolute", rest | {"1 2": 0.5}):
        graph = load(source(), negative=rule)
        assert conductances(graph) == expected
        assert "1 negative weight among 5" in said(graph) and "another network" in said(graph)


def test_a_dropped_branch_takes_no_part_in_a_mean_and_its_nodes_stay():
    graph = text("a b 2\na b -9\na b 4\nb c -1", negative="drop", repeats="mean")
    assert (graph.nodes, conductances(graph)) == (("a", "b", "c"), {"a b": 3})


@pytest.mark.parametrize(
    "source",
    [
        [("a", "b", 0), ("b", "c", 2)],
        pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "resistance": [-0.0, 2]}),
        Graph(tuple("abc"), (Edge("a", "b", 0), Edge("b", "c", 2))),
    ],
)
def test_zero_resistance_in_any_source(source):
    assert conductances(load(source, zero_resistance=0.25, **OHMS)) == {"a b": 4, "b c": 0.5}


def test_zero_resistance_says_when_it_does_not_apply():
    assert "changed nothing" in said(load([("a", "b", 0), ("b", "c", 2)], zero_resistance=1))
    assert "changed nothing" in said(load(abs(ADJACENCY), zero_resistance=1, **OHMS))


@pytest.mark.parametrize(
    "options",
    [
        *({"zero_resistance": value} for value in (0, -1, float("nan"), 1e-200, "small")),
        {"negative": "keep"},
        {"negative": "drop", "unweighted": True},
    ],
)
def test_a_bad_option_is_refused_by_its_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        load("ring:3", **options)


@pytest.mark.parametrize(
    ("repeats", "listed", "matrix", "market"),
    [
        ("sum", 12, 4, 9),
        ("mirror", 10, 4, 9),
        ("max", 5, 3, 6),
        ("min", 1, 1, 1),
        ("mean", 2.4, 2, 3),
    ],
)
def test_each_rule_for_repeats(repeats, listed, matrix, market):
    graph = text("a b 2\nb a 2.0000000000000004\nb a 2\na b 1\nb a 5\nb c 7", repeats=repeats)
    assert conductances(graph) == {"a b": pytest.approx(listed), "b c": 7}
    graph = load(np.array([[0, 1, 0], [3, 0, 7], [0, 7, 0]]), repeats=repeats)
    assert conductances(graph) == {"0 1": matrix, "1 2": 14 if repeats == "sum" else 7}
    graph = text(MARKET + "2 2 3\n2 1 1\n2 1 2\n2 1 6\n", repeats=repeats)
    assert conductances(graph) == {"1 2": market}


def test_repeated_negative_resistances_of_a_matrix_are_parallel():
    graph = text(MARKET + "3 3 3\n2 1 -2\n2 1 -2\n3 2 4\n", negative="absolute", **OHMS)
    assert conductances(graph) == {"1 2": 1, "2 3": 0.25}


CASE = (TROUBLE / "switch.m").read_text().partition("mpc.switch")[0]


@pytest.mark.parametrize(
    ("more", "notice"),
    [
        ("mpc.switch = [2 3 0 0 0 1000 1; 1 3 0 0 1 1000 0];", "2 of 3 edges as out of service"),
        ("mpc.switch = [2 3 1];", "missing: 'switch'"),
        ("mpc.line3p = [\n% id\n1 2 3 1 1 0.3];\nmpc.xfmr3p = [1 2 3];", "'line3p', 'xfmr3p'"),
        ("mpc.ne_branch = {\n'a' 2 3};", "'ne_branch'"),
        ("mpc.line3p = [\n];\nmpc.switch = [];\nmpc.gencost = [2 0 0];", None),
        ("#{\n%{\n%}\nmpc.switch = [2 3 0 0 1 1000 1];\n#}", None),
    ],
)
def test_a_table_of_connections_that_is_not_read_gets_a_notice(more, notice):
    graph = text(CASE + more)
    assert conductances(graph) == {"1 2": 10}
    assert notice in said(graph) if notice else not graph.notices


def test_a_case_dict_has_its_other_tables_treated_alike():
    case = {"bus": [[1, 3], [2, 1], [3, 1]], "branch": [[1, 2, 0, 0.5, *[0] * 6, 1]]}
    case |= {"switch": [[2, 3, 0, 0, 1, 9, 1]], "dcline": np.ones((1, 17)), "line3p": [[1, 2, 3]]}
    graph = load(case, zero_resistance=0.25)
    assert conductances(graph) == {"1 2": 2, "2 3": 4}
    assert "DC lines" in said(graph) and "missing: 'line3p'" in said(graph)


def test_a_networkx_graph_from_pandapower_names_its_reactances():
    graph = nx.MultiGraph()
    graph.add_edge(0, 1, key=("trafo", 0), weight=0.0, path=1, x_pu=0.004)
    graph.add_edge(1, 2, key=("line", 0), weight=4.0, path=1, x_pu=0.002)
    with pytest.raises(InputError, match="kilometres"):
        load(graph)
    result = ohmesh.resistances(
        graph, weight="x_pu", backend="sim", rate="max", method="cg", **OHMS
    )
    assert result.between(0, 2) == pytest.approx(0.006)


@pytest.mark.parametrize("diagonal", [[0, 0, 0], [-30, -30, -30], [np.nan] * 3, [0, 200, 0]])
def test_negative_levels_are_no_laplacian(diagonal):
    levels = np.diag(diagonal) - np.array([[0, 50, 90], [50, 0, 60], [90, 60, 0]])
    with pytest.raises(InputError, match="no Laplacian"):
        load(levels)
    assert conductances(load(levels, negative="absolute")) == {"0 1": 50, "0 2": 90, "1 2": 60}


def test_other_normalized_laplacians():
    graph = nx.star_graph(4)
    graph.add_node(5)
    with pytest.raises(InputError, match="normalized"):
        load(nx.normalized_laplacian_matrix(graph).toarray().round(3))
    nearly_regular = nx.complete_graph(5)
    nearly_regular.edges[0, 1]["weight"] = 1.01
    laplacian = nx.laplacian_matrix(nx.star_graph(4)).toarray()
    for matrix in nx.normalized_laplacian_matrix(nearly_regular), laplacian / laplacian.diagonal():
        with pytest.raises(InputError, match="normalized"):
            load(matrix, repeats="max")
        assert load(matrix, repeats="max", weight_is="conductance").edges


def test_a_grounded_laplacian_with_both_signs_is_refused():
    matrix = LAPLACIAN + np.eye(5)
    with pytest.raises(InputError, match="grounded Laplacian"):
        load(matrix, negative="drop")
    assert conductances(load(matrix, negative="drop", weight_is="conductance")) == {"1 2": 0.5}
    assert len(load(-matrix, negative="drop").edges) == 4


@pytest.mark.parametrize("laplacian", [True, False])
def test_the_rounding_errors_of_a_computed_matrix_are_no_edges(laplacian):
    path = nx.path_graph(8)
    exact = (nx.laplacian_matrix if laplacian else nx.adjacency_matrix)(path).toarray()
    noise = np.random.default_rng(0).normal(0, 1e-16, exact.shape)
    graph = load(exact + noise)
    assert conductances(graph) == pytest.approx(conductances(load(path)))
    assert "rounding errors" in said(graph)


def test_a_weak_link_is_no_rounding_error():
    matrix = np.array([[0, 1, 0], [1, 0, 1e-13], [0, 1e-13, 0]])
    assert not load(matrix).notices
    matrix[0, 2] = -1e-18
    assert conductances(load(matrix)) == {"0 1": 1, "1 2": 1e-13}
    matrix[0, 2] = -1e-15
    with pytest.raises(InputError, match="weak link or a rounding error"):
        load(matrix)
    assert conductances(load(matrix, negative="drop")) == {"0 1": 1, "1 2": 1e-13}
