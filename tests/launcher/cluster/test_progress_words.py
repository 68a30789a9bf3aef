"""Progress and advice say only what is so. The simulator's virtual time stands for the user's."""

import pytest
from ohmesh.launcher.backends.sim.backend import VirtualClock
from ohmesh.launcher.cluster import waiting
from ohmesh.launcher.cluster.interruption import Interruption
from ohmesh.launcher.cluster.progress import Display
from ohmesh.launcher.cluster.run import Run

SWAPPING = """
async def main(node):
    for _ in range(80):
        await node.swap(1.0)
"""


class Screen(Display):
    def __init__(self):
        self.lines, self.advice = [], []

    def update(self, eta):
        self.lines.append(eta.describe())

    def advise(self, text):
        self.advice.append(text)


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(VirtualClock, "wall_s", VirtualClock.now)
    monkeypatch.setattr(VirtualClock, "stride_s", lambda self, usual_s, longest_s: 1.0)
    monkeypatch.setattr(waiting, "LOOK_S", 0.5)

    def watched(graph, **options):
        run, screen = Run.checked(graph, {"backend": "sim", "rate": "max"} | options), Screen()
        return run.finish(run.launch(screen), screen, Interruption()), screen

    return watched


def test_an_algorithm_without_a_checkpoint_is_running(watched, tmp_path):
    (file := tmp_path / "swapping.py").write_text(SWAPPING)
    result, screen = watched("path:2", job="algorithm", algorithm=file, delay=1.0)
    assert all("no checkpoint yet" in line for line in screen.lines[10:-3])
    assert 100 < int(screen.lines[-4].split()[1]) <= 160 + result.messages["overhead"]
    (advice,) = screen.advice
    assert "have sent" in advice and "silent" not in advice


def test_messages_are_counted_from_the_start_and_between_reports(watched, monkeypatch):
    monkeypatch.setattr("ohmesh.launcher.cluster.operating.monitor.FIRST_POLL_S", 1000)
    _, screen = watched("ring:30", job="solve", pairs=[(0, 1)], delay=1.0, timeout=20)
    counts = [int(line.split()[1].replace(",", "")) for line in screen.lines if "so far" in line]
    assert len(set(counts)) > 10 and counts == sorted(counts) and counts[1] > 0


@pytest.mark.parametrize("method", ["cg", "tree-cg"])
def test_a_flat_error_is_no_sign_that_cg_is_slow(method, watched):
    result, screen = watched("ring:12", job="resistances", method=method, delay=0.4)
    assert result.status == "converged" and result.seconds["solve"] > 45
    assert not screen.advice
    assert any("up to" in line and "left" in line for line in screen.lines)


@pytest.mark.system
def test_cg_with_slow_rounds_still_gets_advice(watched):
    _, screen = watched("path:40", job="resistances", method="cg", delay=1.0, timeout=450)
    assert any("cg will take about" in advice for advice in screen.advice)
