"""Drills, through the command and from Python, with real worker processes."""

import inspect
import json
import os
import re
import shlex
import signal
import subprocess
from itertools import pairwise

import ohmesh as package
import planted_bugs
import psutil
import pytest
from drill_trials import SOUND, finds
from ohmesh import ClusterError, InputError, load_result
from ohmesh.launcher.drills import search
from planted_bugs import BUGS
from truth import OHMESH, ROOT, ohmesh, wait_until

IN_CI = {
    planted_bugs.rounds_out_of_step,
    planted_bugs.trusts_the_first_leader,
    planted_bugs.forgets_at_a_restart,
    planted_bugs.stale_weight,
    planted_bugs.meets_a_stranger,
    planted_bugs.narrow_window,
    planted_bugs.breaks_in_mid_recovery,
    planted_bugs.keeps_a_late_stamp,
}
"""The bugs that need faults of a certain kind or timing, and that no other test here finds."""
MARKS = {"resistances": (), "random_leader": ()} | dict.fromkeys(
    ("kaczmarz", "gradient_tracking", "resistance_gossip", "optimize"), pytest.mark.slow
)


@pytest.fixture
def file_of(tmp_path, monkeypatch):
    """Writes one of the planted algorithms as a file, in the working folder."""
    monkeypatch.chdir(tmp_path)

    def write(function):
        source = inspect.getsource(function).replace(f"def {function.__name__}(", "def main(")
        (tmp_path / "mine.py").write_text(f"{source}\n\n{inspect.getsource(planted_bugs.spread)}")
        return "mine.py"

    return write


def replay(failure, expect=0):
    _, *words = shlex.split(failure["replay"])
    return json.loads(ohmesh(*words, "--json", expect=expect).stdout)


@pytest.mark.parametrize(
    "bug",
    [pytest.param(b, marks=pytest.mark.system if b in IN_CI else pytest.mark.slow) for b in BUGS],
    ids=lambda bug: bug.__name__,
)
def test_a_planted_bug_is_found_and_shrunk(bug):
    finds(bug, seed=0)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, pytest.mark.system)) for name in SOUND]
)
def test_what_is_right_passes(name):
    graph, options = SOUND[name]
    drill = package.drill(graph, runs=20, **options)
    drill.assert_passed()
    assert drill and (drill.runs, drill.failure) == (20, None) and drill.mid_run >= 16
    assert "could not be judged" not in str(drill)


def test_the_finding_replays_and_is_saved_with_its_report(file_of, tmp_path):
    drill = ("drill", "ring:6", "--algorithm", file_of(planted_bugs.loses_mass), "--actions")
    done = ohmesh(*drill, "unlink", "--runs", 200, "--out", "found it", "--json", expect=1)
    outcome, folder = json.loads(done.stdout), tmp_path / "found it"
    failure = outcome["failure"]
    assert outcome["status"] == "failed" and 1 <= outcome["mid_run"] <= outcome["runs"]
    assert (folder / "faults.txt").read_text().splitlines() == failure["faults"]
    assert "<svg" in (folder / "report.html").read_text()
    again = replay(failure)
    assert again["outputs"] == load_result(folder).outputs and again["seed"] == failure["seed"]
    for members in again["components"]:  # an independent truth: each keeps its own mass
        kept = sum(again["outputs"][node]["x"] for node in members) - sum(map(float, members))
        if abs(kept) > 1e-6:
            break
    else:
        pytest.fail("the replay has lost no mass")
    assert "already holds" in ohmesh(*drill, "unlink", "--out", "found it", expect=2).stderr


