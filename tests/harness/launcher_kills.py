"""SIGKILL to `run`, `compare`, `result` and `down` at random moments. The folder must stay readable
and no poorer, and the command must be able to go on.

python tests/harness/launcher_kills.py 50    # moments for each; or also name some commands
"""

import csv
import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

from ohmesh import Notice, load_result
from ohmesh.launcher.model.crowding import usable_cores
from truth import OHMESH, ohmesh

ROUNDS, SEEDS = 1500, 12
ALGORITHM = """
import time
async def main(node, rounds=1500, scale=1, log=""):
    if log and node.id == "0":
        with open(log, "a") as file:
            file.write(f"{scale} {node.seed}\\n")
    for k in range(rounds):
        await node.swap(k)
        node.record(k=k, x=scale * k)
        time.sleep(0.0005)
    await node.settled(0, n=node.n, scale=scale)
"""


def rows(path):
    """Those of a CSV file, each of which must be whole."""
    with suppress(FileNotFoundError), path.open(newline="") as file:
        found = list(csv.DictReader(file))
        assert all(None not in row and None not in row.values() for row in found), path
        return found
    return []


def whole_result(folder):
    """The result, whose files must all be of one run."""
    result = load_result(folder)
    outputs = {row["node"]: int(row["n"]) for row in rows(folder / "outputs.csv")}
    assert outputs == {node: own["n"] for node, own in result.outputs.items()}
    assert len(rows(folder / "edges.csv")) == len(result.edges)
    assert len(rows(folder / "records.csv")) >= len(result.records)
    return result


class Scene:
    """One command in one folder. `words` prepares it, and `judge` follows the kill."""

    def __init__(self, home):
        self.out, self.log = home / "out", home / "log"
        (home / "a.py").write_text(ALGORITHM)
        self.algorithm = ("--algorithm", home / "a.py", "--out", self.out)

    def clean(self):
        if (self.out / ".cluster/cluster.json").exists():
            ohmesh("down", self.out, "--force")
        shutil.rmtree(self.out, ignore_errors=True)
        self.log.unlink(missing_ok=True)


class Run(Scene):
    """By turns in an empty folder and over an earlier answer, and on two back ends."""

    def words(self, turn):
        self.has_earlier = turn % 2
        self.command = (
            "run",
            "ring:3",
            *self.algorithm,
            "--backend",
            ["sim", "process"][turn % 4 // 2],
        )
        if self.has_earlier:
            ohmesh("run", "ring:4", *self.algorithm, "--set", "rounds=2", "--backend", "sim")
        return (*self.command, "--force")

    def judge(self):
        if self.has_earlier or (self.out / "result.json").exists():
            assert whole_result(self.out).status == "converged"
        is_earlier = self.has_earlier and len(load_result(self.out).nodes) == 4
        kept = rows(self.out / ("unfinished/records.csv" if is_earlier else "records.csv"))
        ohmesh(*self.command, "--resume", *["--force"][:is_earlier])
        result = whole_result(self.out)
        assert (result.status, len(result.nodes)) == ("converged", 3)
        assert len(result.records) >= 3 * ROUNDS and not (self.out / "unfinished").exists()
        now = [tuple(row.values()) for row in rows(self.out / "records.csv")]
        assert {tuple(row.values()) for row in kept} <= set(now)
        return "some rows" if kept else "no rows"


class Compare(Scene):
    expected = None

    def words(self, turn):
        tries = ("--try", "--set scale=1", "--try", "--set scale=2", "--seeds", SEEDS)
        own = ("--set", "rounds=40", "--set", f"log={self.log}")
        self.command = ("compare", "ring:3", *self.algorithm, *own, *tries, "--resume")
        return self.command

    def judge(self):
        begun = len(self.log.read_text().splitlines()) if self.log.exists() else 0
        kept = rows(self.out / "runs.csv")
        at_once = len(usable_cores())
        assert len(kept) >= begun - at_once  # all but those under way
        if kept:
            assert json.loads((self.out / "comparison.json").read_text())["trials"]
        assert len(rows(self.out / "records.csv")) >= 120 * len(kept)
        ohmesh(*self.command)
        made = Counter(self.log.read_text().splitlines())
        assert len(made) == 2 * SEEDS and made.total() <= 2 * SEEDS + at_once
        files = {path.name: path.read_bytes() for path in self.out.glob("[!.]*")}
        self.expected = self.expected or files  # the first is not killed
        assert files == self.expected
        return f"{made.total() - 2 * SEEDS} made again"


class Result(Scene):
    """After a saved answer, and a fault that calls for another."""

    name = "result"

    def words(self, turn):
        ohmesh("up", "ring:4", *self.algorithm, "--set", "rounds=50")
        ohmesh("result", self.out)
        ohmesh("kill", self.out, 3)
        if self.name == "down":
            ohmesh("status", self.out)
        return self.name, self.out

    def judge(self):
        kept = whole_result(self.out)
        assert kept.status == "converged" and len(kept.records) >= 200
        ohmesh(self.name, self.out)
        result = whole_result(self.out)
        assert result.status == "converged" and len(result.records) >= len(kept.records)
        counted = Counter((row["node"], row["epoch"], row["k"]) for row in result.records)
        assert max(counted.values()) == 1
        assert len(result.nodes) == 3 or (self.out / "unfinished/result.json").exists()
        return f"{len(kept.nodes)} nodes"


class Down(Result):
    name = "down"


SCENES = {"run": Run, "compare": Compare, "result": Result, "down": Down}


def await_saving(process, out, chance):
    """A save is too brief for a random moment to find it, so wait until one is under way."""
    marks = [out / ".cluster/staged", out / ".cluster/committed"][chance.randrange(2) :]
    time.sleep(0.3 * chance.random())
    while process.poll() is None and not any(mark.exists() for mark in marks):
        pass


def trial(name, moments, home, seed=0):
    """Yields what each kill has left. The first run is not killed, and says how long one takes."""
    scene, chance, lasts_s = SCENES[name](home), random.Random(seed), None
    for turn in range(moments + 1):
        try:
            words, began = scene.words(turn), time.monotonic()
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with subprocess.Popen([OHMESH, *map(str, words)], **quiet) as process:
                if turn and turn % 3 == 0:
                    await_saving(process, scene.out, chance)
                else:  # Python takes a while to load, so later moments are drawn more often
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(lasts_s and lasts_s * chance.random() ** 0.5)
                process.kill()
            if process.returncode == 0:
                lasts_s = time.monotonic() - began
            assert process.returncode in (0, -9)
            saving = any((scene.out / ".cluster" / v).exists() for v in ("staged", "committed"))
            left = scene.judge() + (", in a save" if saving else "")
            if turn:
                yield left if process.returncode else "it had ended"
        finally:
            scene.clean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", Notice)
    for command in sys.argv[2:] or SCENES:
        with tempfile.TemporaryDirectory() as folder:
            print(
                command, dict(Counter(trial(command, int(sys.argv[1]), Path(folder)))), flush=True
            )
