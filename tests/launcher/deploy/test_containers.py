"""Against a real Docker engine."""

import json
import secrets
import subprocess
from contextlib import ExitStack

import networkx as nx
import numpy as np
import pytest
from deployments import (
    ODD_IDS,
    call,
    certifies,
    docker,
    eventually,
    holdings,
    inspect,
    label_of,
    name_of,
    odd_ring,
    status,
    write_table,
)
from ohmesh.launcher import Cluster, resistances
from ohmesh.topologies import load
from truth import OHMESH, as_networkx, assert_certified, ohmesh, wait_until, without
from watchers import serving

pytestmark = pytest.mark.timeout(900)  # the first one builds the image


def test_the_committed_compose_file_builds_and_certifies(image, each_compose, clone, monkeypatch):
    compose = each_compose
    project = f"ohmesh-demo-{secrets.token_hex(4)}"
    monkeypatch.setenv("COMPOSE_PROJECT_NAME", project)
    monkeypatch.setenv("OHMESH_IMAGE", project)  # not there yet, so Compose must build it
    graph = nx.Graph()
    for line in (clone / "topologies/examples/wheatstone.txt").read_text().splitlines():
        if not line.startswith("#"):
            u, v, ohms = line.split()
            graph.add_edge(u, v, ohms=float(ohms))
    label = f"com.docker.compose.project={project}"
    try:
        assert "Converged" in call(*compose, "run", "--rm", "-T", "result", cwd=clone)
        # A second time, the nodes are still there and must keep their keys.
        result = json.loads(call(*compose, "run", "--rm", "-T", "result", "--json", cwd=clone))
        assert (result["status"], len(result["edges"])) == ("converged", 5)
        assert result["error_bound"] <= 1e-6
        for edge in result["edges"]:
            true = nx.resistance_distance(graph, edge["u"], edge["v"], weight="ohms")
            assert edge["resistance"] == pytest.approx(true, rel=result["error_bound"] + 1e-12)
        nodes = inspect(*docker("ps", "-q", f"--filter=label={label}").split())
        volumes = [mount["Name"] for node in nodes for mount in node["Mounts"]]
        assert len(nodes) == len(volumes) == len(set(volumes)) == 4
        assert not any(node["HostConfig"]["PortBindings"] for node in nodes)
    finally:
        call(*compose, "down", "--volumes", cwd=clone)
        subprocess.run(["docker", "rmi", project], capture_output=True)
    assert not holdings(label)


@pytest.fixture(scope="class")
def twenty(built_image, compose, tmp_path_factory):
    """A generated deployment, brought up by the user's own command."""
    folder = tmp_path_factory.mktemp("twenty")
    source = "small-world:20,40"
    ohmesh("deploy", source, "--target", "compose", "--image", built_image, "--out", folder)
    try:
        call(*compose, "up", "-d", cwd=folder)
        containers = {str(k): f"{name_of(folder)}-node-{k}" for k in range(20)}
        yield folder, as_networkx(load(source)), containers
    finally:
        ohmesh("down", folder)
    assert not holdings(label_of(folder))


