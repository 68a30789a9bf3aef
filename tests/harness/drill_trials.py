"""How well a drill finds planted bugs, and whether it raises false alarms.

python tests/harness/drill_trials.py bugs      # each with ten seeds
python tests/harness/drill_trials.py alarms    # 1,000 runs of each job and example; or name some
"""

import re
import runpy
import shlex
import sys
import time

import ohmesh
from planted_bugs import BUGS, RIGHT
from truth import ROOT

TABLES = ROOT / "topologies/examples"
LEARNING = ROOT / "examples/learning"
TRAININGS = {"sgd": {"rounds": 30}, "choco": {"rounds": 30}, "async_sgd": {"seconds": 0.3}}
JOBS = {
    "resistances": ("ring:6", {}),
    "sketch": ("ring:6", {"sketch": 4}),
    "solve": ("ring:6", {"job": "solve", "pairs": [(0, 3)]}),
    "gossip": ("ring:6", {"job": "gossip"}),
    "optimize": (
        "barbell:3",
        {"data": TABLES / "houses.csv", "target": "price", "intercept": True},
    ),
}


def example(path):
    """The graph and the options of the command in an example's docstring."""
    graph, *words = shlex.split(re.search(r"^ohmesh \w+ (.*)", path.read_text(), re.M)[1])
    return graph, {
        flag[2:]: ROOT / file for flag, file in zip(words[::2], words[1::2], strict=True)
    }


SOUND = JOBS | {path.stem: example(path) for path in sorted((ROOT / "examples").glob("*.py"))}
SOUND |= {main.__name__: ("ring:6", {"algorithm": main}) for main in RIGHT}


def training(name):
    """Its weights differ with the seed, so a check takes the place of the comparison."""
    data, test = runpy.run_path(LEARNING / "digits.py")["split"](nodes=6)
    accuracy = runpy.run_path(LEARNING / "network.py")["accuracy"]

    def check(result):
        assert list(result.outputs) == result.nodes
        errors = [1 - accuracy(own["weights"], *test) for own in result.outputs.values()]
        assert not errors or abs(result.error - max(errors)) < 0.01

    given = {"parameters": {"test": test, **TRAININGS[name]}, "data": data, "check": check}
    return "ring:6", {"algorithm": LEARNING / f"{name}.py", **given}


def finds(bug, seed):
    """Drill a bug, check what is said of it, and return the drill."""
    drill = ohmesh.drill("ring:6", algorithm=bug, runs=200, seed=seed)
    assert drill.status == "failed", f"{bug.__name__}, seed {seed}: {drill}"
    assert 1 <= len(drill.failure["faults"]) <= 2, drill
    assert BUGS[bug] in drill.failure["reason"], drill
    assert not any("did not fail again" in notice for notice in drill.notices), drill
    return drill


def main(what, *names):
    failed, bugs = False, {bug.__name__: bug for bug in BUGS}
    for name in names or (bugs if what == "bugs" else [*SOUND, *TRAININGS]):
        began = time.monotonic()
        if what == "bugs":
            drills = [finds(bugs[name], seed) for seed in range(10)]
            sizes = [len(drill.failure["faults"]) for drill in drills]
            said = f"found in runs {[drill.runs for drill in drills]}, shrunk to {sizes}"
        else:
            graph, options = training(name) if name in TRAININGS else SOUND[name]
            said = ohmesh.drill(graph, runs=1000, **options)
            failed |= said.status != "passed" or said.mid_run < 800
        print(f"{name} ({time.monotonic() - began:.0f} s): {said}", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
