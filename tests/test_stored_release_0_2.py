"""Run folders and deployments that release 0.2.0 wrote still open, and its nodes' configs run.

The files in tests/stored/release-0.2 are as they were written from its `inputs`, but that keys, the
boot id and a temporary folder's path have placeholders. Only the public API and commands read them.

| Folder | Job | Made by |
|---|---|---|
| resistances | resistances | `run --trace` on processes |
| gossip | gossip | `gossip --momentum` on processes, from a graph with labels and coordinates |
| optimize | optimize | `optimize` in the simulator, with delays |
| algorithm | algorithm | `up`, fault commands, `result` and `down`, on processes |
| compose, swarm, hosts | gossip, optimize, algorithm | `deploy` |
| hosts-in-use | resistances | `deploy`, fault commands and `result`; copied while its nodes ran |
"""

import csv
import json
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import zmq
from deployments import configs, free_ports, processes, unit_command
from ohmesh import Notice, load_result
from ohmesh.__main__ import main
from truth import OHMESH, assert_certified, laplacian, networkx_resistances, without

STORED = Path(__file__).parent / "stored/release-0.2"
NODES = A, B, C, MORITZ = ["a", "b", "c", "St. Moritz"]
LINES = nx.Graph()
LINES.add_weighted_edges_from(
    (u, v, 1 / ohms)
    for u, v, ohms in [(A, B, 1), (B, C, 2), (C, MORITZ, 4), (MORITZ, A, 0.5), (A, C, 8)]
)


def linked(graph, u, v, ohms):
    graph = graph.copy()
    graph.add_edge(u, v, weight=1 / ohms)
    return graph


REWIRED = without(linked(LINES, B, MORITZ, 5), edges=[(A, C), (A, B)])
LIVE = {
    "resistances": REWIRED,
    "gossip": without(LINES, [C]),
    "optimize": without(LINES, [B]),
    "algorithm": linked(without(LINES, [B]), A, C, 2),
    "hosts-in-use": REWIRED,
}
FAULTS = {
    "resistances": [
        ("link", B, MORITZ, 5),
        ("unlink", A, C),
        ("cut", A, B),
        ("slow", C, 0.001),
        ("kill", C),
        ("restart", C),
    ],
    "gossip": [("pause", B), ("resume", B), ("kill", C)],
    "optimize": [("cut", A, B), ("heal",), ("kill", B)],
    "algorithm": [("kill", B), ("link", A, C, 2)],
    "hosts-in-use": [("link", B, MORITZ, 5), ("unlink", A, C), ("slow", C, 0.001), ("cut", A, B)],
}
RUNS = ["resistances", "gossip", "optimize", "algorithm"]


def rewrite(folder, changes):
    """Replaces these texts in every JSON file, in one pass, so that no new text is replaced."""
    pattern = re.compile("|".join(map(re.escape, changes)))
    for path in folder.rglob("*.json"):
        path.write_text(pattern.sub(lambda found: changes[found[0]], path.read_text()))


def restore(name, tmp_path, release="0.2"):
    """A copy of a stored folder, with its placeholders filled."""
    folder = shutil.copytree(STORED.with_name(f"release-{release}") / name, tmp_path / name)
    changes = {"TEMPORARY-FOLDER": str(tmp_path / "gone")}
    for who in ("operator", 0, 1, 2, 3):
        changes[f"PUBLIC-{who}"], changes[f"SECRET-{who}"] = map(bytes.decode, zmq.curve_keypair())
    rewrite(folder, changes)
    return folder


@contextmanager
def running(folder):
    """Runs a deployment's nodes on free ports of the loopback, and ends them with `down`."""
    contacts = json.loads((folder / ".cluster/operator.json").read_text())["contacts"]
    addresses = {n: f"127.0.0.1:{port}" for n, port in zip(NODES, free_ports(4), strict=True)}
    rewrite(folder, {contacts[node]["address"]: addresses[node] for node in NODES})
    with processes(folder.parent / "log") as start:
        agents = []
        for node, path in configs(folder).items():
            if path.with_suffix(".service").exists():
                agents.append(start(*unit_command(path, folder.parent / "credentials")))
            else:
                path.write_text(path.read_text().replace("0.0.0.0:7400", addresses[node]))
                agents.append(start(OHMESH, "agent", "--config", path))
        yield
        assert main(["down", str(folder)]) == 0
        assert [agent.wait(30) for agent in agents] == [0] * 4


@pytest.fixture
def command(capsys):
    """Gives a function that runs a command, checks its exit status, and returns its output.

    For a command that is expected to fail, that is its standard error.
    """

    def run(*words, expect=0):
        capsys.readouterr()
        status = main(list(map(str, words)))
        printed = capsys.readouterr()
        assert status == expect, printed
        return printed.err if expect else printed.out

    return run


@pytest.fixture
def answer(command):
    """Gives a function that waits for a running deployment's result."""

    def wait(folder):
        command("result", folder, "--timeout", 60)
        return load_result(folder)

    return wait


