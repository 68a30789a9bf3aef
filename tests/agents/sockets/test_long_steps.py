"""A node that computes is alive, however long a step takes. One that is stopped is noticed."""

import json
import signal

import pytest
from hand_cluster import hand_cluster
from truth import wait_until

TIMEOUT_S = 1.5
# Every node's first step of the method lasts until the file `go` is there.
SLOW = """
import os, time, numpy
from ohmesh.agents.jobs.resistances.methods.accelerated import Accelerated
advance = Accelerated.advance

def slow(self):
    open(f"{folder}/in-{{self.net.id}}", "w").close()
    while not os.path.exists("{folder}/go"):
        {work}
    return advance(self)

Accelerated.advance = slow
"""
WORK = {
    "python": "[k * k for k in range(10**5)]",
    "numpy": "numpy.einsum('ij,jk->ik', *[numpy.ones((400, 400))] * 2)",
    "sleep": "time.sleep(0.2)",
}


def slow_cluster(graph, folder, work):
    prelude = SLOW.format(folder=folder, work=WORK[work])
    return hand_cluster(graph, folder, prelude=prelude, link_timeout=TIMEOUT_S)


def events(folder, node, kind):
    lines = (folder / f"{node}.log").read_text().split("\n")[:-1]
    return [event for event in map(json.loads, lines) if event["event"] == kind]


@pytest.mark.parametrize("work", ["python", "numpy"])
@pytest.mark.system
def test_a_step_of_several_link_timeouts_costs_no_epoch(work, tmp_path):
    def heartbeats():
        status = cluster.status("0")  # which it also answers meanwhile
        assert status["status"] == "solving"
        return status["traffic"]["resistances"]["heartbeat"]

    with slow_cluster("path:2", tmp_path, work) as cluster:
        wait_until(lambda: len(list(tmp_path.glob("in-*"))) == 2, "both compute")
        before = heartbeats()
        wait_until(lambda: heartbeats() > before + 6, "two link timeouts have passed")
        (tmp_path / "go").touch()
        wait_until(lambda: cluster.status("0")["status"] == "converged", "it converges")
        assert cluster.status("0")["epoch"] == 1


def test_a_node_in_a_step_notices_a_stopped_one_and_can_be_ended(tmp_path):
    with slow_cluster("path:4", tmp_path, "sleep") as cluster:
        wait_until(lambda: len(list(tmp_path.glob("in-*"))) == 4, "all compute")
        cluster.processes["0"].send_signal(signal.SIGSTOP)
        (lost,) = wait_until(lambda: events(tmp_path, "1", "link-down"), "it is noticed")
        assert (lost["peer"], lost["reason"]) == ("0", "silent")
        cluster.processes["3"].terminate()
        assert cluster.processes["3"].wait(30) == 0
        (tmp_path / "go").touch()
        wait_until(lambda: cluster.status("1")["status"] == "converged", "the rest converge")
        status = cluster.status("1", answers=True)
        assert list(status["links"]) == ["2"]
