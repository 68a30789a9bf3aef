"""Tables of values and data as users have them, from a path or a data frame alike."""

import json
import random
from importlib.resources import files

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graph_samples import workbook
from ohmesh.__main__ import main
from ohmesh.launcher import InputError, gossip, optimize
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.text.node_lookup import find_node
from ohmesh.topologies import load
from truth import ROOT

INPUTS = ROOT / "tests" / "topologies" / "inputs"
EXAMPLES = files("ohmesh.topologies") / "examples"
SIM = {"backend": "sim", "rate": "max"}


@pytest.fixture
def command(capsys, monkeypatch):
    """The exit status, standard output and standard error of a command, run among the inputs."""
    monkeypatch.chdir(INPUTS)

    def command(line):
        words = line.split()
        simulated = ["--backend", "sim", "--rate", "max", "--json"] * (words[0] != "inspect")
        return main(words + simulated), *capsys.readouterr()

    return command


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t.csv"

    return saved


@pytest.fixture(params=["path", "frame", "workbook"])
def table(request, saved):
    def table(text):
        if request.param == "path":
            return saved(text)
        frame = pd.read_csv(saved(text))
        if request.param == "frame":
            return frame
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        return saved(workbook(data=[text.split("\n")[0].split(","), *rows]))

    return table


def test_a_name_finds_the_id_of_equal_value(command):
    status, out, _ = command("run float-ids.txt --pair 0 2")
    result = json.loads(out)
    assert status == 0 and result["nodes"][0] == "0.000000000000000000e+00"
    assert result["pairs"][0]["resistance"] == pytest.approx(6 / 7, rel=1e-6)


@pytest.mark.parametrize(("name", "notice"), [("float-ids", ""), ("date", "the column 'date'")])
def test_values_with_float_ids_or_a_date(command, name, notice):
    _, out, err = command(f"gossip ring:4 --values values-{name}.csv")
    assert json.loads(out)["values"]["0"] == pytest.approx([20], abs=1e-5) and notice in err


@pytest.mark.parametrize(
    ("arguments", "model"),
    [
        ("no-header.csv --target 3", [1.258961, 5.376493, -1.909126]),
        ("text-column.csv --target y --features a", [2.129032, 0.882258]),
        ("text-column.csv --target y --ignore species --drop-missing", [2.129032, 0.882258]),
    ],
)
def test_the_right_columns_are_fitted(command, arguments, model):
    _, out, _ = command(f"optimize ring:4 --intercept --tol 1e-8 --data {arguments}")
    assert json.loads(out)["solution"]["0"] == pytest.approx(model, abs=2e-6)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("inspect timestamps.txt", 2, ["dates or times", "--unweighted"]),
        ("inspect timestamps.txt --unweighted", 0, ["all 1"]),
        ("inspect resistance-ohm.csv --weight resistance_ohm", 2, ["--weight-is"]),
        ("inspect positions.txt", 2, ["coordinates", "--format edgelist"]),
        ("optimize ring:4 --data text-column.csv --target y", 2, ["--features", "--ignore"]),
        ("optimize ring:4 --data libsvm.txt --target label", 2, ["LIBSVM", "load_svmlight_file"]),
        ("optimize ring:4 --data no-header.csv --target y", 2, ["no header", "from 1 to 3"]),
        ("optimize ring:4 --data text-column.csv --target species", 2, ["--loss logistic"]),
        ("inspect ring:4 --features a", 2, ["--features", "leave it out"]),
        ("run ring:4 --ignore a", 2, ["--ignore", "leave it out"]),
        ("gossip ring:4 --values values-date.csv --drop-missing", 2, ["rows of --data"]),
    ],
)
def test_notices_and_refusals(command, line, status, words):
    done, out, err = command(line)
    assert done == status and all(word in out + err for word in words)


def test_labels_name_the_owners_of_rows():
    plan = make_plan("lesmis", {"data": INPUTS / "label-nodes.csv", "target": "y"})
    owned = {plan.graph.labels[v]: own["targets"] for v, own in plan.inputs.items() if own["rows"]}
    assert owned == {"Myriel": [2, 2.3], "Napoleon": [4.1]}


