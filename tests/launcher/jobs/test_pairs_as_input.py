"""Pairs of nodes from a file, a data frame, an array or a list."""

import io

import numpy as np
import pandas as pd
import pytest
from ohmesh.launcher import InputError
from ohmesh.launcher.jobs.tables.columns import TableOptions
from ohmesh.launcher.jobs.tables.pairs import read_pairs
from ohmesh.topologies import load

RING = load("ring:6")
PAIRS = np.array([[1, 3], [2, 5]])


def pairs_in(source, graph=RING):
    return read_pairs(graph, io.StringIO(source) if type(source) is str else source, TableOptions())


@pytest.mark.parametrize(
    "source",
    [
        "1 3\n2 5",
        "a,b\n1,3\n2,5",
        "Pairs to check\n\nu v\n1 3\n2 5",
        "Pairs\nu,v\n1,3\n2,5",
        "id,from_bus,to_bus,note\n4,1,3,\n5,2,5,x",
        ",0,1\n0,1,3\n1,2,5",
        ",a,b\n0,1,3\n1,2,5",
        PAIRS,
        PAIRS.astype(float),
        PAIRS.tolist(),
        pd.DataFrame(PAIRS),
        pd.DataFrame({"km": [4, 4], "target": [3, 5], "source": [1, 2]}),
        pd.DataFrame({"km": [4, 4], "v": [3, 5], "u": [1, 2]}).set_index(["u", "v"]),
    ],
)
def test_pairs_in_every_form(source):
    assert pairs_in(source) == [["1", "3"], ["2", "5"]]


def test_pairs_in_an_npy_file(tmp_path):
    np.save(tmp_path / "p.npy", PAIRS)
    assert pairs_in(tmp_path / "p.npy") == [["1", "3"], ["2", "5"]]


def test_a_first_row_of_nodes_is_a_pair():
    assert pairs_in("u v\nv w", load([("u", "v"), ("v", "w")])) == [["u", "v"], ["v", "w"]]
    assert pairs_in("0,1\n2,3") == [["0", "1"], ["2", "3"]]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("8 9\n1 3", "line 1: the graph has no node '8'"),
        ("l 3\n1 3", "line 1: the graph has no node 'l'"),
        ("a b\nc d\n1 3", "line 2: the graph has no node 'c'"),
        ("1 3\n2", "line 2: it is not just a pair"),
        ("1 3 4\n2 5 4", "source and target"),
        ("a,b,c\n1,3,4", "source and target"),
        ("u,v\n", "no pair"),
        ("%%MatrixMarket matrix coordinate pattern general\n5 5 1\n1 3", "first line|array"),
        (np.ones((2, 3)), "a list of pairs"),
    ],
)
def test_what_is_no_pair_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        pairs_in(source)
