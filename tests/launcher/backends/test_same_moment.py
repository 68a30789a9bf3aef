"""Commands on one folder at the same moment."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from local_clusters import alive, begin, command, everyone, record, up
from ohmesh.agents.protocol.requests import Request
from ohmesh.launcher import Cluster, ClusterError, InputError
from ohmesh.launcher.backends.local import pids
from ohmesh.launcher.cluster.keeping.folder_claim import Claim, claim_folder
from ohmesh.launcher.cluster.keeping.result_files import RESULT_FILES, load_result
from ohmesh.launcher.cluster.operating.operator import Operator
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.model import locks
from ohmesh.launcher.model.fault_state import FaultState
from ohmesh.launcher.model.own_files import OwnFiles
from ohmesh.launcher.model.run_folder import RunFolder
from ohmesh.launcher.report import page
from ohmesh.topologies import load
from truth import as_networkx, assert_certified, wait_until

# Commands that have all loaded, and then set off together.
AT_A_WORD = """
import sys
from ohmesh.__main__ import main
from ohmesh.launcher.backends.local import runtime
from ohmesh.launcher.commands import cli, faults, manage, up
print(flush=True)
input()
sys.exit(max(main(line.split()) for line in sys.argv[1:]))
"""
HOLD_THE_TURN = """
import sys
from ohmesh.launcher.model.run_folder import RunFolder
with RunFolder.open(sys.argv[1]).turn():
    print(flush=True)
    input()
"""


def python(script, *arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(
        [sys.executable, "-c", script, *arguments], text=True, **pipes, **options
    )


def together(folder, *terminals):
    """Each terminal is a list of commands. Returns each one's (worst status, standard error)."""
    children = [python(AT_A_WORD, *lines, cwd=folder) for lines in terminals]
    for child in children:
        child.stdout.readline()
    for child in children:
        print(file=child.stdin, flush=True)
    said = [child.communicate()[1] for child in children]
    assert "Traceback" not in "".join(said), said
    return [(child.returncode, text) for child, text in zip(children, said, strict=True)]


@contextmanager
def suspended_in_its_turn(folder):
    with python(HOLD_THE_TURN, folder) as holder:
        try:
            holder.stdout.readline()
            holder.send_signal(signal.SIGSTOP)
            yield holder
        finally:
            holder.kill()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(locks, "NOTICE_S", 0.02)
    monkeypatch.setattr(locks, "PATIENCE_S", 0.1)


@pytest.mark.system
def test_faults_from_three_terminals_take_effect_in_the_recorded_order(tmp_path):
    with up(tmp_path, "ring:4"):
        ended = together(
            tmp_path,
            ["restart . 1", "kill . 2", "pause . 3", "cut . 0 1"] * 2,
            ["restart . 1", "restart . 2", "resume . 3", "heal ."] * 2,
            ["restart . 1", "status ."] * 2,
        )
        assert [status for status, _ in ended] == [0, 0, 0], ended
        operator = Operator(RunFolder.open(tmp_path))
        operator.catch_up()
        faults = operator.view.faults
        assert len(faults) == 18 and faults == sorted(faults, key=lambda fault: fault.seconds)
        fault_state, states = FaultState.after(faults), operator.runtime.states()
        assert {v for v in states if states[v].state == "dead"} == fault_state.killed
        assert {v for v in states if states[v].state == "paused"} == fault_state.paused
        assert len(everyone(tmp_path)) == 4 - len(fault_state.killed) + 2  # server and watchdog
        blocked = operator.monitor.request(["0"], Request(), 60)["0"].blocked
        operator.release()
        assert set(blocked) == fault_state.cut_from("0")

        started = everyone(tmp_path)
        restarts, down, _ = together(tmp_path, ["restart . 1 2"] * 5, ["down ."], ["down ."])
        assert down[0] == 0 and (restarts[0] == 0 or "is down" in restarts[1])
        assert not alive(started) and not everyone(tmp_path)


def test_of_several_starts_one_gets_the_folder(tmp_path):
    start = ["up path:3 --out live --force"]
    try:
        ended = sorted(together(tmp_path, start, start, ["up path:3 --out live"]))
        assert [status for status, _ in ended] == [0, 2, 2], ended
        assert all("ohmesh down live" in said for _, said in ended[1:]), ended
        assert len(everyone(tmp_path / "live")) == 3 + 2
    finally:
        command("down", tmp_path / "live")


def test_a_start_that_is_overtaken_as_it_looks_at_the_folder_is_told_so(tmp_path, monkeypatch):
    plan, strangers, winners = make_plan("path:3", {}), OwnFiles.strangers, []

    def overtaken(files, *names):
        monkeypatch.setattr(OwnFiles, "strangers", strangers)
        winners.append(claim_folder(plan, "process", Claim(tmp_path)))
        return strangers(files, *names)

    monkeypatch.setattr(OwnFiles, "strangers", overtaken)
    with pytest.raises(InputError, match=r"is using .* `ohmesh down "):
        claim_folder(plan, "process", Claim(tmp_path))
    winners[0].release_claim()


@pytest.mark.parametrize("backend", ["process", "sim", "hosts"])
def test_a_folder_is_nobody_elses_while_it_is_being_set_up(backend, tmp_path, capsys, impatient):
    folder = claim_folder(make_plan("path:3", {}), backend, Claim(tmp_path))
    before = record(tmp_path, "cluster")
    assert command("run", "ring:4", "--backend", "sim", "--out", tmp_path, "--force") == 2
    assert command("deploy", "ring:4", "--target", "swarm", "--out", tmp_path, "--force") == 2
    assert capsys.readouterr().err.count(f"is using {tmp_path}") == 2
    assert command("down", tmp_path) == 1
    assert "is still starting the cluster" in capsys.readouterr().err
    assert record(tmp_path, "cluster") == before
    folder.release_claim()
    assert command("run", "ring:3", "--backend", "sim", "--out", tmp_path, "--force") == 0


