"""Data with more axes, and parameters as large as a test set."""

import io
import zipfile
from contextlib import suppress
from random import Random

import numpy as np
import ohmesh
import pandas as pd
import pytest
from ohmesh.launcher.jobs.tables.arrays import deal_arrays
from ohmesh.launcher.jobs.tables.columns import TableOptions
from ohmesh.launcher.model import plan
from ohmesh.topologies import load
from truth import ohmesh as command

IMAGES = np.arange(5 * 2 * 3, dtype=np.uint8).reshape(5, 2, 3)
DATA = {"X": IMAGES, "y": np.arange(5), "node": [1, 0, 1, 1, 0]}


async def shows(node):
    images, labels = node.data["X"], node.data["y"]
    images += 0
    await node.settled(0, X=images, y=labels, types=f"{images.dtype} {images.shape} {labels.dtype}")


@pytest.mark.parametrize(
    ("form", "backend"), [("dict", "sim"), ("npz", "process"), ("list", "sim")]
)
def test_a_column_with_more_axes_keeps_its_type_and_its_rows(form, backend, tmp_path):
    np.savez_compressed(tmp_path / "d.npz", **DATA)
    data = {"dict": DATA, "npz": tmp_path / "d.npz", "list": DATA | {"X": list(IMAGES)}}[form]
    outputs = ohmesh.run("path:3", shows, data=data, backend=backend).outputs
    assert outputs[0] == {
        "X": IMAGES[[1, 4]].tolist(),
        "y": [1, 4],
        "types": "uint8 (2, 2, 3) int64",
    }
    assert outputs[2]["types"] == "uint8 (0, 2, 3) int64"


async def describes(node):
    await node.settled(0, **{k: f"{x.dtype} {x.tolist()}" for k, x in node.data.items()})


COLUMNS = {
    "node": np.array([1, 0, 1]),
    "label": np.array([2, 0, 255], np.uint8),
    "stamp": np.array([2**62 + 1, 5, -(2**53) - 1]),
    "on": np.array([True, False, False]),
    "x": np.array([0.1, 2, 3], np.float32),
}


def saved_at(path, **arrays):
    (np.savez if path.suffix == ".npz" else np.save)(path, **arrays)
    return path


FORMS = {
    "dict": lambda folder: COLUMNS,
    "scalars": lambda folder: {name: list(column) for name, column in COLUMNS.items()},
    "series": lambda folder: {name: pd.Series(column) for name, column in COLUMNS.items()},
    "pandas": lambda folder: pd.DataFrame(COLUMNS, index=[7, 5, 6]),
    "indexed": lambda folder: pd.DataFrame(COLUMNS).set_index("node"),
    "polars": lambda folder: pytest.importorskip("polars").DataFrame(COLUMNS),
    "npz": lambda folder: saved_at(folder / "d.npz", **COLUMNS),
    "npy": lambda folder: saved_at(folder / "d.npy", arr=pd.DataFrame(COLUMNS).to_records(False)),
}


@pytest.mark.parametrize(
    ("form", "backend"),
    [*((form, "sim") for form in FORMS), pytest.param("npz", "process", marks=pytest.mark.system)],
)
def test_a_plain_column_keeps_its_type_even_with_no_rows(form, backend, tmp_path):
    result = ohmesh.run("path:3", describes, data=FORMS[form](tmp_path), backend=backend)
    for node, outputs in result.outputs.items():
        rows = COLUMNS["node"] == int(node)
        right = {k: f"{x.dtype} {x[rows].tolist()}" for k, x in COLUMNS.items() if k != "node"}
        assert outputs == right
    assert not result.notices


def test_text_and_python_s_numbers_become_float64(tmp_path):
    (file := tmp_path / "d.csv").write_text("node,y\n0,1\n0,2\n")
    for data in file, {"node": [0, 0], "y": [1, 2]}, {"node": [0, 0], "y": np.array(["1", "2"])}:
        outputs = ohmesh.run("path:2", describes, data=data, backend="sim").outputs
        assert outputs == {"0": {"y": "float64 [1.0, 2.0]"}, "1": {"y": "float64 []"}}


def test_rows_that_are_dropped_change_no_type():
    data = pd.DataFrame({"y": pd.array([None, 2**53 + 1, 3, 4], "Int64"), "node": 0})
    data["x"] = np.array([1, 2, np.nan, 4], np.float16)
    outputs = ohmesh.run("path:2", describes, data=data, drop_missing=True, backend="sim").outputs
    assert outputs[0] == {"y": f"int64 {[2**53 + 1, 4]}", "x": "float16 [2.0, 4.0]"}
    with pytest.raises(ohmesh.InputError, match="missing"):
        ohmesh.run("path:2", describes, data=data, backend="sim")


@pytest.mark.parametrize("array", [IMAGES, np.arange(5, dtype=np.complex64)])
def test_the_array_of_an_npy_file_is_a_column_of_its_name(array, tmp_path):
    file = saved_at(tmp_path / "X.npy", arr=array)
    outputs = ohmesh.run("path:2", describes, data=file, backend="sim").outputs
    assert outputs[1] == {"X": f"{array.dtype} {array[1::2].tolist()}"}
    file.write_bytes(file.read_bytes()[:-1])
    with pytest.raises(ohmesh.InputError, match="damaged"):
        ohmesh.run("path:2", describes, data=file, backend="sim")


