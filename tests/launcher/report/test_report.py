"""`ohmesh report` without a browser: what the page holds, and what the command refuses."""

import json
import shutil
from html.parser import HTMLParser
from random import Random
from xml.etree.ElementTree import TreeBuilder

import networkx as nx
import numpy as np
import pytest
from ohmesh.__main__ import main
from ohmesh.launcher.report import graph_drawing, graph_layout
from ohmesh.launcher.report.graph_parts import colour
from ohmesh.launcher.report.svg_chart import linear_axis, log_axis


class Reader(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, name, attributes):
        assert not {"nan", "inf", "-inf"} & {value for _, value in attributes}
        self.tree.start(name, dict(attributes))
        if name in ("meta", "link", "input"):
            self.tree.end(name)

    def handle_endtag(self, name):
        self.tree.end(name)

    def handle_data(self, data):
        self.tree.data(data)


def simulate(folder, command, *arguments, expect=0):
    common = ["--backend", "sim", "--out", folder]
    assert main([command, *map(str, (*arguments, *common))]) == expect
    return folder


def report(folder, *options):
    assert main(["report", str(folder), *map(str, options)]) == 0
    reader = Reader()
    reader.feed((folder / "report.html").read_text("utf-8").strip())
    return reader.tree.close()


def part(page, name):
    return page.find(f".//*[@id='{name}']")


def marks(element, name, style):
    return [mark for mark in element.iter(name) if style in mark.get("class", "").split()]


def words(element):
    return " ".join(element.itertext())


def rows(element):
    return json.loads(element.find(".//script").text)


def edit(folder, **fields):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def events(folder, kind):
    every = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    return [event for event in every if event["event"] == kind]


def lightness(code):
    return np.dot([0.2126, 0.7152, 0.0722], (np.array(list(bytes.fromhex(code[1:]))) / 255) ** 2.2)


@pytest.fixture(scope="module")
def faulted_original(tmp_path_factory):
    faults = ["--fault", "0.2 kill 0", "--fault", "0.4 cut 6 7"]
    return simulate(tmp_path_factory.mktemp("faulted"), "run", "barbell:4", *faults)


@pytest.fixture
def faulted(faulted_original, tmp_path):
    (tmp_path / "run").mkdir()
    for name in ("result.json", "events.jsonl"):
        shutil.copy(faulted_original / name, tmp_path / "run")
    return tmp_path / "run"


def test_edges_darken_with_their_true_resistance_and_lost_parts_are_marked(faulted):
    page = report(faulted)
    graph = nx.relabel_nodes(nx.barbell_graph(4, 0), str)
    graph.remove_node("0")
    graph.remove_edge("6", "7")
    drawn = []
    for line in marks(page, "line", "edge"):
        u, v = line.find("title").text.split(":")[0].split(" – ")
        drawn.append((round(nx.resistance_distance(graph, u, v), 9), line.get("stroke")))
    assert len(drawn) == graph.number_of_edges()
    shades = [lightness(code) for _, code in sorted(set(drawn))]
    assert len(shades) == len({resistance for resistance, _ in drawn}) > 2
    assert shades == sorted(set(shades), reverse=True)
    assert [words(node).split(":")[0] for node in marks(page, "g", "lost-node")] == ["0"]
    lost = {words(line) for line in marks(page, "line", "lost-edge")}
    assert lost == {"0 – 1: lost", "0 – 2: lost", "0 – 3: lost", "6 – 7: lost"}
    for u, v, state, _, resistance, *_ in rows(part(page, "edges")):
        assert (state == "live") == graph.has_edge(u, v) == (resistance is not None)
        if state == "live":
            assert resistance == pytest.approx(nx.resistance_distance(graph, u, v), rel=1e-6)
    assert not marks(page, "p", "warning")


def test_the_chart_puts_checkpoints_faults_and_epochs_where_they_happened(faulted):
    chart = part(report(faulted), "convergence")
    checkpoints, dots = events(faulted, "checkpoint"), marks(chart, "circle", "dot")
    ticks = marks(chart, "text", "tick-x")
    across = np.polyfit([float(t.text) for t in ticks], [float(t.get("x")) for t in ticks], 1)
    for style, kind, skipped in (("fault", "fault", 0), ("epoch", "epoch", 1)):
        times = [event["seconds"] for event in events(faulted, kind)[skipped:]]
        places = [float(line.get("x1")) for line in marks(chart, "line", style)]
        assert places
        assert places == pytest.approx(np.polyval(across, times), abs=0.1)
    times = [event["seconds"] for event in checkpoints]
    assert [float(d.get("cx")) for d in dots] == pytest.approx(np.polyval(across, times), abs=0.1)
    logs = np.log10([event["bound"] for event in checkpoints] + [1e-6])
    heights = [float(dot.get("cy")) for dot in dots]
    heights += [float(line.get("y1")) for line in marks(chart, "line", "tolerance")]
    assert np.corrcoef(logs, heights)[0, 1] == pytest.approx(-1)