def table(name, members):
    rows = list(csv.reader((STORED / "inputs" / name).read_text().splitlines()))[1:]
    return np.array([row[1:] for row in rows if row[0] in members], dtype=float)


def events(folder, kind):
    every = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    return [event for event in every if event["event"] == kind]


def faults(result):
    return [
        (f["action"], *f["nodes"], *([] if f.get("amount") is None else [f["amount"]]))
        for f in result.faults
    ]


def assert_right(job, result, graph):
    """The result is this job's answer on this graph, for the tables in `inputs`."""
    assert (result.job, result.status, result.nodes) == (job, "converged", list(graph))
    assert nx.utils.graphs_equal(nx.Graph(result.to_networkx().edges), nx.Graph(graph.edges))
    true = networkx_resistances(graph)
    assert result.resistance == pytest.approx(true, rel=1e-6)
    assert result.pinv == pytest.approx(np.linalg.pinv(laplacian(graph), 1e-10), abs=1e-5)
    readings = table("readings.csv", graph)
    if job == "resistances":
        assert_certified(result, graph)
    elif job == "gossip":
        assert (result.columns, result.momentum) == (["heat", "damp"], True)
        assert result.labels[A] == "Aarau"
        for node in graph:
            assert result.values[node] == pytest.approx(readings.mean(axis=0), abs=1e-4)
    elif job == "optimize":
        x, z, y = table("rows.csv", graph).T
        rows = np.c_[x, z, np.ones_like(y)]
        ridge = np.linalg.solve(rows.T @ rows + np.diag([0.5, 0.5, 0]), rows.T @ y)
        assert (result.features, result.target) == (["x", "z", "intercept"], "y")
        for node in graph:
            assert result.solution[node] == pytest.approx(ridge, abs=1e-5)
    else:
        assert (result.algorithm, result.parameters) == ("totals.py", {"factor": 3})
        for k, node in enumerate(graph):
            nearest = min(true[k, result.nodes.index(other)] for other in graph[node])
            assert result.outputs[node] == {
                "total": pytest.approx(3 * readings.sum(axis=0)),
                "nearest": pytest.approx(nearest),
                "name": node,
            }


@pytest.mark.parametrize("name", LIVE)
def test_a_saved_result_loads(name, tmp_path):
    folder, graph = restore(name, tmp_path), LIVE[name]
    result = load_result(folder)
    assert_right(name if name in RUNS else "resistances", result, graph)
    assert faults(result) == FAULTS[name]
    assert result.lost_nodes == [node for node in NODES if node not in graph]
    assert not result.unplanned_losses
    stored = json.loads((folder / "result.json").read_text())
    assert json.loads(result.to_json()).items() >= stored.items()


@pytest.mark.parametrize("job", RUNS)
def test_the_history_has_the_saved_checkpoints(job, tmp_path):
    folder = restore(job, tmp_path)
    history = load_result(folder).history
    assert [(h["seconds"], h["epoch"], h["phase"], h["nodes"], h["root"]) for h in history] == [
        (e["seconds"], e["epoch"], e["phase"], e["n"], e["node"])
        for e in events(folder, "checkpoint")
    ]
    assert (history[0]["phase"], history[0]["nodes"]) == ("resistances", 4)
    last = history[-1]
    assert (last["phase"], last["nodes"]) == (job, len(LIVE[job]))
    assert last["error"] <= 1e-6 and last["messages"] > history[0]["messages"] > 0


@pytest.mark.parametrize("job", RUNS)
def test_result_prints_what_was_saved(job, tmp_path, command):
    folder, graph = restore(job, tmp_path), LIVE[job]
    stored = (folder / "result.json").read_text()
    printed = json.loads(command("result", folder, "--json", "--pair", A, MORITZ))
    assert printed.items() >= json.loads(stored).items()
    assert printed["pairs"][0]["resistance"] == pytest.approx(networkx_resistances(graph)[0, -1])
    text = command("result", folder)
    assert f"Live graph: {len(graph)} nodes, {len(graph.edges)} edges, 1 component." in text
    for fault in FAULTS[job]:
        assert " ".join(map(str, fault)) in re.sub(r" \([A-Z][a-z]+\)", "", text)
    assert (folder / "result.json").read_text() == stored


@pytest.mark.parametrize("job", RUNS)
def test_an_ended_run_is_known_to_be_down(job, tmp_path, command):
    folder = restore(job, tmp_path)
    status = json.loads(command("status", folder, "--json"))["nodes"]
    assert [(row["id"], row["state"]) for row in status] == [(node, "dead") for node in NODES]
    assert "down" in command("kill", folder, A, expect=1)
    command("down", folder)
    assert json.loads(command("result", folder, "--json"))["nodes"] == list(LIVE[job])


