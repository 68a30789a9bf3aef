"""Size lines, METIS, arrows, exports; and the doubts and refusals that keep them apart."""

import random

import networkx as nx
import pandas as pd
import pytest
from graph_samples import conductances
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

PATH = {"0 1": 1, "1 2": 1, "2 3": 1}
ABC = {"a b": 2.5, "b c": 1}
NUMBERED = {"1 2": 5, "2 3": 7}


@pytest.mark.parametrize(
    ("text", "expected", "nodes"),
    [
        # Sizes
        ("4\n0 1\n1 0\n1 2\n2 1\n2 3\n3 2", PATH, 4),
        ("3\n0 1\n1 2\n2 3", PATH, 4),
        ("4\n3\n0 1\n1 2\n2 3", PATH, 4),
        ("3 2\n1 2 5\n2 3 7", NUMBERED, 3),
        ("9 2\n1 2 5\n2 3 7", NUMBERED, 9),
        ("% graph\n3 3 2\n1 2 5\n2 3 7", NUMBERED, 3),
        ("3\na b 2.5\nb c 1", ABC, 3),
        ("3\n0 5 0\n5 0 7\n0 7 0", NUMBERED, 3),
        ("3 3\n0 5 0\n5 0 7\n0 7 0", NUMBERED, 3),
        # Not sizes
        ("0 1\n1 2\n2 3", PATH, 4),
        ("7\n0 1\n1 2\n2 3\n8", PATH, 6),
        # METIS
        ("% path\n4 2\n2\n1 3\n2\n\n", {"1 2": 1, "2 3": 1}, 4),
        ("3 1\n\n3\n2", {"2 3": 1}, 3),
        ("3 2 1\n2 5\n1 5 3 7\n2 7\n", NUMBERED, 3),
        ("3 2 011 2\n9 9 2 5\n9 9 1 5 3 7\n9 9 2 7\n", NUMBERED, 3),
        ("3 2 110\n4 9 2\n4 9 1 3\n4 9 2\n", {"1 2": 1, "2 3": 1}, 3),
        # Arrows
        ("a -> b 2.5\nb -> c 1", ABC, 3),
        ("a->b 2,5\nb->c 1", ABC, 3),
        ("Links\na -- b: 2.5;\nb -- c: 1;", ABC, 3),
        ("a\t<->\tb\t2.5\nb\t<->\tc\t1", ABC, 3),
        ("a → b, 2.5\nb → c, 1", ABC, 3),
        ("0 - 1\n1 - 2\n2 - 3", PATH, 4),
        ("4 3\n0 -> 1\n1 -> 2\n2 -> 3", PATH, 4),
        ("Bus 1 -> Bus 2\nBus 2 -> Bus 3", {"Bus 1 Bus 2": 1, "Bus 2 Bus 3": 1}, 3),
        ("San Jose -> El Paso 4", {"El Paso San Jose": 4}, 2),
        ('a -> b [weight=2.5];\nb -> c [weight="1"];', ABC, 3),
        # Not arrows
        ("name from to weight\na->b a b 2.5\nb->c b c 1", ABC, 3),
        ("a - x\tb\t2\nc - y\tb\t3", {"a - x b": 2, "b c - y": 3}, 3),
        ("a--x b\nc--y b", {"a--x b": 1, "b c--y": 1}, 3),
        # R's write.csv and write.table
        ('"","V1","V2","V3"\n"1","a","b",2.5\n"2","b","c",1', ABC, 3),
        ('"V1" "V2" "V3"\n"1" 1 2 5\n"2" 2 3 7', NUMBERED, 3),
        ('"from" "to" "weight"\n"1" "a" "b" 2.5\n"2" "b" "c" 1', ABC, 3),
        ('"X1","X2"\n0,1\n1,2\n2,3', PATH, 4),
        ('"","p","q"\n"1",0,1\n"2",1,2\n"3",2,3', PATH, 4),
        ('"V1" "V2" "V3"\n"1" 0 5 0\n"2" 5 0 7\n"3" 0 7 0', NUMBERED, 3),
        ('"","V1","V2","V3"\n"a",0,2.5,0\n"b",2.5,0,1\n"c",0,1,0', ABC, 3),
        ('"","X1","X2","X3"\n"1",0,5,0\n"2",5,0,7\n"3",0,7,0', NUMBERED, 3),
        ("V1 V2\nV2 V3", {"V1 V2": 1, "V2 V3": 1}, 3),
    ],
)
def test_a_list_gives_its_graph(read, text, expected, nodes):
    graph = read(text)
    assert (conductances(graph), len(graph.nodes)) == (expected, nodes)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_graph_survives_each_way_of_writing_its_size(read, seed):
    rng = random.Random(seed)
    source = nx.connected_watts_strogatz_graph(
        rng.randint(5, 12), rng.choice([2, 4]), 0.5, seed=seed
    )
    source = nx.convert_node_labels_to_integers(source, 1)
    n, m, lines = (
        len(source),
        len(source.edges),
        "\n".join(nx.generate_edgelist(source, data=False)),
    )
    metis = "\n".join(" ".join(map(str, source[node])) for node in range(1, n + 1))
    for text in lines, f"{n}\n{lines}", f"{n} {m}\n{lines}", f"{n} {m}\n{metis}":
        assert conductances(read(text, "g.graph")) == conductances(load(source))