def test_commands_meet_a_run_from_its_first_moment(tmp_path):
    schedule = ["--fault", "0 restart 1", "--fault", "0.1 restart 1", "--fault", "100 heal"]
    with begin("run", "ring:4", "--out", tmp_path, *schedule) as run:
        try:
            wait_until((tmp_path / ".cluster/cluster.json").exists, "the folder is claimed")
            assert [command("restart", tmp_path, 1) for _ in range(3)] == [0, 0, 0]
            wait_until(lambda: len(record(tmp_path, "state")["faults"]) == 5, "all are recorded")
            assert command("result", tmp_path) == 0
            started = everyone(tmp_path)
            assert len(started) == 4 + 1
            assert command("down", tmp_path) == 0
            assert "start" in run.communicate()[1].lower() and run.returncode == 1
        finally:
            run.kill()
    assert not alive(started)
    assert_certified(load_result(tmp_path), as_networkx(load("ring:4")))


def test_a_suspended_command_is_named_and_a_killed_one_is_forgotten(tmp_path, capsys, impatient):
    with up(tmp_path) as started:
        with suspended_in_its_turn(tmp_path) as holder:
            assert command("status", tmp_path) == 0
            assert (command("kill", tmp_path, 1), command("down", tmp_path)) == (1, 1)
            said = capsys.readouterr().err
            assert said.count(f"waiting for process {holder.pid}") == said.count("`fg`") == 2
            assert alive(started) == started and "faults" not in record(tmp_path, "state")
        assert command("down", tmp_path) == 0
        assert not alive(started)


def test_a_suspended_command_cannot_keep_a_program_from_ending_its_cluster(tmp_path, impatient):
    with Cluster("path:2", out=tmp_path) as cluster, suspended_in_its_turn(tmp_path):
        started = everyone(tmp_path)
        cluster.down()
        assert started and not alive(started)


def test_a_watcher_sees_a_fault_only_once_it_is_carried_out(tmp_path, impatient, monkeypatch):
    with Cluster("path:3", backend="sim", out=tmp_path) as cluster:
        watcher = Operator(RunFolder.open(tmp_path))
        watcher.catch_up()
        assert watcher.view.faults == []

        def half_way(action, node):
            with pytest.raises(locks.Busy):
                watcher.catch_up()

        monkeypatch.setattr(cluster._operator.runtime, "signal", half_way)
        cluster.kill("1")
        with pytest.raises(InputError, match="--fault"):
            watcher.inject("kill", ["2"])
        watcher.catch_up()
        assert [fault.nodes for fault in watcher.view.faults] == [("1",)]


def test_a_command_that_outlived_its_cluster_leaves_the_next_alone(tmp_path):
    with up(tmp_path):
        late = Operator(RunFolder.open(tmp_path))
    (tmp_path / "result.json").unlink()
    with up(tmp_path) as started:
        save = lambda: OwnFiles(late.folder).save({"result.json": b""})  # noqa: E731
        for action in (late.down, late.status, lambda: late.inject("kill", ["1"]), save):
            with pytest.raises(ClusterError, match="another run"):
                action()
        assert alive(started) == started and not (tmp_path / "result.json").exists()


def test_threads_share_a_cluster():
    with Cluster("ring:4") as cluster, ThreadPoolExecutor(4) as pool:
        work = [
            (cluster.restart, "1"),
            (cluster.status,),
            (cluster.restart, "1"),
            (cluster.result,),
        ]
        for future in [pool.submit(*call) for call in work * 4]:
            future.result()
        assert len(everyone(cluster._operator.folder.path)) == 4 + 1
        result = cluster.result()
        assert_certified(result, as_networkx(load("ring:4")))
        assert len(result.faults) == 8
        nodes = [pids.identify(row["pid"]) for row in cluster.status()]
        for future in [pool.submit(cluster._operator.down) for _ in range(2)]:
            future.result()
        assert not alive(nodes)


def test_saves_at_once_leave_the_files_of_one_result(tmp_path):
    RunFolder.claim(tmp_path).release_claim()

    def save_and_read(writer):
        folder = RunFolder(tmp_path)
        for _ in range(30):
            with OwnFiles(folder).held() as files:
                files.save(dict.fromkeys(RESULT_FILES[: 4 + writer], b"%d" % writer))
            with OwnFiles(folder).held():
                found = [path.read_bytes() for path in tmp_path.iterdir() if path.is_file()]
            assert found == found[:1] * (4 + int(found[0]))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(save_and_read, range(3)))


def test_a_report_is_of_the_result_beside_it(tmp_path, monkeypatch):
    def run(graph):
        assert command("run", graph, "--backend", "sim", "--out", tmp_path, "--force") == 0

    def overtaken(drawn, other):
        if len(drawn.result["nodes"]) == 3:
            run("path:4")
        return json.dumps(drawn.result["nodes"]).encode()

    run("path:3")
    monkeypatch.setattr(page, "page", overtaken)
    assert command("report", tmp_path) == 0
    assert json.loads((tmp_path / "report.html").read_text()) == list("0123")


def test_an_older_result_that_was_saved_last_is_not_passed_off_as_current(tmp_path, capsys):
    with Cluster("path:3", backend="sim", out=tmp_path) as cluster:
        cluster.result()
        older = (tmp_path / "result.json").read_bytes()
        cluster.kill("0")
        cluster.result()
    assert command("result", tmp_path) == 0
    (tmp_path / "result.json").write_bytes(older)
    assert command("result", tmp_path) == 1
    assert "an earlier one" in capsys.readouterr().err
