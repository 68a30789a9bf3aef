"""A graph records where its weights came from, so that no code has to parse the phrase."""

import io
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest
from ohmesh.topologies import Edge, Graph, load
from ohmesh.topologies.graph import WeightSource

IEEE14 = Path(__file__).parents[2] / "topologies/examples/ieee14.m"
RESISTANCE = {"weight_is": "resistance"}


def pair(name):
    return nx.Graph([("a", "b", {name: 4})])


@pytest.mark.parametrize(
    ("source", "options", "name", "is_resistance"),
    [
        ("ring:4", {}, None, False),
        ("karate", {}, None, False),
        ("ring:4", RESISTANCE, "weight", True),
        (pair("weight"), {}, "weight", False),
        (pair("weight"), RESISTANCE, "weight", True),
        (pair("Resistance"), {}, "Resistance", True),
        (pair("resistance"), {"weight_is": "conductance"}, "resistance", False),
        (pair("resistance"), {"unweighted": True}, None, False),
        (pair("Gain"), {"weight": "gain"}, "Gain", False),
        (pair("ohms"), {}, None, False),
        (pair("ohms"), RESISTANCE, None, True),
        (b"from,to,resistance\na,b,4\n", {}, "resistance", True),
        (b"a b 4\nb c 2\n", {}, None, False),
        (b"a b 4\nb c 2\n", RESISTANCE, None, True),
        ([("a", "b", 4)], RESISTANCE, None, True),
        ([[0, 4], [4, 0]], {}, None, False),
        ([[0, 4], [4, 0]], RESISTANCE, None, True),
        (IEEE14, {}, None, True),
        (IEEE14, {"weight": "x"}, "x", True),
        (IEEE14, {"unweighted": True}, None, False),
    ],
)
def test_each_source_records_what_its_phrase_says(source, options, name, is_resistance):
    graph = load(io.BytesIO(source) if isinstance(source, bytes) else source, **options)
    assert graph._weight_source == WeightSource(name, is_resistance)
    assert graph.weights.endswith("read as resistances") == is_resistance
    assert WeightSource.from_phrase(graph.weights) == graph._weight_source
    assert load(graph) is graph


@pytest.mark.parametrize("name", ["r" * 80, "Ohm's", "a\\b", "two\nlines"])
def test_a_name_is_kept_whole_where_the_phrase_abridges_or_escapes_it(name):
    graph = load(pair(name), weight=name, **RESISTANCE)
    assert WeightSource.from_phrase(graph.weights).name != name
    assert graph._weight_source == load(graph)._weight_source == WeightSource(name, True)


def test_a_graph_that_is_read_again_with_options_gets_a_new_source():
    graph = load(pair("resistance"))
    assert load(graph, unweighted=True)._weight_source == WeightSource()
    assert load(graph, weight="weight")._weight_source == WeightSource("weight", False)
    assert load(graph, **RESISTANCE)._weight_source == WeightSource("weight", True)


@pytest.mark.parametrize(
    ("phrase", "expected"),
    [
        ("'r', read as resistances", WeightSource("r", True)),
        ("'g', read as conductances", WeightSource("g", False)),
        ("'read as resistances', read as conductances", WeightSource("read as resistances", False)),
        ('"Ohm\'s", read as resistances', WeightSource(None, True)),
        ("my own, read as resistances", WeightSource(None, True)),
        ("my own", WeightSource()),
    ],
)
def test_the_phrase_decides_in_a_graph_that_a_user_made_or_reworded(phrase, expected):
    assert WeightSource.from_phrase(phrase) == expected
    made = Graph(("a", "b"), (Edge("a", "b", 0.25),), weights=phrase)
    reworded = replace(load(pair("resistance")), weights=phrase)
    for graph in made, reworded:
        assert load(graph) == graph
        assert load(graph)._weight_source == expected


def test_the_source_is_no_part_of_equality_or_repr():
    graph = load(pair("resistance"))
    plain = replace(graph, _weight_source=WeightSource())
    assert graph == plain
    assert repr(graph) == repr(plain)
