"""A swarm of three engines, each in a network namespace of its own."""

import json
import re
import shlex
import subprocess
from functools import partial

import pytest
from deployments import certifies, docker, eventually, status
from engines import swarm_of
from ohmesh.topologies import load
from truth import as_networkx, ohmesh

SOURCE = "small-world:30,60"


def events(engines, node):
    """The node's own log, from whichever of these engines it runs on."""
    for engine in engines:
        if container := engine.docker("ps", "--quiet", f"--filter=label=ohmesh.node={node}"):
            command = ["docker", "--host", engine.host, "logs", container]
            lines = subprocess.run(command, capture_output=True).stderr.splitlines()
            return [json.loads(line) for line in lines]
    return []


def await_all_links(engines, graph, nodes):
    """Until each of these nodes has an answer for all the graph's nodes, and all its links.

    Engines tell each other of a new container by gossip. One that misses it learns it up to 30 s
    later, and meanwhile the nodes rightly certify a graph with fewer links.
    """

    def has_certified(node):
        latest = {event["event"]: event for event in events(engines, node)}
        if not (end := latest.get("finished")):
            return False
        began = latest["epoch"]
        found = end["epoch"], end["status"], end["n"], began["links"]
        return found == (began["epoch"], "converged", len(graph), graph.degree(node))

    for node in nodes:
        eventually(partial(has_certified, node), f"{node} has certified with all its links", 400)


@pytest.mark.timeout(1200)
def test_thirty_nodes_outlive_a_whole_engine(image, tmp_path, monkeypatch):
    graph, folder = as_networkx(load(SOURCE)), tmp_path / "stack"
    with swarm_of(3, image, tmp_path) as engines:
        *survivors, victim = engines
        monkeypatch.setenv("DOCKER_HOST", survivors[0].host)
        said = ohmesh("deploy", SOURCE, "--method=cg", "--target=swarm", "--out", folder).stdout
        docker(*shlex.split(re.search("on a manager: docker (.*)", said)[1]))
        await_all_links(engines, graph, graph)
        certifies(folder, graph)
        homes = {node: row["host"] for node, row in status(folder).items()}
        assert set(homes.values()) == {engine.name for engine in engines}

        victim.kill()
        await_all_links(survivors, graph, [v for v, home in homes.items() if home == victim.name])
        certifies(folder, graph)
        assert {row["host"] for row in status(folder).values()} == {e.name for e in survivors}

        ohmesh("down", folder)
        assert docker("service", "ls", "-q") == docker("secret", "ls", "-q") == ""
        assert docker("network", "ls", "-q", "--filter=label=ohmesh.deployment") == ""
        eventually(lambda: not any(e.docker("ps", "-aq") for e in survivors), "no task is left")
        # No registry can be reached from here, and an engine logs each pull that fails.
        assert not [engine.name for engine in engines if "pull" in engine.log.read_text()]
