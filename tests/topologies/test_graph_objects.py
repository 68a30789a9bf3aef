from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from ohmesh.topologies import Edge, Graph, InputError
from ohmesh.topologies.loading import load
from scipy import sparse

ADJACENCY = np.array([[0, 2, 0], [2, 0, 0], [0, 0, 0]])


def weighted(value, kind=nx.Graph):
    return kind([("a", "b", {"weight": value})])


@pytest.mark.parametrize(
    "matrix",
    [
        ADJACENCY,
        ADJACENCY.tolist(),
        ADJACENCY.astype(np.uint8),
        ADJACENCY * Fraction(1),
        np.diag([2, 2, 0]) - ADJACENCY,
        sparse.csr_matrix(ADJACENCY),
        sparse.coo_array(([1, 1, 2, 0], ([0, 0, 1, 2], [1, 1, 0, 1])), shape=(3, 3)),
    ],
)
def test_a_matrix_counts_from_zero_and_keeps_isolated_nodes(matrix):
    graph = load(matrix)
    assert (graph.nodes, graph.edges) == (("0", "1", "2"), (Edge("0", "1", 2),))


@pytest.mark.parametrize("value", [2, "2", np.float32(2), Fraction(2), Decimal(2)])
def test_any_real_number_is_a_weight(value):
    (edge,) = load(weighted(value)).edges
    assert edge.conductance == 2 and type(edge.conductance) is float


def test_parallel_edges_add_but_the_two_halves_of_a_directed_edge_do_not():
    edges = [(1, 2, {"weight": 3}), (2, 1, {"weight": 3})]
    assert load(nx.MultiGraph(edges)).edges == (Edge("1", "2", 6),)
    assert load(nx.DiGraph(edges)).edges == (Edge("1", "2", 3),)


def test_networkx_order_labels_and_resistances_are_kept():
    source = nx.Graph()
    source.add_node((0, 1), label="corner")
    source.add_edge("b", "a", Resistance=4)
    graph = load(source)
    assert graph.nodes == ("(0, 1)", "b", "a") and graph.labels == {"(0, 1)": "corner"}
    assert graph.edges == (Edge("b", "a", 0.25),)
    assert graph.weights == "'Resistance', read as resistances"


def test_a_generator_s_weights_can_be_resistances():
    assert load("karate", weight_is="resistance").neighbours["0"]["1"] == 1 / 4


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (nx.Graph(), "empty"),
        ([], "empty"),
        (nx.Graph([(1, "1")]), "two nodes have the id '1'"),
        (nx.Graph([("", "a")]), "id is empty"),
        (nx.Graph([("\udc80", "a")]), "UTF-8"),
        (weighted(np.complex128(1j)), "real number"),
        (weighted(10**400), "real number"),
        (weighted([1]), "real number"),
        (weighted(float("inf")), "finite"),
        (weighted(None), "--missing-weight"),
        ([[0, 1], [1]], "equal length"),
        ([[0, 1], [1, 2], [2, 3]], "square.*list of tuples"),
        ([[0, 1], [2, 0]], "not symmetric"),
        ([[0, np.nan], [1, 0]], "finite"),
        (ADJACENCY * 1j, "real numbers"),
        (sparse.coo_array((10**9, 10**9)), "100,000 nodes"),
        (42, "from a value of type int"),
        (Graph(("a",), (Edge("a", "b", 1),)), "both ends"),
        (Graph(("a", "b"), (Edge("a", "b", 1), Edge("b", "a", 1))), "each pair once"),
        (Graph(("a", "b"), (Edge("a", "b", 0),)), "outside"),
    ],
)
def test_a_bad_object_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        load(source)


class Frame:
    """The part of a pandas DataFrame that the reader uses."""

    def __init__(self, columns, index):
        self.columns, self.index = columns, index

    def __array__(self, dtype=None, copy=None):
        return ADJACENCY


@pytest.mark.parametrize("index", [["a", "b", "c"], range(3)])
def test_a_data_frame_names_the_nodes(index):
    graph = load(Frame(["a", "b", "c"], index))
    assert (graph.nodes, graph.edges) == (("a", "b", "c"), (Edge("a", "b", 2),))


def test_a_data_frame_with_its_rows_in_another_order_is_refused():
    with pytest.raises(InputError, match="same order"):
        load(Frame(["a", "b", "c"], ["b", "a", "c"]))