@pytest.mark.parametrize("saving", [(), ("--out", "found")])
def test_the_printed_replay_names_ids_with_invisible_characters(file_of, tmp_path, saving):
    ids = ["a", middle := "\u200ba\xa0\nb\ufeff", "a\xa0\nb"]  # the last looks like the middle
    edges = [{"source": u, "target": v} for u, v in pairwise(ids)]
    (tmp_path / "g.json").write_text(
        json.dumps({"nodes": [{"id": v} for v in ids], "edges": edges})
    )
    drill = ("drill", "g.json", "--algorithm", file_of(planted_bugs.cannot_be_alone), *saving)
    said = ohmesh(*drill, "--actions", "kill", expect=1).stdout
    (line,) = (line for line in said.splitlines() if "ohmesh run" in line)
    again = replay({"replay": line}, expect=1)
    assert line.isprintable() and again["status"] == "failed"
    assert again["lost_nodes"] == [middle]


def test_the_finding_does_not_depend_on_the_cores(monkeypatch):
    outcomes = []
    for cores in ({0}, {0, 1, 2}):
        monkeypatch.setattr(search, "usable_cores", lambda cores=cores: cores)
        outcomes.append(package.drill("ring:6", algorithm=planted_bugs.never_grows).to_json())
    assert outcomes[0] == outcomes[1] and '"failed"' in outcomes[0]


def test_a_failure_tells_its_whole_story_to_pytest():
    drill = package.drill("ring:6", algorithm=planted_bugs.stale_count, actions=["kill"])
    with pytest.raises(AssertionError) as raised:
        drill.assert_passed()
    (fault,) = drill.failure["faults"]
    assert not drill and fault.split()[1] == "kill" and len(fault.split()) == 3
    assert fault in str(raised.value) and "in an undisturbed run" in str(raised.value)
    scope = {"ohmesh": package, "stale_count": planted_bugs.stale_count}
    result = eval(drill.failure["replay"], scope)
    mean = sum(map(int, result.nodes)) / 5
    assert result.outputs[result.nodes[0]]["mean"] == pytest.approx(mean * 5 / 6)


def test_a_check_takes_the_place_of_the_comparison(file_of, tmp_path):
    (tmp_path / "count.py").write_text(
        "def check(result):\n    print('looking')\n    assert len(result.nodes) > 4, 'too few'\n"
    )
    drill = ("drill", "ring:6", "--algorithm", file_of(planted_bugs.stale_count), "--json")
    failure = json.loads(ohmesh(*drill, "--check", "count.py", expect=1).stdout)["failure"]
    assert "AssertionError: too few, at count.py, line 3" in failure["reason"]
    assert len(replay(failure)["nodes"]) <= 4
    assert package.drill("ring:6", lambda result: None, algorithm="mine.py", runs=10)


@pytest.mark.parametrize(
    ("check", "said"),
    [
        (lambda result: result.status != "converged", "returned False"),
        (lambda _: pytest.fail("no"), "Failed: no"),
    ],
)
def test_a_check_that_fails_without_faults_blames_none(check, said):
    drill = package.drill("path:2", check)
    assert (drill.runs, drill.failure["faults"]) == (0, [])
    assert said in drill.failure["reason"] and "no fault at all" in str(drill)


def test_a_failure_counts_whatever_the_check_says():
    drill = package.drill("ring:4", lambda result: None, algorithm=planted_bugs.cannot_be_alone)
    assert "ValueError" in drill.failure["reason"]


def test_an_algorithm_that_is_too_random_is_told_so():
    async def main(node):
        await node.settled(0, x=await node.sum(node.random.random()))

    for within in (None, 0.001):
        drill = package.drill("ring:6", algorithm=main, within=within, runs=1)
        assert drill.status == "inconclusive" and "'x' cannot be judged" in str(drill)
    assert package.drill("ring:6", algorithm=main, within=6, runs=10)


def test_outputs_far_below_the_tolerance_are_judged():
    async def main(node):
        n = node.memory.setdefault("n", node.n)  # wrong, once a node is lost
        for _ in range(5):
            total = await node.sum(1e-9)
        await node.settled(0, mean=total / n)

    assert "mean is" in package.drill("ring:4", algorithm=main).failure["reason"]


