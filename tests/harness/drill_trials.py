"""How well a drill finds planted bugs, and whether it raises false alarms.

python tests/harness/drill_trials.py bugs      # each must be found at every scale
python tests/harness/drill_trials.py alarms    # 1,000 runs of each job, example and right algorithm

Names after either word choose some. `--runs` is for the alarms, and `--seeds` for the bugs.
"""

import argparse
import inspect
import os
import re
import runpy
import shlex
import sys
import warnings
from unittest.mock import patch

import ohmesh
from ohmesh.launcher.drills.shrinking import Shrinker
from planted_bugs import BUGS, JUDGED, RIGHT, UNFINISHED
from scaled_algorithms import RANDOM, SCALED, SCALES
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
SOUND |= {
    main.__name__: ("ring:6", {"algorithm": main, "outputs": JUDGED.get(main)}) for main in RIGHT
}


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


def at_scale(main, scale, bug=False, **options):
    """Drill an algorithm, with those of `scale` and `bug` that it takes. A failure is not
    shrunk, which would cost more than finding it."""
    takes = inspect.signature(main).parameters
    parameters = {name: x for name, x in {"scale": scale, "bug": bug}.items() if name in takes}
    with patch.object(Shrinker, "shrink"):
        return ohmesh.drill("ring:6", algorithm=main, parameters=parameters, **options)


def scales_of(main):
    return SCALES if "scale" in inspect.signature(main).parameters else [1.0]


def try_bug(main, seeds):
    """Yields whether each drill has come out as it should, and what there is to say of it."""
    for scale in scales_of(main):
        drills = [at_scale(main, scale, True, seed=seed) for seed in range(seeds)]
        missed = [drill for drill in drills if not (drill.failure and drill.failure["faults"])]
        found = f"found in runs {[drill.runs for drill in drills]}"
        yield not missed, f"at {scale:g}, {missed[0] if missed else found}"


def try_unfinished(main):
    for scale in SCALES:
        drill = at_scale(main, scale, runs=20)
        yield drill.status in ("failed", "inconclusive"), f"at {scale:g}, {drill!r}"


def try_sound(name, runs):
    graph, options = training(name) if name in TRAININGS else SOUND[name]
    drill = ohmesh.drill(graph, runs=runs, **options)
    yield drill.status == "passed" and drill.mid_run >= 0.8 * runs, str(drill)


def try_scaled(main, runs):
    """The runs are shared among the scales, and each scale draws other faults."""
    for k, scale in enumerate(SCALES):
        options = {"runs": -(-runs // len(SCALES)), "seed": 1000 * k, "outputs": JUDGED.get(main)}
        drill = at_scale(main, scale, **options)
        expected = "inconclusive" if main in RANDOM else "passed"
        yield drill.status == expected, f"at {scale:g}, {drill}"


def trials(given):
    """Each trial's name, and the generator that makes it."""
    if given.what == "bugs":
        return [
            *((main.__name__, try_bug(main, given.seeds)) for main in [*BUGS, *SCALED]),
            *((main.__name__, try_unfinished(main)) for main in UNFINISHED),
        ]
    scaled = [main for main in [*RIGHT, *SCALED] if scales_of(main) == SCALES]
    return [
        *((name, try_sound(name, given.runs)) for name in [*SOUND, *TRAININGS]),
        *((main.__name__, try_scaled(main, given.runs)) for main in scaled),
    ]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["bugs", "alarms"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=1)
    warnings.simplefilter("ignore", ohmesh.Notice)
    given, wrong = parser.parse_intermixed_args(), 0
    for name, trial in trials(given):
        began = sum(os.times()[:4])
        for is_right, said in trial if name in given.names or not given.names else ():
            took, began = sum(os.times()[:4]) - began, sum(os.times()[:4])
            print(
                f"{'ok' if is_right else 'WRONG'} {name} ({took:.0f} s of CPU): {said}", flush=True
            )
            wrong += not is_right
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
