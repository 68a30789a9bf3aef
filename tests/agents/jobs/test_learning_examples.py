"""The examples that train a network on the digits."""

import runpy

import numpy as np
import ohmesh
import pytest
from truth import ROOT

FOLDER = ROOT / "examples/learning"


@pytest.fixture(scope="module")
def train():
    data, test = runpy.run_path(FOLDER / "digits.py")["split"]()

    def run(name, backend, **parameters):
        given = {"test": test, **parameters}
        result = ohmesh.run("ring:8", FOLDER / f"{name}.py", given, data=data, backend=backend)
        assert result.status == "finished", result.reason
        for own in result.outputs.values():  # worked out here, apart from the example's own code
            w1, b1, w2, b2 = np.split(own["weights"], [2048, 2080, 2400])
            hidden = np.maximum(test[0].reshape(-1, 64) @ w1.reshape(64, 32) + b1, 0)
            assert np.mean((hidden @ w2.reshape(32, 10) + b2).argmax(axis=1) == test[1]) >= 0.9
        return result

    return run


def bytes_to_90_percent(result):
    rounds = {}
    for row in result.records:
        rounds.setdefault(row["round"], []).append((row["accuracy"], row["bytes_sent"]))
    means = (np.mean(rows, axis=0) for rows in rounds.values())
    return next(sent for accuracy, sent in means if accuracy >= 0.9)


def test_each_fits_one_screen():
    assert all(len(path.read_text().splitlines()) <= 40 for path in FOLDER.glob("*.py"))


def test_the_gradient_is_that_of_the_cross_entropy():
    network, random = runpy.run_path(FOLDER / "network.py"), np.random.default_rng(0)
    data = {"X": random.random((16, 8, 8)), "y": random.integers(10, size=16)}
    x, step = network["start"](random).astype(float), 1e-6 * random.standard_normal(2410)

    def loss(weights):
        scores = network["forward"](weights, data["X"])[1]
        return np.mean(np.log(np.exp(scores).sum(axis=1)) - scores[range(16), data["y"]])

    slope = network["gradient"](x, data, random) @ step
    assert loss(x + step) - loss(x - step) == pytest.approx(2 * slope, rel=1e-5)


@pytest.mark.system
def test_sgd_and_choco_learn_with_the_same_bits_everywhere_and_choco_sends_far_less(train):
    needed = {}
    for name in "sgd", "choco":
        real, simulated = (train(name, backend, step_s=0) for backend in ("process", "sim"))
        assert real.outputs == simulated.outputs and not real.timing_dependent
        for one, other in zip(real.records, simulated.records, strict=True):
            assert one | {"seconds": 0} == other | {"seconds": 0}
        needed[name] = bytes_to_90_percent(real)
    assert needed["choco"] <= needed["sgd"] / 4


@pytest.mark.system
@pytest.mark.parametrize("backend", ["sim", "process"])
def test_asynchronous_sgd_learns_beside_a_straggler(train, backend):
    result = train("async_sgd", backend, straggler="3")
    steps = {row["node"]: row["round"] for row in result.records}
    assert result.timing_dependent and steps["3"] < steps["0"] / 2