class TestTwentyNodes:
    def test_they_certify_with_no_launcher(self, twenty):
        folder, graph, containers = twenty

        def finished():
            log = subprocess.run(["docker", "logs", containers["7"]], capture_output=True).stderr
            return b'"n": 20, "status": "converged"' in log

        eventually(finished, "node 7 logs its answer", 200)
        assert certifies(folder, graph).backend == "compose"

    def test_they_are_healthy_confined_and_only_on_loopback(self, twenty):
        folder, graph, containers = twenty

        def healthy():
            return all(c["State"]["Health"]["Status"] == "healthy" for c in inspect(*names))

        names = list(containers.values())
        eventually(healthy, "every health check passes", 120)
        for node, container in zip(containers, inspect(*names), strict=True):
            (mount,) = container["Mounts"]
            with open(mount["Source"]) as file:
                assert json.load(file)["id"] == node
            (bindings,) = container["NetworkSettings"]["Ports"].values()
            assert [binding["HostIp"] for binding in bindings] == ["127.0.0.1"]
        assert docker("exec", names[0], "id", "-u") == "10001"
        assert certifies(folder, graph).rejected == 0

    def test_docker_kill_and_a_return_under_new_addresses(self, twenty):
        folder, graph, containers = twenty

        def address(node):
            (network,) = inspect(containers[node])[0]["NetworkSettings"]["Networks"].values()
            return tuple(map(int, network["IPAddress"].split(".")))

        before = {node: address(node) for node in ("3", "12")}
        docker("kill", containers["3"], containers["12"])
        try:
            certifies(folder, without(graph, before), expect=4)
            assert status(folder)["3"]["state"] == "dead"
        finally:  # Docker hands out the lowest free address, so they get each other's
            for node in sorted(before, key=before.get, reverse=True):
                docker("start", containers[node])
        assert all(address(node) != before[node] for node in before)
        certifies(folder, graph)

    def test_docker_pause(self, twenty):
        folder, graph, containers = twenty
        docker("pause", containers["0"])
        try:
            certifies(folder, without(graph, ["0"]), expect=4)
            assert status(folder)["0"]["state"] == "paused"
        finally:
            docker("unpause", containers["0"])
        certifies(folder, graph)

    def test_docker_network_disconnect(self, twenty):
        folder, graph, containers = twenty
        docker("network", "disconnect", name_of(folder), containers["9"])
        try:
            certifies(folder, without(graph, ["9"]), expect=4)
        finally:
            docker("network", "connect", name_of(folder), containers["9"])
        certifies(folder, graph)

    def test_sigterm_is_a_clean_exit(self, twenty):
        _, _, containers = twenty
        docker("stop", "--time", "60", containers["5"])
        assert inspect(containers["5"])[0]["State"]["ExitCode"] == 0
        docker("start", containers["5"])


def test_down_removes_its_own_and_no_others_and_it_can_come_back(image, each_compose, tmp_path):
    compose = each_compose
    source, graph = odd_ring(tmp_path)
    folder, other = tmp_path / "a $b" / "out", tmp_path / "other" / "out"
    with ExitStack() as stack:
        for what, where in ((source, folder), ("path:2", other)):
            ohmesh("deploy", what, "--target", "compose", "--out", where)
            stack.callback(ohmesh, "down", where)
        assert "docker compose up -d" in ohmesh("result", folder, expect=1).stderr
        call(*compose, "up", "-d", cwd=other)
        lookalike = name_of(folder) + "-node-99"
        docker("volume", "create", lookalike)
        stack.callback(docker, "volume", "rm", lookalike)
        docker("network", "create", "--internal", lookalike)
        stack.callback(docker, "network", "rm", lookalike)
        docker("create", "--name", lookalike, "--network", "none", image)
        stack.callback(docker, "rm", lookalike)
        before = holdings()

        call(*compose, "up", "-d", cwd=folder)
        assert len(holdings() - before) == len(graph) + 1
        rows = status(folder)
        labels = [c["Config"]["Labels"] for c in inspect(*(r["container"] for r in rows.values()))]
        assert [each["ohmesh.node"] for each in labels] == ODD_IDS
        refusal = ohmesh("deploy", source, "--target=compose", "--out", folder, "--force", expect=2)
        assert "is running" in refusal.stderr
        ohmesh("kill", folder, ODD_IDS[2])
        ohmesh("pause", folder, ODD_IDS[3])
        ohmesh("cut", folder, *ODD_IDS[:2])
        certifies(folder, without(graph, ODD_IDS[2:4], [ODD_IDS[:2]]))
        ohmesh("down", folder)
        assert holdings() == before
        assert "is down" in ohmesh("result", folder).stderr
        assert '"event": "finished"' in (folder / "logs" / "node-0-st-moritz.log").read_text()

        call(*compose, "up", "-d", cwd=folder)
        assert certifies(folder, graph).faults == []
        ohmesh("down", folder)
        assert holdings() == before
        certifies(other, as_networkx(load("path:2")))


@pytest.mark.smoke
def test_faults_reach_real_containers(image, each_compose):
    graph = as_networkx(load("ring:4"))
    before = holdings()
    with Cluster("ring:4", backend="docker", link_timeout=3) as cluster:
        result = cluster.result(timeout=100)
        assert_certified(result, graph)
        assert result.backend == "docker"
        assert np.array_equal(result.pinv, resistances("ring:4", backend="sim").pinv)
        containers = [row["container"] for row in cluster.status()]
        cluster.kill("1")
        cluster.pause("2")
        states = [container["State"]["Status"] for container in inspect(*containers)]
        assert states == ["running", "exited", "paused", "running"]
        assert not any("Health" in container["State"] for container in inspect(*containers))
        assert_certified(cluster.result(timeout=100), without(graph, ["1", "2"]))
        cluster.restart("1", "2")
        cluster.pause("3")
        cluster.resume("3")
        assert_certified(cluster.result(timeout=100), graph)
    assert holdings() == before


