"""A comparison's runs in worker processes, and the logs of those that go wrong."""

import io
import json
import os
import signal
import threading
from dataclasses import replace

import ohmesh
import pandas as pd
import psutil
import pytest
from ohmesh.__main__ import main
from ohmesh.launcher.cluster.run import Run
from ohmesh.launcher.comparison import batch, files
from ohmesh.launcher.comparison.attempt import attempt
from ohmesh.launcher.jobs.algorithm.job import Algorithm
from ohmesh.launcher.jobs.presentation import Slowness
from ohmesh.launcher.model import memory
from truth import wait_until

BLAS_THREADS = os.environ.get("OPENBLAS_NUM_THREADS")
"""As NumPy found it. A test that calls the command's `main` sets it later."""


@pytest.fixture(autouse=True)
def two_cores(monkeypatch, tmp_path):
    """The launcher makes the first run, and workers make all the others."""
    take_next = batch.Batch._take_next

    def taking_next(self):
        key = take_next(self)
        if key and self._workers.count > 1:
            assert self._is_shared.wait(60)
        return key

    monkeypatch.setattr(batch.Batch, "_take_next", taking_next)
    monkeypatch.setattr(batch, "usable_cores", lambda: {0, 1})
    monkeypatch.setattr(batch, "WORTH_SHARING_S", 0)
    monkeypatch.setattr(files, "_png", lambda comparison: b"")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", BLAS_THREADS or "")
    monkeypatch.chdir(tmp_path)
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


async def noisy(node, how="well"):
    import os

    import numpy as np

    print("at", node.id)
    with open(f"pid-{os.getpid()}", "w"):
        pass
    x = np.random.normal(size=50_000)  # BLAS shares so long a product between its threads
    node.record(dot=x @ x, value=node.values[0])
    await node.sum(0)
    if how == "raises":
        raise ValueError("diverged")
    if how == "exits":
        os._exit(7)
    while not await node.settled(1.0 if how == "never" else 0.0):
        with open("endless", "w"):
            pass


def tries(*ways):
    return {f"{how} {k}": {"parameters": {"how": how}} for k, how in enumerate(ways)}


def compare(*ways, **options):
    options = {"seeds": 1, "values": [1, 2], "algorithm": noisy} | options
    return ohmesh.compare("path:2", tries(*ways), **options)


def statuses(trials):
    return [run["status"] for trial in trials for run in trial["runs"]]


def test_workers_give_the_files_that_one_core_gives(tmp_path, monkeypatch):
    def study(out):
        values = pd.DataFrame({"node": ["0", "1"], "x": [3.0, 4.0]})
        given = {"values": values, "algorithm": noisy, "faults": iter(["0 slow 1 0.01"])}
        ohmesh.compare(io.StringIO("0 1\n"), tries("well", "raises"), seeds=3, out=out, **given)
        return {path.name: path.read_bytes() for path in out.glob("[!.]*")}

    shared = study(tmp_path / "two")
    assert len(list(tmp_path.glob("pid-*"))) > 1
    monkeypatch.setattr(batch, "usable_cores", lambda: {0})
    assert study(tmp_path / "one") == shared and shared.keys() == set(files.FILES)


def test_a_worker_that_dies_costs_one_run_and_leaves_its_logs(tmp_path):
    study = compare("well", "exits", "well", "well", out="out")
    assert statuses(study.trials) == ["converged", "failed", "converged", "converged"]
    assert study.trials[1]["runs"][0]["reason"] == "the process ended, with the status 7"
    assert (
        "'exits 1', seed 0, failed: node-1 <==\nat 1" in (tmp_path / "out/failures.log").read_text()
    )


def test_a_run_that_never_ends_holds_up_no_other_and_ctrl_c_keeps_all(tmp_path):
    def press():
        saved = tmp_path / "out/runs.csv"
        try:
            wait_until((tmp_path / "endless").exists, "the endless run goes")
            wait_until(
                lambda: saved.exists() and saved.read_text().count("converged") == 3, "saved"
            )
        finally:
            os.kill(os.getpid(), signal.SIGINT)

    (thread := threading.Thread(target=press)).start()
    with pytest.raises(KeyboardInterrupt):
        compare("well", "never", "well", "well", out="out")
    thread.join()
    trials = json.loads((tmp_path / "out/comparison.json").read_text())["trials"]
    assert statuses(trials) == ["converged", "interrupted", "converged", "converged"]
    assert trials[1]["runs"][0]["messages"] > 0


