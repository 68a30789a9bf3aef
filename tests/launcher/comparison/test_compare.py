"""A comparison is its single runs, and says what would mislead."""

import csv
import io
import json
import os
import signal
import subprocess
from statistics import median

import numpy as np
import ohmesh
import pytest
from matplotlib import pyplot
from ohmesh.__main__ import main
from ohmesh.launcher.cluster import run as cluster_run
from ohmesh.launcher.comparison import batch, files
from ohmesh.launcher.comparison.running import exit_status
from ohmesh.launcher.jobs.algorithm.job import Algorithm
from ohmesh.launcher.jobs.presentation import Slowness
from truth import OHMESH, ROOT

HEIGHTS, PUSH_SUM = str(ROOT / "examples/heights.csv"), str(ROOT / "examples/push_sum.py")


@pytest.fixture(autouse=True)
def figures_are_closed():
    yield
    pyplot.close("all")


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr(files, "_png", lambda comparison: b"picture")


def costs(run):
    return run["status"], run["messages"], run["reals_sent"], run["seconds"]


def costs_of_single(result):
    """The messages are those that the last checkpoint counted, by another way than the totals."""
    reals = result.reals_sent + getattr(result, "resistance_phase", {}).get("reals_sent", 0)
    return result.status, result.history[-1]["messages"], reals, result.seconds["solve"]


def statuses(comparison):
    return [[run["status"] for run in trial["runs"]] for trial in comparison.trials]


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


async def coin(node, rounds=1):
    """Converges only for some seeds, and costs more when it does not."""
    lucky = await node.sum(node.random.random()) < node.n / 2
    for _ in range(rounds if lucky else 50):
        await node.swap(1.0)
    await node.settled(0.0 if lucky else 1.0)


async def broken(node):
    await node.settled(1 / (node.n - node.n))


async def endless(node):
    while not await node.settled(1.0):
        await node.swap(1.0)


@pytest.mark.system
def test_each_run_is_the_single_run_with_its_seed(tmp_path, capsys):
    tries = {
        "": (ohmesh.gossip, {}),
        "--momentum": (ohmesh.gossip, {"momentum": True}),
        f"--algorithm '{PUSH_SUM}'": (ohmesh.run, {"algorithm": PUSH_SUM}),
    }
    words = [word for text in tries for word in ("--try", text)]
    words += ["--values", HEIGHTS, "--jitter", "0.002", "--fault", "0 slow 3 0.01", "--tol", "1e-3"]
    words += ["--seed", "4", "--seeds", "2", "--json", "--out", str(tmp_path)]
    assert main(["compare", "small-world:8,12", *words]) == 0
    out, err = capsys.readouterr()
    printed = json.loads(out)
    assert [trial["options"] for trial in printed["trials"]] == list(tries)
    shared = {"values": HEIGHTS, "jitter": 0.002, "faults": ["0 slow 3 0.01"], "tol": 1e-3}
    for trial, (function, own) in zip(printed["trials"], tries.values(), strict=True):
        singles = [
            function("small-world:8,12", backend="sim", seed=seed, **shared, **own)
            for seed in (4, 5)
        ]
        assert list(map(costs, trial["runs"])) == list(map(costs_of_single, singles))
    assert "[6/6]" in err and "different measures" in err and "--rate max" in err
    assert "after the nodes had converged" not in err
    assert json.loads((tmp_path / "comparison.json").read_text()) == printed
    runs = [run for trial in printed["trials"] for run in trial["runs"]]
    saved = read_csv(tmp_path / "runs.csv")
    assert [(int(r["seed"]), int(r["messages"]), float(r["seconds"])) for r in saved] == [
        (r["seed"], r["messages"], r["seconds"]) for r in runs
    ]
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(os.listdir(tmp_path)) == sorted(
        {".cluster", *files.FILES} - {"records.csv", "failures.log"}
    )


def test_chaos_is_that_of_the_seed():
    options = {"chaos": 0.3, "link_timeout": 0.2, "tol": 1e-3}
    [trial] = ohmesh.compare("ring:5", ["--method cg"], seeds=2, **options).trials
    for seed, run in enumerate(trial["runs"]):
        single = ohmesh.resistances("ring:5", method="cg", backend="sim", seed=seed, **options)
        assert (run["seconds"], run["error"]) == (single.seconds["solve"], single.error_bound)


