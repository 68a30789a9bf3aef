"""A graph that has coordinates is drawn by them."""

import re
import shutil

import numpy as np
import pytest
from ohmesh.__main__ import main
from ohmesh.launcher.report.graph_layout import own_layout


def test_the_report_draws_a_grid_as_it_is_numbered(tmp_path):
    def places():
        assert main(["report", str(tmp_path)]) == 0
        found = re.findall(r"translate\((\S+) (\S+)\)", (tmp_path / "report.html").read_text())
        return np.array(found, dtype=float)

    assert main(["run", "grid:3,2", "--backend=sim", f"--out={tmp_path}"]) == 0
    steps = places() - places()[0]
    assert steps / steps[1, 0] == pytest.approx(np.array([(k % 2, k // 2) for k in range(6)]))
    shutil.rmtree(tmp_path / ".cluster")
    assert len(places()) == 6


def test_nodes_without_a_place_or_on_one_spot_are_still_drawn_apart():
    given = {0: (0, 0), 2: (2, 0), 3: (2, 1), 4: (2, 1)}
    places = own_layout(6, [(0, 1), (1, 2), (2, 3), (3, 4)], given, 200, 100)
    assert places[:4].tolist() == [[0, 100], [100, 100], [200, 100], [200, 0]]
    assert len({tuple(place) for place in places.round().tolist()}) == 6
    assert own_layout(3, [(0, 1)], dict.fromkeys(range(3), (0, 0)), 200, 100) is None
