"""What both kinds of links promise to the layer above them, with no epochs there."""

import struct
from functools import partial
from itertools import count
from math import inf
from random import Random

import both_links
import networkx as nx
import pytest
from networks import NETWORKS, Weather
from ohmesh.agents.protocol.epochs.neighbourhood import NEVER
from ohmesh.agents.protocol.links.link import Inboxes, Terms
from ohmesh.agents.protocol.wire import MAIL
from ohmesh.launcher.backends.sim import simulation
from ohmesh.launcher.cluster.planning import make_plan

TIMEOUT_S = 0.5
NUMBERED = struct.Struct("<2I")


class Connection:
    """One end's record of one connection."""

    def __init__(self, number, link):
        self.number, self.terms, self.sent, self.marks = number, link.terms, 0, []
        self.inboxes = Inboxes.empty(with_mail=True)

    def heard(self):
        return [NUMBERED.unpack(body) for _, _, body, _ in self.inboxes.mail]


class Talker:
    """In place of a node with epochs: it numbers its messages on each connection."""

    awaited, alarm, is_ready = NEVER, inf, False

    def __init__(self, connections, numbers, links, job, grace_s):
        self.links, self.journal, links.user = links, links.owner.journal, self
        self.wake, self._all, self._numbers, self.current = links.wake, connections, numbers, {}

    @property
    def deadline(self):
        return self.links.deadline

    def close(self):
        pass

    def links_changed(self, changes, now):
        for link in dict.fromkeys(link for link, _ in changes):
            self.current.pop(link, None)
            if link.up:
                own = self.current[link] = Connection(next(self._numbers), link)
                self._all[own.number] = own
                link.deliver_to(own.inboxes)
                self.links.mark([link], own.number, now)

    def hear_mark(self, link, number, now):
        assert not self.current[link].inboxes.mail
        self.current[link].marks.append(number)

    def talk(self, now):
        for link, own in self.current.items():
            self.links.send([((link,), MAIL, 0.0, NUMBERED.pack(own.number, own.sent))], now)
            own.sent += 1


def disturb(network, graph, random, versions):
    node, (u, v) = random.choice(list(graph)), random.sample(random.choice(list(graph.edges)), 2)
    action = random.choice(["restart", "kill", "pause", "resume", "sever", "mend", "mend", "terms"])
    host = network.hosts[u]
    if action in ("sever", "mend"):
        getattr(network, action)(random.choice([{(u, v)}, {(u, v), (v, u)}]))
    elif action != "terms":
        getattr(network, action)(node)
    elif host.node and not host.is_paused:
        terms = Terms(next(versions), random.choice([0.0, 2.0, 3.0]), random.choice([0.0, 1.0]))
        host.node.links.propose(host.node.links.by_id[v], terms, network.now)
        network.attend(host)


def talk(network, seconds):
    for host in network.hosts.values():
        if host.node and not host.is_paused:
            host.node.talk(network.now)
            network.attend(host)
    until = network.now + seconds
    while network.now < until:
        network.run(until)
        network.with_news.clear()
    network.run(until)


@pytest.mark.parametrize("links", NETWORKS)
@pytest.mark.parametrize("first", range(0, 60, 20))
def test_both_ends_agree_on_each_connection_and_it_loses_only_its_last_messages(
    links, first, monkeypatch
):
    assert sum(weather_it(links, seed, monkeypatch) for seed in range(first, first + 20)) > 300


def weather_it(links, seed, monkeypatch):
    random, connections, versions = Random(seed), {}, count(1)
    graph = nx.relabel_nodes(nx.complete_graph(3), str)
    monkeypatch.setattr(simulation, "EpochNode", partial(Talker, connections, count(1)))
    options = {"link_timeout": TIMEOUT_S, "seed": seed, "jitter": random.choice([0, 0, 0.01])}
    network = NETWORKS[links](make_plan(graph, options))
    network.weather = random.choice([None, Weather(0.002, 0.05, 0.05, 0.05, 0.01)])
    for _ in range(150):
        if random.random() < 0.4:
            disturb(network, graph, random, versions)
        talk(network, random.choice([0, 2e-4, 5e-4, 0.002, 0.05, TIMEOUT_S]))

    network.weather = None
    network.mend(set(network.severed))
    for name, host in network.hosts.items():
        (network.resume if host.node else network.restart)(name)
    for _ in range(4):
        talk(network, TIMEOUT_S)

    for own in connections.values():
        if own.marks or own.heard():
            (theirs,) = (connections[number] for number in own.marks)
            assert own.heard() == [(theirs.number, k) for k in range(len(own.heard()))]
            assert theirs.marks in ([], [own.number])
            assert own.terms == theirs.terms._replace(shift=-theirs.terms.shift)
    for host in network.hosts.values():
        for link in host.node.links.all:
            assert link.up == bool(link.latest.weight)
            if link.up:
                own = host.node.current[link]
                assert len(own.heard()) == connections[own.marks[0]].sent > 0
    return len(connections)


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_both_kinds_give_the_same_bits_and_counts(first):
    assert len({both_links.check(seed) for seed in range(first, first + 20)}) > 3
