"""`node.record`, from the nodes to the result, its files, the report, plots and comparisons."""

import csv
import inspect
import json
import os
import pickle
import shutil
import signal
import subprocess

import numpy as np
import ohmesh
import pytest
from matplotlib import pyplot
from ohmesh.launcher.commands.cli import main
from ohmesh.launcher.results import record_table
from truth import OHMESH, ROOT, wait_until
from truth import ohmesh as command

BOTH = pytest.mark.parametrize("backend", ["sim", "process"])


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


async def trains(node, rounds=5, fails=False, scale=1):
    for k in range(rounds):
        await node.swap(np.ones(10, np.float32), exact=True)
        node.record(round=np.int64(k), loss=np.float32(scale * (1 + int(node.id)) / 2**k))
    if fails:
        node.record(loss=np.nan)
        await node.sum(0)
        raise RuntimeError("diverged")


@BOTH
def test_rows_outlive_a_failed_run_in_the_result_the_files_and_the_report(backend, tmp_path):
    result = ohmesh.run("path:2", trains, {"fails": True}, backend=backend, out=tmp_path)
    assert result.status == "failed"
    assert [(row["node"], row["loss"]) for row in result.records] == [
        (str(v), loss) for v in (0, 1) for loss in [*((1 + v) / 2**k for k in range(5)), None]
    ]
    first, second = result.records[:2]
    assert list(first) == ["node", "epoch", "seconds", "bytes_sent", "round", "loss"]
    assert (first["epoch"], type(first["round"])) == (1, int)
    assert (
        second["bytes_sent"] == 2 * first["bytes_sent"]
        and second["seconds"] >= first["seconds"] > 0
    )
    assert ohmesh.load_result(tmp_path).records == result.records
    rows = list(csv.DictReader((tmp_path / "records.csv").open()))
    assert (len(rows), rows[5]["round"], rows[5]["loss"]) == (12, "", "nan")
    command("report", tmp_path)
    assert "Recorded: loss" in (tmp_path / "report.html").read_text()


async def counts(node, folder=""):
    """Each node writes every count to a file too, just after it has recorded it."""
    with open(f"{folder}/{node.id}", "a", buffering=1) as file:
        for k in range(10**9 if node.n == 3 else 0):
            node.record(k=k)
            file.write(f"{k}\n")
            await node.sleep(0.002)


@BOTH
def test_no_row_is_lost_in_a_kill_by_ohmesh(backend, tmp_path):
    given, faults = {"folder": str(tmp_path)}, ["0.3 kill 2"]
    result = ohmesh.run("ring:3", counts, given, backend=backend, faults=faults)
    kept = [row["k"] for row in result.records if row["node"] == "2"]
    assert kept == list(map(int, (tmp_path / "2").read_text().split())) and len(kept) > 3
    assert not result.notices


@BOTH
def test_no_row_is_lost_when_a_run_is_cut_short(backend, tmp_path):
    given, out = {"folder": str(tmp_path)}, tmp_path / "out"
    result = ohmesh.run("ring:3", counts, given, backend=backend, timeout=0.5, out=out)
    assert result.status == "timeout"
    for node in "012":
        kept = [row["k"] for row in result.records if row["node"] == node]
        assert kept == list(map(int, (tmp_path / node).read_text().split())) and kept


def test_rows_pass_from_one_command_to_the_next_and_a_crash_is_said(tmp_path):
    source = "async def main(node):\n    node.record(n=node.n)\n    await node.settled(0)\n"
    (tmp_path / "a.py").write_text(source)
    command("up", "ring:4", "--algorithm", tmp_path / "a.py", "--out", run := tmp_path / "run")
    try:
        command("result", run)
        command("kill", run, 3)
        command("result", run)
        pid = json.loads(command("status", run, "--json").stdout)["nodes"][2]["pid"]
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: "dead" in command("status", run).stdout.splitlines()[3], "it is dead")
        result = json.loads(command("result", run, "--json", expect=4).stdout)
    finally:
        (run / "records.csv").unlink(missing_ok=True)
        said = command("down", run).stdout
    assert f"has its {len(result['records'])} rows" in said
    assert len((run / "records.csv").read_text().splitlines()) == 1 + len(result["records"])
    sizes = [(row["node"], row["n"]) for row in result["records"]]
    assert sizes[-3:] == [("2", 4), ("2", 3), ("3", 4)] and sizes[0] == ("0", 4)
    assert "records may lack the last rows of '2'" in result["notices"][-1]


