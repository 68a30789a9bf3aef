"""Gossip against the mean, the paper's probabilities and a serial replay."""

import csv
import json
from collections import Counter
from math import fsum

import networkx as nx
import numpy as np
import pytest
from ohmesh.agents.jobs.gossip.job import MIXINGS
from ohmesh.launcher import Cluster, InputError, gossip
from ohmesh.topologies import load
from scipy import stats
from truth import as_networkx, ohmesh


def paper_probabilities(graph, mixing):
    """p_i·p_ij for each directed edge."""
    r = nx.resistance_distance(graph, weight="weight", invert_weight=False)
    weigh = {
        "classic": lambda i, j: 1 / graph.degree[i],
        "uniform-edge": lambda i, j: 1,
        "metropolis": lambda i, j: 1 / (1 + max(graph.degree[i], graph.degree[j])),
        "resistance": lambda i, j: r[i][j],
    }[mixing]
    weights = {(i, j): weigh(i, j) for i in graph for j in graph[i]}
    return {pair: weight / sum(weights.values()) for pair, weight in weights.items()}


@pytest.mark.parametrize("mixing", MIXINGS)
def test_the_trace_is_algorithm_3_with_the_right_frequencies(mixing, tmp_path):
    graph = nx.relabel_nodes(nx.lollipop_graph(5, 3), str)
    start = {node: float(k**2) for k, node in enumerate(graph)}
    result = gossip(graph, start, mixing=mixing, tol=1e-12, backend="sim", trace=True, out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "wakeups.csv").open()))
    assert result.status == "converged"
    assert result.wakeups == len(rows)
    assert result.messages["method"] == result.reals_sent == 2 * len(rows)
    y = dict(start)
    for row in rows:
        y[row["node"]] = y[row["peer"]] = (y[row["node"]] + y[row["peer"]]) / 2
    assert {v: value for v, (value,) in result.values.items()} == pytest.approx(y, abs=1e-12)
    total = fsum(value for (value,) in result.values.values())
    assert total == pytest.approx(fsum(start.values()), rel=1e-15, abs=0)
    expected, seen = (
        paper_probabilities(graph, mixing),
        Counter((r["node"], r["peer"]) for r in rows),
    )
    observed = [seen[pair] for pair in expected]
    assert stats.chisquare(observed, np.array(list(expected.values())) * len(rows)).pvalue > 0.001
    assert len(rows) / float(rows[-1]["tick"]) == pytest.approx(len(graph), rel=0.1)


def test_vectors_on_processes_match_the_simulator_bit_for_bit(tmp_path):
    table = tmp_path / "values.csv"
    table.write_bytes(
        b"\xef\xbb\xbfNode;heat;flat\r\n3;1,5;7\r\n\r\n0;-2;7\r\n1;4;7\r\n2;8,5;7\r\n"
    )
    done = ohmesh("gossip", "path:4", "--values", table, "--json", "--out", tmp_path / "run")
    real, simulated = json.loads(done.stdout), gossip("path:4", table, backend="sim")
    assert (real["values"], real["wakeups"]) == (simulated.values, simulated.wakeups)
    assert real["columns"] == ["heat", "flat"]
    for heat, flat in real["values"].values():
        assert abs(heat - 3) <= real["error_bound"] * 10.5 <= 1.05e-5
        assert flat == 7
    assert real["resistance_phase"]["messages"]["method"] > 0
    assert [edge["resistance"] for edge in real["edges"]] == pytest.approx([1, 1, 1])
    assert (tmp_path / "run/values.csv").read_text().startswith("node,heat,flat\n")


def test_survivors_reach_the_mean_of_their_own_inputs_with_fresh_resistances():
    with Cluster("ring:5", values=[1000, 1, 2, 3, 6]) as cluster:
        assert cluster.result().values["1"] == pytest.approx([202.4], abs=1e-3)
        cluster.kill("0")
        result = cluster.result()
        assert result.values == {node: pytest.approx([3], abs=5e-6) for node in "1234"}
        assert result.between("1", "4") == pytest.approx(3)
        cluster.restart("0")
        assert cluster.result().values["1"] == pytest.approx([202.4], abs=1e-3)


def test_without_values_it_takes_the_paper_s_start_and_says_so():
    result = gossip("barbell:4", backend="sim", mixing="classic")
    assert "paper" in result.notices[0]
    assert result.values["0"][0] == pytest.approx(50, abs=1.5)
    assert result.resistance_phase["wakeups"] == 0
    assert len(result.edges) == len(as_networkx(load("barbell:4")).edges)


def test_row_numbers_and_remarks_are_left_out_with_a_notice(tmp_path):
    (tmp_path / "values.csv").write_text(",node,x,Remarks\n7,0,1,roof\n8,1,3,\n")
    result = gossip("path:2", tmp_path / "values.csv", backend="sim")
    assert result.values == {"0": [2], "1": [2]}
    assert len(result.notices) == 1
    assert "'Remarks'" in result.notices[0]


def test_a_table_may_spell_an_accent_the_other_way(tmp_path):
    (tmp_path / "values.csv").write_text("node,x\nZu\u0308rich,1\nBern,3\n", encoding="utf-8")
    result = gossip(nx.Graph([("Z\u00fcrich", "Bern")]), tmp_path / "values.csv", backend="sim")
    assert result.values["Z\u00fcrich"] == [2]


def test_a_spread_lost_in_rounding_stalls():
    assert gossip("path:3", [1e15, 1e15 + 1, 1e15 + 2], backend="sim").status == "stalled"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("node,x\n0,1\n1,2\n", "no values are given for the nodes '2'"),
        ("node,x\n0,1\n1,2\n2,3\n9,4\n", "line 5: the graph has no node '9'"),
        ("node,x\n0,1\n1,2\n1,3\n", "line 4: node '1' is also on line 3"),
        ("node,x\n0,1\n1,hot\n2,3\n", "line 3"),
        ("node,x\n0,1\n1,1e200\n2,3\n", "node '1' must be finite"),
        ("node\n0\n1\n2\n", "no column of values"),
        ("id,x\n0,1\n", "node"),
    ],
)
def test_a_bad_table_is_named(text, words, tmp_path):
    (tmp_path / "values.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        gossip("path:3", tmp_path / "values.csv", backend="sim")


@pytest.mark.parametrize(
    "values", [[1, 2], [1, 2, np.nan], {0: 1, 1: 2, 7: 3}, {0: 1, "0": 2, 1: 3}, [[1], [1, 2], [3]]]
)
def test_bad_values_from_python_are_refused(values):
    with pytest.raises(InputError, match="values"):
        gossip("path:3", values, backend="sim")