def test_processes_send_what_the_simulator_does():
    real, virtual = (
        ohmesh.compare("ring:3", ["--method cg"], seeds=1, backend=backend).trials[0]["runs"][0]
        for backend in ("process", "sim")
    )
    assert real["status"] == "converged" and real["error"] == virtual["error"]
    assert real["reals_sent"] == virtual["reals_sent"]


def test_optimizers_on_arrays():
    x = np.random.default_rng(0).normal(size=(9, 2))
    given = {"data": x, "target": x @ [1, 2], "tol": 1e-3}
    [trial] = ohmesh.compare("ring:3", [{"method": "admm"}], seeds=1, **given).trials
    single = ohmesh.optimize("ring:3", method="admm", backend="sim", **given)
    assert costs(trial["runs"][0]) == costs_of_single(single)


def test_what_can_be_read_only_once_serves_every_run(tmp_path):
    edges, values, fault = "a b\nb c\nc d\nd a\n", "node,x\na,1\nb,2\nc,3\nd,9\n", "0 slow a 0.1"
    script = '"$0" compare - --values <(echo "$1") --faults <(echo "$2") --try "" --seeds 2 --json'
    done = subprocess.run(
        ["bash", "-c", script, OHMESH, values, fault], input=edges, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    opened = ohmesh.compare(
        io.StringIO(edges), [{}], seeds=2, values=io.StringIO(values), faults=iter([fault])
    )
    single = ohmesh.gossip(
        io.StringIO(edges), io.StringIO(values), faults=[fault], seed=1, backend="sim"
    )
    for trials in (json.loads(done.stdout)["trials"], opened.trials):
        assert costs(trials[0]["runs"][1]) == costs_of_single(single)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--try", "--method cgg"], "trial '--method cgg': unknown method"),
        (["--try", "cg"], "trial 'cg': 'cg' is not a flag"),
        (["--try", "--help"], "'--help' is not a flag"),
        (["--try", "--tol x"], "trial '--tol x': argument --tol"),
        (["--try", "--method 'cg"], "no closing quotation"),
        (["--try", "--seed 3"], "--seed is the same for all trials"),
        (["--try", "--fault '1 kill 2'"], "--fault is the same for all trials"),
        (["--try", "--algorithm missing.py"], "trial '--algorithm missing.py'"),
        (["--momentum", "--try", f"--algorithm '{PUSH_SUM}'"], "--momentum is given for all"),
        (["--seeds", "0"], "seeds must be a count"),
        (["--fault", "1 kill 99"], "no node '99'"),
    ],
)
def test_bad_input_is_refused_before_any_run(words, complaint, tmp_path, capsys, monkeypatch):
    started = []
    monkeypatch.setattr(cluster_run, "launch", lambda *arguments: started.append(arguments))
    assert main(["compare", "ring:4", "--try", "", *words, "--out", str(tmp_path / "new")]) == 2
    assert complaint in capsys.readouterr().err
    assert not started and not os.listdir(tmp_path)


def test_a_fault_must_fit_the_graph_of_every_seed():
    first, second = (ohmesh.topologies.load("small-world:9,14", seed=seed) for seed in (0, 1))
    u, v, _ = next(edge for edge in first.edges if edge.v not in second.neighbours[edge.u])
    with pytest.raises(ohmesh.InputError, match=r"seed 1: .* no edge"):
        ohmesh.compare("small-world:9,14", [""], faults=[f"0 cut {u} {v}"])


@pytest.mark.parametrize("tries", ["--method cg", [], [coin], None, [{"metod": "cg"}]])
def test_bad_tries(tries):
    with pytest.raises(ohmesh.InputError):
        ohmesh.compare("ring:4", tries)


