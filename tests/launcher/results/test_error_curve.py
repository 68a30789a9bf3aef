"""The report, the live page, `Result.plot` and a comparison's plot draw the same lines."""

import json
from dataclasses import replace
from math import inf
from types import SimpleNamespace

import matplotlib
import ohmesh
import pytest
from matplotlib import pyplot
from ohmesh.agents.protocol.events import Checkpoint
from ohmesh.launcher.cluster.keeping.saved_run import read_saved_run
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.report.convergence import comparison_card, convergence_card
from ohmesh.launcher.results.error_curve import curve_of_events
from ohmesh.launcher.results.fields import fault_text, mark_label
from ohmesh.launcher.watch.charts import error_chart

matplotlib.use("agg")

GRAPH = "ring:8"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    ohmesh.resistances(GRAPH, backend="sim", out=out)
    return read_saved_run(out)


@pytest.fixture(scope="module")
def study():
    return json.loads(ohmesh.compare(GRAPH, [{}], seeds=1).to_json())


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def run_of(*errors, start=0, epoch=1, node="0", n=8, phase="resistances"):
    """The checkpoints of one component, a second apart."""
    whose = {"epoch": epoch, "node": node, "n": n, "phase": phase}
    return [
        Checkpoint(time=start + k, tick=k, sent=10 * k, checkpoint=k, bound=error, **whose)
        for k, error in enumerate(errors, 1)
    ]


def in_order(*runs):
    return sorted((event for run in runs for event in run), key=lambda event: event.time)


def result_of(saved, events):
    return ohmesh.Result(saved.stored, None, None, events=events)


def pages(saved, events, graph=GRAPH):
    """The report's chart and the live page's."""
    timeline = SimpleNamespace(events=events, began=0.0, recoveries=[])
    return [
        convergence_card(replace(saved, events=events), saved.job),
        error_chart(timeline, make_plan(graph, {}), saved.result["components"]),
    ]


def drawn(page):
    """The points of each line."""
    return [
        [tuple(map(float, point.split(","))) for point in line.get("points").split()]
        for line in page.iter("polyline")
    ]


def marked(figure):
    return [line for line in figure.axes[0].lines if line.get_marker() != "None"]


CASES = {
    "epochs": ([run_of(1, 0.1), run_of(1, 0.1, 0.01, start=5, epoch=2)], [2, 3]),
    "components": ([run_of(1, 0.1), run_of(1, 0.1, 0.01, start=0.5, node="4")], [2, 3]),
    "a whole restart": ([run_of(1, 0.1), run_of(1, 0.1, 0.01, start=5)], [2, 3]),
    "an exact answer": ([run_of(1, 0.1, 0)], [3]),
    "a negative error": ([run_of(1, 0.1, -1)], [3]),
    "unknown errors": ([run_of(None, 1, 0.1, inf), run_of(None, start=5, epoch=2)], [2]),
    "an idle lone node": ([run_of(1, 0.1), run_of(0, node="7", n=1)], [2]),
    "a lone node at work": ([run_of(1, 0.1), run_of(1, 0.1, 0, node="7", n=1)], [2, 3]),
    "only a lone node": ([run_of(0, n=1)], [1]),
}


@pytest.mark.parametrize(("runs", "lengths"), CASES.values(), ids=CASES)
def test_every_chart_has_the_same_lines(runs, lengths, saved, study):
    events = in_order(*runs)
    for page in pages(saved, events):
        assert list(map(len, drawn(page))) == lengths
    result, (trial,) = result_of(saved, events), study["trials"]
    whose = {"trial": trial["label"], "seed": trial["runs"][0]["seed"]}
    comparison = ohmesh.Comparison(study, [row | whose for row in result.history])
    for figure in result.plot(), comparison.plot():
        assert [len(line.get_xdata()) for line in marked(figure)] == lengths
        low, high = figure.axes[0].get_ylim()
        assert all(low <= y <= high for line in marked(figure) for y in line.get_ydata())


