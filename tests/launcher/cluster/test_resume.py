"""--resume goes on with a run or a comparison, and refuses another problem."""

import json
import pickle

import ohmesh
import pytest
from launcher_kills import rows
from ohmesh.launcher.cluster import run as cluster_run
from ohmesh.launcher.commands.cli import main
from ohmesh.launcher.comparison import batch, files

COUNTING = """
import os
async def main(node, log: str, step=1):
    if node.id == "0":
        with open(log, "a") as file:
            file.write(f"{step} {node.seed}\\n")
    node.record(x=step * node.values[0], **{f"at_{step}": float("inf")})
    await node.sum(0)
    assert not os.path.exists(log + ".fail")
    await node.settled(0, x=step)
"""


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    monkeypatch.setattr(files, "_png", lambda comparison: b"")


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.py").write_text(COUNTING)
    (tmp_path / "v.csv").write_text("node,v\n0,1\n1,2\n2,3\n")
    common = ["--algorithm", "a.py", "--values", "v.csv", "--set", "log=log", "--backend", "sim"]
    return lambda name, *words: main([name, "ring:3", *common, "--out", "out", *map(str, words)])


def made(tmp_path):
    return (tmp_path / "log").read_text().splitlines()


def test_a_script_can_always_give_it(call, tmp_path, capsys):
    always = ("run", "--resume", "--graphml", "g.graphml")
    (tmp_path / "log.fail").touch()
    assert call(*always) == 1
    (tmp_path / "log.fail").unlink()
    assert call(*always, "--timeout", 100) == 0
    result = ohmesh.load_result("out")
    assert [row["x"] for row in result.records] == [1, 1, 2, 2, 3, 3]
    assert (
        "3 rows from before" in result.notices[-1] and len(rows(tmp_path / "out/records.csv")) == 6
    )
    capsys.readouterr()
    assert call(*always, "--json") == 0 and len(made(tmp_path)) == 2
    assert json.loads(capsys.readouterr().out) == json.loads(result.to_json())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (["--tol", "1e-3"], "--tol"),
        (["--seed", "1"], "--seed"),
        (["--set", "step=2"], "parameters"),
        (["--fault", "1 kill 0"], "the faults"),
        (("v.csv", "2,3", "2,4"), "the values or data"),
        (("a.py", "x=step)", "x=-step)"), "the algorithm's code"),
    ],
)
def test_another_problem_is_refused(change, named, call, tmp_path, capsys):
    assert call("run") == call("compare", "--try", "", "--seeds", 1, "--out", "study") == 0
    if isinstance(change, tuple):
        file, change = tmp_path / change[0], change[1:]
        file.write_text(file.read_text().replace(*change))
        change = []
    capsys.readouterr()
    assert call("run", "--resume", *change) == 2 and named in capsys.readouterr().err
    assert call("compare", "--try", "", "--seeds", 1, "--out", "study", "--resume", *change) == 2
    assert "another problem" in capsys.readouterr().err and len(made(tmp_path)) == 2
    assert call("run", "--resume", "--force", *change) == 0 and len(made(tmp_path)) == 3


def test_a_built_in_job_starts_over_and_python_has_it_too(tmp_path):
    options = {"backend": "sim", "out": tmp_path, "resume": True}
    assert ohmesh.resistances("ring:9", timeout=1e-9, **options).status == "timeout"
    first, second = (ohmesh.resistances("ring:9", **options) for _ in range(2))
    assert first.status == "converged" and (second.resistance == first.resistance).all()
    with pytest.raises(ohmesh.InputError, match="differs in the graph"):
        ohmesh.resistances("ring:8", **options)
    with pytest.raises(ohmesh.InputError, match="add `out`"):
        ohmesh.resistances("ring:8", resume=True)


def stop_at_launch(monkeypatch, number):
    """As if the process were killed: nothing is saved on the way out."""
    monkeypatch.setattr(batch, "usable_cores", lambda: {0})
    launch, count = cluster_run.launch, iter(range(1, 100))

    def launching(*arguments):
        if next(count) == number:
            raise SystemExit
        return launch(*arguments)

    monkeypatch.setattr(cluster_run, "launch", launching)


def test_a_comparison_goes_on_and_ends_as_if_it_had_not_been_killed(call, tmp_path, monkeypatch):
    study = ("compare", "--try", "--set step=1", "--try", "--set step=2", "--seeds", 3)
    assert call(*study, "--out", "whole") == 0
    (tmp_path / "log").unlink()
    stop_at_launch(monkeypatch, 4)
    with pytest.raises(SystemExit):
        call(*study)
    assert (
        len(rows(tmp_path / "out/runs.csv")) == 3 and len(rows(tmp_path / "out/records.csv")) == 9
    )
    with (tmp_path / "out/.cluster/runs.entries").open("ab") as journal:
        journal.write(b"\x40\0\0\0" + bytes(8) + b'{"trial": "cut sh')
    assert call(*study) == 2
    assert call(*study, "--resume", "--timeout", 100) == call(*study, "--resume") == 0
    assert len(made(tmp_path)) == len(set(made(tmp_path))) == 6
    for name in ("runs.csv", "history.csv", "records.csv", "comparison.json"):
        assert (tmp_path / "out" / name).read_text() == (tmp_path / "whole" / name).read_text()


def test_a_comparison_may_gain_runs_and_may_lose_none(call, tmp_path):
    assert call("compare", "--try", "", "--seeds", 2) == 0
    assert call("compare", "--try", "", "--seeds", 1, "--resume") == 2
    assert call("compare", "--try", "", "--try", "--set step=2", "--seeds", 3, "--resume") == 0
    assert len(made(tmp_path)) == len(rows(tmp_path / "out/runs.csv")) == 6


def test_an_earlier_comparison_stays_until_the_new_one_is_whole(call, tmp_path, monkeypatch):
    assert call("compare", "--try", "", "--seeds", 1) == 0
    before = (tmp_path / "out/comparison.json").read_bytes()
    (tmp_path / "log.fail").touch()
    assert call("compare", "--try", "", "--force") == 1
    (tmp_path / "log.fail").unlink()
    stop_at_launch(monkeypatch, 3)
    with pytest.raises(SystemExit):
        call("compare", "--try", "", "--force")
    assert (tmp_path / "out/comparison.json").read_bytes() == before
    assert len(rows(tmp_path / "out/unfinished/runs.csv")) == 2
    assert call("compare", "--try", "", "--resume") == 0
    assert len(rows(tmp_path / "out/runs.csv")) == 5 and not (tmp_path / "out/unfinished").exists()


def test_a_resumed_comparison_is_whole_in_python(call, tmp_path):
    options = {"algorithm": "a.py", "values": [1, 2, 3], "parameters": {"log": "log"}, "seeds": 2}
    first, second = (
        ohmesh.compare("ring:3", [{}], out="out", resume=True, **options) for _ in range(2)
    )
    second = pickle.loads(pickle.dumps(second))
    assert (second.records, second.history) == (first.records, first.history)
    assert (
        len(second.records) == 6 and second.records[0]["at_1"] is None and len(made(tmp_path)) == 2
    )
