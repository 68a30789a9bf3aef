"""Nothing is cut from the files that hold an algorithm's outputs."""

import csv
import json

import numpy as np
import ohmesh
import pytest
from ohmesh.launcher.commands import cli

WIDE = """
import numpy as np
async def main(node, width):
    k = int(node.id)
    w = np.arange(width + k) + 0.5
    w[0] = -np.inf
    grid = np.arange(2 * width).reshape(2, -1) * k
    await node.settled(0, w=w, grid=grid, loss=0.25, pair=[k, np.inf], names=["a", "b"])
"""


@pytest.mark.parametrize("backend", ["sim", pytest.param("process", marks=pytest.mark.system)])
def test_wide_arrays_get_a_file_of_their_own(backend, tmp_path):
    (file := tmp_path / "wide.py").write_text(WIDE)
    out, options = tmp_path / "out", {"backend": backend, "force": True}
    result = ohmesh.run("path:2", file, parameters={"width": 12_000}, out=out, **options)
    assert [n for n in result.notices if "outputs.npz" in n and "'grid', 'w'" in n]
    assert list(csv.reader((out / "outputs.csv").read_text().splitlines())) == [
        ["node", "loss", "pair[0]", "pair[1]", "names[0]", "names[1]"],
        ["0", "0.25", "0.0", "inf", "a", "b"],
        ["1", "0.25", "1.0", "inf", "a", "b"],
    ]
    with np.load(out / "outputs.npz", allow_pickle=False) as saved:
        assert set(saved) == {"w/0", "w/1", "grid/0", "grid/1"}
        assert saved["w/1"].tolist() == [-np.inf, *(k + 0.5 for k in range(1, 12_001))]
        assert saved["grid/1"].tolist() == [list(range(12_000)), list(range(12_000, 24_000))]
    assert len(ohmesh.load_result(out).outputs["0"]["w"]) == 12_000

    result = ohmesh.run("path:2", file, parameters={"width": 2}, out=out, **options)
    assert not result.notices and not (out / "outputs.npz").exists()
    assert "grid[1][1]" in (out / "outputs.csv").read_text()


def test_json_without_a_folder_lists_an_output_that_no_file_has(tmp_path, capsys):
    source = "async def main(node):\n    await node.settled(0, w=[float(node.id)] * (2**20 + 1))\n"
    (file := tmp_path / "a.py").write_text(source)
    assert cli.main(["run", "path:2", "--algorithm", str(file), "--backend", "sim", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outputs"]["1"]["w"] == [1] * (2**20 + 1)
