"""A cluster's end is no fault: no node runs `main` again for those that are not yet gone."""

import os
import signal

import pytest
from endings import LINGER_S, counting, counts
from local_clusters import alive, begin, everyone, record
from ohmesh.agents.protocol.requests import Request
from ohmesh.launcher.backends.local import pids
from ohmesh.launcher.backends.sim.direct_network import DirectNetwork
from ohmesh.launcher.cluster.planning import make_plan
from truth import advance, wait_until

SLOW_KILLS = f"""
import os, signal, time

def kill(pid, number, real=os.kill):
    real(pid, number)
    time.sleep({LINGER_S} * (number == signal.SIGKILL))

os.kill = kill
"""


@pytest.fixture
def start(tmp_path):
    """Starts a command that, like its fork server, loses the processor after each kill."""
    (tmp_path / "sitecustomize.py").write_text(SLOW_KILLS)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    counting(tmp_path)
    return lambda line: begin(*line.split(), cwd=tmp_path, env=environment)


def succeeds(command):
    said = command.communicate()[1]
    assert command.returncode == 0, said


def counted(tmp_path):
    return counts((tmp_path / "out/logs").glob("node-*"))


@pytest.mark.system
def test_at_the_end_of_a_run(start, tmp_path):
    succeeds(start("run ring:3 --algorithm counting.py --out out"))
    assert counted(tmp_path) == [3] * 3


@pytest.mark.system
def test_when_the_launcher_is_killed(start, tmp_path):
    (tmp_path / "faults.txt").write_text("200 heal\n")
    with start("run ring:3 --algorithm counting.py --faults faults.txt --out out") as launcher:
        try:
            wait_until(lambda: len(counted(tmp_path)) == 3, "all have counted")
            processes = everyone(tmp_path / "out")
        finally:
            launcher.kill()
    wait_until(lambda: not alive(processes), "the nodes have ended")
    assert counted(tmp_path) == [3] * 3


@pytest.mark.system
@pytest.mark.parametrize("has_server", [True, False])
def test_at_down(start, tmp_path, has_server):
    succeeds(start("up ring:3 --algorithm counting.py --out out"))
    try:
        wait_until(lambda: len(counted(tmp_path)) == 3, "all have counted")
        if not has_server:
            pids.send([record(tmp_path / "out", "processes")["server"]], signal.SIGKILL, "dead")
    finally:
        succeeds(start("down out"))
    assert counted(tmp_path) == [3] * 3


@pytest.mark.parametrize(
    ("told", "later"), [({"halt_s": 5.0}, "converged"), ({"stop": True}, "solving")]
)
def test_a_halted_node_goes_on_in_the_end_and_a_stopping_one_never(told, later):
    network = DirectNetwork(make_plan("path:2", {}))
    advance(network, 1)
    host = network.hosts["0"]
    host.control.handle(b"operator", Request(**told), network.now)
    network.kill("1")
    advance(network, 4)
    assert (host.node.epoch, host.node.outcome.status) == (2, "solving")
    advance(network, 2)
    assert host.node.outcome.status == later
