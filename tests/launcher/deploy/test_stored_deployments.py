"""Deployments as format 1 wrote them still run. Only their keys were taken out, to store them."""

import json
import shutil

import networkx as nx
import pytest
from deployments import call, certifies, configs, docker, free_ports, processes, unit_command
from ohmesh.agents.sockets.dialer import KeyPair
from ohmesh.launcher.backends.bundle import new_name
from truth import ROOT, ohmesh, without

pytestmark = pytest.mark.timeout(900)  # the first one builds the image

GRAPH = nx.Graph()
GRAPH.add_weighted_edges_from([("a", "b", 1), ("b", "St. Moritz", 2), ("St. Moritz", "a", 4)])


def restore(target, tmp_path, image=None):
    """With new keys; and a name, image and ports that nothing else on this machine has."""
    folder = shutil.copytree(ROOT / "tests/stored/format-1" / target, tmp_path / target)
    changes = {}
    for who in ("operator", 0, 1, 2):
        changes[f"PUBLIC-{who}"], changes[f"SECRET-{who}"] = KeyPair.generate()
    if image:
        changes[json.loads((folder / ".cluster/deployment.json").read_text())["name"]] = new_name()
        changes["image: ohmesh\n"] = f"image: {image}\n"
        changes['"image": "ohmesh"'] = f'"image": "{image}"'
    else:
        changes |= {f":{27401 + k}": f":{port}" for k, port in enumerate(free_ports(3))}
    for path in folder.rglob("*"):
        if path.is_file():
            text = path.read_text()
            for old, new in changes.items():
                text = text.replace(old, new)
            path.write_text(text)
            path.chmod(0o644)
    return folder


def certifies_before_and_after_a_cut(folder):
    assert certifies(folder, GRAPH).backend == folder.name
    ohmesh("cut", folder, "a", "b")
    ohmesh("link", folder, "a", "St. Moritz", 8)
    graph = without(GRAPH, edges=[("a", "b")])
    graph.add_edge("a", "St. Moritz", weight=8)
    certifies(folder, graph)


@pytest.mark.system
def test_hosts(tmp_path):
    folder = restore("hosts", tmp_path)
    with processes(tmp_path / "log") as start:
        agents = [start(*unit_command(path, tmp_path)) for path in configs(folder).values()]
        certifies_before_and_after_a_cut(folder)
        ohmesh("down", folder)
        assert [agent.wait(30) for agent in agents] == [0] * 3


@pytest.fixture
def older_image(altered):
    """It does not say which release it is from."""
    return altered('LABEL ohmesh.version=""')


def test_compose(older_image, each_compose, tmp_path):
    folder = restore("compose", tmp_path, older_image)
    try:
        call(*each_compose, "up", "-d", cwd=folder)
        certifies_before_and_after_a_cut(folder)
    finally:
        ohmesh("down", folder)


def test_swarm(older_image, swarm, tmp_path):
    by_id = docker("inspect", "--format={{.Id}}", older_image)  # so that Swarm asks no registry
    folder = restore("swarm", tmp_path, by_id)
    try:
        docker("stack", "deploy", "--resolve-image=never", "-c", folder / "stack.yml", "stored")
        certifies_before_and_after_a_cut(folder)
    finally:
        ohmesh("down", folder)