async def blocks_or_counts(node, blocks=False):
    """One run stays in a single step until three others have counted the runs that are saved."""
    import time
    from pathlib import Path

    saved, counts, deadline = Path("out/runs.csv"), Path("counts"), time.monotonic() + 60
    if node.id == "0" and not blocks:
        with counts.open("a") as file:
            print(saved.read_text().count("converged") if saved.exists() else 0, file=file)
    while blocks and not (counts.exists() and len(counts.read_text().split()) == 3):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    await node.settled(0.0)


def test_a_worker_s_run_is_saved_before_its_next_even_amid_a_step_of_the_launcher(tmp_path):
    ways = [{"parameters": {"blocks": True}}, {}, {}, {}]
    study = ohmesh.compare("path:2", ways, seeds=1, algorithm=blocks_or_counts, out="out")
    assert statuses(study.trials) == ["converged"] * 4
    assert (tmp_path / "counts").read_text().split() == ["0", "1", "2"]


def test_a_run_tells_its_progress_and_its_advice(monkeypatch):
    slowness = Slowness("it", "another", wait_s=0.1)
    monkeypatch.setattr(Algorithm.presentation, "slowness", lambda *_, **__: slowness)
    options = {"algorithm": noisy, "values": [1, 2], "parameters": {"how": "never"}}
    run, news = Run.checked("path:2", options | {"backend": "sim"}), []
    interruption = batch.Interruption()

    def tell(item):
        news.append(item)
        interruption.asked = len({each.is_advice for each in news}) == 2

    assert attempt("it", run, tell, interruption).fields["status"] == "interrupted"
    assert {item.run for item in news} == {("it", 0)}


def test_a_worker_s_progress_reaches_the_launcher(monkeypatch):
    news = []
    monkeypatch.setattr("ohmesh.launcher.comparison.display.StudyDisplay.pass_on", news.append)
    ways = {"first": {}, "second": {"parameters": {"how": "never"}, "timeout": 1}}
    ohmesh.compare("path:2", ways, seeds=1, values=[1, 2], algorithm=noisy)
    assert ("second", 0) in {item.run for item in news}


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_only_the_logs_of_failed_runs_are_kept(backend, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(batch, "usable_cores", lambda: {0})
    (tmp_path / "a.py").write_text(
        "async def main(node, bad=False):\n"
        "    print('bad' if bad else 'good', 'at', node.id)\n"
        "    await node.sum(0)\n"
        "    await node.settled(1 / 0 if bad else 0)\n"
    )
    good = ["compare", "path:2", "--algorithm", "a.py", "--backend", backend, "--seeds", "1"]
    good += ["--try", ""]
    both, log = [*good, "--try", "--set bad=true"], tmp_path / "out/failures.log"
    assert main(both) == 1 and "add --out DIR" in capsys.readouterr().err
    for more in ([], ["--resume"]):
        assert main([*both, "--out", "out", *more]) == 1 and str(log) in capsys.readouterr().err
        text = log.read_text()
        assert "bad at 1" in text and "ZeroDivisionError" in text and "good at" not in text
    assert len(list(tmp_path.glob("out/.cluster/logs-*"))) == 1
    assert main([*good, "--out", "out", "--force"]) == 0
    assert not log.exists() and not list(tmp_path.glob("out/.cluster/logs-*"))


def test_what_must_take_turns(monkeypatch):
    run = Run.checked("ring:3", {"backend": "sim"})
    assert batch.side_by_side([run] * 3) == 2 and batch.side_by_side([]) == 1
    assert batch.side_by_side([replace(run, backend="process")] * 3) == 1
    debugged = replace(run, plan=replace(run.plan, sources=(("a.py", "breakpoint()"),)))
    assert batch.side_by_side([run, debugged]) == 1
    monkeypatch.setattr(memory, "free_bytes", lambda: 1.5e9)
    large = replace(run, plan=replace(run.plan, footprint=memory.Footprint(node_bytes=1e9)))
    assert batch.side_by_side([run, large]) == 1


def test_a_short_comparison_starts_no_worker(monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(batch, "usable_cores", lambda: {0, 1})
    monkeypatch.setattr(batch, "WORTH_SHARING_S", 3600)
    monkeypatch.delattr(batch.Workers, "_start")
    assert statuses(ohmesh.compare("ring:3", [""], seeds=3).trials) == ["converged"] * 3
