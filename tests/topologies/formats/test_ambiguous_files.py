"""What could mean two things is refused, and each flag that the refusal names settles it."""

import json

import pytest
from graph_samples import conductances, resistance, workbook
from ohmesh.topologies import InputError

EDGES, SIZED, INDEXED = ({"format": name} for name in ("edgelist", "sized", "indexed"))
COMMENTED, HEADER = {"format": "commented"}, {"ends": ("0", "1")}
SIEMENS, OHMS = {"weight_is": "conductance"}, {"weight_is": "resistance"}


def spelled(graph):
    """A graph as "a-b a-c:2 d": its edges, any weights other than 1, and its isolated nodes."""
    edges = (
        pair.replace(" ", "-") + ("" if weight == 1 else f":{weight:g}")
        for pair, weight in conductances(graph).items()
    )
    return " ".join([*sorted(edges), *(u for u in graph.nodes if not graph.neighbours[u])])


AMBIGUOUS = {
    # A line of sizes, or an edge or a node
    "3 2\n1 2\n1 3": [(EDGES, "1-2 1-3 2-3"), (SIZED, "1-2 1-3")],
    "4,3\n0,1\n1,2\n2,3": [(EDGES, "0-1 1-2 2-3 3-4"), (SIZED, "0-1 1-2 2-3")],
    "5 2\n0 1\n1 2": [(EDGES, "0-1 1-2 2-5"), (SIZED, "0-1 1-2 3 4")],
    "3 9\n0 1\n1 2": [(EDGES, "0-1 1-2 3-9"), (SIZED, "0-1 1-2")],
    "2 1\n0 1": [(EDGES, "0-1 1-2"), (SIZED, "0-1")],
    "4 3\n1 2\n2 3\n3 1\n1 2": [(EDGES, "1-2:2 1-3 2-3 3-4"), (SIZED, "1-2:2 1-3 2-3")],
    "5\n0 1\n1 2": [(EDGES, "0-1 1-2 5"), (SIZED, "0-1 1-2 3 4")],
    "3 5 1\n0 1 1\n1 2 1\n0 2 1\n0 1 1\n0 1 1": [
        (EDGES, "0-1:3 0-2 1-2 3-5"),
        (SIZED, "0-1:3 0-2 1-2"),
    ],
    "5 5\n2 5\n1 3\n2 4\n3 5\n4 1": [
        ({"format": "metis"}, "1-2 1-5 2-3 3-4 4-5"),
        (SIZED, "1-3 1-4 2-4 2-5 3-5"),
    ],
    # A comment, or an edge
    "a b\n#ml b": [(EDGES, "#ml-b a-b"), (COMMENTED, "a-b")],
    "%x,b\na,b": [(EDGES, "%x-b a-b"), (COMMENTED, "a-b")],
    "a #ml\n#ai c": [(EDGES, "#ai-c #ml-a"), (COMMENTED, "#ml-a")],
    "a b {}\n//x b {}": [(EDGES, "//x-b a-b"), (COMMENTED, "a-b")],
    "a -> b\n#ml -> b": [(EDGES, "#ml-b a-b"), (COMMENTED, "a-b")],
    "from,to\na,b\n#a,c": [(EDGES, "#a-c a-b"), (COMMENTED, "a-b")],
    "#ml,a\n#ai,a": [(EDGES, "#ai-a #ml-a")],
    # A header, a title or a total, or an edge
    "0;1\n1;2\n2;3": [(EDGES, "0-1 1-2 2-3"), (HEADER, "1-2 2-3")],
    "0,1\n0,1\n1,2": [(EDGES, "0-1:2 1-2"), (HEADER, "0-1 1-2")],
    "0,1,2\n1,2,0.5": [(EDGES, "0-1:2 1-2:0.5"), (HEADER, "1-2:0.5")],
    "who whom\nab cd\ncd ef": [
        (EDGES, "ab-cd cd-ef who-whom"),
        ({"ends": ("who", "whom")}, "ab-cd cd-ef"),
    ],
    "Links\n1 2": [(EDGES, "1-2 Links")],
    "My links\na b {}": [(EDGES, "My-links a-b")],
    "1 2\n2 3\n2 edges": [(EDGES, "1-2 2-3 2-edges")],
    # Other columns than two ends and a weight
    "1,1,2\n2,1,3\n3,2,3\n4,3,4": [(EDGES, "1-2:3 2-3:3 3-4:4"), (INDEXED, "1-2 1-3 2-3 3-4")],
    "0,a,b\n1,b,c\n2,c,d": [(INDEXED, "a-b b-c c-d")],
    "1 7.5\n2 8.5\n3 6.5\n4 9": [(EDGES, "1-7.5 2-8.5 3-6.5 4-9")],
    "1 2 4\n2 3 1\n3 4 2\n4 1 3": [(EDGES, "1-2:4 1-4:3 2-3 3-4:2")],
    "1-2 5\n1-3 7": [(EDGES, "1-2-5 1-3-7")],
    # Ids
    "from,to\na,NA": [(EDGES, "NA-a")],
    "from,to\na,#REF!": [(EDGES, "#REF!-a")],
    "from,to\n1,2.0\n2,3.0": [(EDGES, "1-2.0 2-3.0")],
    "from,to\n1e+05,2\n2,100000": [(EDGES, "100000-2 1e+05-2")],
    "\xe9 b {}\nb e\u0301 {}": [(EDGES, "b-e\u0301 b-\xe9")],
    json.dumps({"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 0, "target": 1}]}): [
        ({"format": "d3"}, "1-2")
    ],
    # Weights
    "a b 1999\nb c 2004": [(SIEMENS, "a-b:1999 b-c:2004"), ({"unweighted": True}, "a-b b-c")],
    "# from to ohms\na b 4": [(SIEMENS, "a-b:4"), (OHMS, "a-b:0.25")],
    "u,v,weight,x_pu\na,b,3,4": [
        ({"weight": "weight"}, "a-b:3"),
        ({"weight": "x_pu", **OHMS}, "a-b:0.25"),
    ],
}


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_each_reading_needs_its_flag(read, text):
    with pytest.raises(InputError) as refusal:
        read(text)
    for options, expected in AMBIGUOUS[text]:
        name, value = next(iter(options.items()))
        flag = f"--format {value}" if name == "format" else "--" + name.replace("_", "-")
        assert flag in str(refusal.value)
        assert spelled(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a %x\n%x b", "%x-a %x-b"),
        ("//h/a b 2\nc //h/a 1", "//h/a-b:2 //h/a-c"),
        ("#ml,b\na,#ml", "#ml-a #ml-b"),
        ("from,to\n#ml,b\na,b", "#ml-b a-b"),
        ("a #ml {}\n#ml b {}", "#ml-a #ml-b"),
        ("a -> #ml\n#ml -> b # new", "#ml-a #ml-b"),
        ("#,from,to\n1,5,6", "5-6"),
        ("#source target\na b\n#b c\n#the second part\n# b d", "a-b"),
        ("#nodes 2\n1 2\n#5 2", "1-2"),
        ("3 3\n1 2\n2 3\n3 1", "1-2 1-3 2-3"),
        ("4\n1 2\n2 3", "1-2 2-3 4"),
    ],
)
def test_what_has_one_sensible_reading_is_read(read, text, expected):
    assert spelled(read(text)) == expected


