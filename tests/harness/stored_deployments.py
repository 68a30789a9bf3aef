"""Deployments of `tests/stored`, made fit to run. Only their keys were taken out."""

import json
import shutil
from pathlib import Path

import networkx as nx
from deployments import certifies, free_ports
from ohmesh.agents.sockets.dialer import KeyPair
from ohmesh.launcher.backends.bundle import new_name
from truth import ROOT, ohmesh, without

STORED_GRAPH = nx.Graph()
STORED_GRAPH.add_weighted_edges_from(
    [("a", "b", 1), ("b", "St. Moritz", 2), ("St. Moritz", "a", 4)]
)


def restore(stored, tmp_path, image=None):
    """With new keys; and a name, image and ports that nothing else on this machine has."""
    folder = shutil.copytree(ROOT / "tests/stored" / stored, tmp_path / Path(stored).name)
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
    assert certifies(folder, STORED_GRAPH).backend == folder.name
    ohmesh("cut", folder, "a", "b")
    ohmesh("link", folder, "a", "St. Moritz", 8)
    graph = without(STORED_GRAPH, edges=[("a", "b")])
    graph.add_edge("a", "St. Moritz", weight=8)
    certifies(folder, graph)