def test_a_report_is_remade_without_force_and_comes_out_the_same(faulted):
    report(faulted)
    first = (faulted / "report.html").read_bytes()
    (faulted / "report.html").write_bytes(first[: len(first) // 2])
    report(faulted)
    assert (faulted / "report.html").read_bytes() == first
    assert str(faulted.parent).encode() not in first


def test_equal_resistances_get_one_colour(tmp_path):
    page = report(simulate(tmp_path, "run", "ring:8"))
    assert len({line.get("stroke") for line in marks(page, "line", "edge")}) == 1
    assert "Every edge has a resistance of about 0.875" in words(page)


def test_isolated_nodes_and_a_bound_of_zero(tmp_path):
    np.save(tmp_path / "alone.npy", np.zeros((3, 3)))
    page = report(simulate(tmp_path / "run", "run", tmp_path / "alone.npy"))
    assert len({node.get("transform") for node in marks(page, "g", "node")}) == 3
    assert marks(part(page, "convergence"), "text", "tick-y")[0].text == "0"
    assert rows(part(page, "edges")) == []


def test_a_run_that_ended_before_it_had_an_answer(tmp_path):
    page = report(simulate(tmp_path, "gossip", "path:30", "--timeout", "0.001", expect=3))
    assert "Timed out before" in words(part(page, "verdict"))
    assert "no checkpoint on record" in words(part(page, "convergence"))
    assert "These resistances are rough" in words(part(page, "network"))


def test_gossip_that_needs_no_resistances_draws_a_plain_graph(tmp_path):
    page = report(simulate(tmp_path, "gossip", "ring:5", "--mixing", "classic"))
    assert len(marks(page, "line", "unknown")) == 5
    assert part(page, "colour-bar") is part(page, "resistance-phase") is None


@pytest.mark.parametrize("status", ["timeout", "stalled", "interrupted", "failed"])
def test_only_a_converged_run_is_called_converged(faulted, status):
    edit(faulted, status=status, reason="no node is running")
    said = words(part(report(faulted), "verdict"))
    assert status[:4] in said.lower()
    assert "Converged" not in said


def test_a_run_that_lost_every_node(faulted):
    lost = [str(k) for k in range(8)]
    edit(faulted, nodes=[], edges=[], components=[], by_node={}, error_bound=None, lost_nodes=lost)
    edit(faulted, status="failed", unplanned_losses=True)
    page = report(faulted)
    assert len(marks(page, "g", "lost-node")) == 8
    assert "nobody asked" in words(page.find(".//header"))


def test_gossip_shows_each_node_drawing_to_the_mean(tmp_path):
    (tmp_path / "values.csv").write_text("node,heat\n0,0\n1,10\n2,20\n3,90\n")
    run = simulate(tmp_path / "run", "gossip", "path:4", "--values", tmp_path / "values.csv")
    page = report(run)
    chart = part(page, "values")
    grid = [float(line.get("y1")) for line in marks(chart, "line", "grid")]
    scale = np.polyfit(grid, [float(t.text) for t in marks(chart, "text", "tick-y")], 1)
    lines = {words(line): line.get("points").split() for line in chart.iter("polyline")}
    for place, expected in ((0, [0, 10, 20, 90]), (-1, [30] * 4)):
        heights = [float(lines[node][place].split(",")[1]) for node in "0123"]
        assert np.polyval(scale, heights) == pytest.approx(expected, abs=0.1)
    assert rows(part(page, "agreed"))[0][:2] == ["heat", pytest.approx(30)]
    assert marks(part(page, "resistance-phase"), "polyline", "curve")


@pytest.fixture
def fit(tmp_path):
    """The options that fit y = 2a - b, with two rows at each of four nodes."""
    table = [(k % 4, k, k * k % 5) for k in range(8)]
    lines = [f"{node},{a},{b},{2 * a - b}\n" for node, a, b in table]
    (tmp_path / "rows.csv").write_text("node,a,b,y\n" + "".join(lines))
    return ["--data", tmp_path / "rows.csv", "--target", "y"]


def test_both_weightings_are_drawn_against_their_rounds(tmp_path, fit):
    runs = [
        simulate(tmp_path / mixing, "optimize", "path:4", *fit, "--mixing", mixing)
        for mixing in ("laplacian", "resistance")
    ]
    page = report(runs[0], "--compare", runs[1])
    chart = part(page, "comparison")
    ticks = marks(chart, "text", "tick-x")
    values = [float(tick.text.replace(",", "")) for tick in ticks]
    scale = np.polyfit([float(tick.get("x")) for tick in ticks], values, 1)
    for run, style in zip(runs, ("first", "second"), strict=True):
        end = np.polyval(scale, float(marks(chart, "circle", style)[-1].get("cx")))
        assert round(end) == json.loads((run / "result.json").read_text())["rounds"]
        assert f"{run.name} weights" in words(chart)
    assert not marks(chart, "p", "warning")
    model = {name: mean for name, mean, _ in rows(part(page, "agreed"))}
    assert model == pytest.approx({"a": 2, "b": -1}, abs=1e-4)
    for name in ("headlines", "convergence", "comparison"):
        assert "bound" not in words(part(page, name))


def test_rounds_go_on_after_a_fault(tmp_path, fit):
    run = simulate(tmp_path / "run", "optimize", "ring:4", *fit, "--l2", "9", "--fault", "5 kill 0")
    lines = marks(part(report(run, "--compare", run), "comparison"), "polyline", "first")
    before, after = ([p.split(",")[0] for p in line.get("points").split()] for line in lines)
    assert float(before[0]) < float(before[-1]) == float(after[0]) < float(after[-1])


def test_a_fit_that_diverged_shows_no_model(tmp_path, fit):
    options = ["--method", "extra", "--step", "1000"]
    page = report(simulate(tmp_path / "run", "optimize", "ring:4", *fit, *options, expect=1))
    assert "Failed" in words(part(page, "verdict"))
    assert "without an answer" in words(part(page, "agreed"))


def test_a_comparison_names_what_else_differs_and_refuses_another_job(faulted, tmp_path, capsys):
    other = simulate(tmp_path / "other", "run", "barbell:4", "--method", "cg")
    comparison = part(report(faulted, "--compare", other), "comparison")
    assert "differ in: live graph, faults." in words(comparison)
    assert "other: cg" in words(comparison)
    assert not (other / "report.html").exists()
    gossip = simulate(tmp_path / "gossip", "gossip", "ring:4", "--mixing", "classic")
    assert main(["report", str(faulted), "--compare", str(gossip)]) == 2
    assert "the same command" in capsys.readouterr().err


def test_a_dense_graph_keeps_its_highest_edges_and_its_whole_table(faulted, monkeypatch):
    monkeypatch.setattr(graph_drawing, "MAX_DRAWN_EDGES", 1)
    page = report(faulted)
    assert [words(line)[:5] for line in marks(page, "line", "edge")] == ["3 – 4"]  # the bridge
    assert "Only the 1 highest" in words(page)
    assert len(rows(part(page, "edges"))) == 13


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("result.json", lambda data: data[:200], "is damaged"),
        ("result.json", lambda data: data.replace(b'"format": 1', b'"format": 2'), "upgrade"),
        ("result.json", lambda data: data.replace(b'"converged"', b'"odd"'), "status cannot be"),
        ("result.json", lambda data: data.replace(b'"by_node"', b'"b"'), "by_node is missing"),
        ("result.json", lambda data: data.replace(b'"u": "1"', b'"u": "x"'), "does not join"),
        ("result.json", lambda data: data.replace(b": 1.0,", b": NaN,"), "cannot be NaN"),
        ("events.jsonl", lambda data: data[:30], "line 1, is damaged (it is not JSON)"),
        ("events.jsonl", lambda data: b"\n[]\n" + data, "line 2"),
        ("events.jsonl", lambda data: b"[" * 100_000, "line 1"),
        ("events.jsonl", lambda data: data + b"\xff", "not UTF-8"),
    ],
)
def test_damage_is_named_and_the_last_report_kept(faulted, capsys, name, damage, message):
    (faulted / "report.html").write_text("earlier")
    (faulted / name).write_bytes(damage((faulted / name).read_bytes()))
    assert main(["report", str(faulted)]) == 2
    said = capsys.readouterr().err
    assert message in said
    assert name in said
    assert (faulted / "report.html").read_text() == "earlier"


