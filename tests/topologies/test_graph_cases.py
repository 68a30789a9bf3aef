"""The graph files with known answers that are kept beside the repository, and those in inputs/."""

import argparse
import json
from pathlib import Path

import pytest
from graph_samples import resistance
from ohmesh.topologies import InputError
from ohmesh.topologies.loading import load

HERE = Path(__file__).resolve().parent


def cases(folder):
    if not (folder / "cases.json").exists():
        return [pytest.param(None, None, marks=pytest.mark.skip(reason=f"{folder} is absent"))]
    return [
        pytest.param(folder / case["file"], case, id=" ".join([case["file"], *case["args"]]))
        for case in json.loads((folder / "cases.json").read_text("utf-8"))
    ]


def options(args):
    parser = argparse.ArgumentParser()
    for flag in "--weight", "--weight-is", "--repeats", "--format":
        parser.add_argument(flag)
    parser.add_argument("--missing-weight", type=float)
    parser.add_argument("--unweighted", action="store_true")
    return vars(parser.parse_args(args))


@pytest.mark.parametrize(
    ("path", "case"), [*cases(HERE / "inputs"), *cases(HERE.parents[2] / "shared" / "graphs")]
)
def test_case(path, case):
    if refused := case.get("refused"):
        with pytest.raises(InputError) as error:
            load(path, **options(case["args"]))
        assert all(word in str(error.value).removeprefix(str(path)) for word in refused)
        return
    graph = load(path, **options(case["args"]))
    counts = len(graph.nodes), len(graph.edges), len(graph.components())
    assert counts == (case["nodes"], case["edges"], case["components"])
    for u, v, expected in case["resistances"]:
        assert resistance(graph, u, v) == pytest.approx(expected, rel=1e-8, abs=0)