def test_an_infinite_output_is_not_just_called_none():
    async def main(node):
        is_first = node.memory.setdefault("n", node.n) == await node.sum(1)
        await node.settled(0, d=1.0 if is_first else float("inf"))

    assert "d is inf, but 1 " in package.drill("ring:4", algorithm=main).failure["reason"]


def test_whole_numbers_beyond_a_float_s_digits_are_compared_exactly():
    async def main(node):
        await node.settled(0, checksum=[2**60 + node.memory.get("again", 0)])
        node.memory["again"] = 1

    drill = package.drill("ring:4", algorithm=main, runs=10)
    assert f"checksum[0] is {2**60 + 1}, but {2**60}" in drill.failure["reason"]


def test_a_pass_says_how_closely_it_has_compared():
    async def main(node):
        await node.settled(0, state=[1e3 + node.random.random(), node.n], n=node.n, parent=None)

    drill = package.drill("ring:4", algorithm=main, runs=2)
    assert drill and re.search(
        r"'state' to about \de\+00, 'n' exactly, 'parent' exactly", str(drill)
    )


def test_an_output_that_is_random_on_the_graph_that_was_left_is_no_pass():
    async def main(node):
        noise = node.random.random() * (await node.max(len(node.neighbours) < 2))
        await node.settled(0, small=100 + noise, large=noise)

    drill = package.drill("ring:4", algorithm=main, runs=3, actions="unlink")
    assert drill.status == "inconclusive" and re.search(r"'small' to about \de-01", str(drill))
    assert re.match("'large' cannot be judged, .*: on .* with another seed", drill.notices[0])


def test_an_inconclusive_drill_names_the_output_and_the_ways_on(file_of):
    drill = ("drill", "ring:4", "--algorithm", file_of(planted_bugs.random_leader), "--runs", 2)
    done = ohmesh(*drill, "--json", expect=2)
    outcome = json.loads(done.stdout)
    assert (outcome["status"], outcome["runs"], outcome["failure"]) == ("inconclusive", 2, None)
    assert "'leader' cannot be judged" in done.stderr and "('n') with --outputs" in done.stderr
    assert "Compared: 'n' exactly." in ohmesh(*drill, "--outputs", "n").stdout


def test_no_outputs_are_no_pass():
    async def main(node):
        await node.settled(0)

    drill = package.drill("path:2", algorithm=main, runs=1)
    with pytest.raises(AssertionError, match=r"(?s)^Inconclusive.*it gives no outputs"):
        drill.assert_passed()
    assert not drill


def test_a_failure_that_cannot_be_saved_is_still_told(monkeypatch, tmp_path):
    def no_room(folder):
        raise ClusterError(f"cannot write {folder}: No space left on device")

    monkeypatch.setattr(search, "save_report", no_room)
    options = {"algorithm": planted_bugs.stale_count, "actions": "kill"}
    drill = package.drill("path:3", out=tmp_path / "found", **options)
    assert "mean is" in drill.failure["reason"] and "is saved in" not in str(drill)
    assert re.match("(?s)Failed in run .*could not be saved: .*No space left", str(drill))


