"""Edges from Python: data frames and lists of tuples."""

import io
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graph_samples import conductances
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

EDGES = pd.DataFrame({"source": [0, 1, 2], "target": [1.0, 2.0, 0.0], "weight": [1.234, 2, 3]})
TRIANGLE = {"0 1": 1.234, "1 2": 2, "0 2": 3}
TUPLES = [(0, 1, 1.234), (1, 2, 2), (2, 0, 3)]


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (EDGES, {}),
        (EDGES, {"repeats": "sum"}),
        (EDGES.convert_dtypes(), {}),
        (EDGES.set_index(["source", "target"]), {}),
        (EDGES.set_axis(["p", "q", "weight"], axis=1), {}),
        (EDGES.set_axis(["p", "q", "g"], axis=1), {"ends": ("p", "q"), "weight": "g"}),
        (EDGES.to_dict("list"), {}),
        (pd.read_csv(io.StringIO(EDGES.to_csv())), {}),
        (pd.DataFrame([*TUPLES, (0, 0, 1)]), {}),
        (pd.concat([EDGES.assign(in_service=True), EDGES.assign(in_service=False)]), {}),
        (list(EDGES.itertuples()), {}),
        (TUPLES, {}),
        ([(np.int64(u), v, {"weight": w}) for u, v, w in TUPLES], {}),
    ],
)
def test_edges_are_not_taken_for_a_matrix(source, options):
    graph = load(source, **options)
    assert conductances(graph) == TRIANGLE
    assert {type(node) for node in (*graph.nodes, *graph.edges[0][:2])} == {str}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ([(0, 1), (1, 2)], {"0 1": 1, "1 2": 1}),
        ([((0, 0), (0, 1))], {"(0, 0) (0, 1)": 1}),
        ([(0, 5), (5, 0)], {"0 1": 5}),
        ([(2, -2), (-2, 2)], {"0 1": 2}),
        ([[0, 1], [1, 2]], {"0 1": 1}),
        (pd.DataFrame([[0, 5], [5, 0]]), {"0 1": 5}),
        (pd.DataFrame([[0, 5], [5, 0]], ["u", "v"], ["u", "v"]), {"u v": 5}),
        (pd.read_csv(io.StringIO(",a,b\na,0,5\nb,5,0")), {"a b": 5}),
    ],
)
def test_tuples_are_edges_unless_they_form_a_graph_s_matrix(source, expected):
    assert conductances(load(source)) == expected


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (EDGES.assign(target=[1, None, 0]), "row 1 needs one node in column 'target'"),
        (EDGES.assign(weight=[1, np.nan, 2]), "--missing-weight"),
        (EDGES.set_axis(["p", "q", "g"], axis=1), "--repeats.*--ends"),
        (EDGES.set_axis(["p", "q", "g"], axis=1)[:2], "Name two of 'p', 'q', 'g' with --ends"),
        ([(0, 1), (1, 2, 3, 4)], "item 1"),
        ([(0, None)], "item 0"),
        ([(1, "1")], "two nodes have the id '1'"),
        ({0: [1, 2], 1: [0, 2]}, "networkx.Graph"),
    ],
)
def test_bad_edges_are_refused(source, words):
    with pytest.raises(InputError, match=words):
        load(source)


def test_a_directed_graph_is_made_undirected_with_a_notice():
    graph = load(nx.DiGraph([(0, 1), (1, 2), (2, 0)]))
    assert len(graph.edges) == 3 and "directed" in graph.notices[0]
    assert not load(zip(range(3), range(1, 4), strict=True)).notices


def test_pandas_is_never_imported():
    program = (
        "import sys, ohmesh; ohmesh.optimize([(0, 1)], [1, 2], [2, 4], backend='sim');"
        "print('pandas' in sys.modules, 'openpyxl' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "False False\n", done.stderr