def test_a_frame_and_a_series_are_paired_by_label():
    data = {"X": pd.DataFrame(np.eye(2), ["a", "b"]), "y": pd.Series({"b": 1, "a": 0})}
    outputs = ohmesh.run("path:2", describes, data=data, backend="sim").outputs
    assert outputs[1] == {"X": "float64 [[0.0, 1.0]]", "y": "int64 [1]"}


def test_rows_stay_together_when_some_are_left_out_or_dealt_in_turn():
    data = {"X": IMAGES, "y": [0, np.nan, 2, 3, 4]}
    result = ohmesh.run("path:2", shows, data=data, drop_missing=True, backend="sim")
    assert result.outputs[1]["X"] == IMAGES[[2, 4]].tolist() and result.outputs[1]["y"] == [2, 4]


@pytest.mark.parametrize("choice", [{"ignore": ["X_test", "step"]}, {"features": ["X", "y"]}])
def test_arrays_that_are_left_out_may_have_any_length(choice):
    data = DATA | {"X_test": IMAGES[:2], "step": np.array(0.1)}
    assert ohmesh.run("path:2", shows, data=data, backend="sim", **choice).outputs[0]["y"] == [1, 4]


@pytest.mark.parametrize("own", [IMAGES, {"X": IMAGES}])
def test_a_mapping_from_nodes_is_not_read_as_columns(own):
    with pytest.raises(ohmesh.InputError, match="keys of data are nodes"):
        ohmesh.run("path:2", shows, data={0: own, 1: own}, backend="sim")


def claims(shape):
    member, out = io.BytesIO(), io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member, header)
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("X.npy", member.getvalue())
    return out.getvalue()


def saved(**arrays):
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "no .npz file"),
        (saved(X=IMAGES)[:-30], "damaged"),
        (saved(), "holds no array"),
        (saved(X=np.array([{}, 1])), "Python objects"),
        (claims((10**6, 10**6)), "cut short"),
        (claims((10**12, 0)), "rows"),
        (saved(X=IMAGES, y=np.arange(4)), "equally many"),
        (saved(X=IMAGES, step=0.1), "make it a parameter"),
        (saved(X=IMAGES.astype(str)), "array of numbers"),
        (saved(X=IMAGES, node=np.arange(5)), "3"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bad_file_names_its_fault(content, said, tmp_path):
    (tmp_path / "d.npz").write_bytes(content)
    with pytest.raises(ohmesh.InputError, match=said):
        ohmesh.run("path:3", shows, data=tmp_path / "d.npz", backend="sim")


async def evaluates(node, test, small):
    images, labels = test["set"]
    images[0] += int(node.id)
    kinds = [str(each.dtype) for each in (images, labels, small)]
    await node.settled(0, total=images.sum(), kinds=kinds, is_tuple=type(test["set"]) is tuple)


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_a_large_parameter_arrives_as_a_small_one_does(backend, tmp_path):
    test = {"set": (np.ones((1000, 784), np.float32), np.ones(1000, np.uint8))}
    given = {"test": test, "small": np.ones(2, np.float32)}
    result = ohmesh.run("path:2", evaluates, given, backend=backend, out=tmp_path)
    kinds = ["float32", "uint8", "float32"]
    assert result.outputs[1] == {"total": 1001 * 784, "kinds": kinds, "is_tuple": True}
    assert result.parameters == {"test": "<a large value>", "small": [1, 1]}
    assert (tmp_path / "result.json").stat().st_size < 10_000


@pytest.mark.parametrize(("target", "said"), [("kubernetes", "1 MiB"), ("swarm", "Swarm secret")])
def test_what_a_back_end_cannot_carry_is_refused_before_the_start(target, said, tmp_path):
    np.savez(tmp_path / "d.npz", X=np.zeros((4, 100_000)))
    (tmp_path / "a.py").write_text("async def main(node):\n    pass\n")
    given = ("--algorithm", tmp_path / "a.py", "--data", tmp_path / "d.npz", "--target", target)
    assert said in command("deploy", "path:2", *given, "--out", tmp_path / "d", expect=2).stderr


def test_no_config_is_made_that_a_node_would_not_read(monkeypatch):
    monkeypatch.setattr(plan, "MAX_CONFIG_BYTES", plan.ROOM_BYTES + 10)
    with pytest.raises(ohmesh.InputError, match="give it less"):
        ohmesh.run("path:3", shows, data=DATA)


def test_a_damaged_file_is_refused_or_read_but_never_crashes(tmp_path):
    random, path = Random(0), tmp_path / "d.npz"
    np.savez_compressed(path, **DATA)
    for _ in range(1500):
        data = bytearray(random.choice([saved(**DATA), path.read_bytes()]))
        data[random.randrange(len(data))] = random.randrange(256)
        file = io.BytesIO(data)
        file.name = "d.npz"
        with suppress(ohmesh.InputError):
            dealt = deal_arrays(load("path:2"), file, TableOptions(), [])
            assert dealt["0"].keys() == dealt["1"].keys()