def test_a_frame_s_node_column_is_not_averaged():
    frame = pd.DataFrame({"node": [3, 2, 1, 0], "load": [30, 20, 10, 0]})
    result = gossip(nx.Graph([(0, 1), (2, 3)]), frame, **SIM)
    assert result.columns == ["load"]
    assert [result.values[node][0] for node in "0123"] == pytest.approx([5, 5, 25, 25], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("node,x\n2.0,1.234\n0.0,5\n1.0,6", {}),
        ("x,Bus\n1.234,2\n5,0\n6,1", {}),
        (",x\n2,1.234\n0,5\n1,6", {}),
        ("node,day,x,y\n2,2024-01-31,1.234,\n0,2024-01-31,5,1\n1,,6,1", {"ignore": ["Y"]}),
        ("node,day,x\n2,31.01.2024,1.234\n0,31.01.2024,5\n1,31.01.2024,6", {}),
        ("node,y,x\n2,0,1.234\n0,0,5\n1,0,6", {"features": "x"}),
    ],
)
def test_values_are_alike_in_every_form(table, text, options):
    plan = make_plan("path:3", {"values": table(text)} | options)
    assert plan.details["columns"] == ["x"]
    assert [plan.inputs[node]["values"] for node in "012"] == [[5], [6], [1.234]]


@pytest.mark.parametrize(
    "values",
    [
        pd.DataFrame({"x": [7, 5, 6]}, index=[2, 0, 1]),
        pd.DataFrame({"x": [7, 5, 6], "node": [2, 0, 1]}).set_index("node"),
        pd.Series([7, 5, 6], index=[2.0, 0.0, 1.0]),
        {"node": [2, 0, 1], "x": [7, 5, 6]},
        "2 7\n0 5\n1 6",
    ],
)
def test_values_by_index_or_without_a_header(saved, values):
    plan = make_plan("path:3", {"values": saved(values) if isinstance(values, str) else values})
    assert [plan.inputs[node]["values"] for node in "012"] == [[5], [6], [7]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("bus,x\n1,1\n2,2\n3,3", "the graph has no node '3'"),
        ("node,x\n0,1\n1,\n2,3", "column 'x': the value is missing"),
        ("node,x,y\n0,1 kg,1\n1,2 kg,1\n2,3 kg,1", "'1 kg' is not a number"),
    ],
)
def test_a_column_of_values_is_not_lost(table, text, words):
    with pytest.raises(InputError, match=words):
        make_plan("path:3", {"values": table(text)})


def test_missing_cells_are_refused_or_dropped(table):
    data = table("node,a,note,b,y\n0,1,,2,3\n1,?,x,2,3\n,1,x,2,3\n1,1,x,2,NA\n1,4,x,5,6")
    options = {"data": data, "target": "y", "features": ["b", "a"]}
    with pytest.raises(InputError, match="column 'node': it is empty"):
        make_plan("path:2", options)
    plan = make_plan("path:2", options | {"drop_missing": True})
    assert [own["rows"] for own in plan.inputs.values()] == [[[2, 1]], [[5, 4]]]
    assert "left out 3 of 5 rows" in plan.notices[0]


def test_a_row_id_is_no_feature_unless_it_is_named(table):
    options = {"data": table("PassengerId,acid,k,y\n9,9,1,1\n2,2,2,1\n7,7,3,1"), "target": "y"}
    with pytest.raises(InputError, match=r"'PassengerId' could be an id.*--ignore.*--features"):
        make_plan("path:2", options)
    plan = make_plan("path:2", options | {"ignore": "PassengerId"})
    assert plan.details["features"] == ["acid", "k"]
    plan = make_plan("path:2", options | {"features": "PassengerId"})
    assert plan.details["features"] == ["PassengerId"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1,2\n4,5,6\n7,8,9", "could number the columns"),
        ("1,2,3\n4.5,5,6\n7.0,8,9", "could number the columns"),
        ("a,,2\n1,2.5,3\n4,5.5,6", "column 2 has numbers but no name"),
        (",a,2\nnorth,2,3\nsouth,5,6\nTotal,7,9", "line 4 is marked 'Total'"),
    ],
)
def test_a_line_or_a_column_that_may_be_no_data_is_refused(saved, text, words):
    with pytest.raises(InputError, match=words):
        make_plan("path:2", {"data": saved(text), "target": 2})