def test_rows_of_many_lives_are_all_kept():
    faults = [f"{k} restart 1" for k in range(1, 13)]
    result = ohmesh.run("path:2", trains, {"rounds": 1}, backend="sim", faults=faults)
    times = [row["seconds"] for row in result.records if row["node"] == "1"]
    assert {int(seconds) for seconds in times} == set(range(13)) and times == sorted(times)
    assert not result.notices


@BOTH
def test_rows_beyond_one_report_are_all_fetched(backend):
    async def main(node):
        for k in range(60_000):
            node.record(a_rather_long_name=k)

    result = ohmesh.run("path:2", main, backend=backend)
    assert [row["a_rather_long_name"] for row in result.records] == [*range(60_000)] * 2
    assert not result.notices


@pytest.mark.parametrize(
    ("numbers", "said"),
    [
        ({"epoch": 1}, "choose another name"),
        ({"loss": "high"}, "a str"),
        ({"loss": np.ones(2)}, "the shape (2,)"),
        ({"loss": 2**70}, "int64 cannot hold"),
        ({}, "record(loss=x)"),
    ],
)
def test_a_bad_row_is_named(numbers, said):
    async def main(node, numbers):
        node.record(**numbers)

    assert said in ohmesh.run("path:2", main, {"numbers": numbers}, backend="sim").reason


def test_any_name_is_plotted_against_another():
    result = ohmesh.run("path:2", trains, backend="sim")
    (axes,) = result.plot(y="loss", x="round").axes
    assert [line.get_xydata().tolist()[:2] for line in axes.lines] == [
        [[0, 1], [1, 0.5]],
        [[0, 2], [1, 1]],
    ]
    assert result.plot("loss").axes[0].get_xlabel() == "virtual seconds"
    with pytest.raises(ohmesh.InputError, match="did you mean 'loss'"):
        result.plot("los")
    solved = ohmesh.resistances("ring:4", backend="sim")
    assert solved.plot(x="bytes_sent").axes[0].lines[0].get_xdata()[-1] == solved.bytes_sent


async def counts_slowly(node):
    for step in range(4):
        await node.sleep(0.1)
        node.record(step=step)


def test_a_plot_does_not_join_a_restarted_node_s_lives():
    result = ohmesh.run("path:2", counts_slowly, backend="sim", faults=["0.25 restart 1"])
    lines = result.plot("step").axes[0].lines
    assert [line.get_ydata().tolist() for line in lines] == [[0, 1], [0, 1, 2, 3]] * 2


def test_a_comparison_over_graphs_has_the_rows_and_counts_finished_runs(tmp_path):
    tries = {"pair": {"parameters": {"scale": 2}}, "ring": "--graph ring:3"}
    study = ohmesh.compare("path:2", tries, algorithm=trains, seeds=2, out=tmp_path)
    assert [trial["graph"] for trial in study.trials] == ["path:2", "ring:3"]
    assert len(study.records) == 2 * 5 * 5 and list(study.records[0])[:2] == ["trial", "seed"]
    assert len((tmp_path / "records.csv").read_text().splitlines()) == 51
    run = study.trials[0]["runs"][0]
    assert run["recorded"] == {"round": 4, "loss": 3 / 16}
    assert run["bytes_sent"] == 2 * study.records[4]["bytes_sent"]
    assert "2/2 finished" in str(study) and "converged" not in str(study)
    assert "last loss" in str(study) and "bytes sent" in str(study)
    lines = study.plot(y="loss", x="bytes_sent").axes[0].lines
    assert [line.get_ydata()[0] for line in lines] == [3, 3, 2, 2]


def test_a_comparison_shows_a_run_that_diverged():
    async def main(node):
        diverges = node.shared_random.random() < 0.5 and node.id == "1"
        for k in range(3):
            node.record(round=k, loss=np.inf if diverges and k else 1)

    study = ohmesh.compare("path:2", [{}], algorithm=main, seeds=6)
    bad = [run["recorded"]["loss"] is None for run in study.trials[0]["runs"]]
    assert 0 < sum(bad) < 6 and f"1; {sum(bad)} not finite" in str(study)
    assert "'loss' is not finite" in study.notices[-1]
    lines = study.plot(y="loss", x="round").axes[0].lines
    assert [np.isnan(line.get_ydata()).tolist() for line in lines] == [[False, b, b] for b in bad]


