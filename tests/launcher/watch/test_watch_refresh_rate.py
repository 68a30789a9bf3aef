"""Watching takes only the processor time that the nodes leave."""

import time

import pytest
from ohmesh.agents.protocol.control import WATCH_S
from ohmesh.launcher.model.crowding import usable_cores
from ohmesh.launcher.watch import refresh_rate
from ohmesh.launcher.watch.refresh_rate import RefreshRate


class Machine:
    def __init__(self, monkeypatch):
        self.now = self.idle_s = 0.0
        monkeypatch.setattr(refresh_rate, "idle_core_s", lambda: self.idle_s)

    def run(self, watcher, seconds, idle_cores, solving=True):
        for _ in range(round(8 * seconds)):
            self.now += 1 / 8
            self.idle_s += idle_cores / 8
            watcher.follow(solving, self.now)
        return watcher.poll_s, watcher.frame_s


@pytest.fixture
def machine(monkeypatch):
    return Machine(monkeypatch)


SLOW, FAST = pytest.approx((5, 3.5)), pytest.approx((0.4, 0.4), abs=0.02)


def test_it_speeds_up_by_degrees_on_idle_cores_and_slows_down_at_once(machine):
    watcher = RefreshRate(100)
    assert machine.run(watcher, 5, idle_cores=0.4) == SLOW
    assert 1 < machine.run(watcher, 0.5, idle_cores=7)[0] < 5
    assert machine.run(watcher, 2, idle_cores=7) == FAST
    assert machine.run(watcher, 1, idle_cores=0) == SLOW
    assert machine.run(watcher, 2, idle_cores=7) == FAST
    watcher.slow_down()
    assert (watcher.poll_s, watcher.frame_s) == SLOW


def test_a_finished_cluster_is_polled_at_the_slow_rate(machine):
    watcher = RefreshRate(100)
    machine.run(watcher, 3, idle_cores=7)
    assert machine.run(watcher, 2, idle_cores=7, solving=False) == FAST
    assert machine.run(watcher, 3, idle_cores=7, solving=False) == SLOW


@pytest.mark.parametrize("nodes", [1, 100, 10_000])
def test_no_node_is_left_so_long_that_it_stops_sending_news(nodes):
    assert 0.4 <= RefreshRate(nodes).poll_s < WATCH_S / 2


def test_idle_time_grows_no_faster_than_the_cores_allow():
    began, before_s = time.monotonic(), refresh_rate.idle_core_s()
    time.sleep(0.1)
    grown_s = refresh_rate.idle_core_s() - before_s
    assert before_s > 0 and 0 <= grown_s <= len(usable_cores()) * (time.monotonic() - began + 0.1)
