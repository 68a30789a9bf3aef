"""Each valid public file certifies on real processes, through the command."""

import json

import pytest
from ohmesh.launcher import resistances
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.topologies import load
from truth import (
    ROOT,
    as_networkx,
    assert_certified,
    networkx_resistances,
    ohmesh,
    public_file,
    relative_error,
)

GRAPHS = ROOT.parent / "shared" / "graphs"
CASES = json.loads((GRAPHS / "cases.json").read_text()) if GRAPHS.exists() else []
VALID = [
    pytest.param(case, id=case["file"])
    for case in CASES
    if case["file"].startswith("public/") and "refused" not in case
] or [pytest.param(None, marks=pytest.mark.skip(reason="../shared is absent"))]


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("case", VALID)
def test_a_public_file_certifies_on_processes(case, tmp_path):
    method = "cg" if case["nodes"] > 200 else "accelerated"  # to halve a long wait
    ohmesh("run", GRAPHS / case["file"], *case["args"], "--method", method, "--out", tmp_path)
    result = load_result(tmp_path)
    sizes = [len(result.nodes), len(result.edges), len(result.components)]
    assert sizes == [case["nodes"], case["edges"], case["components"]]
    for u, v, resistance in case["resistances"]:
        assert result.between(u, v) == pytest.approx(resistance, rel=1.001e-6, abs=0)
    error = relative_error(result.resistance, networkx_resistances(result.to_networkx()))
    print(f"error {error:.1e}, bound {result.error_bound:.1e}, {result.messages}, {result.seconds}")
    assert error <= result.error_bound <= 1e-6


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_cg_needs_fewer_messages_than_accelerated():
    path = public_file("bcspwr03.mtx")
    for graph in (path, "barbell:20"):
        cg = resistances(graph, method="cg")
        assert_certified(cg, as_networkx(load(graph)))
        accelerated = resistances(graph, backend="sim", rate="max")  # counts as on processes
        print(graph, cg.messages, accelerated.messages)
        assert sum(cg.messages.values()) < accelerated.messages["method"]
