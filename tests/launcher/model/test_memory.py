"""A request that cannot fit is refused before any node starts."""

import json

import ohmesh
import pytest
from ohmesh.__main__ import main
from ohmesh.launcher.model import memory

GRAPH = "small-world:3000,9000"


@pytest.fixture(autouse=True)
def a_small_machine(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 5e8)


@pytest.mark.parametrize("job", ["resistances", "gossip"])
def test_all_pairs_are_refused_with_the_memory_and_the_way_on(job):
    with pytest.raises(ohmesh.InputError, match=r"about \d\.\d GB.*500 MB is free.*sketch=64"):
        getattr(ohmesh, job)(GRAPH, backend="sim")


def test_too_many_columns_are_refused():
    with pytest.raises(ohmesh.InputError, match=r"GB.*fewer columns"):
        ohmesh.solve(GRAPH, pairs=[(0, k) for k in range(1000)], backend="sim")


def test_inspect_forecasts_each_job(capsys):
    assert main(["inspect", GRAPH, "--sketch", "32", "--json"]) == 0
    jobs = json.loads(capsys.readouterr().out)["jobs"]
    assert [jobs[name]["columns"] for name in ("resistances", "sketch", "solve")] == [3000, 32, 1]
    sizes = [jobs[name]["simulated_bytes"] for name in ("solve", "sketch", "resistances")]
    assert sizes == sorted(sizes) and sizes[0] < 3000 * 1e5 < 1e9 < sizes[2]
