"""Python as a notebook user expects it."""

import json
import pickle
import re
import shutil

import matplotlib
import networkx as nx
import numpy as np
import ohmesh
import pandas as pd
import pytest
from jupyter_client.manager import start_new_kernel
from ohmesh.launcher.jobs.option_table import in_python_words
from ohmesh.topologies import load
from truth import ROOT

matplotlib.use("agg")


def test_results_answer_to_the_user_s_own_keys():
    grid = nx.grid_2d_graph(2, 3)
    result = ohmesh.gossip(grid, {node: sum(node) for node in grid}, backend="sim")
    assert result.values[(1, 2)] == result.values["(1, 2)"] == pytest.approx([1.5], abs=1e-5)
    assert result.values[np.int64(1), np.int64(2)] is result.values.get((1, 2))
    assert (0, 0) in result.values and (9, 9) not in result.values
    assert result.by_node[0, 0]["wakeups"] > 0
    assert list(result.values) == [str(node) for node in grid]
    assert json.loads(json.dumps(result.values)) == result.values
    assert pickle.loads(pickle.dumps(result)).values[1, 2] == result.values[1, 2]
    with pytest.raises(KeyError):
        result.values[9, 9]


def test_a_lost_node_has_no_entry():
    x = np.arange(6.0)
    with ohmesh.Cluster("path:3", data=x, target=2 * x, backend="sim") as cluster:
        cluster.kill(2)
        result = cluster.result()
    assert result.solution[0] == pytest.approx([2], abs=1e-5)
    assert result.solution.get(2) is None


def test_annotate_writes_on_the_user_s_graph_and_spares_its_weights():
    ring = nx.cycle_graph(4)
    nx.set_edge_attributes(ring, 2.0, "resistance")
    result = ohmesh.resistances(ring, backend="sim")
    with pytest.raises(ohmesh.InputError, match="prefix="):
        result.annotate(ring)
    assert result.annotate(ring, prefix="e_") is ring
    expected = {"conductance": 0.5, "resistance": 1.5, "tree_probability": 0.75, "commute_time": 6}
    own = {"resistance": 2} | {f"e_{name}": value for name, value in expected.items()}
    assert ring.edges[3, 0] == pytest.approx(own, rel=1e-6)

    plain = ohmesh.resistances(nx.cycle_graph(4), backend="sim").annotate(nx.cycle_graph(4))
    ohmesh.resistances(nx.cycle_graph(4), backend="sim", faults=["1 kill 0"]).annotate(plain)
    assert plain.edges[0, 1] == {}
    assert plain.edges[1, 2]["resistance"] == pytest.approx(1)


@pytest.mark.parametrize(("ohms", "shares"), [([], [1 / 2, 1 / 2]), ([1, 3], [3 / 4, 1 / 4])])
def test_parallel_edges_are_each_annotated_with_their_share(ohms, shares):
    double = nx.MultiGraph([(0, 1), (0, 1)])
    nx.set_edge_attributes(double, {(0, 1, k): x for k, x in enumerate(ohms)}, "x")
    options = {"weight": "x", "weight_is": "resistance"} if ohms else {}
    result = ohmesh.resistances(double, backend="sim", **options)
    result.annotate(double)
    assert [p for *_, p in double.edges(data="tree_probability")] == pytest.approx(shares)
    again = ohmesh.resistances(double, backend="sim")  # which now reads `conductance`
    assert again.between(0, 1) == pytest.approx(result.between(0, 1))


