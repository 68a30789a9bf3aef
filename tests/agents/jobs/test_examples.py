"""Each of examples/, against an independent truth."""

import csv
import json

import networkx as nx
import numpy as np
import ohmesh
import pytest
from algorithms import CASES, EXAMPLES, assert_right
from ohmesh.__main__ import main
from ohmesh.topologies import load
from truth import as_networkx, laplacian, without

# Most take seconds on real processes, so `make test` has only the quickest.
ON_PROCESSES = [
    name if name == "kaczmarz" else pytest.param(name, marks=pytest.mark.system) for name in CASES
]


def test_every_example_is_tested_and_fits_one_screen():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == set(CASES)
    assert all(len(path.read_text().splitlines()) <= 40 for path in EXAMPLES.glob("*.py"))


@pytest.mark.parametrize("name", ON_PROCESSES)
def test_the_same_bits_on_processes_and_in_the_simulator_and_under_delays(name):
    graph, options = CASES[name]
    path = EXAMPLES / f"{name}.py"
    real = ohmesh.run(graph, path, **options)
    assert_right(name, real, as_networkx(load(graph)))
    delays = {"delay": 0.01, "jitter": 0.3, "faults": ["0.05 slow 1 9", "30 slow 1 0"], "rate": 5}
    for more in ({}, delays):
        simulated = ohmesh.run(graph, path, backend="sim", **options, **more)
        assert (simulated.outputs, simulated.error) == (real.outputs, real.error)
        for kind in ("method", "overhead"):
            assert simulated.messages[kind] == real.messages[kind]


@pytest.mark.parametrize("backend", ["sim", pytest.param("process", marks=pytest.mark.system)])
@pytest.mark.parametrize("name", CASES)
def test_it_is_right_for_the_survivors_of_a_kill(name, backend):
    graph, options = CASES[name]
    path = EXAMPLES / f"{name}.py"
    result = ohmesh.run(graph, path, backend=backend, faults=["0.02 kill 3"], **options)
    assert_right(name, result, without(as_networkx(load(graph)), ["3"]))


def test_the_kaczmarz_example_is_the_serial_algorithm(tmp_path):
    graph = as_networkx(load("small-world:8,14"))
    options = {"backend": "sim", "out": tmp_path, "trace": True, "tol": 1e-3}
    result = ohmesh.run("small-world:8,14", EXAMPLES / "kaczmarz.py", **options)
    matrix, x, b = laplacian(graph), np.zeros((8, 8)), np.eye(8) - 1 / 8
    for wakeup in csv.DictReader((tmp_path / "wakeups.csv").open()):
        row = matrix[i := int(wakeup["node"])]
        x -= np.outer(row, row @ x - b[i]) / (row @ row)
    assert np.abs(x - [result.outputs[v]["row"] for v in graph]).max() < 1e-13
    assert result.reals_sent > result.messages["method"] * 7


def test_a_lone_node_runs_them_too():
    graph = nx.Graph([(k, k + 1) for k in range(6)])
    graph.add_node(7)
    for name, (_, options) in CASES.items():
        result = ohmesh.run(graph, EXAMPLES / f"{name}.py", backend="sim", **options | {"tol": 0.1})
        assert (result.status, len(result.outputs)) == ("converged", 8), result.reason


def test_the_command_saves_reports_and_loads(tmp_path, capsys):
    graph, options = CASES["gradient_tracking"]
    flags = ["--algorithm", EXAMPLES / "gradient_tracking.py", "--data", options["data"]]
    flags += ["--set", "ridge=1.0", "--set", "target=y", "--backend", "sim", "--out", tmp_path]
    assert main(["run", graph, *map(str, flags), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["error_bound"], printed["parameters"]) == (None, {"ridge": 1, "target": "y"})
    loaded = ohmesh.load_result(tmp_path)
    assert_right("gradient_tracking", loaded, as_networkx(load(graph)))
    assert loaded.history[-1]["error"] == loaded.error == printed["error"]
    assert loaded.history[-1]["messages"] == sum(loaded.messages[k] for k in ("method", "overhead"))
    assert (tmp_path / "outputs.csv").read_text().startswith("node,model[0],model[1]")
    assert main(["report", str(tmp_path)]) == 0
    assert "model[1]" in (tmp_path / "report.html").read_text()
    assert "model" in loaded._repr_html_()