@pytest.mark.parametrize("text", ["1,2\n2,4.5\n3,6.5", "0,1\n2,4\n3,6", "2,1,NA\n2,4,1\n3,6,1"])
def test_a_first_row_of_small_numbers_is_data(saved, text):
    plan = make_plan("path:1", {"data": saved(text), "target": 2, "features": [1]})
    assert len(plan.inputs["0"]["rows"]) == 3


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5,2,3\n4,5,6", {"target": 3}),
        ("Trial\n\n3;1,5;2\n6;4;5", {"target": "1"}),
        ("1.5,2,3,red\n4,5,6,red", {"target": 3, "ignore": [4]}),
        ('1.5  2.  3  70\t"a b"\n4  5.  6  71\t"c"', {"target": 3, "features": [1, 2]}),
        ("2,2,low,high\n1.5,2,3\n4,5,6", {"target": 3}),
        ("0,1,2\n1.5,2,3\n4,5,6", {"target": 2}),
        (",0,1,2\n0,1.5,2,3\n1,4,5,6", {"target": 2}),
        ("#N/A,1,1\n1.5,2,3\n4,5,6", {"target": 3, "drop_missing": True}),
        ("```csv\na,b,y\n1.5,2,3\n4,5,6\n```\n", {"target": "y"}),
        ("2019,2020,2021\n1.5,2,3\n4,5,6", {"target": 2021}),
        ('"a" "b" "y"\n"Mazda RX4" 1.5 2 3\n"Valiant" 4 5 6', {"target": "y"}),
    ],
)
def test_headers_of_every_kind_and_none(saved, text, options):
    plan = make_plan("path:1", {"data": saved(text)} | options)
    assert plan.inputs["0"] == {"rows": [[1.5, 2], [4, 5]], "targets": [3, 6]}


def test_a_slip_does_not_make_the_first_row_a_header(saved):
    with pytest.raises(InputError, match="line 1, column '1': 'one' is not a number"):
        make_plan("path:2", {"data": saved("one,7,2\n3,4,5\n5,6,7"), "target": 2})


def test_a_cell_of_data_is_not_taken_for_a_name(saved):
    with pytest.raises(InputError, match="no header"):
        make_plan("path:2", {"data": saved("1,2,M\n3,4,B\n5,6,M"), "target": "M"})


X = np.random.default_rng(0).normal(size=(8, 2))
Y = X @ [2, -1] + np.arange(8) / 10
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "price": Y})


@pytest.mark.parametrize(
    ("data", "target", "features"),
    [
        (X, Y, ["x1", "x2"]),
        (X.tolist(), Y[:, None], ["x1", "x2"]),
        (X[:, 0], list(Y), ["x1"]),
        (FRAME[["a", "b"]], FRAME["price"], ["a", "b"]),
        (FRAME, FRAME["price"], ["a", "b"]),
        (FRAME[["a", "b"]][::-1], FRAME["price"].iloc[[1, 0, *range(2, 8)]], ["a", "b"]),
        ({"a": FRAME["a"][::-1], "b": FRAME["b"]}, FRAME[["price"]][::-1], ["a", "b"]),
        (FRAME[["a", "b"]].set_axis(list("stuvwxyz")), FRAME["price"], ["a", "b"]),
        (FRAME["a"].rename("y"), Y, ["y"]),
    ],
)
def test_arrays_give_the_least_squares_fit(data, target, features):
    result = optimize("path:2", data, target, tol=1e-8, **SIM)
    truth = np.linalg.lstsq(X[:, : len(features)], Y, rcond=None)[0]
    assert result.features == features and result.solution["0"] == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(
    ("data", "target", "words"),
    [
        (X, Y[:5], "8 rows and y has 5"),
        (X, X, "y has 2 columns"),
        (X[None], Y, "one or two dimensions"),
        (FRAME[["a"]], FRAME["price"].set_axis(range(1, 9)), "different labels"),
        (FRAME[["a"]].set_axis([0, 1] * 4), FRAME["price"].set_axis([1, 0] * 4), "repeat some"),
        ("data.csv", Y, "name of one of its columns"),
        (np.ma.masked_less(X, 0), Y, "missing"),
    ],
)
def test_bad_arrays_are_refused(data, target, words):
    with pytest.raises(InputError, match=words):
        optimize("path:2", data, target, **SIM)


