"""GraphML, GEXF, GML, Pajek, JSON, Matrix Market and NumPy files."""

import gzip
import io
import json
import random
import re
import subprocess
import sys
import zipfile

import networkx as nx
import numpy as np
import pytest
from graph_samples import TEXT, WRITERS, by_position, conductances, sample
from ohmesh.topologies import InputError

AB = '<node id="a"/><node id="b"/>'
EDGE = '<edge source="a" target="b"/>'
BACK = '<edge source="b" target="a"/>'
KEY = '<key id="w" for="edge" attr.name="weight"/>'
TWO = "node [ id 1 ] node [ id 2 ]"
MARKET = "%%MatrixMarket matrix coordinate real "


def graphml(body, keys="", kind="undirected"):
    return f'<graphml>{keys}\n<graph edgedefault="{kind}">\n{body}</graph></graphml>'


def gexf(edges, attributes="", kind="undirected"):
    return (
        f'<gexf><graph defaultedgetype="{kind}"><attributes class="edge">{attributes}</attributes>'
        f"<nodes>{AB}</nodes><edges>{edges}</edges></graph></gexf>"
    )


def edge_with(content, more=""):
    return f'<edge source="a" target="b" {more}>{content}</edge>'


def attvalues(key, *values):
    inner = "".join(f'<attvalue for="{key}" value="{value}"/>' for value in values)
    return edge_with(f"<attvalues>{inner}</attvalues>")


def node_link(nodes, *links, **more):
    keys = "source", "target", "weight"
    links = [dict(zip(keys, link, strict=False)) for link in links]
    return json.dumps({"nodes": nodes, "links": links, **more})


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def csr(**changes):
    parts = {"format": b"csr", "shape": (2, 2), "data": [1, 1], "indices": [1, 0]}
    return npz(**parts | {"indptr": [0, 1, 2]} | changes)


@pytest.mark.parametrize("suffix", WRITERS)
def test_what_the_libraries_write_is_read_back_under_any_name(read, suffix):
    for seed in range(5):
        rng, source = random.Random(seed), nx.gnm_random_graph(4 + 2 * seed, 3 + 3 * seed, seed)
        for _, _, attributes in source.edges(data=True):
            attributes["weight"] = 10 ** rng.uniform(-9, 9)
        data = WRITERS[suffix](source)
        graph = read(data, f"g.{suffix}")
        assert len(graph.nodes) == len(source)
        assert by_position(graph) == {(u, v): w for u, v, w in source.edges(data="weight")}
        assert read(data) == read(data, "g.csv") == read(gzip.compress(data), "g.gz") == graph


@pytest.mark.parametrize("suffix", TEXT)
def test_a_saved_form_equals_the_clean_file(read, suffix):
    data = WRITERS[suffix](sample())
    clean = read(data)
    assert by_position(clean) == {(0, 1): 2.5, (1, 2): 1e-3}
    if "mtx" not in suffix:
        assert [clean.labels.get(node, node) for node in clean.nodes] == list(sample())
    for newline in "\n", "\r\n", "\r", " \n\n":
        text = "\n" + data.decode().replace("\n", newline)
        for encoding in "utf-8-sig", "utf-16", "utf-32":
            assert read(text.encode(encoding)) == clean
        assert read(text.encode("cp1252"), encoding="cp1252") == clean
    # The words of XML's entities and of JSON's constants have only one spelling.
    upper = re.sub(r"&\w+;|\bFALSE\b", lambda word: word[0].lower(), data.decode().upper())
    for text in upper, data.decode().lower():
        assert by_position(read(text)) == by_position(clean)


@pytest.mark.parametrize("suffix", [name for name in WRITERS if name != "net"])
def test_a_file_that_is_cut_off_is_refused(read, suffix):
    data = WRITERS[suffix](sample()).rstrip()
    # Pajek has no mark for its end, and Matrix Market none for the end of its last number.
    end = data.rindex(b"\n") if "mtx" in suffix else len(data)
    for length in range(0, end, 7):
        with pytest.raises(InputError):
            read(data[:length], f"g.{suffix}")


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "windows-1252", "Shift_JIS"])
def test_xml_may_declare_its_code_page(read, encoding):
    name = "東京" if "JIS" in encoding else "Zürich"
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + graphml(f'<node id="{name}"/>')
    assert read(text.encode(encoding)).nodes == read(text.encode()).nodes == (name,)