def test_up_outlives_its_command_and_can_be_watched(image, tmp_path):
    try:
        ohmesh("up", "path:2", "--backend", "docker", "--out", tmp_path)
        certifies(tmp_path, as_networkx(load("path:2")))
        with serving("watch", tmp_path, "--no-browser") as watcher:
            assert watcher.act("kill", 0) == {"notices": []}
            watcher.awaits("verdict", "1 of 2 nodes running")
            docker("kill", status(tmp_path)["1"]["container"])
            watcher.awaits("faults", "1 died")
    finally:
        ohmesh("down", tmp_path)
    assert not holdings(label_of(tmp_path))
    assert not [p for p in tmp_path.rglob("*.json") if "secret_key" in p.read_text()]


def test_the_containers_of_a_run_go_when_the_launcher_is_killed(image, tmp_path):
    command = ["run", "path:2", "--backend", "docker", "--out", tmp_path, "--fault", "600 kill 0"]
    with subprocess.Popen([OHMESH, *command], stderr=subprocess.DEVNULL) as launcher:
        try:
            wait_until((tmp_path / ".cluster" / "deployment.json").exists, "it has a name")
            eventually(lambda: len(holdings(label_of(tmp_path))) == 3, "it has containers")
        finally:
            launcher.kill()
    eventually(lambda: not holdings(label_of(tmp_path)), "they are gone")
    assert (tmp_path / "logs/node-1.log").exists()
    assert not [p for p in tmp_path.rglob("*.json") if "secret_key" in p.read_text()]


def test_a_missing_image_says_how_to_build_it(compose, monkeypatch, tmp_path):
    monkeypatch.setenv("OHMESH_IMAGE", "ohmesh-never-built")
    done = ohmesh("run", "ring:3", "--backend", "docker", "--out", tmp_path / "run", expect=1)
    assert "`ohmesh image --tag ohmesh-never-built`" in done.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.smoke
def test_the_stack_certifies_on_a_swarm_of_one_machine(swarm, image, tmp_path):
    source, graph = odd_ring(tmp_path)
    pins = write_table(tmp_path / "pins.csv", [("node", "host"), (ODD_IDS[0], swarm)])
    folder = tmp_path / "stack"
    ohmesh("deploy", source, "--target=swarm", "--hosts", pins, "--out", folder)
    assert (folder / "stack.yml").read_text().count("image: sha256:") == 6  # or Swarm would pull
    try:
        docker("stack", "deploy", "--resolve-image=never", "-c", folder / "stack.yml", "my_stack")
        assert certifies(folder, graph).backend == "swarm"
        rows = status(folder).values()
        assert {(row["state"], row["host"]) for row in rows} == {("running", swarm)}
        containers = inspect(*(row["container"] for row in rows))
        assert [c["Config"]["Labels"]["ohmesh.node"] for c in containers] == ODD_IDS
        assert "docker service scale" in ohmesh("kill", folder, "1e3", expect=2).stderr
        with serving("watch", folder, "--no-browser") as watcher:
            watcher.awaits("verdict", "1 component, certified")
            assert "docker service scale" in watcher.act("kill", 4)["refusal"]
            docker("service", "scale", "--detach", "my_stack_node-4-1e3=0")
            watcher.awaits("faults", "1e3 died")
        eventually(lambda: "node-4-1e3" not in docker("ps", "--format={{.Names}}"), "it stops")
        ohmesh("cut", folder, *ODD_IDS[:2])
        ohmesh("link", folder, "--", ODD_IDS[0], ODD_IDS[2], 2)
        graph.add_edge(ODD_IDS[0], ODD_IDS[2], weight=2)
        certifies(folder, without(graph, ["1e3"], [ODD_IDS[:2]]), expect=4)
    finally:
        ohmesh("down", folder)
    assert not holdings(label_of(folder))
    assert docker("service", "ls", "-q") == docker("secret", "ls", "-q") == ""
