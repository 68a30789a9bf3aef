"""The report in headless Chromium. OHMESH_REQUIRE_BROWSER=1 makes a missing browser a failure."""

import csv
import json
import shlex

import networkx as nx
import pytest
from browser import chromium
from ohmesh.__main__ import main
from ohmesh.topologies import load
from selenium import webdriver
from truth import as_networkx, ohmesh

pytestmark = pytest.mark.system

NAMES = [
    "</script><script>window.ran = 1</script>",
    '<img src="x.png" onerror="window.ran = 1">',
    "\"'><b>&amp; <!--",
    "</title></svg>${1}{{2}}",
    "__proto__",
    "東京",
    "القاهرة",
]


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, folder, *options):
        assert main(["report", str(folder), *map(str, options)]) == 0
        self.address = (folder / "report.html").as_uri()
        self.driver.get("about:blank")
        self.driver.get_log("performance")
        self.driver.get(self.address)
        assert self.texts("body.live h1")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.driver.execute_script(script, selector)

    def column(self, table, number):
        return self.texts(f"{table} tbody td:nth-child({number})")

    def sort(self, table, number):
        self.find(f"{table} th:nth-child({number}) button").click()

    def assert_quiet(self):
        """No script error, nothing refused by the page's policy, no request, nothing too wide."""
        assert self.driver.get_log("browser") == []
        log = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        sent = [e["params"] for e in log if e["method"] == "Network.requestWillBeSent"]
        assert {request["request"]["url"] for request in sent} - {"data:,"} == {self.address}
        assert self.driver.execute_script("return document.body.scrollWidth <= innerWidth")


@pytest.fixture(scope="module")
def page():
    with chromium() as driver:
        yield Page(driver)


@pytest.fixture(autouse=True)
def no_process_is_left_behind():
    """In place of the suite's check: the browser outlives a test, and forks whenever it likes."""


def figures(texts):
    return [float(text.replace(",", "")) for text in texts]


def test_twenty_processes_with_faults(page, tmp_path):
    faults = ["--fault", "0.2 kill 3", "--fault", "0.4 cut 0 1"]
    # At `auto` an epoch's first wake-ups are unpaced, and a run of only those has no lateness.
    ohmesh("run", "small-world:20,50", *faults, "--rate", 100, "--out", tmp_path)
    graph = as_networkx(load("small-world:20,50"))
    graph.remove_node("3")
    graph.remove_edge("0", "1")
    truth = sorted(nx.resistance_distance(graph, u, v) for u, v in graph.edges)
    page.open(tmp_path)
    assert "Converged" in page.find("#verdict").text
    assert page.find("#drawing .lost-node").is_displayed()
    assert len(page.texts("#drawing .lost-edge")) == 50 - len(truth)
    assert page.texts("#convergence .fault-name") == ["kill 3", "cut 0, 1"]
    assert page.texts("#convergence line.epoch")
    assert len(page.texts("#traffic .bar")) == 2 * 20

    assert figures(page.column("#edges", 5)) == pytest.approx(truth[::-1][:20], rel=1e-5)
    page.sort("#edges", 5)
    assert figures(page.column("#edges", 5)) == pytest.approx(truth[:20], rel=1e-5)
    for _ in range(2):
        page.find("#edges [data-turn='1']").click()
    assert page.column("#edges", 5)[len(truth) - 40 :] == ["–"] * (50 - len(truth))
    assert not page.find("#edges [data-turn='1']").is_enabled()
    page.sort("#edges", 2)
    ends = sorted(int(v) for _, v, _ in load("small-world:20,50").edges)
    assert figures(page.column("#edges", 2)) == ends[:20]  # 9 comes before 10

    page.find("#drawing [data-node='0'] circle").click()
    live = zip(page.column("#edges", 2), page.column("#edges", 3), strict=True)
    assert {v for v, state in live if state == "live"} == set(graph["0"])
    assert len(page.texts("#drawing .near")) == graph.degree("0") + 1
    page.find("#edges .picked").click()
    assert page.find("#edges .count").text == "1–20 of 50"
    page.assert_quiet()


