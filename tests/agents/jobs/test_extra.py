"""EXTRA: the shared step against its published form, and the limits of the resistance method."""

import networkx as nx
import numpy as np
import pytest
from hand_cluster import encode
from ohmesh.agents.jobs.extra_step import ExtraStep
from ohmesh.agents.jobs.resistances.methods.extra import Extra
from ohmesh.agents.protocol import wire
from ohmesh.launcher import InputError, resistances
from ohmesh.topologies import load
from truth import as_networkx, assert_certified


class Neighbours:
    """Stands for a node's tree and links, and hands it the rows that it is given."""

    def __init__(self):
        self.net = self

    async def swap(self, kind, vector):
        return self.rows


def test_the_step_is_the_two_term_recurrence():
    noise, alpha = np.random.default_rng(0), 0.3
    mixing = np.array([[0.7, 0.1, 0.2], [0.1, 0.6, 0.3], [0.2, 0.3, 0.5]])
    goals, links = noise.normal(size=(3, 2)), Neighbours()
    steps = [ExtraStep(links, row, 0) for row in mixing]  # a node's own entry multiplies zero

    def take(x):
        links.rows, moved = x, []
        for step, own, goal in zip(steps, x, goals, strict=True):
            with pytest.raises(StopIteration) as done:
                step.take(own, alpha * (own - goal)).send(None)
            moved.append(done.value.value)
        return np.array(moved)

    before, lazy = noise.normal(size=(3, 2)), np.eye(3) + mixing
    x = take(before)
    assert x == pytest.approx(mixing @ before - alpha * (before - goals))
    for _ in range(10):
        true = lazy @ x - lazy @ before / 2 - alpha * (x - before)
        before, x = x, take(x)
        assert x == pytest.approx(true)


def test_every_round_sends_the_papers_count_of_reals():
    result = resistances("ring:5", method="extra", backend="sim", rate="max")
    assert_certified(result, as_networkx(load("ring:5")))
    assert result.reals_sent == result.wakeups / 5 * 2 * len(result.edges) * 5**2


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_papers_smallest_graph_certifies():
    result = resistances("small-world:10,18", method="extra", backend="sim", rate="max")
    assert_certified(result, as_networkx(load("small-world:10,18")))


def test_a_graph_is_refused_just_when_its_matrix_would_not_fit_a_message():
    def size(n):
        return len(encode(wire.ROUND, 1, 1, 1, 1, 0.0, np.zeros(n * n)))

    assert size(Extra.max_nodes) <= wire.MAX_MESSAGE_BYTES < size(Extra.max_nodes + 1)
    with pytest.raises(InputError, match="messages grow too large"):
        resistances(f"ring:{Extra.max_nodes + 1}", method="extra")


def test_a_new_epoch_goes_on_from_the_rows():
    ring = nx.cycle_graph(5)
    ring.add_edge(0, 2, weight=1e-9)
    nx.set_edge_attributes(ring, dict.fromkeys(nx.cycle_graph(5).edges, 1), "weight")
    plain = resistances(ring, method="extra", backend="sim", rate="max")
    cut = resistances(ring, method="extra", backend="sim", rate="max", faults=["5 cut 0 2"])
    assert_certified(cut, as_networkx(load("ring:5")))
    assert cut.wakeups < 1.1 * plain.wakeups
