"""A `Result` that a user constructs, copies or edits."""

import copy
import json
import pickle
from math import inf

import matplotlib
import ohmesh
import pytest
from algorithms import EXAMPLES, HEIGHTS
from matplotlib import pyplot
from ohmesh import Result
from ohmesh.agents.protocol.events import Checkpoint
from ohmesh.launcher.cluster.keeping.saved_run import read_saved_run

matplotlib.use("agg")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A result, its fields, and the events of its events.jsonl."""
    out = tmp_path_factory.mktemp("run")
    result = ohmesh.gossip("ring:4", backend="sim", seed=1, out=out)
    return result, json.loads(result.to_json()), read_saved_run(out).events


def curves(result):
    figure = result.plot()
    pyplot.close(figure)
    return [list(line.get_ydata()) for line in figure.axes[0].lines if line.get_marker() == "."]


def test_the_constructor_gives_what_the_run_gave(run):
    result, fields, events = run
    made = Result(fields, None, None, events=events)
    assert made.history == result.history and made.values[0] == result.values[0]
    assert made._repr_html_() == result._repr_html_()


def test_the_constructor_takes_an_infinite_bound_and_needs_only_what_history_shows(run):
    event = Checkpoint(time=1, node="0", epoch=1, phase="gossip", n=4, tick=0, bound=inf)
    made = Result(run[1], None, None, events=[event])
    assert [row["error"] for row in made.history] == [inf]


def test_the_plot_is_of_the_history_as_the_user_has_left_it(run):
    result = copy.deepcopy(run[0])
    result.history = [row for row in result.history if row["phase"] == "gossip"][:2]
    assert curves(result) == [[row["error"] for row in result.history]]


def test_a_pickled_result_keeps_its_plot_and_its_table(run):
    result, again = run[0], pickle.loads(pickle.dumps(run[0]))
    assert curves(again) == curves(result) != []
    assert again._repr_html_() == result._repr_html_()


def test_a_constructed_result_of_an_algorithm_shows_its_outputs():
    result = ohmesh.run("ring:8", EXAMPLES / "push_sum.py", backend="sim", **HEIGHTS)
    made = Result(json.loads(result.to_json()), None, None)
    assert made.outputs[0] == result.outputs["0"]
    assert made._repr_html_() == result._repr_html_() and "push_sum.py" in made._repr_html_()