def test_a_failure_is_printed_when_no_file_can_grow(file_of):
    """A limit on the size of files stands for a full disk. Only the report is larger than it."""
    resource = pytest.importorskip("resource")
    command = [OHMESH, "drill", "path:3", "--algorithm", file_of(planted_bugs.stale_count)]
    done = subprocess.run(
        [*command, "--actions", "kill", "--out", "found"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and done.stdout.startswith("Failed in run"), done.stderr
    assert "--fault " in done.stdout and "could not be saved: cannot write" in done.stdout


def test_within_decides_what_is_near():
    options = {"algorithm": planted_bugs.stale_count, "actions": "kill", "runs": 10}
    assert package.drill("ring:6", within=10, **options)
    assert "0.01 is allowed" in package.drill("ring:6", within=0.01, **options).failure["reason"]


@pytest.mark.system
def test_a_loop_with_no_await_and_a_crash_are_found(file_of):
    async def exits(node):
        import os

        if node.n < 3:
            os._exit(7)
        await node.settled(0, n=node.n)

    drill = package.drill("path:3", algorithm=exits, actions="kill")
    assert "status 7" in drill.failure["reason"] and len(drill.failure["faults"]) == 1
    spins = file_of(planted_bugs.spins_when_alone)
    drill = package.drill("path:2", algorithm=spins, actions="kill", out="found", runs=1)
    assert "mine.py, line" in drill.failure["reason"] and "`await`" in drill.failure["reason"]
    assert os.listdir("found/").count("faults.txt") and "report" not in str(drill)


@pytest.mark.system
def test_a_run_that_does_not_end_replays_with_a_timeout(file_of):
    drill = ("drill", "path:3", "--algorithm", file_of(planted_bugs.waits_for_the_dead), "--json")
    assert replay(json.loads(ohmesh(*drill, expect=1).stdout)["failure"], 3)["status"] == "timeout"


def test_rows_that_leave_no_optimum_are_no_false_alarm():
    """Either node's rows alone can be told apart without an error, so no model fits them best."""
    data = {"node": [0, 0, 1, 1], "x": [1, -1, 2, -2], "y": [1, 0, 0, 1]}
    drill = package.drill("path:2", data=data, target="y", loss="logistic", actions="kill", runs=3)
    assert drill.status == "inconclusive" and "3 runs could not be judged" in str(drill)


@pytest.mark.system
def test_real_processes(file_of):
    drill = ("drill", "ring:4", "--backend", "process", "--actions", "kill", "--runs", 6)
    assert "Passed: 6 runs" in ohmesh(*drill).stdout
    said = ohmesh(*drill, "--algorithm", file_of(planted_bugs.stale_count), expect=1).stdout
    assert "mean is" in said and "a replay may differ" in said and "--backend process" in said


@pytest.mark.system
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_drill_says_what_it_covered_and_leaves_nothing(tmp_path, number):
    command = [OHMESH, "drill", "ring:6", "--runs", "100000", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes) as drill:
        while "runs passed" not in drill.stderr.readline():
            assert drill.poll() is None
        workers = drill.children()
        drill.send_signal(number)
        out, err = drill.communicate()
    wait_until(
        lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), "they end"
    )
    assert workers and not list(tmp_path.iterdir())
    if number == signal.SIGINT:
        outcome = json.loads(out)
        assert (drill.returncode, outcome["status"]) == (130, "interrupted")
        assert f"Interrupted after {outcome['runs']:,} runs" in err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"runs": 0}, "runs must be a whole number above 0"),
        ({"actions": "kill,crash"}, "crash"),
        ({"actions": "resume"}, "only undoes pause"),
        ({"within": -1}, "must be a number, 0 or more"),
        ({"check": lambda result: [False]}, "neither yes nor no"),
        ({"check": lambda result: 0}, "neither yes nor no"),
        ({"check": lambda result: {"wrong": 3}}, "neither yes nor no"),
        ({"within": 1, "check": print}, "leave out `within`"),
        ({"outputs": "x", "check": print}, "leave out `outputs`"),
        ({"outputs": []}, "needs the names"),
        ({"outputs": ["resistance", "x"]}, "has 'x', which .* outputs are: 'resistance'"),
        ({"check": "no-such.py"}, "is no file"),
        ({"check": ROOT / "examples/push_sum.py"}, "has no check"),
        ({"check": planted_bugs.spread}, "plain `def check"),
        ({"faults": ["1 kill 0"]}, "draws its own faults"),
        ({"rnus": 5}, "rnus is not an option"),
    ],
)
def test_bad_options_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        package.drill("path:2", **options)


def test_chaos_says_when_it_has_missed_the_work():
    def notices(**options):
        return " ".join(package.resistances("ring:4", backend="sim", **options).notices)

    assert "`ohmesh drill`" in notices(chaos=3, rate="max")
    assert "drill" not in notices(chaos=3, rate=1)
    assert "drill" not in notices(faults=["5 kill 0"], rate="max")
