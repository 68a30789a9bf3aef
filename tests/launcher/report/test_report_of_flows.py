"""What the report and the notebook show of `solve`: direction, scale, loading and words."""

import json
import re
from math import atan2, degrees

import ohmesh
import pytest
from ohmesh.launcher.jobs.shown_flows import Flow
from ohmesh.launcher.report.flow_drawing import flow_text, percent
from ohmesh.launcher.report.graph_parts import colour
from small_grid import small_grid
from test_report import edit, marks, part, report, rows, simulate, words


def lines(page):
    return {line.find("title").text.split(":")[0]: line for line in marks(page, "line", "edge")}


def arrows(page):
    """(from, to) for each arrowhead, by the way that it points on the page."""
    nodes = {}
    for node in marks(page, "g", "node"):
        place = map(float, re.findall(r"[-\d.]+", node.get("transform")))
        nodes[node.get("data-node")] = node.find("title").text, *place
    found = set()
    for arrow in marks(page, "g", "arrow"):
        (u, x1, y1), (v, x2, y2) = map(nodes.get, arrow.get("data-ends").split())
        turn = float(re.search(r"rotate\((.*)\)", arrow.get("transform"))[1])
        off = (turn - degrees(atan2(y2 - y1, x2 - x1)) + 1) % 360
        assert off % 180 < 2
        found.add((u, v) if off < 2 else (v, u))
    return found


def headings(element):
    return [words(head) for head in element.iter("th")]


def test_a_flow_of_rounding_errors_has_no_arrow_and_does_not_stretch_the_scale(tmp_path, capsys):
    (tmp_path / "v.csv").write_text("node,MW\n0,-2\n1,213\n2,-211\n")
    run = simulate(tmp_path / "run", "solve", "path:4", "--values", tmp_path / "v.csv")
    assert re.search(r"^node +potential$", capsys.readouterr().out, re.MULTILINE)
    edges = json.loads((run / "result.json").read_text())["edges"]
    edges[2]["flows"] = [1e-14]
    edit(run, edges=edges)
    page = report(run)
    assert arrows(page) == {("1", "0"), ("1", "2")}
    assert {words(line): line.get("stroke") for line in lines(page).values()} == {
        "0 – 1: flow 2 from 1 to 0": colour(0),
        "1 – 2: flow 211 from 1 to 2": colour(1),
        "2 – 3: flow 0": colour(0),
    }
    assert words(part(page, "colour-bar")).split()[::2] == ["0", "211"]
    assert headings(part(page, "outputs")) == ["Node", "Potential"]
    assert part(page, "circuits") is None


def test_a_column_s_name_only_qualifies_a_potential(tmp_path):
    (tmp_path / "v.csv").write_text("node,MW\n0,1\n1,-1\n")
    given = {"values": tmp_path / "v.csv", "pairs": [(0, 1)], "out": tmp_path / "run"}
    result = ohmesh.solve("path:2", backend="sim", **given)
    assert "<th>potential, for MW</th><th>potential, for 0 to 1</th>" in result._repr_html_()
    assert headings(part(report(tmp_path / "run"), "outputs"))[1] == "Potential, for MW"


def test_an_edge_has_the_loading_of_its_most_loaded_circuit(tmp_path):
    result = ohmesh.solve(small_grid(), backend="sim", out=tmp_path)
    page = report(tmp_path)
    assert arrows(page) == {("1", "2"), ("2", "4")}
    drawn = lines(page)
    assert words(drawn["1 – 2"]).splitlines() == [
        "1 – 2: flow 150 MW from 1 to 2, loaded to 75%",
        "Row 1: 75 MW from 1 to 2, loaded to 30%",
        "Row 2: 75 MW from 1 to 2, loaded to 75%",
    ]
    assert [drawn[edge].get("stroke") for edge in ("1 – 2", "2 – 3")] == [colour(0.75), colour(0)]
    assert len(marks(page, "line", "unrated")) == 1 and "no rating" in words(part(page, "network"))
    assert not marks(page, "g", "overload")
    assert [row[0] for row in rows(part(page, "circuits"))] == ["2", "1", "4", "3"]
    assert headings(part(page, "outputs")) == ["Node", "Angle in degrees"]
    assert dict(rows(part(page, "outputs")))["2"] == pytest.approx(-degrees(0.075))
    assert "bound in MW" in words(part(page, "headlines"))
    first_row = "<th>loading (%)</th></tr><tr><td>2</td><td>2</td><td>1</td><td>-75</td><td>75</td>"
    assert first_row in result._repr_html_()


def test_an_outage_is_named_by_its_row_and_its_overload_is_marked(tmp_path):
    ohmesh.solve(small_grid(), backend="sim", faults=["1 unlink 1 2 1"], out=tmp_path)
    page = report(tmp_path)
    assert [words(label) for label in marks(page, "g", "loading")] == ["150%"]
    assert {mark.get("data-ends") for mark in marks(page, "g", "overload")} == {"0 1"}
    circuits = {row[0]: row[1:7] for row in rows(part(page, "circuits"))}
    assert circuits["2"] == pytest.approx(["2", "1", "overloaded", -150, 150, True])
    assert circuits["1"] == ["1", "2", "out of service", None, None, False]
    assert rows(part(page, "faults"))[0][0] == "unlink 1, 2 (row 1)"


def test_an_island_has_no_flows_and_a_case_without_ratings_is_coloured_by_mw(tmp_path):
    ohmesh.solve(small_grid(rating=0), backend="sim", out=tmp_path / "whole")
    page = report(tmp_path / "whole")
    assert words(part(page, "colour-bar")).split() == ["0", "75", "150", "MW"]
    assert headings(part(page, "circuits")) == ["Row", "u", "v", "State", "Flow (MW)"]
    ohmesh.solve(small_grid(), backend="sim", faults=["1 kill 1"], out=tmp_path / "island")
    page = report(tmp_path / "island")
    assert len(marks(page, "line", "unknown")) == 2 and not arrows(page)


def test_a_circuit_to_a_fused_bus_loads_its_node_s_edge_and_its_name_stays_text(tmp_path):
    ohmesh.solve(small_grid(rating=50), backend="sim", out=tmp_path)
    saved = json.loads((tmp_path / "result.json").read_text())
    saved["branches"][1] |= {"u": "2b", "name": "</title><b>\u202e"}
    edit(tmp_path, branches=saved["branches"], fused={"2b": "2"})
    page = report(tmp_path)
    circuit = "Row 2 (</title><b>\\u202e): 75 MW from 1 to 2b, overloaded to 150%"
    assert circuit in words(lines(page)["1 – 2"])
    assert rows(part(page, "circuits"))[0][:3] == ["2", "</title><b>\\u202e", "2b"]


def test_rough_flows_get_a_warning_and_no_direction(tmp_path):
    ohmesh.solve(small_grid(), backend="sim", out=tmp_path)
    edit(tmp_path, status="timeout", error_bound=0.5, mw_bound=75.0)
    page = report(tmp_path)
    assert arrows(page) == {("1", "2")} and "overloads" not in words(part(page, "headlines"))
    assert "These flows are rough" in words(part(page, "circuits"))
    text = flow_text({}, ("a", "b"), Flow(-3.0, error=5.0), "MW")
    assert text == "3 MW, which the bound cannot tell from 0"


def test_rounding_never_takes_a_loading_across_its_rating():
    assert list(map(percent, (0.5, 0.99999, 1, 1.00001, 1.234))) == [
        "50%",
        "99.9%",
        "100.0%",
        "100.1%",
        "123%",
    ]