@pytest.mark.parametrize(
    ("name", "node"),
    [
        (np.int64(7), "7.0"),
        ("1e3", "1000"),
        (0.1, "1.000000000000000056e-01"),
        ((np.int64(1), np.int32(2)), "(1, 2)"),
        ((3, 4), str((np.int64(3), np.int64(4)))),
        (5, "labelled"),
        ("05", "05"),
        (float(2**53), str(2**53)),
    ],
)
def test_find_node(name, node):
    source = nx.empty_graph([7.0, 1000, "1.000000000000000056e-01", (1, 2), "05", "5.0"])
    source.add_nodes_from([(np.int64(3), np.int64(4)), 2**53, 2**53 + 1])
    source.add_node("labelled", label=5)
    assert find_node(load(source), name) == node


async def takes_anything(node):
    pass


@pytest.mark.parametrize(
    ("number", "is_rounded"),
    [(2**53 + 1, True), (-(2**62) - 1, True), (2**53, False), (2**60, False), (1e23, False)],
)
def test_a_whole_number_that_float64_rounds_gets_a_notice(saved, number, is_rounded):
    columns = {"node": [0, 1], "stamp": [1, number]}
    file = saved(f"node,stamp\n0,1\n1,{number}\n")
    for options in (
        {"values": file},
        {"values": [1, number]},
        {"values": {0: [1, 2], 1: [3, number]}},
        {"values": pd.DataFrame(columns)},
        {"data": file, "algorithm": takes_anything},
        {"data": columns, "algorithm": takes_anything},
        {"data": {"node": [0, 1], "X": [[number, 0.5], [2, 3]]}, "algorithm": takes_anything},
        {"data": {**columns, "x": [3, 5]}, "target": "stamp"},
    ):
        said = " ".join(make_plan("path:2", options).notices)
        assert (f"{number} becomes {int(float(number))}" in said) == is_rounded, options
        assert ("rounds" in said) == is_rounded


def test_a_value_beyond_float64_is_refused_for_its_size():
    with pytest.raises(InputError, match="within ±1e"):
        make_plan("path:2", {"values": [10**400, 1]})


def test_a_number_that_equals_two_ids_is_refused():
    with pytest.raises(InputError, match=r"several ids.*'07', '7\.0'"):
        find_node(load([("07", "7.0")]), 7)


def test_the_examples_fit_the_example_grid():
    grid = EXAMPLES / "ieee14.m"
    values = make_plan(grid, {"values": EXAMPLES / "readings.csv"})
    assert sum(own["values"][0] for own in values.inputs.values()) == 14 * 20
    data = make_plan(grid, {"data": EXAMPLES / "houses.csv", "target": "price"})
    assert data.details["features"] == ["area", "rooms", "age"] and len(data.notices) == 1


@pytest.mark.parametrize("job", ["values", "data"])
def test_a_damaged_table_is_refused_or_gives_numbers(saved, job):
    rng, accepted = random.Random(job), 0
    samples = ["node,a,y\n0,1.5,2\n1,3,4\n", "0 1.5 2\n1 3 4\n", "2,2,a\n0,1,2\n1,3,4"]
    for _ in range(400):
        text = list(rng.choice(samples))
        for _ in range(rng.randint(0, 3)):
            at = rng.randrange(len(text))
            text[at : at + rng.choice([0, 1, 4])] = rng.choice([*',;\t \n"#?.01a', "nan"])
        target = {"target": rng.choice(["y", "3"]), "drop_missing": True} if job == "data" else {}
        try:
            plan = make_plan("path:2", {job: saved("".join(text))} | target)
        except InputError:
            continue
        accepted += bool(json.dumps(plan.inputs, allow_nan=False))
    assert 0 < accepted < 400