def test_five_hundred_nodes(page, tmp_path):
    quick = ["--backend", "sim", "--method", "cg", "--rate", "max", "--tol", "0.1"]
    ohmesh("run", "small-world:500,1000", *quick, "--out", tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    page.open(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 2**20
    assert len(page.texts("#drawing .node")) == 500
    assert len(page.texts("#drawing .edge")) == 1000
    page.sort("#edges", 7)
    longest = sorted((edge["commute_time"] for edge in result["edges"]), reverse=True)
    assert figures(page.column("#edges", 7)) == pytest.approx(longest[:20], rel=1e-5)
    page.find("#edges input").send_keys("499")
    assert len(page.column("#edges", 1)) == len(load("small-world:500,1000").neighbours["499"])

    page.find("#traffic summary").click()
    page.sort("#traffic", 4)
    busiest = max(own["messages"]["method"] for own in result["by_node"].values())
    assert figures(page.column("#traffic", 4))[0] == busiest

    assert page.find("#drawing .node text").value_of_css_property("display") == "none"
    for _ in range(2):
        page.find("[data-zoom='2']").click()
    drawing = page.find("#drawing")
    assert drawing.get_dom_attribute("viewBox") == "210 150 140 100"
    assert page.find("#drawing .node text").value_of_css_property("display") == "block"
    webdriver.ActionChains(page.driver).drag_and_drop_by_offset(drawing, 100, 0).perform()
    assert float(drawing.get_dom_attribute("viewBox").split()[0]) < 190
    page.find("[data-zoom='0']").click()
    assert drawing.get_dom_attribute("viewBox") == "0 0 560 400"
    page.assert_quiet()


def test_names_stay_text(page, tmp_path):
    ring = nx.cycle_graph(NAMES)
    ring.add_edge(NAMES[0], "plain")
    nx.set_node_attributes(ring, {"plain": "<i>a\u202elabel</i>"}, "label")
    folder = tmp_path / "<b>run & 'co'"
    with (tmp_path / "values.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["node", NAMES[1]], *zip(ring, range(8), strict=True)])
    nx.write_graphml(ring, tmp_path / "ring.graphml")
    options = ["--values", tmp_path / "values.csv", "--fault", f"0.1 kill {shlex.quote(NAMES[1])}"]
    ohmesh("gossip", tmp_path / "ring.graphml", *options, "--backend", "sim", "--out", folder)
    page.open(folder, "--compare", folder)
    shown = {*NAMES, "plain (<i>a\\u202elabel</i>)"}
    assert {*page.column("#edges", 1), *page.column("#edges", 2)} == shown
    assert set(page.column("#traffic", 1)) == shown
    assert set(page.texts("#values polyline title")) == shown - {NAMES[1]}
    assert page.column("#faults", 1) == [f"kill {NAMES[1]}"]
    assert page.column("#agreed", 1) == [NAMES[1]]
    assert page.driver.title.startswith(folder.name)
    assert page.texts("img, i:not(.key), b:not([aria-hidden])") == []
    assert page.driver.execute_script("return window.ran") is None
    page.assert_quiet()


def test_unknown_resistances_and_a_narrow_window(page, tmp_path):
    ohmesh("gossip", "ring:5", "--mixing", "classic", "--backend", "sim", "--out", tmp_path)
    page.open(tmp_path)
    page.sort("#edges", 5)
    assert set(page.column("#edges", 5)) == {"–"}
    page.driver.set_window_size(420, 800)
    try:
        page.assert_quiet()
    finally:
        page.driver.set_window_size(1280, 900)


def test_a_fit_under_both_weightings(page, tmp_path):
    with (tmp_path / "rows.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["node", *NAMES[:2]], *([k, k, 3 * k] for k in range(4))])
    fit = ["--data", tmp_path / "rows.csv", "--target", NAMES[1], "--backend", "sim"]
    for mixing in ("resistance", "laplacian"):
        ohmesh("optimize", "ring:4", *fit, "--mixing", mixing, "--out", tmp_path / mixing)
    page.open(tmp_path / "resistance", "--compare", tmp_path / "laplacian")
    curves = [page.find(f"#comparison .curve.{style}") for style in ("first", "second")]
    assert len({curve.value_of_css_property("stroke-dasharray") for curve in curves}) == 2
    assert page.column("#agreed", 1) == [NAMES[0]]
    assert figures(page.column("#agreed", 2)) == pytest.approx([3], abs=1e-4)
    assert NAMES[1] in page.texts("#about td")
    page.assert_quiet()


def test_fault_labels_touch_no_other_label_and_no_line(page, tmp_path):
    moments = [0.1, 0.2, 0.3, 1.2, 1.25, 2.5, 4.8, 4.9, 5, 5]
    faults = [f"--fault={at} restart {k + 10}" for k, at in enumerate(moments)]
    assert (
        main(["run", "ring:20", "--method=cg", "--backend=sim", f"--out={tmp_path}", *faults]) == 0
    )
    page.open(tmp_path)
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.getBBox())"
    labels, lines = (
        page.driver.execute_script(script, f"#convergence {kind}")
        for kind in (".fault-name", "line.fault")
    )
    assert len(labels) >= 6 and len(lines) == len(moments)
    for k, a in enumerate(labels):
        assert a["x"] >= 0 and a["x"] + a["width"] <= 560
        for b in [*labels[:k], *lines]:
            across = min(a["x"] + a["width"] - b["x"], b["x"] + b["width"] - a["x"])
            down = min(a["y"] + a["height"] - b["y"], b["y"] + b["height"] - a["y"])
            assert across <= 0 or down <= 1
