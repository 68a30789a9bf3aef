"""How to run each of examples/, and what it should find."""

import csv

import networkx as nx
import numpy as np
from truth import ROOT, laplacian

EXAMPLES = ROOT / "examples"
HEIGHTS = {"values": EXAMPLES / "heights.csv"}
CASES = {
    "kaczmarz": ("small-world:8,20", {}),
    "push_sum": ("ring:8", HEIGHTS),
    "gradient_tracking": ("small-world:8,20", {"data": EXAMPLES / "trials.csv"}),
    "resistance_gossip": ("barbell:4", HEIGHTS),
    "resume_average": ("ring:8", {}),
    "resume_rounds": ("ring:8", {"parameters": {"rounds": 60}}),
}


def table(name, members):
    rows = list(csv.reader((EXAMPLES / name).read_text().splitlines()))[1:]
    return np.array([row[1:] for row in rows if row[0] in members], dtype=float)


def assert_right(name, result, graph):
    assert (result.status, result.nodes) == ("converged", list(graph)), result.reason
    for members in nx.connected_components(graph):
        members = sorted(members)
        if name == "kaczmarz":
            part = nx.Graph()
            part.add_nodes_from(members)
            part.add_edges_from(graph.edges(members, data=True))
            output, true = "row", np.linalg.pinv(laplacian(part), 1e-10)
        elif name == "gradient_tracking":
            rows, y = np.hsplit(table("trials.csv", members), [2])
            output, true = "model", np.linalg.solve(rows.T @ rows + np.eye(2), rows.T @ y[:, 0])
        elif name == "resume_average":
            output, true = "x", np.mean(list(map(int, members)))
        elif name == "resume_rounds":
            output, true = "t", 60
        else:
            output, true = "mean", table("heights.csv", members).mean()
        found = np.array([result.outputs[node][output] for node in members])
        assert np.abs(found - true).max() < 2e-6
