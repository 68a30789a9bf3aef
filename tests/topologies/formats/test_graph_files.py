import gzip
import random
from importlib.resources import files

import networkx as nx
import numpy as np
import pytest
from graph_samples import conductances
from ohmesh.inputs import limits
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

EXAMPLES = files("ohmesh.topologies") / "examples"
ABC = {"a b": 2.5, "b c": 1}
ONE_TWO_THREE = {"1 2": 2.5, "2 3": 1}


@pytest.mark.parametrize(
    ("text", "expected", "options"),
    [
        # Lists
        ("a b 2.5\nb c 1", ABC, {}),
        ("a b 2,5\nb c 1", ABC, {}),
        ("a b\t2.5\nb c\t1\n", ABC, {}),
        ("a  b 2.5  # thick, new\nb c 1 # old, thin\n", ABC, {}),
        ("Links\n\na,b,2.5\n,,\nb,c,1", ABC, {}),
        ("a,\tb,\t2.5\nb,\tc,\t1", ABC, {}),
        ("a b {'weight': 2.5, 'k': [1]}\nb c {'weight': np.int64(1)}", ABC, {}),
        ("a,b,{'weight': 2.5}\nb,c,{}", ABC, {"missing_weight": 1}),
        ("# from to resistance\na b 0.4\nb c 1", ABC, {}),
        ("% sym positive\n% 2 3 3\n1 2 2.5 999\n2 3 1 999", ONE_TWO_THREE, {}),
        ("% bip unweighted\n1 1\n1 2", {"L1 R1": 1, "L1 R2": 1}, {}),
        ("# FromNodeId\tToNodeId\n0\t1\n1\t0\n", {"0 1": 1}, {}),
        ("0 1 2\n1 2 3\n2 0 1", {"0 1": 2, "1 2": 3, "0 2": 1}, {}),
        ("0 1\n1 0", {"0 1": 1}, {"format": "edgelist"}),
        ("node1 node2\nnode3 node4", {"node1 node2": 1, "node3 node4": 1}, {}),
        ("u v\nv w", {"u v": 1, "v w": 1}, {}),
        ("source target 2\nsource a 1", {"source target": 2, "a source": 1}, {}),
        ('"New York" Boston 2', {"Boston New York": 2}, {}),
        ("New York\tBoston\nBoston\tSan Juan", {"Boston New York": 1, "Boston San Juan": 1}, {}),
        ("007 7\nna 1e3", {"007 7": 1, "1e3 na": 1}, {}),
        ("a,b,\nb,c,", {"a b": 3, "b c": 3}, {"missing_weight": 3}),
        ("host1 host2\nhost3 host4", {"host1 host2": 1, "host3 host4": 1}, {}),
        # Tables
        ("SOURCE;TARGET;WEIGHT\na;b;2,5\nb;c;1", ABC, {}),
        ("sep=|\nfrom|to|value\na|b|2.5\nb|c|1", ABC, {}),
        ("Lines, 2024\n\nFrom Bus,To Bus,G\na,b,2.5\nb,c,1", ABC, {"weight": "g"}),
        (",source,target,weight\n0,a,b,2.5\n1,b,c,1", ABC, {}),
        ('weight,note,src,dst\n2.5,"x,\ny",a,b\n1,,b,c', ABC, {}),
        ("name,bus0,bus1,resistance\nl,a,b,0.4\nm,b,c,1", ABC, {}),
        ("k,p,q,weight\n1,a,b,2.5\n2,b,c,1", ABC, {"ends": ("P", "Q")}),
        ("source,target\n#a,#b\n# a remark\n", {"#a #b": 1}, {}),
        ("from;to;weight\na;b;1,234\nb;c;0,5", {"a b": 1.234, "b c": 0.5}, {}),
        ("from;to;weight\na;b;1.234\nb;c;0,5", {"a b": 1234, "b c": 0.5}, {}),
        ("from;to;weight\na;b;1.234", {"a b": 1.234}, {"decimal": "point"}),
        ("from,to,weight\na,b,1.234", {"a b": 1.234}, {}),
        # Matrices
        ("0 2.5 0\n2.5 0 1\n0 1 0", ONE_TWO_THREE, {}),
        ("2.5,-2.5,0\n-2.5,3.5,-1\n0,-1,1", ONE_TWO_THREE, {}),
        ("Title\nid,c,b,a\na,,2.5,\nb,1,,2.5\nc,,1,", ABC, {}),
        ("  a b c\na 0 2.5 0\nb 2.5 0 1\nc 0 1 0", ABC, {}),
        (",A,B,C\na,0,2.5,0\nb,2.5,0,1\nc,0,1,0", ABC, {}),
        ("Title,,\n0,2.5,0\n2.5,0,1\n0,1,0", ONE_TWO_THREE, {}),
        (",2.5,0\n2.5,,1\n0,1,", ONE_TWO_THREE, {}),
        (",1,2,3\n1,0,2.5,0\n2,2.5,0,1\n3,0,1,0", ONE_TWO_THREE, {}),
        ("a,b,c\n0,2.5,0\n2.5,0,1\n0,1,0", ABC, {}),
        ("a,0,2.5,0\nb,2.5,0,1\nc,0,1,0", ABC, {}),
        (",u,v\nu,0,4\nv,4,0", {"u v": 0.25}, {"weight_is": "resistance"}),
        (",a,b\na,0,1\nb,5,0", {"a b": 6}, {"repeats": "sum"}),
        (",a,b\na,0,5\nb,5,0", {"a b": 5}, {"repeats": "sum"}),
        ("0 5\n5 0", {"1 2": 5}, {"format": "matrix"}),
        # Rules
        ("a b 2\na b 2", {"a b": 1}, {"weight_is": "resistance"}),
        ("a b 2\nb a 2\na b 1\nb a 1", {"a b": 3}, {}),
        ("a b 2\nb a 2", {"a b": 4}, {"repeats": "sum"}),
        ("a b 2\nb a 3", {"a b": 3}, {"repeats": "max"}),
        ("a b 4\nb c", {"a b": 0.25, "b c": 0.5}, {"weight_is": "resistance", "missing_weight": 2}),
    ],
)
def test_a_file_gives_its_conductances(read, text, expected, options):
    assert conductances(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "words", "options"),
    [
        ("", "empty", {}),
        ("source,target\n", "empty", {}),
        ("a-b\nb-c", "separate them", {}),
        ("a b 1\nb c", "line 2.*--missing-weight", {}),
        ("a b 1\nb c", "--missing-weight.*negative", {"missing_weight": -1}),
        ("a b 1\nb c nan", "line 2.*'nan'", {}),
        ("a b 1\nb c 1_0", "line 2.*'1_0' is not a number", {}),
        ("a b 1e-400", "too small", {}),
        ("a b 1e101", "outside 1e-100", {}),
        ("a b 1e100\na b 1e100", "outside 1e-100", {}),
        ("a b 0", "line 1.*short circuit", {"weight_is": "resistance"}),
        ("a b 2\nb a 3", "another weight.*--repeats", {}),
        ("a;b;1,234", "--decimal", {}),
        ("a;b;1.234", "--decimal", {}),
        ("a;b;2.5", "--decimal comma", {"decimal": "comma"}),
        ("from,to,weight\na,b,2,5", "line 2 has 4 cells", {}),
        ("from,to,weight\na,b,1\nTotal,,1", "line 3", {}),
        ("from,to,weight,weight\na,b,1,2", "2 columns", {}),
        ('from,to\n"a,b\nb,c', "line 2 opens a quotation", {}),
        ("k,p,q,km\n1,a,b,2", "--ends", {}),
        ("person,friend\nann,bob\nbob,cy", "--ends.*--format edgelist", {}),
        ("p q\n1 2", "--ends", {}),
        ("from,to\na,b", "no column 'p'", {"ends": ("p", "to")}),
        ("0 5\n5 0", "--format matrix", {}),
        ("0 1 0 0 1\n1 0 1 0 0\n0 1 0 1 0", "square", {}),
        ("0 1 0 1\n1 0 1 0\n0 1 0 1", "square", {}),
        ("oops,2.5,0\n2.5,0,1\n0,1,0", "square", {}),
        ("a b\nb\0 c", "line 2 holds the control", {}),
        (",a,b\na,0,1\nc,1,0", "same names", {}),
        (",a,b\na,0,x\nb,1,0", "line 2: 'x'", {}),
        ("0 1 -1\n1 0 1\n-1 1 0", "line 1.*negative", {}),
        ("1 -1\n-1 1", "Laplacian", {"weight_is": "resistance"}),
        ("a b {'weight': print(1)}", "not a number", {}),
        ("a b {'weight': 2", "line 1", {}),
        ("a " + "b" * 201, "200 characters", {}),
        ("a b", "--repeats must be", {"repeats": "median"}),
        ("a b", "--format must be", {"format": "xls"}),
        ("%%MatrixMarket matrix\n3 3 1\n2 1 1", "Matrix Market", {"format": "edgelist"}),
        ('<?xml version="1.0"?>\n<svg>', "XML", {}),
        ("gene_a gene_b\nTP53 MDM2\nEGFR KRAS", "--ends.*--format edgelist", {}),
        ("Parent Child\nann bob\nbob cy", "--ends.*--format edgelist", {}),
        ("graph G {\na -- b\n}", "Graphviz", {}),
        (b"PK\x03\x04", "spreadsheet", {}),
        (gzip.compress(b"a b\n" * 99)[:-9], "cut off", {}),
        ("a b\nb Москва".encode("cp1251"), "line 2 is not utf-8", {"encoding": "utf-8"}),
        ("a Genève\nb ".encode() + "Genève".encode("cp1252"), "one encoding", {}),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused(read, text, words, options):
    with pytest.raises(InputError, match=words):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "nodes", "notice"),
    [
        ("b a\nc c\na b", "bac", "1 self-loop"),
        ("a b 1\nb c 0", "abc", "1 zero-conductance"),
        ("a b\nc\nb d", "abcd", "line 2, were read as nodes"),
        ("a,b,\nb,c,", "abc", "third column is empty"),
        ("a b\nb A", "abA", "look alike"),
        ("from,to,km,kind\na,b,3,x", "ab", "one of: 'km'."),
        ("2 -1 0\n-1 1 0\n0 0 0", "123", "grounded"),
    ],
)
def test_nodes_are_kept_in_order_and_assumptions_are_told(read, text, nodes, notice):
    graph = read(text)
    assert graph.nodes == tuple(nodes)
    assert notice in " ".join(graph.notices)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_saved_form_equals_the_clean_file(read, newline, encoding):
    clean = EXAMPLES / "backbone.csv"
    data = clean.read_text("utf-8").replace("\n", newline).encode(encoding)
    options = {"encoding": encoding} if encoding == "utf-16-be" else {}
    assert read(data, **options) == read(gzip.compress(data), **options) == load(clean)


