"""Imports that are no plain statements, and parameters that JSON would change."""

import sys
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import ohmesh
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


def test_an_enum_is_its_value_in_the_simulator_too(tmp_path):
    given = {"p": IntEnum("Mode", "A").A}
    assert outputs(tmp_path, "", "type(given['p']).__name__", given)[0] == ["int", "int"]


class Point(NamedTuple):
    a: int = 3


async def of_a_point(node):
    await node.settled(0, a=Point().a)


def test_a_function_that_was_captured_once_can_be_captured_again():
    for _ in range(2):
        assert ohmesh.run("path:2", of_a_point, backend="sim").outputs[0] == {"a": 3}
