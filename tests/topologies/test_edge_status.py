"""A status, and a number of circuits, mean the same in every source of edges."""

import io
import json

import networkx as nx
import numpy as np
import pytest
from graph_samples import conductances
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

OHMS = {"weight_is": "resistance"}


def text(lines):
    return io.StringIO("\n".join(lines))


TABLES = {
    "frame": nx.to_pandas_edgelist,
    "csv": lambda graph: io.StringIO(nx.to_pandas_edgelist(graph).to_csv(index=False)),
}
GRAPHS = {
    "networkx": lambda graph: graph,
    "igraph": lambda graph: pytest.importorskip("igraph").Graph.from_networkx(graph),
    "tuples": lambda graph: list(graph.edges(data=True)),
    "dictionaries": lambda graph: text(nx.generate_edgelist(graph)),
    "graphml": lambda graph: text(nx.generate_graphml(graph)),
    "gexf": lambda graph: text(nx.generate_gexf(graph)),
    "gml": lambda graph: text(nx.generate_gml(graph)),
    "json": lambda graph: text(
        [json.dumps([{"u": u, "v": v, **data} for u, v, data in graph.edges(data=True)])]
    ),
}
SOURCES = TABLES | GRAPHS
EACH = [
    pytest.param(name, marks=[pytest.mark.system] if name == "igraph" else []) for name in SOURCES
]


def path(first, second):
    return nx.Graph([(0, 1, {"weight": 2.0} | first), (1, 2, {"weight": 4.0} | second)])


@pytest.mark.parametrize("source", EACH)
def test_every_source_has_the_same_rules(source):
    def read(name, first, second, **more):
        return load(SOURCES[source](path({name: first}, {name: second, **more})))

    for name, on, off in ("in_service", True, False), ("status", "on", "off"), ("outserv", 0, 1):
        graph = read(name, on, off)
        assert (len(graph.nodes), conductances(graph)) == (3, {"0 1": 2})
    assert conductances(read("circuits", 3, 0, weight=-1.0)) == {"0 1": 6}
    assert conductances(read("status", "friend", "married")) == {"0 1": 2, "1 2": 4}
    for unclear in ("status", "active", "planned"), ("status", "open", "closed"), ("closed", 1, 0):
        with pytest.raises(InputError, match=r"in service\?"):
            read(*unclear)


@pytest.mark.parametrize("source", EACH)
def test_an_edge_may_lack_the_attribute_but_a_row_may_not(source):
    for given, expected in ({"active": 0}, {"0 1": 2}), ({"parallel": 2}, {"0 1": 2, "1 2": 8}):
        if source in TABLES:
            with pytest.raises(InputError, match=r"'0' – '1'.*[Ww]rite 1"):
                load(SOURCES[source](path({}, given)))
        else:
            assert conductances(load(SOURCES[source](path({}, given)))) == expected


@pytest.mark.parametrize("source", ["csv", "networkx"])
def test_other_words_for_service_are_read_or_refused(source):
    def read(words):
        name, first, second = words.split()
        return conductances(load(SOURCES[source](path({name: first}, {name: second}))))

    for words in "status energized de-energized", "status Ein Aus", "switch closed open":
        assert read(words) == {"0 1": 2}
    for words in "switch S1 S2", "state IN OH", "committed yes yes", "status existing existing":
        assert read(words) == {"0 1": 2, "1 2": 4}
    for words in (
        *("status existing candidate", "status OP OS", "state existing planned", "switch 1 0"),
        *("normally_open no yes", "under_construction no yes", "committed yes no"),
    ):
        with pytest.raises(InputError, match=r"in service\?"):
            read(words)


def test_a_format_s_default_counts():
    graph = path({"in_service": True}, {})
    graph.graph["edge_default"] = {"in_service": False}
    for source in graph, GRAPHS["graphml"](graph):
        assert conductances(load(source)) == {"0 1": 2}


def test_numpy_s_booleans_are_a_status_and_no_circuits():
    graph = path({"parallel": np.False_}, {"in_service": np.False_})
    for source in graph, GRAPHS["dictionaries"](graph):
        assert conductances(load(source)) == {"0 1": 2}


def test_a_list_s_third_column_may_be_a_status():
    assert conductances(load(text(["# from to outserv", "a b 0", "b c 1"]))) == {"a b": 1}


@pytest.mark.parametrize("source", EACH)
def test_only_a_resistance_may_be_infinite(source):
    graph = path({}, {"weight": np.inf})
    assert conductances(load(SOURCES[source](graph), **OHMS)) == {"0 1": 0.5}
    with pytest.raises(InputError, match="finite"):
        load(SOURCES[source](graph))


def test_an_infinite_resistance_in_a_matrix_is_no_edge():
    market = ["%%MatrixMarket matrix coordinate real symmetric", "3 3 2", "2 1 2", "3 2 Inf"]
    array = np.array([[0, 2, np.inf], [2, 0, np.inf], [np.inf, np.inf, 0]])
    for source in array, text(" ".join(map(str, row)) for row in array), text(market):
        assert list(conductances(load(source, **OHMS)).values()) == [0.5]
