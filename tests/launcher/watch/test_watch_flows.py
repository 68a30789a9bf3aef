"""What the live page would show of `solve` in a simulated cluster."""

import json
from math import degrees

import pytest
from small_grid import small_grid
from test_watch_view_model import frames_of, tracking


def look(tracker):
    tracker.look(0.01)
    tracker.update_model()


def settle(tracker, check=lambda: None):
    for _ in range(5000):
        look(tracker)
        check()
        if tracker.model.calm:
            return {name: json.loads(own) for name, own in frames_of(tracker).draw().items()}
    raise AssertionError("it never settled")


def edge(frame, u, v):
    """Its classes, its facts, and the rows that may be taken out."""
    ((look, _, facts, rows),) = (row[2:] for row in frame["edges"] if {*row[:2]} == {u, v})
    return look.split(), dict(facts), rows


def marked(frame, kind):
    marks = (attributes for _, attributes, *_ in frame["marks"][2:])
    return {mark["data-ends"] for mark in marks if kind in mark["class"].split()}


def test_a_power_flow_follows_an_outage_an_island_and_the_repair():
    with tracking(small_grid(), job="solve") as tracker:
        frame = settle(tracker)
        first_look, facts, rows = edge(frame, 0, 1)
        assert first_look == ["current", "s36", "w48"] and rows == [1, 2]
        assert facts["Flow"].startswith("150 MW from 1 to 2 (within")
        assert facts["Row 2"] == "75 MW from 1 to 2, loaded to 75%"
        assert "unrated" in edge(frame, 1, 3)[0] and edge(frame, 1, 3)[2] == []
        assert len(marked(frame, "arrow")) == 2 and not marked(frame, "overload")
        assert tracker.model.nodes["2"].numbers == {
            "angle in degrees": pytest.approx(-degrees(0.075))
        }

        tracker.operator.inject("unlink", ["1", "2", "1"])
        frame = settle(tracker)
        _, facts, rows = edge(frame, 0, 1)
        assert (facts["Row 1"], rows) == ("out of service", [2])
        assert marked(frame, "overload") == {"0 1"} and "150%" in str(frame["overloads"])
        assert "unlink 1, 2 (row 1)" in str(frame["faults"])

        tracker.operator.inject("unlink", ["1", "2"])
        frame = settle(tracker)
        assert edge(frame, 0, 1)[1]["Flow"] == "none" and not marked(frame, "arrow")
        assert edge(frame, 1, 3)[0] == ["unknown"] and edge(frame, 1, 3)[1]["Row 4"] == "not known"
        assert [row[1] for row in frame["nodes"]] == ["0", "", "", ""]

        tracker.operator.inject("link", ["1", "2"])
        assert edge(settle(tracker), 0, 1)[0] == first_look


def test_a_current_flow_is_within_its_error_at_every_step_and_a_stale_one_has_no_arrow():
    with tracking("ring:8", job="solve", pairs=[(2, 0), (3, 4)], method="drk") as tracker:
        rough = []

        def check(true):
            if (shown := tracker.model.edges["0", "1"]).current:
                assert abs(shown.flow.amount - true) <= shown.flow.error
                rough.append(not tracker.model.calm)

        frame = settle(tracker, lambda: check(-0.75))
        assert any(rough) and edge(frame, 0, 1)[1]["Flow"].startswith("0.75 from 1 to 0")
        assert next(iter(tracker.model.nodes["0"].numbers)) == "potential, for 2 to 0"

        tracker.operator.inject("cut", ["4", "5"])
        look(tracker)
        frame = {name: json.loads(own) for name, own in frames_of(tracker).draw().items()}
        assert "stale" in edge(frame, 0, 1)[0] and not marked(frame, "arrow")
        assert marked(settle(tracker, lambda: check(-1)), "arrow") == {"0 1", "1 2"}