@pytest.mark.parametrize("job", [ohmesh.resistances, ohmesh.gossip])
def test_history_counts_every_message_and_is_saved(job, tmp_path):
    result = job("ring:6", backend="sim", out=tmp_path)
    phases = [
        result.messages,
        *([result.resistance_phase["messages"]] if job is ohmesh.gossip else []),
    ]
    last = result.history[-1]
    assert last["messages"] == sum(sent["method"] + sent["overhead"] for sent in phases)
    assert (last["error"], last["epoch"], last["phase"]) == (result.error_bound, 1, result.job)
    assert last["seconds"] == pytest.approx(result.seconds["solve"], abs=0.01)
    loaded = ohmesh.load_result(str(tmp_path))
    assert (loaded.history, loaded.to_json()) == (result.history, result.to_json())
    assert np.array_equal(loaded.resistance, result.resistance)


def test_the_plot_has_the_history_and_the_faults():
    result = ohmesh.resistances("ring:6", backend="sim", faults=["1 kill 0"])
    figure = result.plot()
    by_time, by_messages = figure.axes
    drawn = [point for line in by_messages.lines[:2] for point in line.get_xydata().tolist()]
    assert drawn == [[row["messages"], row["error"]] for row in result.history]
    assert [text.get_text() for text in by_time.texts] == ["kill 0"]
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize("job", [ohmesh.resistances, ohmesh.gossip])
def test_history_and_plot_keep_apart_the_lives_of_a_component(job, tmp_path):
    faults = ["50 kill 0 1 2 3", "51 restart 0 1 2 3"]
    result = job("ring:4", backend="sim", faults=faults, out=tmp_path)
    assert {(row["epoch"], row["root"]) for row in result.history} == {(1, "0")}
    phases = [result.messages]
    if job is ohmesh.gossip:
        phases.append(result.resistance_phase["messages"])
    assert result.history[-1]["messages"] == sum(m["method"] + m["overhead"] for m in phases)
    figure = ohmesh.load_result(tmp_path).plot()
    lines = [line.get_xdata() for line in figure.axes[0].lines if line.get_marker() == "."]
    matplotlib.pyplot.close(figure)
    assert [(x[0] > 50, x[-1] > 50) for x in lines] == [
        (late, late) for late in (False, True) for _ in phases
    ]


def test_a_folder_of_format_1_loads_and_plots(tmp_path):
    result = ohmesh.load_result(shutil.copytree(ROOT / "tests/stored/format-1/run", tmp_path / "r"))
    assert result.between(0, 1) == pytest.approx(1)
    assert result.values[0] == result.values["0"]
    assert result.history and not any("messages" in row for row in result.history)
    figure = result.plot()
    assert len(figure.axes) == 1
    matplotlib.pyplot.close(figure)
    with pytest.raises(ohmesh.InputError, match="give the `out` folder"):
        ohmesh.load_result(tmp_path)


def test_names_stay_text_in_the_table():
    html = ohmesh.resistances([("<script>", "a&b")], backend="sim")._repr_html_()
    assert "&lt;script&gt;" in html and "<script" not in html and "a&amp;b" in html


def test_python_is_quiet_unless_asked(capsys):
    ohmesh.gossip("ring:4", backend="sim")
    assert capsys.readouterr() == ("", "")
    ohmesh.gossip("ring:4", backend="sim", progress=True)
    out, err = capsys.readouterr()
    assert not out and "4 nodes, 4 edges" in err and "No `values`" in err and "Converged" in err


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: load(nx.DiGraph([(0, 1), (1, 0), (1, 2)])), 'repeats="sum"'),
        (lambda: ohmesh.resistances("ring:3", trace=True), "add `out`"),
        (lambda: ohmesh.resistances("ring:3", link_timeout=0), "`link_timeout` must"),
        (lambda: ohmesh.resistances("ring:3", weight_is="ohms"), "`weight_is`"),
        (lambda: ohmesh.resistances("ring:3", linktimeout=1), "did you mean link_timeout"),
        (lambda: ohmesh.resistances("ring:3", tolerance=1), "did you mean tol?"),
        (lambda: ohmesh.resistances("ring:3", graphml="g"), "leave it out"),
        (lambda: ohmesh.resistances("ring:3", faults="1 kill 1"), "in a list"),
        (lambda: ohmesh.Cluster("ring:3", drop_missing=True), "drop_missing=True"),
        (lambda: ohmesh.optimize("ring:3", pd.DataFrame({"a": ["x"], "y": [1]}), "y"), "`ignore`"),
    ],
)
def test_errors_name_keywords(call, words):
    with pytest.raises(ohmesh.InputError, match=re.escape(words)) as refusal:
        call()
    assert "--" not in str(refusal.value)