def test_an_earlier_comparison_gives_way_only_to_force(tmp_path, no_picture):
    (tmp_path / "runs.csv").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    command = ["compare", "ring:3", "--seeds", "1", "--out", str(tmp_path), "--try"]
    assert main([*command, ""]) == main([*command, "--method x", "--force"]) == 2
    assert main([*command, f"--values '{tmp_path}/runs.csv'", "--force"]) == 2
    assert main([*command, "", "--force"]) == 2
    assert (tmp_path / "runs.csv").read_text() == "mine"
    (tmp_path / "runs.csv").unlink()
    assert main([*command, "", "--try", "--method cg"]) == 0
    assert main([*command, ""]) == 2 and len(read_csv(tmp_path / "runs.csv")) == 2
    assert main([*command, "", "--force"]) == 0
    assert len(read_csv(tmp_path / "runs.csv")) == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_comparison_s_folder_has_no_report(tmp_path, capsys):
    (tmp_path / "comparison.json").write_text("{}")
    assert main(["report", str(tmp_path)]) == 2
    assert "holds a comparison" in capsys.readouterr().err


def test_only_converged_runs_enter_their_median():
    singles = [ohmesh.run("ring:3", coin, {"rounds": 2}, seed=s, backend="sim") for s in range(5)]
    good = [r.history[-1]["messages"] for r in singles if r.status == "converged"]
    assert 0 < len(good) < 5
    comparison = ohmesh.compare("ring:3", [{"algorithm": coin}], parameters={"rounds": 2})
    first, second = repr(comparison).splitlines()[1:3]
    assert first.split()[2:5] == [f"{len(good)}/5", "converged", f"{median(good):,.0f}"]
    assert second.split()[:2] == [f"{5 - len(good)}/5", "finished"]
    assert "flatter" in comparison.notices[-1] and exit_status(comparison) == 0


def test_a_trial_that_fails_or_never_ends_loses_no_other(caplog, monkeypatch):
    monkeypatch.setattr(batch, "usable_cores", lambda: {0})
    monkeypatch.setattr(
        Algorithm.presentation, "slowness", lambda *_, **__: Slowness("it", "another", wait_s=0.1)
    )
    tries = [{"algorithm": broken}, {"algorithm": endless, "timeout": 0.6}, {"method": "cg"}]
    comparison = ohmesh.compare("ring:3", tries, seeds=1)
    assert statuses(comparison) == [["failed"], ["timeout"], ["converged"]]
    assert exit_status(comparison) == 1
    assert "ZeroDivisionError" in repr(comparison)
    assert repr(comparison).splitlines()[3].split()[-6:] == ["0/1", "converged", *"----"]
    assert "endless" in caplog.text and "`timeout` limits each run" in caplog.text
    del comparison.trials[0]
    assert exit_status(comparison) == 3


def at_launch(monkeypatch, number, action):
    monkeypatch.setattr(batch, "usable_cores", lambda: {0})
    launch, count = cluster_run.launch, iter(range(1, 100))

    def launching(*arguments):
        if next(count) == number:
            action()
        return launch(*arguments)

    monkeypatch.setattr(cluster_run, "launch", launching)


def test_a_cluster_that_cannot_start_is_one_failed_run(monkeypatch):
    def refuse():
        raise ohmesh.ClusterError("no room")

    at_launch(monkeypatch, 1, refuse)
    comparison = ohmesh.compare("ring:3", ["--method cg"], seeds=2)
    assert statuses(comparison) == [["failed", "converged"]]
    assert "no room" in repr(comparison) and comparison.plot().axes[0].lines


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_keeps_what_is_done(presses, tmp_path, capsys, monkeypatch, no_picture):
    at_launch(monkeypatch, 3, lambda: [signal.raise_signal(signal.SIGINT) for _ in range(presses)])
    command = ["compare", "ring:5", "--try", "", "--try", "--method cg", "--out", str(tmp_path)]
    assert main(command) == 130
    assert "Interrupted after 2 of 10 runs" in capsys.readouterr().out
    done = [row for row in read_csv(tmp_path / "runs.csv") if row["status"] == "converged"]
    assert [row["seed"] for row in done] == ["0", "0"]