def test_a_comparison_s_plot_keeps_epochs_apart():
    study = ohmesh.compare("ring:3", [{}], algorithm=trains, seeds=1, faults=["1 kill 2"])
    lines = study.plot(y="loss", x="round").axes[0].lines
    assert [line.get_xydata()[-1].tolist() for line in lines] == [[4, 2 / 16], [4, 1.5 / 16]]


def test_trials_may_bring_all_the_graphs():
    tries = ("--try", "--graph ring:4", "--try", "--graph path:3")
    found = json.loads(command("compare", *tries, "--seeds", 1, "--json").stdout)
    assert [trial["graph"] for trial in found["trials"]] == ["ring:4", "path:3"]
    assert "give a GRAPH" in command("compare", "--try", "", expect=2).stderr
    assert "'--graph no'" in command("compare", "ring:3", "--try", "--graph no", expect=2).stderr


async def many(node, rows=50):
    for k in range(rows):
        node.record(k=k, **{"=loss": 1 / k if k else float("inf")})
        if k == rows // 2:
            node.record(late=float("nan"))
            await node.sleep(0.6)


def test_many_rows_are_in_their_file_alone_and_come_back_the_same(tmp_path, monkeypatch, capsys):
    graph, options = [("=a", "b,\n"), ("b,\n", "007")], {"backend": "sim"}
    listed = ohmesh.run(graph, many, out=tmp_path / "few", **options)
    monkeypatch.setattr(record_table, "MOST_LISTED", 100)
    result = ohmesh.run(graph, many, out=tmp_path / "many", **options)
    field = json.loads((tmp_path / "many/result.json").read_text())["records"]
    assert (field["file"], field["rows"]) == ("records.csv", 153)
    assert field["last"]["=a"] == {"k": 49, "=loss": 1 / 49, "late": None}
    loaded = ohmesh.load_result(tmp_path / "many")
    assert main(["report", str(tmp_path / "many")]) == 0
    assert "Recorded: =loss" in (tmp_path / "many/report.html").read_text()
    ohmesh.run("path:2", trains, out=tmp_path / "many", force=True, **options)
    unsaved = pickle.loads(pickle.dumps(ohmesh.run(graph, many, **options)))
    assert result.records == loaded.records == unsaved.records == listed.records
    assert [type(x) for x in loaded.records[1].values()] == [str, int, float, int, int, float]

    (tmp_path / "a.py").write_text(inspect.getsource(many).replace("many", "main"))
    capsys.readouterr()
    assert main(["run", "path:3", "--algorithm", str(tmp_path / "a.py"), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["records"]) == 153  # no file has them


def test_a_file_of_rows_that_was_cut_short_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(record_table, "MOST_LISTED", 100)
    ohmesh.run("path:2", many, backend="sim", out=tmp_path)
    (path := tmp_path / "records.csv").write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ohmesh.InputError, match="counts 102 rows"):
        len(ohmesh.load_result(tmp_path).records)


@pytest.mark.slow
@BOTH
def test_over_a_million_rows_take_under_400_mb(backend, tmp_path):
    (tmp_path / "a.py").write_text(inspect.getsource(many).replace("many", "main"))
    words = ["run", "ring:4", "--algorithm", "a.py", "--set", "rows=300000", "--out", "out"]
    with subprocess.Popen([OHMESH, *words, "--backend", backend], cwd=tmp_path) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0 and usage.ru_maxrss < 400_000
    assert len(ohmesh.load_result(tmp_path / "out").records) == 1_200_004


def test_rows_that_release_0_3_kept_of_a_dead_node_are_saved_by_down(tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/release-0.3/records", tmp_path / "out")
    node = json.loads((out / "result.json").read_text())["nodes"][0]
    life = {"node": node, "recorded": 0, "events": [], "trace": [], "counts": {}, "rejected": 0}
    life |= {"started_at": 1.0, "rows": [[1.5, 1, 8, {"k": 7}]], "rows_dropped": 0}
    (out / ".cluster/history.json").write_text(json.dumps({"format": 1, "lives": {"5": life}}))
    (out / "records.csv").unlink()
    assert main(["down", str(out)]) == 0
    (row,) = csv.DictReader((out / "records.csv").open(encoding="utf-8"))
    assert row == {"node": node, "epoch": "1", "seconds": "0.5", "bytes_sent": "8", "k": "7"}
