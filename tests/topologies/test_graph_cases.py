"""The graph files with known answers that are kept beside the repository."""

import argparse
import json
from pathlib import Path

import networkx as nx
import pytest
from ohmesh.topologies import InputError, load

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "graphs"
if not (FOLDER / "cases.json").exists():
    pytest.skip("../shared/graphs is absent", allow_module_level=True)
CASES = json.loads((FOLDER / "cases.json").read_text())


def options(args):
    parser = argparse.ArgumentParser()
    for flag in "--weight", "--weight-is", "--repeats":
        parser.add_argument(flag)
    parser.add_argument("--missing-weight", type=float)
    return vars(parser.parse_args(args))


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join([case["file"], *case["args"]]))
def test_case(case):
    path = FOLDER / case["file"]
    if refused := case.get("refused"):
        with pytest.raises(InputError) as error:
            load(path, **options(case["args"]))
        assert all(word in str(error.value).removeprefix(str(path)) for word in refused)
        return
    graph = load(path, **options(case["args"]))
    counts = len(graph.nodes), len(graph.edges), len(graph.components())
    assert counts == (case["nodes"], case["edges"], case["components"])
    judge = nx.Graph()
    judge.add_weighted_edges_from(graph.edges)
    for u, v, expected in case["resistances"]:
        part = judge.subgraph(nx.node_connected_component(judge, u))
        actual = nx.resistance_distance(part, u, v, weight="weight", invert_weight=False)
        assert actual == pytest.approx(expected, rel=1e-8, abs=0)
