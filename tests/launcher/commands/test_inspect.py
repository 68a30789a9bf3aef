"""`ohmesh inspect`, and its forecasts against counted messages."""

import json

import networkx as nx
import pytest
from ohmesh.__main__ import main
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.launcher import resistances
from ohmesh.launcher.jobs.resistances import forecast as forecasting
from ohmesh.launcher.jobs.resistances.forecast import forecast
from ohmesh.topologies import load
from truth import ohmesh


def test_json_has_the_graph_as_it_was_read(tmp_path):
    (path := tmp_path / "g.csv").write_text("from,to,X\nb,a,0.5\na,b2,4\nc,c,1\n")
    done = ohmesh("inspect", path, "--weight", "x", "--weight-is", "resistance", "--json")
    printed = json.loads(done.stdout)
    assert printed["nodes"] == ["b", "a", "b2", "c"]
    assert printed["edges"] == [
        {"u": "b", "v": "a", "conductance": 2},
        {"u": "a", "v": "b2", "conductance": 0.25},
    ]
    assert printed["components"] == [["b", "a", "b2"], ["c"]]
    assert "self-loop" in printed["notices"][0] and "resistances" in printed["weights"]
    assert list(printed["forecast"]) == list(METHODS)
    assert all(cost["messages"] > 0 for cost in printed["forecast"].values())


def test_the_text_shows_labels_and_ranges_and_names_stay_text(tmp_path, capsys):
    graph = nx.Graph([("a", "b", {"weight": 1e-6}), ("c", "d", {"weight": 1e6})])
    graph.nodes["a"]["label"] = "\x1b[2JOslo"
    (path := tmp_path / "g.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    assert main(["inspect", str(path)]) == 0
    out = capsys.readouterr().out
    assert "4 nodes, 2 edges, 2 components" in out and "1e-06 to 1e+06" in out
    assert "a (\\x1b[2JOslo)" in out and "\x1b" not in out
    assert "may stall" in out and all(name in out for name in METHODS)


@pytest.mark.parametrize("arguments", [["absent.gml"], ["ring:4", "--tol", "0"], ["ring:x"]])
def test_bad_input_is_refused(arguments, capsys):
    assert main(["inspect", *arguments]) == 2
    assert capsys.readouterr().err.startswith("ohmesh: ")


def test_the_seed_picks_the_graph_that_a_run_would_get(capsys):
    main(["inspect", "small-world:12,20", "--seed", "3", "--json"])
    edges = [tuple(edge.values()) for edge in json.loads(capsys.readouterr().out)["edges"]]
    assert edges == list(load("small-world:12,20", seed=3).edges)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_a_forecast_is_within_a_factor_of_two(method, tol):
    source = nx.disjoint_union(nx.house_graph(), nx.cycle_graph(6))
    source.edges[0, 1]["weight"] = 2
    graph = load(source, missing_weight=1)
    run = resistances(graph, method=method, tol=tol, backend="sim", rate="max")
    messages, at_least = forecast(graph, tol)[method]
    assert 0.5 < messages / run.messages["method"] < 2 and not at_least


@pytest.mark.parametrize("name", ["grid:10,14", "barbell:20", "path:150", "small-world:150,400"])
def test_the_search_on_large_graphs_agrees_with_exact_eigenvalues(name, monkeypatch):
    exact = forecast(load(name), 1e-6)
    monkeypatch.setattr(forecasting, "DENSE_NODES", 10)
    for method, (messages, at_least) in forecast(load(name), 1e-6).items():
        assert 0.5 < messages / exact[method].messages < 2 and at_least


def test_components_add_up_even_when_they_are_too_many_to_study():
    one = forecast(load(nx.path_graph(3)), 1e-6)
    many = forecast(load(nx.Graph((k, k + 1) for k in range(3000) if k % 3 < 2)), 1e-6)
    for method in METHODS:
        assert many[method].messages == pytest.approx(1000 * one[method].messages, rel=0.1)


def test_a_method_that_cannot_take_the_graph_says_so(capsys):
    main(["inspect", f"star:{METHODS['extra'].max_nodes + 1}"])
    assert "takes at most" in capsys.readouterr().out.splitlines()[-1]


def test_a_graph_without_edges_costs_nothing():
    assert set(forecast(load(nx.empty_graph(3)), 1e-6).values()) == {(0, False)}


@pytest.mark.parametrize("n", [4, 1100])
def test_weights_at_both_limits_give_a_finite_lower_estimate(n):
    graph = nx.Graph((k, k + 1, {"weight": 1e-100 if k % 2 else 1e100}) for k in range(n - 1))
    messages, at_least = forecast(load(graph), 1e-6)["drk"]
    assert 1e20 < messages <= 1e99 and at_least
