"""Imports that are no plain statements, and parameters that JSON would change."""

import json
import re
import sys
from collections import Counter, OrderedDict, namedtuple
from enum import IntEnum
from math import inf, nan
from typing import NamedTuple

import numpy as np
import ohmesh
import pandas as pd
import pytest

MAIN = "async def main(node, **given):\n    await node.settled(0, x={})\n"


def outputs(tmp_path, top, value, parameters=None):
    (path := tmp_path / "alg.py").write_text(top + "\n" + MAIN.format(value))
    result = ohmesh.run("path:2", path, parameters, backend="sim")
    assert result.status == "converged", result.reason
    return [own["x"] for own in result.outputs.values()], result


def test_a_computed_import_of_a_library_runs(tmp_path):
    value = "import_module(given['name']).floor(2.5)"
    assert outputs(tmp_path, "from importlib import *", value, {"name": "math"})[0] == [2, 2]
    (tmp_path / "other.py").write_text("")
    with pytest.raises(ohmesh.InputError, match="not known before the run"):
        outputs(tmp_path, "from importlib import *", value, {"name": "math"})
    value = "import_module(f\"numpy.{given['name']}\").norm([3, 4])"
    assert outputs(tmp_path, "from importlib import *", value, {"name": "linalg"})[0] == [5, 5]


def test_a_module_in_a_folder_that_is_put_on_the_path_travels(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))  # the nodes add to it
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/far_away.py").write_text("seen = []")
    top = f"import sys\nsys.path.insert(0, {str(tmp_path / 'lib')!r})\nfrom far_away import seen"
    assert outputs(tmp_path, top, "seen.append(1) or len(seen)")[0] == [1, 1]


def test_a_tuple_stays_a_tuple(tmp_path):
    found, result = outputs(tmp_path, "import numpy", "numpy.eye(2)[given['at']]", {"at": (0, 1)})
    assert found == [0, 0] and result.parameters == {"at": [0, 1]}


def test_an_empty_array_keeps_its_shape(tmp_path):
    found, result = outputs(tmp_path, "", "given['none'].shape", {"none": np.empty((0, 8, 3))})
    assert np.array_equal(found, [[0, 8, 3]] * 2) and result.parameters == {"none": []}


GIVEN = {
    "plain": [1, 2.0, "2", "false", True, None, {"a": [-0.0]}, 2**70],
    "tuples": [(), (1, (2,))],
    "keys": {1: "a", "1": "b", (1, 2): None},
    "ordered": OrderedDict(b=1, a=2),
    "endless": [inf, -inf, nan],
    "others": [b"\xff", 1j, "\ud83d\ude00"],
    "scalars": [np.float32(0.1), np.float64(2), np.int8(3), np.True_, np.str_("a")],
    "arrays": [np.array([np.nan, 1], np.float16), np.array(1, np.uint8), np.empty((0, 2), bool)],
    "texts": np.array(["a", "bc"]),
    "array_key": {"__array__": [1]},
    "tuple_key": [{"__tuple__": [1]}],
    "packed_key": {"__packed__": "a", "what": 1},
}


@pytest.mark.parametrize("backend", ["sim", pytest.param("process", marks=pytest.mark.system)])
def test_a_parameter_arrives_as_it_was_and_is_shown_as_strict_json(backend, tmp_path):
    async def main(node, **given):
        await node.settled(0, **{name: ascii(x) for name, x in given.items()})

    result = ohmesh.run("path:2", main, GIVEN, backend=backend, out=tmp_path)
    assert result.outputs[1] == {name: ascii(x) for name, x in GIVEN.items()}
    text = (tmp_path / "result.json").read_text()
    shown = json.loads(text, parse_constant=pytest.fail)["parameters"]
    assert shown == ohmesh.load_result(tmp_path).parameters == result.parameters
    assert all(shown[k] == GIVEN[k] for k in ("plain", "array_key", "tuple_key", "packed_key"))
    assert (shown["endless"], shown["texts"]) == (["inf", "-inf", "nan"], ["a", "bc"])


def test_the_body_of_main_retypes_nothing_from_python():
    async def main(node, k, on=True, hub="0", step: float = 1.0):
        await node.settled(0, got=repr([k, on, hub, step]), is_member=k in node.members)

    result = ohmesh.run("ring:3", main, {"k": 2, "on": "false", "hub": 1, "step": 3}, backend="sim")
    assert result.outputs[0] == {"got": "[2, 'false', 1, 3]", "is_member": False}


@pytest.mark.parametrize(
    ("value", "fix"),
    [
        (IntEnum("Mode", "A").A, "x.value"),
        ([namedtuple("Pair", "a b")(1, 2)], "tuple(x)"),
        (Counter("aa"), "dict(x)"),
        (pd.Series({"a": 1}), "to_numpy"),
        (np.ma.masked_equal([1, 2], 2), "plain arrays"),
        ({1, 2}, "lists"),
    ],
)
def test_a_parameter_that_cannot_arrive_as_it_is_is_refused(value, fix, tmp_path):
    with pytest.raises(ohmesh.InputError, match=f"the parameter 'p' .*{re.escape(fix)}"):
        outputs(tmp_path, "", "0", {"p": value})


class Point(NamedTuple):
    a: int = 3


async def of_a_point(node):
    await node.settled(0, a=Point().a)


def test_a_function_that_was_captured_once_can_be_captured_again():
    for _ in range(2):
        assert ohmesh.run("path:2", of_a_point, backend="sim").outputs[0] == {"a": 3}
