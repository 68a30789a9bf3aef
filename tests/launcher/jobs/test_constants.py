"""Small plain constants travel with a function, and data does not."""

import importlib
import json
import re
import sys
from enum import IntEnum
from functools import partial

import numpy as np
import ohmesh
import pandas as pd
import pytest

simulate = partial(ohmesh.run, "path:2", backend="sim")
LR = 0.1


def showing(constant):
    async def main(node):
        await node.settled(0, x=repr(constant), lr=LR)

    return main


@pytest.mark.parametrize("backend", ["sim", pytest.param("process", marks=pytest.mark.system)])
def test_a_constant_has_its_value_at_the_call(backend, monkeypatch):
    plan = {"sizes": [8, (2,)], "rate": np.float32(0.5), "raw": b"\xff", 1: None}
    main = showing(plan)
    plan["sizes"].append(True)
    monkeypatch.setitem(globals(), "LR", 0.25)
    result = ohmesh.run("path:2", main, backend=backend)
    assert list(result.outputs.values()) == [{"x": repr(plan), "lr": 0.25}] * 2


def test_a_write_by_another_name_fails_the_run_and_reaches_nobody_else():
    seen = ["caller"]

    async def main(node):
        own = seen
        own.append(node.id)
        await node.sum(0)
        assert seen == ["caller", node.id]

    result = simulate(main)
    assert result.status == "failed" and "it has changed 'seen', of which" in result.reason
    assert seen == ["caller"]


def test_the_largest_constants_travel():
    for largest in (list(range(64)), dict.fromkeys(range(32)), "x" * 1_990):
        assert simulate(showing(largest)).outputs[0]["x"] == repr(largest)


def holding_itself():
    found = []
    found.append(found)
    return found


@pytest.mark.parametrize(
    ("value", "what"),
    [
        (np.zeros(1), "ndarray"),
        ({"w": [np.zeros(1)]}, "ndarray"),
        (pd.DataFrame({"a": [1]}), "DataFrame"),
        ({1, 2}, "set"),
        (IntEnum("Mode", "A").A, "Mode"),
        (list(range(65)), "over 64 items"),
        ([(k, k + 1) for k in range(22)], "over 64 items"),
        (holding_itself(), "over 64 items"),
        ("hunter2" * 300, "over 2,000 bytes"),
    ],
    ids=lambda each: each[:16] if isinstance(each, str) else "",
)
def test_data_is_refused_and_not_shown(value, what):
    with pytest.raises(ohmesh.InputError, match=r"`values` or `data`.*`parameters`") as refusal:
        simulate(showing(value))
    assert f"'constant', which is data ({what})" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("given", [{"values": [1, 2]}, {"data": {"x": [1, 2]}}])
def test_the_run_s_own_table_is_no_constant(given):
    with pytest.raises(ohmesh.InputError, match="that of all nodes"):
        simulate(showing(*given.values()), **given)


def test_writing_for_the_caller_is_refused():
    losses = {"0": {}}

    async def main(node):
        losses[node.id]["last"] = 1

    with pytest.raises(ohmesh.InputError, match=r"main changes 'losses'.* node\.record"):
        simulate(main)


def test_a_global_that_the_function_s_own_module_sets_is_refused(tmp_path, monkeypatch):
    (tmp_path / "decaying.py").write_text(
        "rate = 1\ndef decay():\n    global rate\n    rate /= 2\n"
        "async def main(node):\n    import decaying\n    decaying.decay()\n"
        "    await node.settled(0, rate=rate)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    try:
        with pytest.raises(ohmesh.InputError, match=r"decaying\.py sets the global 'rate'"):
            simulate(importlib.import_module("decaying").main)
    finally:
        del sys.modules["decaying"]


@pytest.mark.parametrize(("first", "second"), [(1, 2), (1, 1.0), (np.sin, np.cos)])
def test_resume_takes_another_constant_for_another_problem(first, second, tmp_path):
    simulate(showing(first), out=tmp_path)
    assert simulate(showing(first), out=tmp_path, resume=True).outputs[0]["x"] == repr(first)
    with pytest.raises(ohmesh.InputError, match="the constants or functions"):
        simulate(showing(second), out=tmp_path, resume=True)


def test_each_trial_has_its_own_constants_and_all_have_one_measure():
    def recording(step):
        async def main(node):
            node.record(step=step)
            await node.settled(0)

        return main

    trials = {str(step): {"algorithm": recording(step)} for step in (1, 2)}
    comparison = ohmesh.compare("path:2", trials, seeds=1, backend="sim")
    assert {(row["trial"], row["step"]) for row in comparison.records} == {("1", 1), ("2", 2)}
    assert not [notice for notice in comparison.notices if "different measures" in notice]


@pytest.mark.system
def test_a_run_folder_keeps_a_constant_only_where_it_keeps_the_keys(tmp_path):
    token = "hunter2"

    async def main(node):
        await node.settled(0, size=len(token))

    assert ohmesh.run("path:2", main, out=tmp_path).outputs[0] == {"size": 7}
    program = json.loads((tmp_path / ".cluster/cluster.json").read_text())
    (packed,) = re.findall(r"'value': '([^']+)'", repr(program))
    public = [f for f in tmp_path.rglob("*") if f.is_file() and ".cluster" not in f.parts]
    assert public and not [
        f for f in public if re.search(f"{token}|{re.escape(packed)}", f.read_text())
    ]
    assert (tmp_path / ".cluster").stat().st_mode & 0o077 == 0