def test_a_folder_without_a_result(faulted, capsys):
    for path, message in ((faulted / "x", "--out folder"), (faulted / "result.json", "is a file")):
        assert main(["report", str(path)]) == 2
        assert message in capsys.readouterr().err


def test_without_events_the_rest_is_still_shown(faulted, capsys):
    (faulted / "events.jsonl").unlink()
    page = report(faulted)
    assert "no events.jsonl" in capsys.readouterr().err
    assert "no events.jsonl" in words(part(page, "convergence"))
    assert len(marks(page, "line", "edge")) == 9


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_again_or_with_new_fields_give_the_same_page(faulted, encoding):
    before = words(report(faulted))
    edit(faulted, added_later={"a": 1})
    with (faulted / "events.jsonl").open("a") as file:
        file.write('\n{"event": "added-later", "seconds": 1, "size": Infinity}\n')
    for name in ("result.json", "events.jsonl"):
        (faulted / name).write_text((faulted / name).read_text(), encoding, newline="\r\n")
    assert words(report(faulted)) == before


def slots(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, key
        if isinstance(value, dict | list):
            yield from slots(value)


@pytest.mark.timeout(600)
@pytest.mark.parametrize("command", ["run", "gossip", "optimize"])
@pytest.mark.parametrize("tries", [80, pytest.param(1000, marks=pytest.mark.slow)])
def test_any_one_wrong_value_gives_a_page_or_a_message(tmp_path, fit, command, tries):
    data = fit if command == "optimize" else []
    simulate(tmp_path, command, "ring:4", *data, "--fault", "0.2 kill 0", "--tol", "0.01")
    result = (tmp_path / "result.json").read_text()
    lines = (tmp_path / "events.jsonl").read_text().splitlines()
    odd = [None, True, 0, -1, 1e-320, 1e300, -1e300, 10**300, 10**400, "", "\ud800", [], {}, [[]]]
    random, outcomes = Random(0), set()
    for _ in range(tries):
        files = [json.loads(result), [json.loads(line) for line in lines]]
        holder, key = random.choice(list(slots(random.choice(files))))
        holder[key] = random.choice(odd)
        (tmp_path / "result.json").write_text(json.dumps(files[0]))
        (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, files[1])))
        outcomes.add(main(["report", str(tmp_path), "--compare", str(tmp_path)]))
    assert outcomes == {0, 2}


