"""Input that is easily taken for something else gets the right reading, or a refusal."""

import gzip
import io

import networkx as nx
import openpyxl
import pytest
from graph_samples import conductances, workbook
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load
from openpyxl.styles import Font

CASE = "mpc.bus = [1 3 0; 2 1 0];\nmpc.branch = [1 2 0 0.5 0 0 0 0 0 0 1];\n"
PYTHON = 'c["bus"] = array([[1, 3], [2, 1]])\nc["branch"] = array([[1,2,0,0.5,0,0,0,0,0,0,1]])\n'


def said(graph):
    return " ".join(graph.notices)


def test_pandas_header_in_a_workbook(read):
    ring = [[0, 1], [1, 2], [2, 3], [3, 1]]
    with pytest.raises(InputError, match="header or an edge"):
        read(workbook(a=ring))
    weighted = [[0, 1, 2], [1, 2, 2.5], [2, 3, 4.0], [3, 1, 0.5]]
    graph = read(workbook(a=weighted), ends=("0", "1"))
    assert conductances(graph) == {"1 2": 2.5, "2 3": 4, "1 3": 0.5}
    book = openpyxl.load_workbook(io.BytesIO(workbook(a=ring)))
    for cell in book.active[1]:
        cell.font = Font(bold=True)
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).nodes == ("1", "2", "3")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CASE + "mpc.bus(2, 2) = 4;", "line 3 may change"),
        (CASE + "mpc.bus(2, :) = [];", "line 3 may change"),
        (PYTHON + 'b = c["branch"]\nb[:, 3] /= 16', "line 3 may change"),
        (PYTHON + "rescale(c)", "line 3 may change"),
    ],
)
def test_code_that_may_change_the_grid_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "0\t1\n1\t2\n2\t3",
        "0 1 5\n1 2 3\n2 3 7\n3 0 2",
        "1,0,4\n2,0,7\n3,1,2\n4,1,9\n5,2,2",
        "1 2 1\n2 3 2\n3 4 3",
        "a b\nc d\ne f\ng h",
        "1 2\n2 3\n3 1\n3 gnd",
        "from,to\nEU,NA\nNA,SA",
        "0,1\n1,2\n2,0",
        "rack-1 5\nrack-2 5\nrack-2 6",
        "fbus,tbus,extendable\na,b,False\nb,c,False",
        "source,target,mutual\na,b,True\nb,c,False",
        CASE + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\nv = mpc.bus(1, 10);",
        CASE + "mpc.bus_name = {'Bus (1)'; 'mpc branch'};",
        PYTHON + "return c",
    ],
)
def test_ordinary_files_get_none(read, text):
    assert read(text).notices == ()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a--b 2\nb--c 3\nc--a 4", "one node or two.*'a b 2'"),
        ("1-2,5\n2-3,7", "one node or two.*--format edgelist"),
        ("0,a,b\n1,b,c\n2,c,d\n3,d,a", "counts the rows"),
    ],
)
def test_a_refusal_names_the_cause(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(("name", "on", "off"), [("closed", "True", "False"), ("outserv", 0, 1)])
def test_status_as_grid_programs_name_it(read, name, on, off):
    assert conductances(read(f"from_bus,to_bus,{name}\n1,2,{on}\n2,3,{off}")) == {"1 2": 1}


def test_edge_views():
    graph = nx.MultiGraph([(0, 1, {"weight": 2}), (0, 1, {"weight": 3})])
    for view in graph.edges(data=True), graph.edges(data="weight", keys=True):
        assert conductances(load(view)) == {"0 1": 5}
    for view in graph.edges, graph.edges(), graph.edges(keys=True):
        assert conductances(load(view)) == {"0 1": 2}
    assert "leaves out the weights" in said(load(nx.Graph(graph).edges))


def test_open_files():
    text = "é b 2"
    assert conductances(load(io.StringIO(text), encoding="cp1252")) == {"b é": 2}
    file = io.BytesIO(gzip.compress(text.encode()))
    assert conductances(load(file)) == {"b é": 2}
    with pytest.raises(InputError, match="read to its end"):
        load(file)


def test_three_lists_may_be_three_edges():
    with pytest.raises(InputError, match=r"not symmetric.*list of tuples"):
        load([[0, 1, 2], [1, 2, 5], [2, 0, 3]])