def test_ctrl_c_in_python_prints_and_raises(capsys, monkeypatch):
    at_launch(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        ohmesh.compare("ring:5", [""])
    assert "1/2 converged" in capsys.readouterr().err


def test_what_is_not_like_for_like_is_said():
    tries = ["--method cg", "--mixing classic --delay 0.01"]
    said = " ".join(ohmesh.compare("ring:4", tries, seeds=1, faults=["5 kill 0"]).notices)
    for words in ("different problems", "differ in --delay", "after the nodes had converged"):
        assert words in said
    assert not ohmesh.compare("ring:4", ["", "--method cg"], seeds=1, rate="max").notices


@pytest.mark.parametrize(("other", "differ"), [("--graph path:6", True), ("--method cg", False)])
def test_chaos_on_another_graph_is_said_to_be_other_faults(other, differ):
    notices = ohmesh.compare("ring:4", ["", other], seeds=1, chaos=2, rate="max").notices
    assert any("not get the same faults" in notice for notice in notices) == differ


@pytest.mark.parametrize("job", ["resistances", "gossip"])
def test_the_curve_breaks_where_every_node_restarts(job):
    faults = ["50 kill 0 1 2 3", "51 restart 0 1 2 3"]
    figure = ohmesh.compare("ring:4", [{}], seeds=1, job=job, faults=faults).plot()
    before, after, _tolerance = figure.axes[1].lines
    assert max(before.get_xdata()) < 50 < min(after.get_xdata())


def test_the_resistance_phase_is_paid_for_but_not_drawn():
    history = ohmesh.gossip("ring:5", backend="sim").history
    own = [row for row in history if row["phase"] == "gossip"]
    assert len(own) < len(history)
    figure = ohmesh.compare("ring:5", [{}], seeds=1, job="gossip").plot()
    for axes, across in zip(figure.axes, ("messages", "seconds"), strict=True):
        curve, _tolerance = axes.lines
        assert list(curve.get_xdata()) == [row[across] for row in own]
        assert list(curve.get_ydata())[:-1] == [row["error"] for row in own][:-1]


def test_a_comparison_built_by_hand_plots_its_history():
    tries = ["--method cg", "--mixing classic"]
    made = ohmesh.compare("ring:5", tries, seeds=2, faults=["50 unlink 0 1", "50 unlink 2 3"])
    by_hand = ohmesh.Comparison(json.loads(made.to_json()), json.loads(json.dumps(made.history)))
    drawn, expected = (
        [line.get_xydata().tolist() for axes in each.plot().axes for line in axes.lines]
        for each in (by_hand, made)
    )
    assert drawn == expected and len(drawn) > 2 * 2 * len(tries) * 2


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "_$\\nonsense{$ <b>", "red\x1b[31m 網"]
    comparison = ohmesh.compare("ring:3", dict.fromkeys(labels, ""), seeds=1, out=tmp_path)
    shown = [*labels[:2], "red\\x1b[31m 網"]
    assert [row["trial"] for row in read_csv(tmp_path / "runs.csv")] == ["'=1+1", *shown[1:]]
    assert [text.get_text() for text in comparison.plot().legends[0].get_texts()] == shown
    assert "\x1b" not in repr(comparison) and "<b>" not in comparison._repr_html_()


def test_a_comparison_still_has_all_that_format_1_had(tmp_path, no_picture):
    stored = ROOT / "tests/stored/format-1/comparison"
    ohmesh.compare("ring:4", ["--method cg", "--mixing classic"], seeds=2, out=tmp_path)
    old, new = (json.loads((path / "comparison.json").read_text()) for path in (stored, tmp_path))
    assert old["format"] == new["format"] == 1
    levels = (
        (record, record["trials"][0], record["trials"][0]["runs"][0]) for record in (old, new)
    )
    for before, now in zip(*levels, strict=True):
        assert {name: type(now[name]) for name in before} == {k: type(v) for k, v in before.items()}
    for name in ("runs.csv", "history.csv"):
        before, now = (list(read_csv(path / name)[0]) for path in (stored, tmp_path))
        assert now[: len(before)] == before


def test_a_try_that_undoes_a_shared_switch_says_so():
    study = ohmesh.compare("path:2", [{"momentum": False}, {}], momentum=True, seeds=1)
    assert [trial["options"] for trial in study.trials] == ["momentum=False", ""]
