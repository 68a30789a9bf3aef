"""Where a matrix in text has its names, and which of two sets of names counts."""

import pandas as pd
import pytest
from graph_samples import conductances
from ohmesh.topologies import InputError

ROWS = ("0,1,0", "1,0,4", "0,4,0")


def matrix(header, *rows):
    """The path with the weights 1 and 4. Each row's entries take the place of its star."""
    lines = [row.replace("*", entries) for row, entries in zip(rows, ROWS, strict=True)]
    return "\n".join([header, *lines])


@pytest.mark.parametrize("format", [None, "matrix"])
@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        (matrix('"","V1","V2","V3"', '"0",*', '"1",*', '"2",*'), "0 1 2"),
        (matrix(",V1,V2,V3", "10,*", "20,*", "30,*"), "10 20 30"),
        (matrix(",V1,V2,V3", "3,*", "2,*", "1,*"), "3 2 1"),
        (matrix("id,V1,V2,V3", "a,*", "b,*", "c,*"), "a b c"),
        (matrix(",0,1,2", "a,*", "b,*", "c,*"), "a b c"),
        (matrix(",0,1,2", "0,*", "1,*", "2,*"), "0 1 2"),
        (matrix(",0,1,2", "2,*", "1,*", "0,*"), "2 1 0"),
        (matrix(",10,20,30", "1,*", "2,*", "3,*"), "10 20 30"),
        (matrix(",0.5,1.5,2.5", "0,*", "1,*", "2,*"), "0.5 1.5 2.5"),
        (matrix(",a,b,c", "0,*", "1,*", "2,*"), "a b c"),
        (matrix("", "*,a", "*,b", "*,c"), "a b c"),
        (matrix("id,name,a,b,c", "1,a,*", "2,b,*", "3,c,*"), "a b c"),
        (matrix("name,id,a,b,c", "a,7,*", "b,8,*", "c,5,*"), "a b c"),
        (matrix("id,a,b,c", "1,*", "2,*", "3,*"), "a b c"),
        (matrix("a,b,c,note", "*,old", "*,", "*,old"), "a b c"),
        (matrix("a,b,c,note", "*,first", "*,hub", "*,last"), "a b c"),
    ],
)
def test_the_nodes_keep_their_names(read, text, nodes, format):
    graph = read(text, format=format)
    assert graph.nodes == tuple(nodes.split())
    a, b, c = graph.nodes
    found = {frozenset(pair.split()): value for pair, value in conductances(graph).items()}
    assert found == {frozenset((a, b)): 1, frozenset((b, c)): 4}


@pytest.mark.parametrize("side", ["index", "columns"])
@pytest.mark.parametrize("names", [[1, 2, 3, 4], [10, 20, 30, 40]])
def test_a_frame_saved_with_names_on_one_side(read, side, names):
    entries = [[0, 1, 0, 0], [1, 0, 4, 0], [0, 4, 0, 2], [0, 0, 2, 0]]
    graph = read(pd.DataFrame(entries, **{side: names}).to_csv())
    assert graph.nodes == tuple(map(str, names))
    assert list(conductances(graph).values()) == [1, 4, 2]


@pytest.mark.parametrize("options", [{}, {"format": "matrix"}, {"repeats": "max"}])
@pytest.mark.parametrize(
    ("text", "row", "column"),
    [
        (matrix(",a,New.York,c", "a,*", "New York,*", "c,*"), "New York", "New.York"),
        (matrix("city,a,New.York,c", "a,*", "New York,*", "c,*"), "New York", "New.York"),
        ("city,a,N.Y,c\na,0,1,2\nN Y,3,0,1\nc,1,1,0", "N Y", "N.Y"),
        (matrix(",X10,X20,X30", "10,*", "20,*", "30,*"), "10", "X10"),
        (matrix(",5,6,7", "10,*", "20,*", "30,*"), "10", "5"),
    ],
)
def test_names_that_differ_are_refused(read, text, row, column, options):
    with pytest.raises(InputError, match=f"row '{row}' has no column, and the column '{column}'"):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        ",V1,V2,V3\n4,1,2,5\n7,2,3,7\n9,3,1,2",
        "1,2,5,road\n2,3,7,rail\n3,1,2,ferry",
        "from,to,weight,note\n1,2,5,x\n2,3,7,y\n3,1,2,z",
    ],
)
def test_a_list_of_the_same_shape_stays_a_list(read, text):
    assert sorted(conductances(read(text)).values()) == [2, 5, 7]


def test_a_matrix_with_an_empty_diagonal_has_no_names(read):
    assert conductances(read(",5,7\n1,,4\n2,6,", repeats="sum")) == {"1 2": 6, "1 3": 9, "2 3": 10}