def test_hashtags_are_nodes(read):
    graph = read("alice #ml\nalice bob\n#ml bob\n#ml #ai\nbob #ai\n")
    assert resistance(graph, "alice", "bob") == pytest.approx(0.625)


def test_a_title_does_not_make_a_table_of_a_list_with_dictionaries(read):
    with pytest.raises(InputError, match="line 1 must have two nodes"):
        read("Links of 2024,\na b {'weight': 2, 'k': 1}\nb c {'weight': 3, 'k': 1}")


def test_two_sheets_of_edges_are_refused(read):
    with pytest.raises(InputError, match="2 of its sheets"):
        read(workbook(lines=[["from", "to"], [1, 2]], transformers=[["from", "to"], [2, 3]]))


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c,\n2,-2,0,a\n-2,3,-1,b\n0,-1,1,c",
        "c,b,a,name\n0,-2,2,a\n-1,3,-2,b\n1,-1,0,c",
        ",a,b,c,Remarks\na,2,-2,0,checked\nb,-2,3,-1\nc,0,-1,1,7",
        "Title\nnote;a;b;c;node\nold;0;2;0;a\n;2;0;1;b\nnew;0;1;0;c",
    ],
)
def test_a_matrix_may_have_its_names_anywhere_and_remarks(read, text):
    assert spelled(read(text)) == "a-b:2 b-c"


def test_a_matrix_that_lost_a_row_has_no_remarks(read):
    with pytest.raises(InputError, match="square"):
        read(",a,b,c\na,0,2,0\nb,2,0,1")
