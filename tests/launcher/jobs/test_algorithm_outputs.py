"""An algorithm's outputs: each keeps its last value, and its own place in the files."""

import csv
from math import inf

import numpy as np
import ohmesh
import pytest
from ohmesh.launcher.jobs.registry import JOBS

BACKENDS = ["sim", pytest.param("process", marks=pytest.mark.system)]


def test_an_infinity_keeps_its_sign_for_a_drill():
    async def main(node):
        await node.settled(0, low=-np.inf, both=[[np.inf, 1], [2, -np.inf]], text="a", none=None)

    result = ohmesh.run("path:2", main, backend="sim")
    right = {"low": -inf, "both": [[inf, 1], [2, -inf]], "text": "a", "none": None}
    assert JOBS["algorithm"].outputs(result) == {"0": right, "1": right}
    assert result.outputs[0] == {**right, "low": None, "both": [[None, 1], [2, None]]}


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_output_keeps_its_last_value(backend):
    async def main(node):
        await node.settled(1, a=1, b="first", c=3)
        await node.settled(1, b=["second"], c=None)
        await node.settled(0)

    result = ohmesh.run("path:2", main, backend=backend)
    assert (result.status, result.notices) == ("converged", [])
    assert result.outputs[1] == {"a": 1, "b": ["second"], "c": None}
    assert result.output_epochs[1] == {"a": 1, "b": 1, "c": 1}


async def once(node, size=1):
    """Gives `early` in its first epoch alone, unless it finds that the others have done so."""
    if not await node.max("done" in node.memory):
        node.memory["done"] = True
        await node.settled(1, early=np.full(size, int(node.id)))
    await node.settled(0, n=node.n)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("size", [2, 2**20 + 1])
def test_an_output_outlasts_a_fault_and_names_its_epoch(size, backend, tmp_path):
    options = {"algorithm": once, "parameters": {"size": size}, "backend": backend}
    with ohmesh.Cluster("ring:3", out=tmp_path, **options) as cluster:
        first = cluster.result().output_epochs[1]["early"]
        cluster.kill(2)
        result = cluster.result()
    for each in result, ohmesh.load_result(tmp_path):
        assert np.array_equal(each.outputs[1]["early"], np.ones(size))
        assert each.outputs[1]["n"] == 2
        assert each.output_epochs[1]["n"] > each.output_epochs[1]["early"] == first
        assert any("before the last change" in n and "'early'" in n for n in each.notices)


def test_an_output_counts_though_a_fault_cuts_its_checkpoint_short():
    async def main(node):
        if not node.memory:
            node.memory["done"] = True
            await node.sleep(10 if node.id == "2" else 0)
            await node.settled(0, x=7)

    result = ohmesh.run("path:3", main, backend="sim", faults=["5 kill 2"])
    assert (result.status, result.outputs) == ("finished", {"0": {"x": 7}, "1": {"x": 7}})


def test_a_failed_run_keeps_the_outputs_of_an_earlier_epoch():
    async def main(node):
        await node.settled(0, x=1 / (node.n - 2))

    result = ohmesh.run("path:3", main, backend="sim", faults=["5 kill 2"])
    assert (result.status, result.outputs) == ("failed", {"0": {"x": 1}, "1": {"x": 1}})


def test_a_run_that_times_out_keeps_a_large_output_that_was_given_once():
    async def main(node):
        await node.settled(1, large=np.ones(600_000))
        while True:
            await node.settled(1, n=node.n)

    result = ohmesh.run("path:2", main, backend="sim", timeout=0.5)
    assert result.status == "timeout"
    assert result.outputs[1] == {"large": [1] * 600_000, "n": 2}


async def only_at_the_hub(node):
    if not await node.max("done" in node.memory):
        node.memory["done"] = True
        await (node.settled(0, best=1) if node.id == "1" else node.settled(0))
    await node.settled(0, n=node.n)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("main", "lost"), [(once, "early"), (only_at_the_hub, "best")])
def test_outputs_that_a_restart_has_taken_are_named(main, lost, backend):
    with ohmesh.Cluster("ring:3", algorithm=main, backend=backend) as cluster:
        assert lost in cluster.result().outputs[1]
        cluster.kill(1)
        cluster.result()
        cluster.restart(1)
        result = cluster.result()
    assert result.outputs[1] == {"n": 3}
    assert any("restart" in n and "'1'" in n and repr(lost) in n for n in result.notices)


def test_a_restart_after_which_all_is_given_again_gets_no_notice():
    async def main(node):
        await node.settled(error=0, n=node.n)

    result = ohmesh.run("ring:3", main, backend="sim", faults=["1 kill 1", "2 restart 1"])
    assert (result.outputs[1], result.notices) == ({"n": 3}, [])


def test_names_that_are_spelled_alike_keep_their_own_columns(tmp_path):
    async def main(node):
        await node.settled(0, **{"w": [1, 2], "w[0]": 3, "node": 4})

    ohmesh.run("path:2", main, backend="sim", out=tmp_path)
    assert list(csv.reader((tmp_path / "outputs.csv").read_text().splitlines()))[:2] == [
        ["node", "w[0]", "w[1]", "w[0] (2)", "node (2)"],
        ["0", "1", "2", "3", "4"],
    ]


def test_names_with_slashes_keep_their_own_arrays(tmp_path):
    async def main(node):
        name, value = ("a/b", 1) if node.id == "c" else ("a", 2)
        await node.settled(0, **{name: np.full(2**20 + 1, value)})

    ohmesh.run([("c", "b/c")], main, backend="sim", out=tmp_path)
    outputs = ohmesh.load_result(tmp_path).outputs
    assert (outputs["c"]["a/b"][0], outputs["b/c"]["a"][0]) == (1, 2)
