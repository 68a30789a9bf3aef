"""`link`, `unlink` and `slow`, and the delays that every message can be given."""

import csv
import json
import subprocess

import networkx as nx
import numpy as np
import ohmesh
import pytest
from hand_cluster import hand_cluster
from ohmesh.agents.sockets.dialer import KeyPair
from ohmesh.agents.sockets.invitations import Contact, Invitations
from ohmesh.launcher.model.fault_schedule import make_schedule
from ohmesh.launcher.model.random_faults import chaos
from ohmesh.topologies import load
from truth import OHMESH, as_networkx, assert_certified, wait_until, without
from truth import ohmesh as command


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_changes_outlive_restarts_of_either_end_and_of_both(backend):
    graph = as_networkx(load("ring:6"))
    with ohmesh.Cluster("ring:6", backend=backend, method="cg") as cluster:
        cluster.link(0, 3, 0.5)
        cluster.link(1, 2, 4)
        cluster.unlink(4, 5)
        graph.add_weighted_edges_from([("0", "3", 0.5), ("1", "2", 4)])
        graph.remove_edge("4", "5")
        for nodes in ((), (0,), (3, 2, 4), (0, 3), (0, 1, 2, 3, 4, 5)):
            if nodes:
                cluster.restart(*nodes)
            result = cluster.result()
            assert_certified(result, graph)
            assert (result.lost_edges, result.unplanned_losses) == ([["4", "5"]], False)
        cluster.kill(1)
        cluster.pause(4)
        cluster.link(1, 4, 3)
        cluster.link(4, 5)
        cluster.unlink(0, 3)
        cluster.restart(1)
        cluster.resume(4)
        graph.add_weighted_edges_from([("1", "4", 3), ("4", "5", 1)])
        result = cluster.result()
        assert_certified(result, without(graph, edges=[("0", "3")]))
        assert (result.lost_edges, result.rejected) == ([], 0)


def test_the_neighbours_remember_for_a_node_that_restarts_with_no_operator(tmp_path):
    with hand_cluster("path:4", tmp_path, method="cg") as cluster:

        def contact(node):
            key = cluster.keys.nodes[node].public
            return node, cluster.addresses[node], key

        def has_the_changes():
            status = cluster.status("0", answers=True)
            weights, answers = status["answer_set"]["weights"], status["answer_set"]["answers"]
            done = status["status"] == "converged" and len(answers[-1]["row"]) == 4 * 8
            return done and list(status["links"]) == ["2", "3"] and weights["2"] == 2 and status

        for other, weight in (("2", 2), ("3", 3)):
            invitation = cluster.status(other, invite=[contact("0")])["invitations"]["0"]
            cluster.status(
                "0", accept=[[contact(other), invitation]], weights={other: [1, weight, 0]}
            )
        cluster.status("1", weights={"0": [1, 0, 0]})
        before = wait_until(has_the_changes, "the edges change")
        assert "3" not in cluster.status("1")["slots"]
        cluster.processes["0"].kill()
        cluster.processes["0"].wait()
        with subprocess.Popen([OHMESH, "agent", "--config", tmp_path / "0.json"]) as again:
            try:
                wait_until(lambda: "0" in cluster.status("3")["links"], "it is called")
                life = before["incarnation"]
                wait_until(
                    lambda: cluster.status("3")["links"].get("0", life) != life, "it is back"
                )
                after = wait_until(has_the_changes, "it has learned of them again")
            finally:
                again.kill()
        found = np.frombuffer(after["answer_set"]["answers"][-1]["resistances"])
        assert found == pytest.approx([4 / 11, 3 / 11], rel=1e-6)


def test_a_guest_needs_an_invitation_that_the_node_itself_sealed():
    host, guest, other = (Invitations(KeyPair.generate().secret) for _ in range(3))
    a, b = (Contact(name, "127.0.0.1:1", KeyPair.generate().public) for name in "ab")
    assert host.read_greeting(guest.greeting(a, host.issue(b)))[0] == b
    for bad in (other.issue(b), host.issue(b)._replace(holder=b._replace(id="c"))):
        with pytest.raises(Exception, match="without a valid invitation"):
            host.read_greeting(guest.greeting(a, bad))


