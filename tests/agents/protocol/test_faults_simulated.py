"""Fault stories in virtual time."""

from itertools import pairwise

import ohmesh
import pytest
from networks import WireNetwork
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.launcher import Cluster, ClusterError, InputError
from ohmesh.launcher import resistances as run
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.model.fault_schedule import make_schedule
from ohmesh.launcher.model.fault_state import FaultState
from ohmesh.launcher.model.random_faults import chaos
from ohmesh.topologies import load
from truth import advance, as_networkx, assert_certified, without


@pytest.mark.parametrize("method", METHODS)
def test_components_solve_alone_and_merge_again(method):
    whole = as_networkx(load("path:3"))
    with Cluster("path:3", backend="sim", method=method, tol=1e-4) as cluster:
        cluster.kill("1")
        assert_certified(cluster.result(), without(whole, "1"), 1e-4)
        cluster.restart("1")
        cluster.cut("0", "1")
        assert_certified(cluster.result(), without(whole, edges=["01"]), 1e-4)
        cluster.heal()
        assert_certified(cluster.result(), whole, 1e-4)


def test_a_new_epoch_on_the_same_graph_needs_no_more_wakeups():
    simulation = WireNetwork(make_plan("ring:5", {}))
    nodes = [host.node for host in simulation.hosts.values()]
    advance(simulation, 5)
    before = [member.journal.counts["resistances"].wakeups for member in nodes]
    simulation.severed.add(("0", "1"))
    advance(simulation, 2.6)  # loses a heartbeat, but not the link
    simulation.severed.clear()
    advance(simulation, 8)
    assert {(member.epoch > 1, member.outcome.status) for member in nodes} == {(True, "converged")}
    assert [member.journal.counts["resistances"].wakeups for member in nodes] == before


def test_each_fault_gets_its_times():
    faults = ["0 kill 0", "1 pause 2", "2 resume 2", "3 cut 3 4", "9 heal", "20 restart 0"]
    result = run("ring:6", backend="sim", faults=faults)
    assert_certified(result, as_networkx(load("ring:6")))
    rows = {row["action"]: row for row in result.faults}
    assert [row["seconds"] for row in result.faults] == pytest.approx([0, 1, 2, 3, 9, 20], abs=0.1)
    assert 0 < rows["kill"]["detected_after"] < 0.01
    assert rows["pause"]["detected_after"] is None  # undone within the link timeout
    assert 1 < rows["cut"]["detected_after"] <= 4.1
    for action in ("kill", "cut", "heal", "restart"):
        assert 0 < rows[action]["certified_after"] - rows[action]["detected_after"] < 1


def test_chaos_is_saved_and_replays(tmp_path):
    first = run("ring:6", backend="sim", chaos=12, seed=5, out=tmp_path)
    second = run("ring:6", backend="sim", faults=tmp_path / "faults.txt", seed=5)
    assert len(first.faults) >= 10
    assert first.to_json() == second.to_json()


@pytest.mark.parametrize("name", ["path:2", "ring:5", "small-world:20,40"])
def test_chaos_is_a_valid_schedule_of_overlapping_faults(name):
    graph = load(name)
    for seed in range(50):
        faults = chaos(graph, 6, seed)
        assert make_schedule(graph, [("", str(fault)) for fault in faults]) == faults
        assert all(a.seconds <= b.seconds <= 6 for a, b in pairwise(faults))
        states = [FaultState.after(faults[: k + 1]) for k in range(len(faults))]
        most = max(len(s.killed | s.paused | s.cuts | s.changes.keys()) for s in states)
        assert most >= (3 if len(graph.nodes) >= 20 else 1)


def test_a_fault_script_as_windows_saves_it(tmp_path):
    script = tmp_path / "faults.txt"
    script.write_bytes('# drill\r\n\r\n0,5 KILL "é 1"\r\n'.encode("utf-16"))
    (tmp_path / "g.csv").write_text("source,target\né 1,b\nb,c\n", encoding="utf-8")
    result = run(tmp_path / "g.csv", backend="sim", faults=script)
    assert (result.lost_nodes, result.lost_edges) == (["é 1"], [["é 1", "b"]])
    with pytest.raises(InputError, match="was lost"):
        result.between("é 1", "b")


def test_no_answer_from_before_a_fault_even_on_a_timeout():
    with Cluster("ring:4", backend="sim", link_timeout=1e5) as cluster:
        assert cluster.result().status == "converged"
        cluster.pause(0)
        result = cluster.result(timeout=1e-6)
    assert (result.status, result.error_bound, result.resistance) == ("timeout", None, None)
    assert result.nodes == ["1", "2", "3"]
    assert [edge["resistance"] for edge in result.edges] == [None, None]


def test_misuse_of_a_cluster_is_named():
    with Cluster("path:2", backend="sim") as cluster:
        cluster.kill(0, 1)
        with pytest.raises(InputError, match="restart it"):
            cluster.pause(0)
        assert (cluster.result().status, cluster.result().reason) == (
            "failed",
            "no node is running",
        )
    with pytest.raises(ClusterError, match="down"):
        cluster.result()


@pytest.mark.parametrize("seed", range(30, 36))
def test_a_starting_node_drops_what_a_neighbours_last_life_had_sent(seed):
    """Node 1 waits for 2, which is cut off, and meanwhile holds the first messages of 0."""

    async def main(node):
        await node.settled(0, members=node.members)

    faults = ["0 cut 5 6", "0 cut 1 2", "0 restart 0 1 6 7", "1 restart 0 6 7"]
    result = ohmesh.run("ring:8", main, backend="sim", rate="max", seed=seed, faults=faults)
    assert result.components == [["0", "1", "6", "7"], ["2", "3", "4", "5"]]
    for members in result.components:
        assert [result.outputs[node]["members"] for node in members] == [members] * 4
