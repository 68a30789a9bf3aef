"""Reading the data of `optimize`, and refusing what is wrong with it before anything starts."""

import numpy as np
import pytest
from ohmesh.launcher import InputError
from ohmesh.launcher.cluster.planning import make_plan


@pytest.fixture
def plan(tmp_path):
    def make(data, **options):
        if isinstance(data, str | bytes):
            path = tmp_path / "data.csv"
            path.write_bytes(data.encode() if isinstance(data, str) else data)
            data = path
        return make_plan("path:3", {"data": data, "target": "y"} | options)

    return make


@pytest.mark.parametrize(
    "data",
    [
        "node,a,y,b\n0,1.5,2,1\n2,3,4,0\n",
        "Survey\n\nNode;a;Y;b\r\n0;1,5;2;1\r\n2;3;4;0\r\n".encode("utf-16"),
        ",node,a,y,b\n0,0.0,1.5,2,True\n1,2.0,3,4,False\n",
        {"node": np.array([0.0, 2.0]), "a": (1.5, 3), "y": [2, 4], "b": np.array([True, False])},
    ],
)
def test_each_node_gets_its_own_rows_and_no_others(plan, data):
    made = plan(data)
    assert made.details["features"] == ["a", "b"]
    assert made.inputs == {
        "0": {"rows": [[1.5, 1]], "targets": [2]},
        "1": {"rows": [], "targets": []},
        "2": {"rows": [[3, 0]], "targets": [4]},
    }


def test_rows_without_nodes_are_dealt_evenly_with_a_notice(plan):
    made = plan("a,y\n1,1\n2,2\n3,3\n4,4\n")
    assert [made.inputs[node]["targets"] for node in "012"] == [[1, 4], [2], [3]]
    assert "dealt out" in made.notices[0]


@pytest.mark.parametrize(
    ("negative", "positive", "noticed"),
    [
        (0, 1, False),
        (-1, "+1.0", False),
        ("FALSE", "true", False),
        (1, 2, True),
        ("no", "Yes", True),
    ],
)
def test_the_greater_label_is_the_positive_one(plan, negative, positive, noticed):
    made = plan(f"node,a,y\n0,1,{positive}\n0,2,{negative}\n", loss="logistic")
    assert made.inputs["0"]["targets"] == [1, -1]
    assert any("positive class" in notice for notice in made.notices) == noticed


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("node,a,y\n0,1,2\n1,,3\n", {}, "line 3, column 'a': the value is missing"),
        ("node,a,y\n0,1,2\n1,2,NaN\n", {}, "line 3, column 'y': the value is missing"),
        ("node,a,y\n0,1,2\n1,red,3\n", {}, "line 3, column 'a': 'red' is not a number"),
        ("node,a,y\n0,1,2\n1,1e80,3\n", {}, "line 3, column 'a': it is beyond"),
        ("node,a,y\n0,1,2\n7,1,3\n", {}, "line 3, column 'node': the graph has no node '7'"),
        ("node,a,y\n0,1,2\n,1,3\n", {}, "line 3, column 'node': it is empty"),
        ("a,y\n1,2\n1,0\n2,1\n3,1\n4,0\n", {"loss": "logistic"}, "line 2.*'2' is a third label"),
        ("a,y\n1,0\n2,1\n3,l\n", {"loss": "logistic"}, "line 4.*'l' is a third label"),
        ("a,y\n1,1\n2,1\n3,l\n", {"loss": "logistic"}, "line 4.*'l' is not a number"),
        ("a,y\n1,7\n2,7\n", {"loss": "logistic"}, "every label is '7'"),
        ("a,b\n1,2\n", {}, "no column 'y'"),
        ("a,y\n", {}, "no rows"),
        ("a,a,y\n1,2,3\n", {}, "repeats the column 'a'"),
        ("node,y\n0,1\n", {}, "add a feature"),
        ("node,y\n0,1\n", {"target": "node"}, "cannot be the --target"),
        ("intercept,y\n1,1\n", {"intercept": True}, "drop --intercept"),
        ("a,y\n1,2\n", {"target": None}, "--target COLUMN"),
        ("a,y\n1,2\n", {"l2": -1}, "l2 must be a number"),
        ("a,y\n1,2\n", {"l1": float("nan")}, "l1 must be a number"),
        ("a,y\n1,2\n", {"penalty": 0}, "penalty must be a number above 0"),
        ("a,y\n1,2\n", {"method": "dpga"}, "did you mean dpga-w"),
        ("a,y\n1,2\n", {"mixing": "classic"}, "choose from resistance, laplacian"),
        ("a,y\n1,2\n", {"method": "extra", "penalty": 1}, "extra has no penalty"),
        ("a,y\n1,2\n", {"method": "admm", "step": 1}, "admm has no step"),
        ({"a": [1, None], "y": [1, 2]}, {}, "row 1, column 'a': the value is missing"),
        ({"a": [1, 2], "y": [1]}, {}, "equally many"),
        ({"a": np.ones((2, 2)), "y": [1, 2]}, {}, "row 0, column 'a'"),
        ({"a": 1, "y": 2}, {}, "a mapping from each column"),
        (np.ones((2, 2)), {}, "a mapping from each column"),
        ({str(k): [1] for k in [*range(501), "y"]}, {}, "at most 500"),
    ],
)
def test_what_is_wrong_is_named(plan, data, options, message):
    with pytest.raises(InputError, match=message):
        plan(data, **options)