@pytest.mark.parametrize(
    ("content", "expected", "options"),
    [
        (graphml(AB + EDGE + BACK), {"a b": 2}, {}),
        (graphml(AB + EDGE + BACK, kind="directed"), {"a b": 1}, {}),
        (graphml(EDGE + AB), {"a b": 1}, {}),
        (graphml(AB + edge_with('<data key="w">\n 2,5 </data>'), KEY), {"a b": 2.5}, {}),
        (graphml(AB + edge_with("", 'weight="3"')), {"a b": 3}, {}),
        (
            graphml(AB + EDGE, KEY.replace("edge", "node")[:-2] + "><default>4</default></key>"),
            {"a b": 1},
            {},
        ),
        (graphml(AB + edge_with('<data key="x"><edge/><node/></data>')), {"a b": 1}, {}),
        (graphml(f'<node id="g"><graph>{AB}</graph></node>{EDGE}'), {"a b": 1}, {}),
        ('<!DOCTYPE graphml SYSTEM "absent.dtd">' + graphml(AB + EDGE), {"a b": 1}, {}),
        (f"<!--{' ' * 20_000}-->" + graphml(AB + EDGE), {"a b": 1}, {"format": "graphml"}),
        (gexf(attvalues("0", 4), '<attribute id="0" title="resistance"/>'), {"a b": 0.25}, {}),
        (
            gexf(EDGE, '<attribute id="0" title="x"><default>3</default></attribute>'),
            {"a b": 3},
            {"weight": "x", "weight_is": "conductance"},
        ),
        (gexf(attvalues("weight", 2, "2.0")), {"a b": 2}, {}),
        (gexf(EDGE + BACK, kind="directed"), {"a b": 1}, {}),
        (
            f"graph [ directed 1 {TWO} edge [ source 1 target 2 ] edge [ source 2 target 1 ] ]",
            {"1 2": 1},
            {},
        ),
        (
            f'Creator "x" graph[{TWO} edge[source 1 target 2 graphics [ value 9 ] value "2"]]',
            {"1 2": 2},
            {},
        ),
        (
            f'graph [ label "a \\"b\\" c]" path "C:\\"\n{TWO} # ]\nedge [ source 1 target 2 ] ]',
            {"1 2": 1},
            {},
        ),
        (
            f"graph [ {TWO} edge [ source 1 target 2 value 1.250 ] "
            'edge [ source 1 target 2 value "0,5" ] ]',
            {"1 2": 1.75},
            {},
        ),
        (
            'Roads\n*Vertices 3\n1 "a b" 0.1 0.2\n*Edges\n1 2 c Blue\n2 3 2.5 l "x y"',
            {"1 2": 1, "2 3": 2.5},
            {},
        ),
        ("*Vertices 3\n*Edgeslist\n1 2 3\n2", {"1 2": 1, "1 3": 1}, {}),
        ("*Vertices 2\n*Arcs\n1 2 3\n2 1 3", {"1 2": 3}, {}),
        ("*Vertices 2\n*Matrix\n0 3\n3 0", {"1 2": 3}, {}),
        ("*Vertices 3 1\n*Matrix\n2 3", {"1 2": 2, "1 3": 3}, {}),
        ("*Network n\n*Vertices 2\n*Edges\n1 2\n*Partition p\n*Vertices 2\n1\n1", {"1 2": 1}, {}),
        (node_link([{"id": 1}, {"id": 2}, {"id": 0}], (0, 1)), {"0 1": 1}, {}),
        (node_link([{"name": "x"}, {"name": "x"}], (0, 1, 2)), {"0 1": 2}, {}),
        (node_link([{"name": "a"}, {"name": "b"}], ("a", "b")), {"a b": 1}, {}),
        (node_link(["a", "b"], ({"id": "a"}, {"id": "b"})), {"a b": 1}, {}),
        (node_link([{"id": [0, 1]}, {"id": "b"}], ([0, 1], "b")), {"(0, 1) b": 1}, {}),
        (node_link(["a", "b"], ("a", "b"), ("b", "a")), {"a b": 1}, {}),
        (node_link(["a", "b"], ("a", "b"), ("b", "a"), directed=False), {"a b": 2}, {}),
        (json.dumps(nx.cytoscape_data(nx.Graph([("a", "b", {"weight": 2})]))), {"a b": 2}, {}),
        (
            '{"graph": {"nodes": {"a": {}, "b": {}}, "edges": [{"from": "a", "to": "b"}]}}',
            {"a b": 1},
            {},
        ),
        ('[{"p": "a", "q": "b", "weight": 2}]', {"a b": 2}, {"ends": ("p", "q")}),
        (MARKET + "symmetric\n2 2 2\n2 1 3\n1 2 3", {"1 2": 3}, {}),
        (MARKET + "symmetric\n2 2 1\n1 2 1.5D+1", {"1 2": 15}, {"format": "matrix"}),
        (MARKET + "symmetric\n2 2 2\n2 1 2\n2 1 2", {"1 2": 4}, {}),
        (MARKET + "symmetric\n2 2 2\n2 1 2\n2 1 2", {"1 2": 1}, {"weight_is": "resistance"}),
        (MARKET + "general\n2 2 1\n2 1 2", {"1 2": 2}, {"repeats": "max"}),
        (npy(np.array([[False, True], [True, False]])), {"1 2": 1}, {}),
        (npz(names=["a", "b"], a=[[0, 2], [2, 0]]), {"1 2": 2}, {}),
        (npz(a=[[0, 2], [2, 0]], b=[[0, 3], [3, 0]]), {"1 2": 3}, {"weight": "b"}),
        (csr(), {"1 2": 1}, {}),
    ],
    ids=lambda value: "" if isinstance(value, dict) else repr(value[:30]),
)
def test_a_file_gives_its_conductances(read, content, expected, options):
    assert conductances(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (graphml(AB + '<edge source="a" target="B"/>'), "line 3.*no node has the id 'B'"),
        (graphml(AB + AB), "two nodes have the id 'a'"),
        (graphml("<node/>"), "line 3.*one id"),
        (graphml(AB + '<edge source="a"/>'), "line 3.*target"),
        (graphml(AB + "<hyperedge/>"), "hyperedge"),
        (graphml(AB + "</graph><graph>"), "second graph"),
        (graphml(AB + edge_with('<data key="w">-0.50</data>'), KEY), "line 3.*'-0.50' is negative"),
        (graphml(AB + edge_with('<data key="w">2</data>') + EDGE, KEY), "--missing-weight"),
        (graphml(AB + edge_with('<data key="w">2</data>') + KEY), "before the <graph>"),
        ('<!DOCTYPE g [<!ENTITY e "x">]>' + graphml(AB), "never expanded"),
        ('<!DOCTYPE g [<!ENTITY % e SYSTEM "absent.dtd"> %e;]>' + graphml(AB), "never expanded"),
        ('<!DOCTYPE g [<!ATTLIST edge weight CDATA "2">]>' + graphml(AB), "never expanded"),
        ('<!DOCTYPE g SYSTEM "absent.dtd">' + graphml('<node id="a&e;"/>'), "'&e;' is never"),
        (gexf(attvalues("weight", 2, 3)), "several values"),
        (f"graph [ {TWO} edge [ source 1 target 2 value 1 value 2 ] ]", "several values"),
        (f"graph [ {TWO} edge [ source 1 target 2 value [ a 1 ] ] ]", "not a real number"),
        (f"graph [ {TWO}\nedge [ source 1 target 2 value NAN ] ]", "line 2.*'NAN'"),
        (f"graph [ {TWO} ]\nedge [ source 1 target 2 ]", "line 2.*not directly in the graph"),
        (f"graph [ {TWO} ] graph [ ]", "second graph"),
        ('graph [\nnode [ id 1 label "a ] ]', "line 2.*quotation mark"),
        ("*Vertices 2\n*Edges\n0 1", "line 3: '0'.*from 1 to 2"),
        ("*Vertices 3\n1 a\n2 b\n1 2", "line 4.*Edges missing"),
        ("*Vertices 2\n*Edges\n1 2 heavy", "line 3.*'heavy' is not a number"),
        ("*Vertices 2\n*Egdes\n1 2", "line 2.*unknown"),
        ("*Vertices 2\n*Matrix\n0 1\n1", "3 numbers"),
        ("*Edges\n1 2", "Vertices"),
        (node_link(["a", "b"], ("a", "c")), "no node has the id 'c'"),
        (node_link(["a", "b"], (0, 2)), "no node has the id"),
        (node_link(["a", "b"], ("a", "b", float("inf"))), "finite"),
        (node_link([1, "1"], (1, "1")), "two nodes"),
        ('[{"source": 1, "target": 2, "weight": 1e-999}]', "too small"),
        ('[{"source": 1, "target": 2, "weight": 1, "weight": 2}]', "two values for 'weight'"),
        ('[{"p": 1, "q": 2}]', "--ends"),
        (f'[{{"source": {"1" * 5000}}}]', "digits"),
        (json.dumps(nx.adjacency_data(nx.path_graph(2))), "node-link"),
        ('{"nodes": [],\n"links": [],}', "line 2"),
        (MARKET + "general\n2 2 1\n2 1 2", "not symmetric.*--repeats"),
        (MARKET + "symmetric\n2 2 2\n2 1 2\n1 2 3", "both triangles.*--repeats"),
        (MARKET + "symmetric\n2 2 1\n2 1 2\n1 1 3", "announces 1 entries but has 2"),
        (MARKET + "symmetric\n2 2 2\n2 1 2\n2 1 -1", "lines 3 and 4"),
        (MARKET + "symmetric\n2 2 1\n1 0 2", "line 3: '0'"),
        (MARKET + "general\n2 3 0", "square"),
        (MARKET + "skew-symmetric\n2 2 0", "not a graph's matrix"),
        (MARKET.replace("real", "pattern") + "symmetric\n2 2 1\n2 1 5", "line 3.*banner"),
        (npy(np.array([[None]])), "never loaded"),
        (npz(a=np.array([[None]])), "never loaded"),
        (npy(np.zeros((3, 2))), "square"),
        (npy(np.eye(2) * 1j), "real numbers"),
        (npy(np.eye(2)) * 2, "several arrays"),
        (npz(a=np.eye(2), b=np.eye(2)), "'a', 'b' with --weight"),
        (csr(indices=[1, 99]), "damaged"),
        (csr(indices=[1.5, 0]), "damaged"),
        (csr(indptr=[0, 99, 2]), "damaged"),
        (csr(format=b"lil"), "damaged"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_bad_file_is_refused_with_its_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_labels_are_kept_beside_ids(read):
    yed = '<node id="n0"><data><y:Shape><y:NodeLabel>Oslo</y:NodeLabel></y:Shape></data></node>'
    assert read(graphml(yed)).labels == {"n0": "Oslo"}
    assert read('graph [ node [ id 7 label "R&D &amp; K&#246;ln&copy" ] ]').labels == {
        "7": "R&D & Köln&copy"
    }
    assert read(node_link([{"id": 0, "label": "\udc80"}])).labels == {"0": "\ufffd"}


def test_a_spreadsheet_is_not_taken_for_a_numpy_archive(read):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    with pytest.raises(InputError, match="spreadsheet"):
        read(file.getvalue())


def test_readers_are_imported_only_when_their_format_is_met():
    code = "import sys, ohmesh.topologies as t; t.load('ring:4'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"numpy", "scipy", "networkx", "pyexpat", "ohmesh.topologies.formats.gml"}
    assert "ohmesh.topologies.formats" in loaded and heavy.isdisjoint(loaded)
