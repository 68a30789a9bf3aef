"""Against a real Slurm with three machines, whose temporary folders are their own."""

import json
import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path

import endings
import psutil
import pytest
import slurm_rig
import truth
from chaos import chaos_run
from deployments import call, certifies, eventually, status
from ohmesh import load_result, resistances
from ohmesh.topologies import load
from same_bits import JOBS, assert_same_bits
from truth import (
    ROOT,
    as_networkx,
    assert_certified,
    networkx_resistances,
    ohmesh,
    relative_error,
    without,
)

pytestmark = pytest.mark.timeout(400)
ON_SLURM = ("--backend", "slurm")
SLOW_RUN = {"method": "drk", "rate": 10, "tol": 1e-12}
"""On `ring:12`, it has an answer within seconds, and would not end for minutes."""
SLOW = " ".join(["ring:12", *(f"--{k} {v}" for k, v in SLOW_RUN.items()), *ON_SLURM, "--out run"])
LIMIT_CHECK_S = 30
"""Slurm looks for jobs that are past their time limit only this often."""


@pytest.fixture(scope="module", params=["linuxproc"])
def slurm(request):
    with slurm_rig.slurm(request.param) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def nothing_is_left(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    slurm.await_idle()
    yield
    slurm.call("scancel", "--user=root")
    slurm.await_idle()
    eventually(lambda: not processes(slurm), "ohmesh's processes have ended", 30)
    for machine in slurm.machines.values():
        assert not call(*machine.command("ls", "-A", slurm_rig.PRIVATE_TEMP))


def processes(slurm):
    """Those of ohmesh on all machines, with their command lines."""
    found = {}
    for machine in slurm.machines.values():
        for process in machine.processes():
            with suppress(psutil.Error):
                if "ohmesh" in (line := " ".join(process.cmdline())):
                    found[process] = line
    return found


def submit(slurm, commands, *flags):
    """Start the guide's batch script, with these commands in place of its last line."""
    script = re.search(r"```sh\n(#!.*?)```", (ROOT / "docs/slurm.md").read_text(), re.S)[1]
    Path("job.sh").write_text("".join(script.splitlines(keepends=True)[:-1]) + commands + "\n")
    return slurm.call("sbatch", "--parsable", "--output=job.out", *flags, "job.sh")


def await_end(slurm, job):
    """The job's fields, once it has ended."""
    eventually(lambda: not slurm.call("squeue", "--noheader"), "the job has ended", 240)
    assert "Traceback" not in Path("job.out").read_text()
    return dict(re.findall(r"(\w+)=(\S*)", slurm.call("scontrol", "show", "job", job)))


def await_an_answer():
    def there_is_one():
        logs = Path("run/logs").glob("node-*.log")
        return any(log.read_text().count('"checkpoint"') > 2 for log in logs)

    eventually(there_is_one, "the nodes have an answer")


@pytest.fixture
def allocated(slurm, monkeypatch):
    """From here on, the tests' `ohmesh` runs on the login machine, as it would after `salloc`."""
    job = submit(slurm, "export -p >variables.part; mv variables.part variables; exec sleep 900")
    eventually(Path("variables").exists, "the job runs")
    inside = slurm.machines["login"].command("sh", "-c", '. ./variables; exec ohmesh "$@"', "sh")
    Path("ohmesh").write_text(f'#!/bin/sh\nexec {shlex.join(inside)} "$@"\n')
    Path("ohmesh").chmod(0o755)
    monkeypatch.setattr(truth, "OHMESH", str(Path("ohmesh").absolute()))
    return job


@pytest.mark.smoke
def test_one_sbatch_certifies_sixty_nodes_with_a_kill_on_the_way(slurm):
    line = 'exec ohmesh run small-world:60,180 --backend slurm --fault "0.3 kill 7" --out run'
    assert await_end(slurm, submit(slurm, line))["ExitCode"] == "0:0", Path("job.out").read_text()
    result = load_result("run")
    assert_certified(result, without(as_networkx(load("small-world:60,180")), ["7"]))
    assert (result.backend, result.lost_nodes) == ("slurm", ["7"])
    assert len(list(Path("run/logs").glob("node-*.log"))) == 60


def test_every_fault_command(slurm, allocated):
    graph, live = as_networkx(load("grid:3,6")), Path("live")
    ohmesh("up", "grid:3,6", *ON_SLURM, "--out", live)
    certifies(live, graph)
    hosts = {node: row["host"] for node, row in status(live).items()}
    assert sorted(hosts.values()) == ["c1"] * 6 + ["c2"] * 6 + ["c3"] * 6
    assert sum(hosts[u] != hosts[v] for u, v in graph.edges) <= 9
    for name in ("c1", "c2", "c3"):  # a fork server, and a process for each node
        lines = [" ".join(own.cmdline()) for own in slurm.machines[name].processes()]
        assert sum("forkserver" in line for line in lines) == 7

    ohmesh("kill", live, 3)
    ohmesh("pause", live, 10)
    certifies(live, without(graph, ["3", "10"]))
    assert [status(live)[node]["state"] for node in ("3", "10")] == ["dead", "paused"]
    ohmesh("restart", live, 3)
    ohmesh("resume", live, 10)
    ohmesh("cut", live, 0, 1)
    ohmesh("link", live, 0, 17, 3)
    ohmesh("slow", live, 4, 0.001)
    graph.add_edge("0", "17", weight=3)
    certifies(live, without(graph, edges=[("0", "1")]))
    ohmesh("down", live)
    eventually(lambda: not processes(slurm), "the steps have ended", 30)
    assert slurm.call("squeue", "--noheader", "--format=%T") == "RUNNING"


def test_no_key_can_be_seen(slurm, allocated):
    ohmesh("up", "ring:6", *ON_SLURM, "--out", "live")
    operator = json.loads(Path("live/.cluster/operator.json").read_text())
    keys = [operator["secret_key"], *(c["public_key"] for c in operator["contacts"].values())]
    seen = [f"{line} {process.environ()}" for process, line in processes(slurm).items()]
    assert len(seen) > 6
    seen += [path.read_text() for path in Path("live").rglob("*.log")]
    for machine in slurm.machines.values():
        assert not call(*machine.command("ls", "-A", slurm_rig.PRIVATE_TEMP))
    assert not [text for text in seen if "secret_key" in text or any(key in text for key in keys)]
    assert Path("live/.cluster").stat().st_mode & 0o077 == 0
    assert not [path for path in Path("live").rglob("*.json") if "neighbours" in path.read_text()]


def test_an_up_ends_with_its_allocation(slurm, allocated):
    ohmesh("up", "ring:6", *ON_SLURM, "--out", "live")
    ohmesh("result", "live")
    slurm.call("scancel", allocated)
    assert "Converged" in ohmesh("result", "live").stdout  # while Slurm waits to kill the nodes
    await_end(slurm, allocated)
    assert "is down" in ohmesh("result", "live").stderr
    assert "its allocation has ended" in ohmesh("status", "live").stderr
    assert "has ended" in ohmesh("run", "ring:6", *ON_SLURM, expect=1).stderr
    ohmesh("down", "live")


def test_logs_reach_a_folder_that_only_the_launcher_sees(slurm, allocated):
    private = f"{slurm_rig.PRIVATE_TEMP}/run"
    ohmesh("run", "ring:6", *ON_SLURM, "--out", private)
    logs = slurm.call("sh", "-c", f"grep -l converged {private}/logs/node-*; rm -r {private}")
    assert len(logs.split()) == 6


@pytest.mark.parametrize("job", JOBS)
def test_a_seed_gives_the_simulators_bits(slurm, allocated, job):
    assert_same_bits(job, "slurm")


def test_the_end_is_no_fault(slurm):
    job = submit(slurm, shlex.join([sys.executable, endings.__file__, "slurm"]))
    assert await_end(slurm, job)["ExitCode"] == "0:0", Path("job.out").read_text()


def test_chaos(slurm, allocated, tmp_path):
    chaos_run(1, tmp_path / "run", "slurm")


def test_a_machine_is_lost(slurm, allocated):
    graph, live = as_networkx(load("small-world:18,54")), Path("live")
    ohmesh("up", "small-world:18,54", *ON_SLURM, "--out", live)
    lost = [node for node, row in status(live).items() if row["host"] == "c3"]
    with slurm.machines["c3"].lost():
        result = certifies(live, without(graph, lost), expect=4)
        assert result.lost_nodes == lost and "machine c3" in " ".join(result.notices)
        assert "machine c3" in ohmesh("restart", live, lost[0], expect=2).stderr
        ohmesh("kill", live, other := next(node for node in graph if node not in lost))
        eventually(lambda: "down" in slurm.call("sinfo", "--nodes=c3"), "Slurm has given it up")
        certifies(live, without(graph, [*lost, other]), expect=4)
        ohmesh("down", live)
        ohmesh("up", "ring:6", *ON_SLURM, "--out", live, "--force")
        assert {row["host"] for row in status(live).values()} == {"c1", "c2"}


def test_a_machine_is_lost_in_mid_run(slurm):
    """The run would take 20 s, and its first line of progress comes after 5 s."""
    job = submit(slurm, "exec ohmesh run ring:12 --method cg --rate 0.3 --backend slurm --out run")
    eventually(Path("job.out").exists, "the job runs")
    eventually(lambda: "resistances, error" in Path("job.out").read_text(), "the nodes are solving")
    homes = json.loads(Path("run/.cluster/slurm.json").read_text())["machines"]
    with slurm.machines["c2"].lost():
        eventually(lambda: "Lost nodes" in Path("job.out").read_text(), "it has an answer")
    assert await_end(slurm, job)["ExitCode"] == "4:0"
    graph = without(as_networkx(load("ring:12")), homes["c2"]["nodes"])
    assert_certified(load_result("run"), graph)


def assert_best_so_far(interim=False):
    result = load_result("run")
    assert result.status == "interrupted" and not result.lost_nodes
    true = networkx_resistances(as_networkx(load("ring:12")))
    assert relative_error(result.resistance, true) <= result.error_bound
    assert any("still going on" in notice for notice in result.notices) == interim


IN_PYTHON = f"""exec python -c "import ohmesh
ohmesh.resistances('ring:12', **{SLOW_RUN}, backend='slurm', out='run')
open('went-on', 'w')" """


@pytest.mark.parametrize("line", [f"exec ohmesh run {SLOW}", IN_PYTHON], ids=["command", "python"])
def test_scancel_keeps_the_best_answer(slurm, line):
    job = submit(slurm, line)
    await_an_answer()
    slurm.call("scancel", job)
    await_end(slurm, job)
    assert_best_so_far()
    assert not Path("went-on").exists()


def test_the_time_limit_keeps_the_best_answer(slurm):
    undisturbed = resistances("ring:12", backend="sim", **SLOW_RUN)
    assert undisturbed.seconds["solve"] > 5 * LIMIT_CHECK_S, "it could end before Slurm looks"
    job = submit(slurm, f"exec ohmesh run {SLOW}")
    await_an_answer()
    slurm.call("scontrol", "update", f"JobId={job}", "EndTime=now+2")  # a limit is whole minutes
    assert await_end(slurm, job)["JobState"] == "TIMEOUT"
    assert_best_so_far()


def test_a_launcher_that_gets_no_signal_hears_of_the_end(slurm, allocated):
    """As on a login machine, after `salloc`."""
    with psutil.Popen([truth.OHMESH, "run", *SLOW.split()]) as launcher:
        await_an_answer()
        slurm.call("scancel", allocated)
    assert launcher.returncode == 130
    assert_best_so_far()


def test_a_killed_launcher_leaves_an_answer_and_no_process(slurm):
    submit(slurm, f"ohmesh run {SLOW}; sleep 900")
    eventually(Path("run/result.json").exists, "an interim answer is saved")
    (launcher,) = (own for own, line in processes(slurm).items() if "ohmesh run" in line)
    launcher.kill()
    eventually(lambda: not processes(slurm), "the steps have ended", 30)
    assert_best_so_far(interim=True)
    assert "is down" in slurm.run("ohmesh", "result", "run").stderr


SEES_GPUS = """import os, socket
async def main(node):
    seen = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    await node.settled(0, host=socket.gethostname(), gpus=len(seen.replace(",", "")))
"""


@pytest.mark.parametrize(
    ("flags", "total"),
    [
        ("--gpus=6", 6),
        ("--gpus=4 --mem-per-gpu=1", 4),
        ("--gpus=fake:5", 5),
        ("--gpus-per-task=1 --ntasks-per-node=2", 6),
        ("--gres=gpu:1", 3),
    ],
)
def test_the_nodes_see_all_the_jobs_gpus(slurm, flags, total):
    Path("gpus.py").write_text(SEES_GPUS)
    line = "exec ohmesh run path:3 --algorithm gpus.py --backend slurm --out run"
    job = submit(slurm, line, *flags.split())
    assert await_end(slurm, job)["ExitCode"] == "0:0", Path("job.out").read_text()
    outputs = load_result("run").outputs.values()
    assert len({own["host"] for own in outputs}) == 3
    assert sum(own["gpus"] for own in outputs) == total


@pytest.mark.parametrize("shape", ["--array=3-4 --partition=hidden --nodes=1", "--nodes=1 : -N2"])
def test_a_silent_step_is_found_and_ended_under_any_form_of_id(slurm, shape):
    """The last task of an array has the id of the whole array."""
    up = 'ohmesh up path:2 --backend slurm --out "live$SLURM_JOB_ID" && touch "up$SLURM_JOB_ID"'
    Path("job.sh").write_text(f"#!/bin/sh\n{up}\nexec sleep 900\n")
    job = slurm.call("sbatch", "--parsable", *shape.split(), "job.sh")
    clusters = 2 if "array" in shape else 1
    eventually(lambda: len(list(Path().glob("up*"))) == clusters, "the clusters are up", 60)
    for process, line in processes(slurm).items():
        is_server = "machine_server" in line and "srun" not in line
        if is_server and process.environ()["SLURM_JOB_ID"] == job:
            process.suspend()
    assert "does not answer" in slurm.run("ohmesh", "status", f"live{job}").stderr
    slurm.call("ohmesh", "down", f"live{job}")

    def steps():
        return slurm.call("squeue", "--all", "--steps", "--format=%j").count("ohmesh")

    eventually(lambda: steps() == clusters - 1, "only its own step has ended", 30)


def test_a_requeued_job_goes_on_in_its_folder(slurm):
    line = 'exec ohmesh run ring:6 --fault "20 kill 0" --backend slurm --out run --resume'
    job = submit(slurm, line)
    eventually(Path("run/result.json").exists, "an interim answer is saved")
    slurm.call("scontrol", "requeue", job)
    eventually(lambda: "PENDING" in slurm.call("squeue", "--format=%T"), "the job waits again")
    assert load_result("run").status == "interrupted"
    slurm.call("scontrol", "update", f"JobId={job}", "StartTime=now")
    fields = await_end(slurm, job)
    assert (fields["Restarts"], fields["ExitCode"]) == ("1", "0:0"), Path("job.out").read_text()
    assert_certified(load_result("run"), without(as_networkx(load("ring:6")), ["0"]))


def test_a_killed_launcher_leaves_no_temporary_folder(slurm):
    submit(slurm, f"ohmesh run {SLOW.removesuffix(' --out run')}; sleep 900")
    eventually(lambda: sum("forkserver" in v for v in processes(slurm).values()) > 12, "they run")
    (launcher,) = (own for own, line in processes(slurm).items() if "ohmesh run" in line)
    launcher.kill()
    eventually(lambda: not processes(slurm), "all has ended", 30)
    assert not call(*slurm.machines["c1"].command("ls", "-A", slurm_rig.PRIVATE_TEMP))


def test_a_machine_without_ohmesh_is_named(slurm, allocated):
    machine = slurm.machines["c2"]
    for hidden in (sys.prefix, ROOT / "launcher"):
        call(*machine.command("mount", "-t", "tmpfs", "nothing", hidden))
        try:
            said = ohmesh("run", "ring:6", *ON_SLURM, expect=1).stderr
        finally:
            call(*machine.command("umount", hidden))
        assert "machine c2 has no ohmesh" in said and "all the machines share" in said
        eventually(lambda: not processes(slurm), "the other steps have ended", 30)


def test_copies_that_srun_has_started_refuse(slurm):
    await_end(slurm, submit(slurm, "srun ohmesh run ring:6 --backend slurm", "--ntasks-per-node=1"))
    assert "leave out `srun`" in Path("job.out").read_text()


@pytest.mark.parametrize("slurm", ["cgroup"], indirect=True)
@pytest.mark.parametrize("how", ["exec", ""])
def test_scancel_where_only_the_batch_script_is_signalled(slurm, how):
    job = submit(slurm, f"{how} ohmesh run {SLOW}\necho done")
    await_an_answer()
    if not how:  # its shell ends, and Slurm kills it without a word
        eventually(Path("run/result.json").exists, "an interim answer is saved")
    slurm.call("scancel", job)
    await_end(slurm, job)
    assert_best_so_far(interim=not how)
