"""Real processes, really killed."""

import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from io import StringIO

import psutil
import pytest
from chaos import chaos_run
from local_clusters import command
from ohmesh.launcher import Cluster
from ohmesh.launcher.backends.local import pids
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.topologies import load
from truth import OHMESH, as_networkx, assert_certified, ohmesh, wait_until, without

RING = as_networkx(load("ring:5"))


def running(processes):
    return [process for process in processes if pids.find(process)]


def pids_of(folder):
    with redirect_stdout(StringIO()) as printed:
        assert command("status", folder, "--json") == 0
    return {node["id"]: node["pid"] for node in json.loads(printed.getvalue())["nodes"]}


@pytest.fixture
def live(tmp_path):
    ohmesh("up", "ring:5", "--out", tmp_path, "--link-timeout", 1.5)
    yield tmp_path
    assert command("down", tmp_path) == 0


def test_every_verb_of_a_cluster():
    whole = as_networkx(load("barbell:3"))
    with Cluster("barbell:3", link_timeout=1.5) as cluster:
        cluster.kill("0")  # the root, in mid-solve
        assert_certified(cluster.result(), without(whole, "0"))
        cluster.pause("3")  # a cut vertex, after convergence
        assert_certified(cluster.result(), without(whole, "03"))
        assert [row["state"] for row in cluster.status()][:4:3] == ["dead", "paused"]
        cluster.cut("3", "4")  # one end is frozen, and the other will forget
        cluster.restart("0", "4")
        cluster.resume("3")
        result = cluster.result()
        assert_certified(result, without(whole, edges=["34"]))
        assert (result.lost_edges, result.unplanned_losses) == ([["3", "4"]], False)
        cluster.heal("4", "3")
        assert_certified(cluster.result(), whole)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.system
def test_chaos_on_twenty_processes(seed, tmp_path):
    assert len(chaos_run(seed, tmp_path).faults) >= 6


@pytest.mark.system
def test_a_cluster_that_outlives_its_commands(live):
    def result(expect=0):
        ohmesh("result", live, expect=expect)
        return load_result(live)

    assert_certified(result(), RING)
    assert "ohmesh down" in ohmesh("run", "ring:3", "--out", live, "--force", expect=2).stderr
    os.kill(pids_of(live)["2"], signal.SIGKILL)
    assert_certified(result(expect=4), without(RING, "2"))
    ohmesh("restart", live, 2)
    ohmesh("cut", live, 0, 1)
    assert_certified(result(), without(RING, edges=["01"]))
    ohmesh("heal", live)
    ohmesh("kill", live, 3, 4)
    final = result()
    assert_certified(final, without(RING, "34"))
    assert [fault["action"] for fault in final.faults] == ["restart", "cut", "heal", "kill"]
    assert 0 < final.faults[-1]["detected_after"] <= final.faults[-1]["certified_after"]
    ohmesh("pause", live, 0)
    nodes = [pids.identify(pid) for pid in pids_of(live).values()]
    assert len(running(nodes)) == 3
    assert_certified(result(), without(RING, "034"))
    ohmesh("down", live)
    assert not running(nodes)
    assert_certified(result(), without(RING, "034"))


def test_a_node_stopped_from_outside_is_left_out(live):
    os.kill(pids_of(live)["1"], signal.SIGSTOP)
    assert command("result", live) == 4
    assert_certified(load_result(live), without(RING, "1"))


def test_down_works_after_a_crash_and_spares_a_reused_pid(live):
    nodes = pids_of(live)
    server = pids.identify(psutil.Process(nodes["0"]).ppid())
    pids.send(
        [server, pids.identify(nodes["1"]), pids.identify(nodes["2"])], signal.SIGKILL, "dead"
    )
    assert command("restart", live, 1) == 0
    assert command("result", live) == 4
    assert_certified(load_result(live), without(RING, "2"))
    identities = [pids.identify(pid) for pid in pids_of(live).values()]
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        path = live / ".cluster/processes.json"
        record = json.loads(path.read_text())
        record["nodes"]["2"][0] = bystander.pid  # as if the dead node's pid had been used again
        path.write_text(json.dumps(record))
        assert command("kill", live, 2) == command("down", live) == 0
        assert not running(identities)
        bystander.communicate(b"\n")
    assert bystander.returncode == 0


@pytest.mark.parametrize("with_its_server", [False, True])
def test_nodes_end_with_a_killed_launcher(with_its_server, tmp_path):
    run = [OHMESH, "run", "ring:4", "--rate", "0.01", "--out", tmp_path]
    with subprocess.Popen(run, stderr=subprocess.DEVNULL) as launcher:
        try:
            wait_until(lambda: len(list(tmp_path.glob("logs/node-*"))) == 4, "nodes start")
            wait_until(lambda: all(pids_of(tmp_path).values()), "nodes are recorded")
            server, *nodes = psutil.Process(launcher.pid).children(recursive=True)
            identities = [pids.identify(process.pid) for process in (server, *nodes)]
            pids.send(identities[1:2], signal.SIGSTOP, "paused")
            if with_its_server:
                server.kill()
        finally:
            launcher.kill()
    try:
        assert len(nodes) == 4
        wait_until(lambda: not running(identities), "all have ended", timeout_s=20)
    finally:
        assert command("down", tmp_path) == 0


def test_a_full_disk_damages_no_earlier_result(tmp_path):
    def at_most(size):
        return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    def results():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}

    assert command("run", "ring:3", "--backend", "sim", "--out", tmp_path) == 0
    before = results()
    again = ["run", "ring:30", "--backend", "sim", "--method", "cg", "--out", tmp_path, "--force"]
    at_the_end = ohmesh(*again, preexec_fn=at_most(8000), expect=1)
    assert "cannot write" in at_the_end.stderr
    assert "Converged" in at_the_end.stdout  # the answer itself is not lost
    assert "cannot write" in ohmesh(*again, preexec_fn=at_most(10), expect=1).stderr
    assert results() == before
