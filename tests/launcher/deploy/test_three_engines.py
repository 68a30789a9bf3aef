"""A swarm of three engines, each in a network namespace of its own."""

import json
import re
import shlex
import subprocess

import pytest
from deployments import certifies, docker, eventually, status
from engines import swarm_of
from ohmesh.topologies import load
from truth import as_networkx, ohmesh

SOURCE = "small-world:30,60"


def has_certified(engines, node):
    """By the node's own log, on whichever of these engines it runs."""
    for engine in engines:
        if container := engine.docker("ps", "--quiet", f"--filter=label=ohmesh.node={node}"):
            command = ["docker", "--host", engine.host, "logs", container]
            lines = subprocess.run(command, capture_output=True).stderr.splitlines()
            ends = [event for event in map(json.loads, lines) if event["event"] == "finished"]
            return bool(ends) and (ends[-1]["n"], ends[-1]["status"]) == (30, "converged")
    return False


@pytest.mark.timeout(1200)
def test_thirty_nodes_outlive_a_whole_engine(image, tmp_path, monkeypatch):
    graph, folder = as_networkx(load(SOURCE)), tmp_path / "stack"
    with swarm_of(3, image, tmp_path) as engines:
        *survivors, victim = engines
        monkeypatch.setenv("DOCKER_HOST", survivors[0].host)
        said = ohmesh("deploy", SOURCE, "--method=cg", "--target=swarm", "--out", folder).stdout
        docker(*shlex.split(re.search("on a manager: docker (.*)", said)[1]))
        certifies(folder, graph)
        homes = {node: row["host"] for node, row in status(folder).items()}
        assert set(homes.values()) == {engine.name for engine in engines}

        victim.kill()
        for node in [node for node, home in homes.items() if home == victim.name]:
            eventually(lambda v=node: has_certified(survivors, v), f"{node} is back", 400)
        certifies(folder, graph)
        assert {row["host"] for row in status(folder).values()} == {e.name for e in survivors}

        ohmesh("down", folder)
        assert docker("service", "ls", "-q") == docker("secret", "ls", "-q") == ""
        assert docker("network", "ls", "-q", "--filter=label=ohmesh.deployment") == ""
        eventually(lambda: not any(e.docker("ps", "-aq") for e in survivors), "no task is left")
        # No registry can be reached from here, and an engine logs each pull that fails.
        assert not [engine.name for engine in engines if "pull" in engine.log.read_text()]
