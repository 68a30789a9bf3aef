"""The solve job in the commands that take any job."""

import csv
import json

import networkx as nx
import ohmesh
import pytest
from deployments import configs
from truth import ohmesh as command


def test_the_folder_and_the_report_have_potentials_and_flows(tmp_path):
    (tmp_path / "loads.csv").write_text("node,<b>noon\n2,-3\n")
    given = ("--values", tmp_path / "loads.csv", "--ground", 0, "--pair", 0, 2)
    run = tmp_path / "run"
    done = command("solve", "path:3", *given, "--backend", "sim", "--out", run)
    assert "Flows from u to v" in done.stdout
    header, *rows = csv.reader((run / "potentials.csv").open())
    assert header == ["node", "<b>noon", "0 to 2"]
    assert [float(row[1]) for row in rows] == pytest.approx([0, -3, -6])
    flows = [float(row["flow_<b>noon"]) for row in csv.DictReader((run / "edges.csv").open())]
    assert flows == pytest.approx([3, 3])
    assert ohmesh.load_result(run).pairs[0]["resistance"] == pytest.approx(2)
    command("report", run)
    page = (run / "report.html").read_text()
    assert "Flow on each edge" in page and "&lt;b&gt;noon" in page and "<b>noon" not in page


def test_no_column_s_name_hides_another_s(tmp_path):
    (tmp_path / "v.csv").write_text("bus,from,0 to 1\n1,5,6\n")
    given = ("--values", tmp_path / "v.csv", "--ground", 0, "--pair", 0, 1, "--backend", "sim")
    command("solve", "path:2", *given, "--graphml", tmp_path / "g.graphml")
    edge = nx.read_graphml(tmp_path / "g.graphml").edges["0", "1"]
    flows = [edge[f"flow_{name}"] for name in ("from (2)", "0 to 1", "0 to 1 (2)")]
    assert flows == pytest.approx([-5, -6, 1]) and edge["flow_from"] == "0"


def test_a_deployed_node_gets_only_its_own_currents(tmp_path):
    given = ("--job", "solve", "--pair", 0, 2, "--ground", 1)
    command("deploy", "path:3", *given, "--target", "compose", "--out", tmp_path)
    stored = (json.loads(path.read_text()) for path in configs(tmp_path).values())
    inputs = {config["id"]: config["inputs"] for config in stored}
    assert inputs == {
        "0": {"values": [1]},
        "1": {"values": [0], "ground": True},
        "2": {"values": [-1]},
    }


def test_methods_are_compared_on_one_column():
    tries = ("--try", "--method cg", "--try", "--method drk")
    given = ("--job", "solve", "--pair", 0, 2, "--seeds", 2, "--tol", 1e-3, "--json")
    trials = json.loads(command("compare", "ring:5", *given, *tries).stdout)["trials"]
    runs = [run for trial in trials for run in trial["runs"]]
    assert [run["status"] for run in runs] == ["converged"] * 4


@pytest.mark.parametrize("options", [{"job": "solve", "pairs": [(0, 3)]}, {"sketch": 4}])
def test_a_drill_raises_no_false_alarm(options):
    ohmesh.drill("ring:6", runs=12, **options).assert_passed()
