"""ohmesh touches only its own files, a failure never replaces an answer, and `down` saves first."""

import json
import os
import shutil
import signal
import subprocess

import ohmesh
import psutil
import pytest
from launcher_kills import SCENES, rows, trial
from ohmesh.launcher.commands.cli import main
from ohmesh.launcher.model import own_files
from truth import OHMESH, ROOT, advance, wait_until
from truth import ohmesh as command

SIM = ("--backend", "sim")
ENDLESS = """
async def main(node):
    for k in range(10**9):
        node.record(k=k)
        await node.settled(1, k=k)
        await node.sleep(0.01)
"""
SUMMING = """
async def main(node, fail=False):
    print("at", node.id)
    node.record(n=node.n)
    await node.settled(0, total=await node.sum(1))
    assert not fail
"""


def call(*words):
    return main(list(map(str, words)))


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    named = {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}
    return {name: content for name, content in named.items() if not name.startswith(".cluster")}


def algorithm(tmp_path, source):
    (tmp_path / "mine.py").write_text(source)
    return "--algorithm", tmp_path / "mine.py"


def put(path, text="precious"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_the_user_s_files_outlive_runs_in_their_folder(backend, tmp_path):
    names = ["logs/node-server.log", "logs/node-9.log", "logs/node-1.earlier", "report.html"]
    names += ["values.csv", "faults.txt", "wakeups.csv", "unfinished/notes.txt"]
    for name in names:
        put(tmp_path / "out" / name)
    run = ("run", "ring:3", *algorithm(tmp_path, SUMMING), "--out", tmp_path / "out")
    assert call(*run, "--backend", backend) == call(*run, "--backend", backend, "--force") == 0
    assert call("report", tmp_path / "out") == 2
    after = files_in(tmp_path / "out")
    assert {after[name] for name in names} == {b"precious"}
    assert after["logs/node-0.log"].count(b"at 0") == 1 and "logs/node-0.earlier" not in after


@pytest.mark.parametrize(
    "name",
    [
        *("logs/node-1.log", "logs/forkserver.log", "edges.csv", "result.json", "records.csv"),
        *("outputs.csv", "faults.txt", "pinv.npy", "unfinished/records.csv", ".cluster/config"),
    ],
)
def test_a_file_of_the_user_s_that_is_in_the_way_is_refused(name, tmp_path, capsys):
    put(tmp_path / "out" / name)
    run = ("run", "ring:3", *algorithm(tmp_path, SUMMING), "--fault", "1 kill 0", *SIM)
    for flags in ((), ("--force",), ("--resume",)):
        assert call(*run, "--out", tmp_path / "out", *flags) == 2
        assert "which ohmesh did not write" in capsys.readouterr().err
    assert [path for path in (tmp_path / "out").rglob("*") if path.is_file()] == [
        tmp_path / "out" / name
    ]


def test_a_file_that_the_user_puts_in_the_place_of_ohmesh_s_is_the_user_s(tmp_path, capsys):
    out = tmp_path / "out"
    assert call("run", "ring:3", *algorithm(tmp_path, SUMMING), *SIM, "--out", out) == 0
    put(out / "records.csv")
    (out / "result.json").write_bytes((out / "result.json").read_bytes()[:20])  # only damaged
    assert call("run", "ring:3", *SIM, "--out", out, "--force") == 0
    put(out / "edges.csv", "u,v\na,b\n")
    assert call("run", "ring:3", *SIM, "--out", out, "--force") == 2
    assert (out / "records.csv").read_text() == "precious"
    assert (out / "edges.csv").read_text() == "u,v\na,b\n"
    assert call("run", "ring:3", *SIM, "--out", out / "b", "--graphml", out / "b/result.json") == 2
    assert "one of the run's own files" in capsys.readouterr().err


def test_a_timeout_with_records_and_no_answer_replaces_no_answer(tmp_path):
    async def main(node, rounds):
        for k in range(rounds):
            node.record(k=k)
            await node.swap(k)
        await node.settled(0, done=True)

    for rounds, timeout in ((2, None), (10**9, 0.1)):
        given = {"parameters": {"rounds": rounds}, "timeout": timeout, "force": True}
        ohmesh.run("path:2", main, backend="sim", out=tmp_path / "run", **given)
        ohmesh.compare("path:2", [{}], algorithm=main, seeds=1, out=tmp_path / "study", **given)
    assert ohmesh.load_result(tmp_path / "run").outputs[0] == {"done": True}
    assert ohmesh.load_result(tmp_path / "run/unfinished").status == "timeout"
    assert rows(tmp_path / "study/runs.csv")[0]["status"] == "converged"
    assert rows(tmp_path / "study/unfinished/runs.csv")[0]["status"] == "timeout"


def test_a_log_that_the_user_adds_after_a_run_is_not_taken_for_that_run_s(tmp_path):
    assert call("run", "ring:3", *SIM, "--out", tmp_path) == 0
    put(tmp_path / "logs/node-2.log")
    assert call("down", tmp_path) == call("run", "path:2", *SIM, "--out", tmp_path, "--force") == 0
    assert call("run", "ring:3", "--out", tmp_path, "--force") == 2
    assert (tmp_path / "logs/node-2.log").read_text() == "precious"


def test_a_file_that_the_user_makes_meanwhile_is_kept_and_the_rest_is_saved(tmp_path):
    with ohmesh.Cluster("ring:3", backend="sim", out=tmp_path) as cluster:
        put(tmp_path / "edges.csv")
        with pytest.raises(ohmesh.ClusterError, match=r"edges\.csv was not saved") as caught:
            cluster.result()
        assert caught.value.result.between(0, 1) == pytest.approx(2 / 3)
        cluster.down(force=True)
    assert (tmp_path / "edges.csv").read_text() == "precious"
    assert ohmesh.load_result(tmp_path).status == "converged"


def test_a_list_of_files_cannot_reach_outside_its_folder(tmp_path):
    put(tmp_path / "thesis.tex")
    ohmesh.resistances("ring:3", backend="sim", out=tmp_path / "out")
    listed = json.loads((path := tmp_path / "out/.cluster/saved.json").read_text())
    path.write_text(json.dumps(listed | {"files": [*listed["files"], "../thesis.tex"]}))
    ohmesh.resistances("ring:4", backend="sim", out=tmp_path / "out", force=True)
    assert (tmp_path / "thesis.tex").exists()


@pytest.mark.parametrize("name", ["run", "comparison"])
def test_what_an_earlier_release_saved_gives_way_to_force_without_its_private_part(name, tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/format-1" / name, tmp_path / "out")
    shutil.rmtree(out / ".cluster", ignore_errors=True)
    words = ("run", "ring:3", *SIM) if name == "run" else ("compare", "ring:3", "--try", "")
    assert call(*words, "--out", out) == call(*words, "--out", out, "--resume") == 2
    assert call(*words, "--out", out, "--force") == 0
    assert not (out / "values.csv").exists()


def test_a_run_and_a_comparison_do_not_share_a_folder(tmp_path, capsys):
    run, compare = ("run", "ring:3", *SIM), ("compare", "ring:3", "--try", "", "--seeds", 1)
    for name, first, second in (("a", run, compare), ("b", compare, run)):
        assert call(*first, "--out", tmp_path / name) == 0
        before = files_in(tmp_path / name)
        assert call(*second, "--out", tmp_path / name, "--force") == 2
        assert files_in(tmp_path / name) == before
    with ohmesh.Cluster("ring:3", backend="sim", out=tmp_path / "c"):
        assert call(*compare, "--out", tmp_path / "c") == 2
    assert "is using" in capsys.readouterr().err


def test_a_failed_run_goes_beside_the_answer_that_it_was_to_replace(tmp_path, capsys):
    run = ("run", "ring:3", *algorithm(tmp_path, SUMMING), *SIM, "--out", out := tmp_path / "out")
    assert call(*run) == 0
    before = {name: text for name, text in files_in(out).items() if "/" not in name}
    for _ in range(2):
        assert call(*run, "--force", "--set", "fail=true") == 1
    assert (out / "logs/node-0.earlier").read_text() == "at 0\n"
    assert "still has the earlier result" in capsys.readouterr().err
    assert before.items() <= files_in(out).items()
    failed = ohmesh.load_result(out / "unfinished")
    assert (failed.status, len(failed.records)) == ("failed", 3)
    assert call(*run, "--force") == 0 and not (out / "unfinished").exists()


def test_an_answer_outlives_its_nodes_and_a_killed_run_that_was_to_replace_it(tmp_path):
    command("up", "ring:3", "--out", out := tmp_path / "out")
    try:
        command("result", out)
        before = {name: text for name, text in files_in(out).items() if "/" not in name}
        for node in json.loads(command("status", out, "--json").stdout)["nodes"]:
            os.kill(node["pid"], signal.SIGKILL)
        assert "still has the earlier result" in command("result", out, expect=1).stderr
    finally:
        command("down", out)
    assert "Converged" in command("result", out).stdout
    again = [OHMESH, "run", "ring:4", *algorithm(tmp_path, ENDLESS), "--out", out, "--force"]
    with subprocess.Popen(again, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: rows(out / "unfinished/records.csv"), "rows are saved")
        process.kill()
    command("result", out, expect=1)
    command("down", out)
    assert {name: text for name, text in files_in(out).items() if "/" not in name} == before


def test_a_save_that_is_cut_short_at_any_step_is_all_or_nothing(tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    def counting(step):
        def counted(*arguments):
            if not next(steps):
                raise Killed
            return step(*arguments)

        return counted

    sizes = []
    for allowed in range(14):
        ohmesh.gossip("ring:3", backend="sim", out=(out := tmp_path / str(allowed)))
        steps = iter(range(allowed, -99, -1))
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(own_files, "replace_file", counting(own_files.replace_file))
            patch.setattr(own_files, "_write", counting(own_files._write))
            ohmesh.resistances("ring:4", backend="sim", out=out, force=True)
            raise Killed
        result = ohmesh.load_result(out)
        sizes.append(n := len(result.nodes))
        assert result.pinv.shape == (n, n) and len(rows(out / "edges.csv")) == n
        assert (out / "values.csv").exists() == (n == 3)
    assert sizes == sorted(sizes) and sizes[0] == 3 and sizes[-1] == 4


def test_an_interrupted_run_does_not_replace_one_that_got_further(tmp_path):
    async def main(node, error):
        while True:
            await node.settled(error)

    for error, kept in ((0.5, 0.5), (0.7, 0.5), (0.1, 0.1)):
        given = {"algorithm": main, "parameters": {"error": error}, "force": True}
        with ohmesh.Cluster("path:2", backend="sim", out=tmp_path, **given) as cluster:
            advance(cluster._operator.runtime.network, 0.1)
        assert ohmesh.load_result(tmp_path).error == kept


def test_down_does_not_end_a_simulation_that_it_cannot_save(tmp_path, capsys):
    with ohmesh.Cluster("ring:3", backend="sim", out=tmp_path) as cluster:
        assert call("down", tmp_path) == 1 and "Ctrl-C" in capsys.readouterr().err
        cluster.pause(0)
        assert cluster.result().nodes == ["1", "2"]
        cluster.pause(1)
        with pytest.warns(ohmesh.Notice, match="what only '0', '1' had is not saved"):
            cluster.down()
    assert ohmesh.load_result(tmp_path).nodes == ["2"]


def test_down_saves_what_the_nodes_have_finished(tmp_path):
    command("up", "ring:3", *algorithm(tmp_path, SUMMING), "--out", out := tmp_path / "out")
    try:
        wait_until(lambda: command("status", out).stdout.count("converged") == 3, "they are done")
    finally:
        assert "with the status converged" in command("down", out).stdout
    result = ohmesh.load_result(out)
    assert result.outputs == {node: {"total": 3} for node in "012"} and len(result.records) == 3


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_a_cluster_saves_as_it_ends(backend, tmp_path):
    _, file = algorithm(tmp_path, ENDLESS)
    with ohmesh.Cluster("path:2", algorithm=file, backend=backend, out=tmp_path / "out") as cluster:
        earlier = cluster.result(timeout=0.1)
        if backend == "process":  # with no call of ours
            more = lambda: len(rows(tmp_path / "out/records.csv")) > len(earlier.records) + 4  # noqa: E731
            wait_until(more, "more rows are saved")
    result = ohmesh.load_result(tmp_path / "out")
    assert result.status == "interrupted" and result.outputs[0]["k"] >= earlier.outputs[0]["k"]
    own = [row["k"] for row in result.records if row["node"] == "0"]
    assert own == list(range(len(own))) and len(own) > result.outputs[0]["k"]


@pytest.mark.system
def test_rows_of_an_up_reach_the_disk_with_no_command_and_nothing_outlives_down(tmp_path):
    def collectors():
        every = psutil.process_iter(["cmdline"])
        return [p for p in every if str(tmp_path / "out") in (p.info["cmdline"] or ())]

    command("up", "path:2", *algorithm(tmp_path, ENDLESS), "--out", out := tmp_path / "out")
    try:
        wait_until(lambda: len(rows(out / "records.csv")) > 100, "rows are saved")
        assert len(collectors()) == 1
        command("result", out, "--timeout", 0.2, expect=3)
    finally:
        command("down", out)
    assert not collectors()
    for node in "01":
        own = [int(row["k"]) for row in rows(out / "records.csv") if row["node"] == node]
        assert own == list(range(len(own)))


@pytest.mark.system
def test_down_leaves_the_nodes_up_while_their_work_cannot_be_saved(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.call(["mount", "-t", "tmpfs", "-o", "size=600k", "tmpfs", disk]):
        pytest.skip("mounting a small disk needs root")

    def fill():
        with pytest.raises(OSError), (disk / "filler").open("ab", buffering=0) as file:
            while True:
                file.write(bytes(4096))

    up = ("up", "path:2", *algorithm(tmp_path, ENDLESS), "--out", out := disk / "out", "--force")
    try:
        command(*up)
        fill()
        said = command("down", out, expect=1).stderr
        assert "No space left" in said and "--force" in said
        assert command("status", out).stdout.count("running") == 2
        (disk / "filler").unlink()
        command("down", out)
        result = ohmesh.load_result(out)
        own = [row["k"] for row in result.records if row["node"] == "1"]
        assert own == list(range(len(own))) and len(own) > result.outputs[1]["k"]
        command(*up)
        fill()
        assert "was not saved" in command("down", out, "--force").stderr
        assert "running" not in command("status", out).stdout
    finally:
        subprocess.run([OHMESH, "down", out, "--force"], capture_output=True)
        subprocess.check_call(["umount", "--lazy", disk])


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_a_killed_run_keeps_its_rows_and_leaves_no_temporary_folder(backend, tmp_path):
    slow = ENDLESS.replace("await node.settled(1, k=k)", "__import__('time').sleep(0.05)")
    slow = slow.replace("node.sleep(0.01)", "node.sleep(1e-9)")  # time stands still
    words = [OHMESH, "run", "path:2", *algorithm(tmp_path, slow), "--backend", backend]
    with subprocess.Popen([*words, "--out", tmp_path / "out"]) as process:
        try:
            wait_until(lambda: len(rows(tmp_path / "out/records.csv")) > 20, "rows are saved")
        finally:
            process.kill()
    if backend == "process":
        (temporary := tmp_path / "t").mkdir()
        with subprocess.Popen(words, env=os.environ | {"TMPDIR": str(temporary)}) as process:
            wait_until(lambda: list(temporary.glob("*/logs/node-1.log")), "the nodes run")
            process.kill()
        wait_until(lambda: not list(temporary.iterdir()), "the folder is gone")


@pytest.mark.system
@pytest.mark.parametrize("name", SCENES)
def test_sigkill_at_a_few_moments(name, tmp_path):
    assert len(list(trial(name, 3, tmp_path))) == 3


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("name", SCENES)
def test_sigkill_at_fifty_moments(name, tmp_path):
    assert len(list(trial(name, 50, tmp_path, seed=1))) == 50