def test_the_user_s_text_is_not_reworded():
    said = "a--out/--tol: the node's column '--tol' needs --l2 1, or `ohmesh run --force`"
    assert in_python_words(said) == said.replace("--l2 1", "l2=1")


@pytest.mark.system
def test_in_a_real_jupyter_kernel():
    manager, client = start_new_kernel(kernel_name="python3")

    def cell(code):
        shown = []
        reply = client.execute_interactive(code, output_hook=shown.append, timeout=100)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [message["content"] for message in shown]

    def data(outputs, kind):
        return [output["data"][kind] for output in outputs if kind in output.get("data", {})]

    try:
        outputs = cell(
            "import ohmesh, pandas as pd\n"
            "edges = pd.DataFrame({'u': [0, 1, 2], 'v': [1, 2, 0], 'weight': [1, 1, 2]})\n"
            "loads = pd.DataFrame({'node': [2, 1, 0], 'load': [60, 20, 10]})\n"
            "result = ohmesh.gossip(edges, loads, progress=True, rate=40)\n"
            "result"
        )
        (table,) = data(outputs, "text/html")
        assert "<td>converged</td>" in table and "<th>load</th>" in table
        said = "".join(output.get("text", "") for output in outputs)
        assert re.search(r"\r\d+ s: .*error", said) and "\x1b" not in said
        answer = cell("round(result.values[0][0], 3), round(result.between(0, 2), 5)")
        assert data(answer, "text/plain") == ["(30.0, 0.4)"]
        assert len(data(cell("result.plot()"), "image/png")) == 1
        assert len(data(cell("figure = result.plot()"), "image/png")) == 1
        (columns,) = data(cell("list(pd.DataFrame(result.history))"), "text/plain")
        assert all(name in columns for name in ("seconds", "epoch", "phase", "messages", "error"))
        cell("import numpy as np\nclass Knobs:\n    by = 2")
        cell("def scaled(x):\n    return Knobs.by * np.sum(x)")
        cell("async def main(node):\n    await node.settled(0, x=await node.sum(scaled([1, 2])))")
        assert data(cell("ohmesh.run('path:2', main).outputs[0]"), "text/plain") == ["{'x': 12}"]

        def at_a_node():
            return data(cell("ohmesh.run('path:2', main, backend='sim').outputs[0]"), "text/plain")

        cell("from dataclasses import dataclass")
        cell("async def main(node):\n    await node.settled(0, y=Cfg().step)")
        settings = "@dataclass\nclass Cfg:\n    step: float = 1 / {}\n"
        for divisor in (10, 2, 10):  # an edit, which is undone
            cell(settings.format(divisor))
            assert at_a_node() == [str({"y": 1 / divisor})]
        for k in (1, 2, 1):
            cell(
                "%%time\nasync def main(node):\n"
                f"    await node.settled(0, y={k} * np.sum(Cfg(3).step))"
            )
            assert at_a_node() == [str({"y": 3 * k})]
        cell(  # as Colab names its cells
            "get_ipython().compile.get_code_name = "
            "lambda raw, code, n: f'/tmp/ipython-input-{abs(hash(raw))}.py'"
        )
        cell(settings.format(4) + "from collections import namedtuple\nP = namedtuple('P', 'a')")
        cell(
            "import asyncio\nawait asyncio.sleep(0)\n"
            "async def main(node):\n    await node.settled(0, y=P(Cfg().step).a)"
        )
        assert at_a_node() == ["{'y': 0.25}"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