@pytest.mark.parametrize("case", ["epochs", "components", "a whole restart"])
def test_a_plot_by_names_breaks_at_the_same_places(case, saved, study):
    runs, lengths = CASES[case]
    result, (trial,) = result_of(saved, in_order(*runs)), study["trials"]
    rows = [row | {"trial": trial["label"], "seed": 0} for row in result.history]
    for each in result, ohmesh.Comparison(study, rows):
        assert [len(line.get_xdata()) for line in marked(each.plot("error"))] == lengths


def test_an_exact_answer_lies_below_the_tolerance(saved):
    events = run_of(1, 0.1, 0)
    for page in pages(saved, events):
        (level,) = page.iterfind(".//line[@class='tolerance']")
        assert drawn(page)[0][-1][1] > float(level.get("y1"))
    for figure in result_of(saved, events).plot(), result_of(saved, events).plot("error"):
        (line,), axes = marked(figure), figure.axes[0]
        assert line.get_ydata()[-1] == 0 > axes.get_ylim()[0] and 0 in axes.get_yticks()


def test_a_component_is_faint_beside_the_largest_live_one(saved):
    events = in_order(run_of(1, 0.1, n=2), run_of(1, 0.1, node="7", n=1))
    for page in pages(saved, events, "ring:100"):  # of which 8 nodes are left
        assert ["minor" in line.get("class") for line in page.iter("polyline")] == [False, True]
    assert [line.get_alpha() < 1 for line in marked(result_of(saved, events).plot())] == [0, 1]


@pytest.mark.parametrize("length", [10, 11, 12, 997])
def test_thinning_keeps_the_ends_and_the_spikes(length):
    errors = [1.0] * length
    errors[2], errors[-3] = 1e3, 1e-3
    (series,) = curve_of_events(run_of(*errors), ())
    kept = series.thinned(10)
    assert len(kept) <= 10 and kept == sorted(set(kept))
    assert {series.points[k] for k in (0, 2, -3, -1)} <= set(kept)


def test_the_pages_thin_a_long_line_and_keep_its_spike(saved):
    for page in pages(saved, run_of(*[0.01] * 1001, 1.0, *[0.01] * 2000)):
        (line,) = drawn(page)
        assert len(line) < 200 and len({y for _, y in line}) == 2


def test_rounds_go_on_after_a_whole_restart(tmp_path):
    (data := tmp_path / "rows.csv").write_text("node,a,y\n0,1,2\n1,2,3\n2,4,9\n")
    faults = ["50 kill 0 1 2", "51 restart 0 1 2"]
    ohmesh.optimize("ring:3", data, "y", backend="sim", faults=faults, out=tmp_path / "run")
    run = read_saved_run(tmp_path / "run")
    before, after, *_ = drawn(comparison_card(run, run))
    assert before[0][0] < before[-1][0] <= after[0][0] < after[-1][0]


def test_a_fault_has_one_name(tmp_path):
    result = ohmesh.resistances(GRAPH, backend="sim", faults=["1 link 0 4 2.5"], out=tmp_path)
    run = read_saved_run(tmp_path)
    on_page = convergence_card(run, run.job).find(".//text[@class='fault-name end']")
    assert [text.get_text() for text in result.plot().axes[0].texts] == [on_page.text]
    assert on_page.text == "link 0, 4 (2.5)"


def test_a_long_name_is_cut_but_never_a_circuit_s_row():
    labels = {"1": "A very long substation", "2": "Another\x1b"}
    assert mark_label(fault_text(labels, "unlink", "12", 1234)) == "unlink 1 (A ver… (row 1234)"
    assert mark_label(fault_text(labels, "kill", "1", None)) == "kill 1 (A very long s…"
    assert mark_label(fault_text(labels, "kill", "2", None)) == "kill 2 (Another\\x1b)"
