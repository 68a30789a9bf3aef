"""What ohmesh asks of Slurm's commands, and makes of their replies. They are stand-ins here."""

import json
import os
import sys

import pytest
from deployments import call, stand_in
from ohmesh import load_result
from ohmesh.launcher.backends import outages
from ohmesh.launcher.backends.slurm import allocation, backend
from ohmesh.launcher.cluster.operating.operator import Operator
from ohmesh.launcher.model.errors import ClusterError
from ohmesh.launcher.model.run_folder import RunFolder
from truth import ohmesh

FAILING = """\
cd {folder}; echo "$*" >>{name}.asked
if [ -e {name}.fails ]; then cat {name}.fails >&2; [ -e lasting ] || rm {name}.fails; exit 1; fi
"""
SCRIPTS = {
    "squeue": """case "$*" in
        *--all*--steps*) cat steps;;
        *--all*) echo 7 RUNNING localhost;;
    esac""",
    "scontrol": """case "$*" in
        *hostnames*) echo "$3" | tr , '\\n';;
        *job*) cat job;;
        *) echo "NodeName=localhost Arch=any NodeAddr=127.0.0.1";;
    esac""",
    "srun": """env >srun.env
        while case $1 in --*) shift;; *) false;; esac; do :; done
        SLURM_STEP_ID=0 exec "$@" """,
    "scancel": "",
}
TIMED_OUT = "error: Socket timed out on send/recv operation"
RUN = ("path:2", "--backend", "slurm", "--out")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the machine server needs /proc")


@pytest.fixture(autouse=True)
def allocated(tmp_path, monkeypatch):
    """Job 7, in a hidden partition, on this one machine."""
    scripts = {k: FAILING.format(folder=tmp_path, name=k) + text for k, text in SCRIPTS.items()}
    monkeypatch.setenv("PATH", stand_in(tmp_path, **scripts)["PATH"])
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_JOB_NODELIST", "localhost")
    (tmp_path / "job").write_text("JobId=7 JobName=job.sh\n")


@on_linux
def test_a_run_outlasts_a_passing_failure_of_each_command(tmp_path, monkeypatch):
    needed = {"SLURM_SACK_SOCKET": "/run/sack", "SLURM_WORKING_CLUSTER": "c:host:6817:9984"}
    totals = {"SLURM_GPUS": "6", "SLURM_NTASKS": "12", "SLURM_TRES_PER_TASK": "cpu=4"}
    for name in ("squeue", "scontrol", "srun"):
        (tmp_path / f"{name}.fails").write_text(TIMED_OUT)
    (own := tmp_path / "run/logs/machine-localhost.log").parent.mkdir(parents=True)
    own.write_text("mine")
    ohmesh("run", *RUN, tmp_path / "run", env=os.environ | needed | totals)
    assert load_result(tmp_path / "run").between(0, 1) == pytest.approx(1)
    assert not list(tmp_path.glob("*.fails")) and own.read_text() == "mine"
    given = (tmp_path / "srun.env").read_text().splitlines()
    assert all(f"{name}={value}" in given for name, value in needed.items())
    assert not any(line.partition("=")[0] in totals for line in given)


@pytest.mark.parametrize(
    ("asked", "flags"),
    [
        ("TresPerJob=gres:gpu:6", ["--gpus=3", "--gpus=3", "--gres=none"]),
        ("TresPerTask=cpu=1,gres/gpu:a100=1", ["--gpus=3", "--gpus=3", "--gres=none"]),
        ("TresPerNode=gres/gpu:3", []),
    ],
)
def test_a_step_asks_for_the_gpus_of_its_own_machine(tmp_path, monkeypatch, asked, flags):
    (tmp_path / "job").write_text(
        "JobId=8 ArrayJobId=7\n     Nodes=a CPU_IDs=0 Mem=0 GRES=gpu:1(IDX:3)\n\n"
        f"JobId=7 ArrayJobId=7\n   {asked}\n"
        "     Nodes=a,b CPU_IDs=0-1 Mem=0 GRES=gpu:a100:2(IDX:0,2),gpu:1080:1(IDX:1),nic:4(CNT:4)\n"
        "     Nodes=c CPU_IDs=0 Mem=0 GRES=\n"
    )
    (tmp_path / "bin/squeue").write_text("#!/bin/sh\necho 7 RUNNING a,b,c")
    words = [w for own in allocation.machines() for w in allocation.step_command(own, "n")]
    assert [word for word in words if word.startswith(("--gpus", "--gres"))] == flags


@pytest.fixture
def silent(tmp_path, monkeypatch):
    """The folder of a cluster whose one machine does not answer, and the name of its step."""
    ohmesh("up", *RUN, folder := tmp_path / "live")
    kept = {path: path.read_bytes() for path in folder.glob(".cluster/*.json")}
    ohmesh("down", folder)
    for path, content in kept.items():
        path.write_bytes(content)
    monkeypatch.setattr(backend, "LOOK_S", 0.1)
    monkeypatch.setattr(backend, "ORDER_S", 0.1)
    return folder, json.loads((folder / ".cluster/slurm.json").read_text())["name"]


@on_linux
def test_a_step_is_known_under_any_id_and_is_not_that_of_a_later_try(tmp_path, silent):
    folder, name = silent
    for listed in ("7.0", "7_4.0", "7+0.0"):
        (tmp_path / "steps").write_text(f"7_3.0 ohmesh-0 localhost\n{listed} {name} localhost\n")
        assert not Operator(RunFolder.open(folder)).is_down()
    (tmp_path / "steps").write_text("7.0 ohmesh-0 localhost\n")
    operator = Operator(RunFolder.open(folder))
    assert operator.is_down()
    operator.down()
    assert not (tmp_path / "scancel.asked").exists()


@on_linux
def test_a_look_at_an_earlier_try_leaves_nothing_that_hangs_the_garbage_collector(tmp_path, silent):
    (tmp_path / "steps").touch()
    script = f"""import gc
from ohmesh.launcher.cluster.operating.operator import Operator, RunFolder
assert Operator(RunFolder.open({str(silent[0])!r})).is_down()
gc.collect()"""
    call(sys.executable, "-c", script, timeout=60)


@on_linux
def test_down_fails_until_slurm_has_been_told_to_end_a_silent_step(tmp_path, silent, monkeypatch):
    folder, name = silent
    monkeypatch.setattr(outages, "BRIEF_S", 0.1)
    (tmp_path / "steps").write_text(f"7_4.0 {name} localhost\n")
    (tmp_path / "scancel.fails").write_text(TIMED_OUT)
    (tmp_path / "lasting").touch()
    with pytest.raises(ClusterError, match=r"the nodes on 'localhost' do not .* may still run"):
        Operator(RunFolder.open(folder)).down()
    (tmp_path / "lasting").unlink()
    Operator(RunFolder.open(folder)).down()
    assert (tmp_path / "scancel.asked").read_text().endswith("--signal=KILL 7_4.0\n")
    assert Operator(RunFolder.open(folder)).is_down()