@pytest.mark.parametrize("most_refined", [1500, 10])
def test_a_grid_is_drawn_as_a_grid(monkeypatch, most_refined):
    monkeypatch.setattr(graph_layout, "MAX_REFINED", most_refined)
    grid = nx.grid_2d_graph(8, 12)
    places = graph_layout.layout(96, list(nx.convert_node_labels_to_integers(grid).edges), 500, 400)
    true, drawn = (np.linalg.norm(p[:, None] - p, axis=2) for p in (np.array(list(grid)), places))
    assert np.corrcoef(true.ravel(), drawn.ravel())[0, 1] > 0.95


def test_components_lie_apart_and_inside_the_box():
    parts = [nx.complete_graph(9), nx.star_graph(20), nx.path_graph(7), nx.path_graph(2)]
    graph = nx.disjoint_union_all(parts + [nx.empty_graph(1)] * 30)
    places = graph_layout.layout(len(graph), list(graph.edges), 500, 400)
    assert (places >= -1e-9).all()
    assert (places <= [500 + 1e-9, 400 + 1e-9]).all()
    assert len(np.unique(places.round(), axis=0)) == len(graph)
    for members in nx.connected_components(graph):
        own = places[list(members)]
        inside = ((places >= own.min(axis=0)) & (places <= own.max(axis=0))).all(axis=1)
        assert set(np.flatnonzero(inside)) == members


@pytest.mark.parametrize(
    "values", [[0, 0], [5, 5], [1e9, 1e9 + 0.01], [-1e100, 1e100], [1e-200, 3e-200], [0, 0.7]]
)
def test_ticks_are_distinct_and_say_where_they_are(values):
    axis = linear_axis("", values)
    assert 2 <= len(axis.ticks) <= 8
    for place, text in axis.ticks:
        assert abs(float(text.replace(",", "")) - place) < (axis.high - axis.low) / 1000
    assert len(log_axis("", values).ticks) >= 2


def test_the_colour_scale_reads_in_grey():
    shades = [lightness(colour(share)) for share in np.linspace(0, 1, 25)]
    assert (np.diff(shades) < 0).all()


def test_the_messages_tile_counts_every_phase(tmp_path):
    run = simulate(tmp_path / "run", "gossip", "barbell:4")
    result = json.loads((run / "result.json").read_text())
    own, first = (sum(r["messages"].values()) for r in (result, result["resistance_phase"]))
    tile = f"messages {own + first:,} {first:,} for resistances, {own:,} for gossip"
    assert tile in words(part(report(run), "headlines"))