@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes_by_default_is_read_back(read, index):
    edges = pd.DataFrame([("a", "b", 2.5), ("b", "c", 1)])
    matrix = pd.DataFrame([[0, 2.5, 0], [2.5, 0, 1], [0, 1, 0]], columns=list("abc"))
    for frame in edges, edges.set_axis(["p", "q", "weight"], axis=1), matrix:
        assert conductances(read(frame.to_csv(index=index))) == ABC


def test_a_weight_per_length_is_taken_as_it_stands(read):
    assert "not multiplied" in read("from,to,x_per_km\na,b,1", weight="x_per_km").notices[-1]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("g.txt", "3 2\n2\n1 3\n1", "METIS, lines 3 and 4 disagree"),
        ("g.graph", "4 3\n2\n1 3\n2 4", "METIS.*cut off"),
        ("g.metis", "2 5\n2\n1", "announces 5 edges but has 1"),
        ("g.metis", "2 1 1\n2\n1", "needs a weight"),
        ("g.txt", "0: 1 2\n1: 0 2\n2: 0 1", "adjacency list"),
        ("g.txt", "0 -> 1,2\n1 -> 2", "adjacency list"),
        ("g.txt", "#script.py\n# GMT Mon Jan 1\n# \n0 1 2\n1 2\n2", "adjacency list"),
        ("g.txt", "a -> b c\nb -> c", "line 1 must have one node"),
        ("g.txt", "2\n0 1 0 1 1\n1 0 1 0 0", "square"),
        ("g.txt", "(0, 1)\n(1, 2)", "brackets"),
        ("g.txt", "from,to,weight\n-,-,S\na,b,1", "line 2.*units"),
        ("g.txt", "a ~ 1\nb ~ 2", "a node called '~'"),
        ("g.txt", "a -> b 2\nb -> c", "--missing-weight"),
        ("g.txt", "* divider\nR1 1 2 1000\nR2 2 0 2k\nV1 1 0 5", "SPICE"),
        ("g.txt", "A divider\nV1 in 0 DC 5\nR1 in out 1k\n.end\n", "SPICE"),
        ("g.txt", "NCOLS 2\nNROWS 2\n1 1\n1 1", "raster"),
        ("g.txt", "+1 1:0.5 3:1\n-1 2:1", "LIBSVM"),
        ("g.txt", "NAME: a\nNODE_COORD_SECTION\n1 2 3", "TSPLIB"),
        ("g.raw", "0, 100.00, 33, 0, 0, 60.00 / PSS(R)E\n1,'A'", "PSS/E"),
        ("g.inp", "[TITLE]\n\n[JUNCTIONS]\n1 2", "EPANET"),
        ("g.sif", "a pp b", "SIF"),
        ("g", b"\x80\x04\x95", "pickle"),
        ("g", b"\xd0\xcf\x11\xe0", r"\.xls "),
        ("g", b"MATLAB 5.0 MAT-file", r"\.mat"),
    ],
)
def test_what_is_not_read_is_refused_by_name(read, name, text, words):
    with pytest.raises(InputError, match=words):
        read(text, name)


def test_the_advice_for_a_netlist_works(read):
    graph = read("name from to resistance\nR1 1 2 4\nR2 2 0 2")
    assert conductances(graph) == {"1 2": 0.25, "0 2": 0.5}


@pytest.mark.parametrize(
    "text", ["a b 7\nb a -1\nb c", "from,to,weight,parallel\na,b,x,2\nb,c,0,1", "a b\na b\nb c"]
)
def test_unweighted_makes_every_weight_one(read, text):
    assert conductances(read(text, unweighted=True)) == {"a b": 1, "b c": 1}


def test_unweighted_with_other_options(read):
    assert {edge.conductance for edge in load("karate", unweighted=True).edges} == {1}
    assert {edge.conductance for edge in load(load("lesmis"), unweighted=True).edges} == {1}
    assert conductances(read("a b 5\na b 6", unweighted=True, repeats="sum")) == {"a b": 2}
    with pytest.raises(InputError, match="--unweighted"):
        read("a b 5", unweighted=True, weight_is="resistance")


@pytest.mark.parametrize("line", ["{} {} {}", "{} -> {} {}", "{} {} {{'weight': {}}}"])
def test_a_switched_off_edge_is_reported_or_read(read, line):
    edges = ("bob", "al", 1), ("#bob", "carol", 2), ("al", "carol", 1)
    text = "\n".join(line.format(*edge) for edge in edges)
    graph = read(text)
    assert len(graph.nodes) == 3
    assert any("line 2, were read as comments" in notice for notice in graph.notices)
    assert "#bob" in read(text, format="edgelist").nodes


@pytest.mark.parametrize(
    "text", ["# Nodes: 3\n#FromNodeId ToNodeId\n1 2\n2 3", "#from to\na b\nb c"]
)
def test_comments_on_top_of_a_stated_list_stay_comments(read, text):
    graph = read(text, format="edgelist")
    assert len(graph.nodes) == 3
    assert not any("comments" in notice for notice in graph.notices)
