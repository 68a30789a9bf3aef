"""A sample of the soak, and proof that it can fail."""

from random import Random

import pytest
import soak
from networks import NETWORKS, WireNetwork
from ohmesh.agents.jobs.gossip import job as gossip
from ohmesh.agents.jobs.resistances import sketch
from ohmesh.agents.jobs.resistances.certificate import Yardstick
from ohmesh.agents.protocol import wire
from ohmesh.agents.protocol.links.wire_links import WireLinks
from ohmesh.launcher.cluster.operating import monitor
from truth import exact_resistances, precise_resistances, random_graph, relative_error


@pytest.mark.parametrize(
    "first", [0, 25, *(pytest.param(k, marks=pytest.mark.system) for k in (50, 75))]
)
@pytest.mark.parametrize("links", NETWORKS)
def test_a_sample_of_seeds(first, links):
    runs = (soak.soak(seed, links=links) for seed in range(first, first + 25))
    assert sum(run.certificates for run in runs) > 25


@pytest.mark.parametrize(("seed", "links"), [(1624, "wire"), (164, "direct")])
def test_seeds_that_have_found_faults(seed, links):
    """A rounded mean of large potentials; and no word of the time left at an unknown error."""
    assert soak.soak(seed, links=links).statuses


@pytest.mark.parametrize("links", NETWORKS)
def test_a_seed_replays_exactly(links):
    first, second = (soak.soak(7, links=links) for _ in range(2))
    assert (first.network.now, first.network.effort) == (second.network.now, second.network.effort)


def test_the_soak_s_truth_is_exact():
    for seed in range(10):
        graph = random_graph(Random(seed), 6, 24, seed)
        assert relative_error(precise_resistances(graph), exact_resistances(graph)) < 3e-16


def ignore_gaps(monkeypatch):
    hear = WireLinks.hear

    def careless(self, slot, data, now):
        link = self.all[slot]
        link.received = max(link.received, wire.read_header(data)[4] - 1)
        hear(self, slot, data, now)

    monkeypatch.setattr(WireLinks, "hear", careless)


def understate_the_bound(monkeypatch):
    bound = Yardstick.bound
    monkeypatch.setattr(Yardstick, "bound", lambda self, sums: bound(self, sums) / 4)


def stop_a_sketch_early(monkeypatch):
    monkeypatch.setattr(sketch, "SOLVING_SHARE", 1e9)


def never_settle_flows(monkeypatch):
    settle = gossip.Gossip._reconcile_flows

    async def one_sided(self, tree):
        own = {other: flow.copy() for other, flow in self._outflows.items()}
        await settle(self, tree)
        for other in own.keys() & self._outflows.keys():
            self._outflows[other][:] = own[other]

    monkeypatch.setattr(gossip.Gossip, "_reconcile_flows", one_sided)


def count_silence_that_nobody_asked_about(monkeypatch):
    receive = monitor.Monitor._receive

    def since_last_heard(self, wait_s):
        before = dict(self.view.reports)
        heard = receive(self, wait_s)
        self._owed_since |= {
            v: self.awake_s for v, s in self.view.reports.items() if s is not before.get(v)
        }
        return heard

    monkeypatch.setattr(monitor.Monitor, "_receive", since_last_heard)
    monkeypatch.setattr(monitor, "SLACK_S", 1e9)
    monkeypatch.setattr(monitor, "LEAST_PATIENCE_S", 0)


def fall_silent_while_computing(monkeypatch):
    ring = WireNetwork._ring

    def deaf(self, host, its_node, deadline):
        if its_node not in self._computing:
            return ring(self, host, its_node, deadline)
        self.later(
            its_node.settings.link_timeout_s / 8, lambda: deaf(self, host, its_node, deadline)
        )

    monkeypatch.setattr(WireNetwork, "_ring", deaf)


def cap_the_wire_below_the_squares(monkeypatch):
    monkeypatch.setattr(wire, "SANITY", bytes(255 * (b & 0x7F >= 0x60) for b in range(256)))


def trust_links_that_have_proved_nothing(monkeypatch):
    monkeypatch.setattr(monitor.Monitor, "_has_proved", lambda self, report: True)


def take_rounding_for_a_spread(monkeypatch):
    monkeypatch.setattr(gossip, "ROUNDING", 0)


PLANTED = [
    (ignore_gaps, "resistances", 85, "never finishes"),
    (understate_the_bound, "resistances", 0, "the error is"),
    (understate_the_bound, "solve", 0, "is off"),
    (stop_a_sketch_early, "sketch", 0, "an estimate is off"),
    (never_settle_flows, "gossip", 0, "off by"),
    (count_silence_that_nobody_asked_about, "resistances", 10, "the result is for"),
    (fall_silent_while_computing, "resistances", 65, "a healthy cluster reached epoch"),
    (cap_the_wire_below_the_squares, "resistances", 9, "it failed|reached epoch"),
    (trust_links_that_have_proved_nothing, "resistances", 15, "the result is for"),
    (take_rounding_for_a_spread, "gossip", 0, "a false stall"),
]


@pytest.mark.parametrize(("plant", "job", "first", "symptom"), PLANTED)
def test_the_soak_catches_a_planted_bug(plant, job, first, symptom, monkeypatch):
    """The search begins near a seed that is known to catch it, to save time."""
    plant(monkeypatch)
    monkeypatch.setattr(soak, "EASY_BUDGET_S", 300)
    with pytest.raises(AssertionError, match=f"(?s)({symptom}).*replay with: python tests/"):
        for seed in range(first, first + 300):
            soak.soak(seed, job)
