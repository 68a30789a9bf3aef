"""A healthy cluster is not called dead, and an answer is never older than a fault."""

import json
import signal
import subprocess
from pathlib import Path

import pytest
from networks import NETWORKS, simulating
from ohmesh import Cluster, resistances
from ohmesh.launcher.cluster.operating.monitor import LEAST_PATIENCE_S
from ohmesh.topologies import load
from truth import OHMESH, as_networkx, assert_certified, ohmesh, wait_until, without

TROUBLE = Path(__file__).with_name("trouble")


@pytest.mark.system
def test_ctrl_z_and_fg(tmp_path):
    def checkpoints():
        lines = (tmp_path / "logs/node-0.log").read_text().split("\n")[:-1]
        return [e["time"] for e in map(json.loads, lines) if e["event"] == "checkpoint"]

    flags = "path:5 --method drk --tol 1e-20 --rate 50 --link-timeout 1 --json"
    command = [OHMESH, "run", *flags.split(), "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        try:
            wait_until(lambda: (tmp_path / "logs/node-0.log").exists() and checkpoints(), "it runs")
            run.send_signal(signal.SIGSTOP)
            until = checkpoints()[-1] + 1.5 * LEAST_PATIENCE_S
            wait_until(lambda: checkpoints()[-1] > until, "its patience would have run out")
            run.send_signal(signal.SIGCONT)
            next(line for line in run.stderr if b"resistances, error" in line)
        finally:
            run.send_signal(signal.SIGCONT)
            run.send_signal(signal.SIGINT)
        result = json.loads(run.stdout.read())
    assert (result["status"], result["lost_nodes"]) == ("interrupted", [])


@pytest.mark.system
def test_polls_that_are_rarer_than_the_link_timeout():
    done = ohmesh("run", "ring:3", "--link-timeout", 0.7, "--rate", 4, "--json")
    assert json.loads(done.stdout)["lost_nodes"] == []
    options = {"backend": "sim", "link_timeout": 0.5}
    assert_certified(resistances("ring:8", rate=2, **options), as_networkx(load("ring:8")))
    parts = TROUBLE / "two-parts.txt"
    assert_certified(resistances(parts, rate=10, seed=1, **options), as_networkx(load(parts)))


@pytest.mark.parametrize("link_timeout", [4, 1e5])
@pytest.mark.parametrize("links", NETWORKS)
def test_a_hurried_result_is_not_from_before_a_silent_fault(link_timeout, links):
    with simulating(links), Cluster("ring:4", backend="sim", link_timeout=link_timeout) as cluster:
        assert cluster.result().between(0, 1) == pytest.approx(0.75)
        assert cluster.result(timeout=1e-6).between(0, 1) == pytest.approx(0.75)
        cluster._operator.runtime.network.sever({("0", "1")})
        hurried = cluster.result(timeout=1e-6)
        assert hurried.resistance is None or hurried.between(0, 1) == pytest.approx(3)
        assert_certified(cluster.result(), without(as_networkx(load("ring:4")), edges=["01"]))