@pytest.mark.parametrize("name", LIVE)
def test_a_report_shows_the_faults_and_the_resistances(name, tmp_path, command):
    folder = restore(name, tmp_path)
    command("report", folder)
    page = (folder / "report.html").read_text("utf-8")
    rows = re.findall(r'\["(kill|restart|pause|resume|cut|heal|link|unlink|slow)\b', page)
    assert rows == [action for action, *_ in FAULTS[name]]
    numbers = np.array(re.findall(r"\d+\.\d+", page), dtype=float)
    assert np.isclose(numbers, networkx_resistances(LIVE[name])[0, -1], rtol=1e-6).any()


def test_a_report_draws_the_graph_by_its_own_coordinates(tmp_path, command):
    folder = restore("gossip", tmp_path)
    command("report", folder)
    page = (folder / "report.html").read_text("utf-8")
    drawn = np.sort(np.array(re.findall(r"translate\((\S+) ", page), dtype=float))
    assert (drawn - drawn[0]) / np.ptp(drawn) == pytest.approx([0, 2 / 8, 7 / 8, 1], abs=0.01)
    assert "San Murezzan" in page


def test_annotate_writes_the_saved_resistances(tmp_path):
    towns = nx.read_graphml(STORED / "inputs/towns.graphml")
    load_result(restore("gossip", tmp_path)).annotate(towns)
    found = {frozenset((u, v)): r for u, v, r in towns.edges(data="resistance") if r is not None}
    assert found == pytest.approx({frozenset((A, B)): 1, frozenset((A, MORITZ)): 0.5})


def test_annotate_warns_of_a_saved_link(tmp_path):
    result = load_result(restore("algorithm", tmp_path))
    graph = LINES.copy()
    with pytest.warns(Notice, match="as `link` changed it"):
        result.annotate(graph)
    assert graph.edges[A, C]["resistance"] == pytest.approx(1 / (1 / 2 + 1 / 4.5))
    assert "resistance" not in graph.edges[A, B]


def test_a_saved_schedule_replays_in_a_folder_that_only_force_replaces(tmp_path, command):
    folder = restore("resistances", tmp_path)
    schedule = shutil.copy(folder / "faults.txt", tmp_path)
    again = ["run", STORED / "inputs/lines.csv", "--weight", "ohms", "--weight-is", "resistance"]
    again += ["--backend", "sim", "--link-timeout", 1, "--faults", schedule, "--out", folder]
    assert "--force" in command(*again, expect=2)
    command(*again, "--force")
    result = load_result(folder)
    assert_certified(result, REWIRED)
    assert (result.backend, faults(result)) == ("sim", FAULTS["resistances"])
    assert not (folder / "wakeups.csv").exists()


def test_a_hosts_deployment_runs_its_algorithm(tmp_path, command, answer):
    folder = restore("hosts", tmp_path)
    with running(folder):
        assert_right("algorithm", answer(folder), LINES)
        command("link", folder, B, MORITZ, 5)
        assert_right("algorithm", answer(folder), linked(LINES, B, MORITZ, 5))


@pytest.mark.parametrize("target, job", [("compose", "gossip"), ("swarm", "optimize")])
@pytest.mark.system
def test_the_nodes_of_a_container_deployment_do_their_job(target, job, tmp_path, command, answer):
    """They run as the nodes of a hosts deployment do, so this needs no Docker engine."""
    folder = restore(target, tmp_path)
    rewrite(folder / ".cluster", {f'"{target}"': '"hosts"'})
    with running(folder):
        assert_right(job, answer(folder), LINES)
        command("unlink", folder, A, C)
        assert_right(job, answer(folder), without(LINES, edges=[(A, C)]))


@pytest.mark.system
def test_a_deployment_in_use_keeps_its_faults_and_its_history(tmp_path, command, answer):
    """Its nodes start with no memory, as after an upgrade, and `result` tells them the faults."""
    folder = restore("hosts-in-use", tmp_path)
    before = load_result(folder)
    earlier = {event["time"] for event in events(folder, "link-down")}
    with running(folder):
        result = answer(folder)
        assert_right("resistances", result, REWIRED)
        assert faults(result) == FAULTS["hosts-in-use"] and not result.unplanned_losses
        assert earlier and earlier <= {event["time"] for event in events(folder, "link-down")}
        for node in NODES:
            assert result.by_node[node]["reals_sent"] > before.by_node[node]["reals_sent"]
        status = json.loads(command("status", folder, "--json"))["nodes"]
        assert {row["id"]: (row["state"], set(row["links"])) for row in status} == {
            node: ("running", set(REWIRED[node])) for node in NODES
        }

        command("heal", folder)
        command("link", folder, A, C)  # at the weight that it had last
        command("link", folder, B, C, 10)
        result = answer(folder)
        assert_right("resistances", result, linked(linked(LINES, B, MORITZ, 5), B, C, 10))
        assert faults(result)[:4] == FAULTS["hosts-in-use"]
    assert json.loads(command("result", folder, "--json"))["edges"] == result.edges