@pytest.mark.system
def test_the_commands_take_the_graph_s_own_unit(tmp_path):
    (lines := tmp_path / "lines.csv").write_text("from,to,resistance\na,b,2\nb,c,4\n")
    live = tmp_path / "live"
    command("up", lines, "--out", live)
    try:
        assert "so it is 1" in command("link", live, "a", "c").stderr
        command("link", live, "c", "a", "6")
        command("slow", live, "a", "0.01")
        command("unlink", live, "a", "b")
        assert "unlinked" in command("cut", live, "a", "b", expect=2).stderr
        command("link", live, "b", "a")
        result = json.loads(command("result", live, "--json").stdout)
    finally:
        command("down", live)
    assert [edge["resistance"] for edge in result["edges"]] == pytest.approx([5 / 3, 8 / 3, 3])
    assert [fault.get("amount") for fault in result["faults"]] == [None, 6, 0.01, None, None]
    command("report", live)
    assert "link c, a (6)" in (live / "report.html").read_text()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1 link 0 0", "two different nodes"),
        ("1 link 0 9", "no node '9'"),
        ("1 link 0", "two ends"),
        ("1 link 0 2 0", "unlink"),
        ("1 link 0 2 -1", "above 0"),
        ("1 link 0 2 nan", "above 0"),
        ("1 link 0 2 heavy", "above 0"),
        ("1 link 0 2 1e200", "1e.100"),
        ("1 link 0 2 1,500", "with a point"),
        ("1 unlink 0 2", "no edge"),
        ("1 slow 0", "seconds"),
        ("1 slow 0 -1", "from 0"),
    ],
)
def test_a_bad_change_is_refused(text, said):
    with pytest.raises(ohmesh.InputError, match=said):
        ohmesh.resistances("ring:4", backend="sim", faults=[text])


def test_a_schedule_is_checked_against_the_graph_as_it_will_be():
    faults = ["2 cut 0 2", "1 link 0 2 0,5", "3 unlink 0 2", "4 heal 0 2", "5 link 2 0"]
    graph = as_networkx(load("ring:4"))
    graph.add_edge("0", "2", weight=0.5)
    assert_certified(ohmesh.resistances("ring:4", backend="sim", faults=faults), graph)


def test_chaos_changes_edges_and_its_schedule_replays():
    graph = load("lesmis")
    schedule = chaos(graph, 60, 0)
    assert {"link", "unlink"} < {fault.action for fault in schedule}
    assert any(
        f.action == "link" and f.nodes[1] not in graph.neighbours[f.nodes[0]] for f in schedule
    )
    assert make_schedule(graph, [("", str(fault)) for fault in schedule]) == schedule


def test_an_outage_needs_no_timeout_and_one_epoch():
    with ohmesh.Cluster("grid:3,3", backend="sim", link_timeout=1000) as cluster:
        cluster.result()
        for u, v in nx.edges(as_networkx(load("grid:3,3"))):
            cluster.unlink(u, v)
            cluster.result()
            cluster.link(u, v)
            result = cluster.result()
    assert result.history[-1]["epoch"] == 1 + 24 and result.seconds["solve"] < 1000


def test_a_trace_names_an_added_peer(tmp_path):
    options = {"backend": "sim", "out": tmp_path, "trace": True, "mixing": "classic", "rate": 10}
    ohmesh.gossip("path:4", faults=["0.1 link 3 0"], **options)
    rows = csv.DictReader((tmp_path / "wakeups.csv").open())
    pairs = {"".join(sorted((row["node"], row["peer"]))) for row in rows}
    assert pairs == {"01", "12", "23", "03"}


@pytest.mark.parametrize("backend", ["sim", "process"])
@pytest.mark.parametrize("job", ["resistances", "gossip"])
@pytest.mark.system
def test_delays_change_the_time_and_never_the_bits(job, backend):
    run, options = getattr(ohmesh, job), {"rate": "max", "tol": 1e-3, "link_timeout": 2}
    plain = run("ring:4", backend="sim", **options)
    faults = ["0 slow 1 30", "3 slow 1 0"]  # for longer than the link timeout
    held = run("ring:4", backend=backend, delay=0.002, jitter=0.003, faults=faults, **options)
    assert np.array_equal(plain.resistance, held.resistance)
    assert (held.error_bound, held.history[-1]["epoch"]) == (plain.error_bound, 1)
    assert held.seconds["solve"] > 3


def test_each_hop_takes_the_delay():
    async def main(node):
        for _ in range(200):
            await node.swap(0)

    async def nothing(node):
        pass

    def seconds(**options):
        runs = (ohmesh.run("path:2", code, backend="sim", **options) for code in (main, nothing))
        return next(runs).seconds["solve"] - next(runs).seconds["solve"]

    assert seconds(delay=0.1) == pytest.approx(20, rel=0.03)
    assert seconds(delay=0.1, jitter=0.1) == pytest.approx(30, rel=0.05)
    assert seconds(faults=["0 slow 0 0.1"]) == pytest.approx(10, rel=0.03)


def test_a_graph_without_weights_still_has_the_unit_that_was_named():
    graph, faults = nx.path_graph(3), ["1 cut 0 1", "2 link 0 2 4", "3 link 0 1"]
    result = ohmesh.resistances(graph, weight_is="resistance", backend="sim", faults=faults)
    assert result.between(0, 1) == pytest.approx(5)
    assert "still cut" in result.notices[-1]
    with pytest.warns(ohmesh.Notice, match="`link` changed"):
        result.annotate(graph)