def test_the_examples():
    assert load(EXAMPLES / "wheatstone.txt").neighbours["left"]["right"] == 1 / 50
    assert load(EXAMPLES / "backbone.csv").neighbours["Genève"]["St. Moritz"] == 0.25
    assert load(EXAMPLES / "laplacian.csv").neighbours["c"] == {"a": 0.5, "b": 1, "d": 4}


@pytest.mark.parametrize("seed", range(12))
def test_what_networkx_and_numpy_write_is_read_back(tmp_path, seed):
    rng, path = random.Random(seed), tmp_path / "graph"
    source = nx.connected_watts_strogatz_graph(3 + seed, 2, 0.5, seed=seed)
    for _, _, attributes in source.edges(data=True):
        attributes["weight"] = 10 ** rng.uniform(-9, 9)

    def expected(first):
        edges = source.edges(data="weight")
        return {" ".join(sorted((str(u + first), str(v + first)))): w for u, v, w in edges}

    for delimiter in " ", ",", "\t":
        for write in nx.write_edgelist, nx.write_weighted_edgelist:
            write(source, path, delimiter=delimiter)
            assert conductances(load(path)) == expected(0)
        for matrix in nx.adjacency_matrix(source), nx.laplacian_matrix(source):
            np.savetxt(path, matrix.toarray(), delimiter=delimiter)
            assert conductances(load(path)) == expected(1)


def test_the_size_limit_counts_decompressed_bytes(read):
    with pytest.raises(InputError, match="limit of 32 MiB"):
        read(gzip.compress(b" " * (limits.MAX_BYTES + 1), 1))


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "edges.csv").write_text("a,b")
    with pytest.raises(InputError, match=r"did you mean .*edges\.csv"):
        load(tmp_path / "egdes.csv")


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_is_refused_or_gives_a_valid_graph(read, seed):
    rng = random.Random(seed)
    samples = [path.read_bytes() for path in sorted(EXAMPLES.iterdir())]
    samples += [b"a b {'weight': 2}\nb c {}", b"0 1 0\n1 0 2\n0 2 0", b"u,v\n1,2\n"]
    pieces = [bytes([byte]) for byte in b",;\t \n\"'#%{}-.e01\x00\xff"] + [b""] * 5
    accepted = 0
    for _ in range(500):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(pieces)
        try:
            graph = read(bytes(data), format=rng.choice([None, None, "edgelist", "matrix"]))
        except InputError:
            continue
        assert load(graph) is graph  # which validates it
        accepted += 1
    assert 0 < accepted < 500
