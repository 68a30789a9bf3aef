"""What release 0.3.0 wrote for its new jobs and inputs still opens, and its nodes' configs run.

The folders in tests/stored/release-0.3 are as they were written, but that keys have placeholders.
They are for the graph and the readings of release-0.2/inputs, and for their own `inputs`.
"""

import numpy as np
import pytest
from ohmesh import load_result
from ohmesh.__main__ import main
from test_stored_release_0_2 import LINES, NODES, restore, rewrite, running
from truth import laplacian, networkx_resistances

IMAGES = dict(zip(NODES, np.arange(16).reshape(4, 1, 2, 2), strict=True))


def assert_potentials(result):
    currents = np.array([[2, 10, 1], [6, 25, -1], [-5, 80, 0]])
    true = np.linalg.solve(laplacian(LINES)[1:, 1:], currents)
    assert result.columns == ["heat", "damp", "b to c"]
    assert np.array([result.potentials[v] for v in NODES[1:]]) == pytest.approx(true, rel=1e-5)
    assert result.edges[0]["flows"] == pytest.approx(-true[0], rel=1e-5)
    assert result.between("b", "c") == pytest.approx(networkx_resistances(LINES)[1, 2])


def assert_records(result):
    assert result.outputs == {v: {"X": IMAGES[v].tolist(), "type": "int16"} for v in NODES}
    assert [(row["node"], row["pixels"], row["lost"]) for row in result.records] == [
        (v, sum(IMAGES[other].sum() for other in LINES[v]), len(LINES[v])) for v in NODES
    ]


def assert_estimates(result):
    assert (result.sketch, result.error_bound, result.standard_error) == (200, None, 0.1)
    assert result.resistance == pytest.approx(networkx_resistances(LINES), rel=0.3)


@pytest.mark.parametrize(
    ("name", "check"),
    [("solve", assert_potentials), ("sketch", assert_estimates), ("records", assert_records)],
)
def test_a_saved_run_loads_and_makes_a_report(name, check, tmp_path):
    folder = restore(name, tmp_path, "0.3")
    check(load_result(folder))
    assert main(["report", str(folder)]) == 0


@pytest.mark.parametrize(
    ("name", "check"), [("compose-solve", assert_potentials), ("compose-arrays", assert_records)]
)
def test_a_deployment_s_configs_run(name, check, tmp_path):
    folder = restore(name, tmp_path, "0.3")
    rewrite(folder / ".cluster", {'"compose"': '"hosts"'})  # so that it needs no engine
    with running(folder):
        assert main(["result", str(folder), "--timeout", "60"]) == 0
        check(load_result(folder))
