"""The simulator as the soak's back end: all that can befall a cluster and its launcher."""

from functools import partial
from math import inf

from ohmesh.launcher.backends.base import NodeState
from ohmesh.launcher.backends.sim.backend import SimRuntime

EVENTS_PER_SECOND = 300
"""The user's clock runs by the work done, so that a seed replays exactly, timeouts included."""
REQUEST_S = 1e-3


class World(SimRuntime):
    """`storm` holds (seconds, kind, action), of which ohmesh is not told. Set these first."""

    make_network = None
    blind = False
    """Whether the launcher cannot see its nodes' processes, as with separate hosts."""
    on_news = None

    def __init__(self, plan, folder):
        super().__init__(plan, folder)
        channel, self.now, self.clock.wall_s = self.channel, self.clock.now, self.wall_s
        self._ask, self._replies = channel.ask, channel.replies
        channel.ask, channel.replies = self.ask, self.replies

    def start(self, lasting, keep_waiting):
        network = self.started = self.make_network(self.plan)
        network.run = partial(network.run, most_effort=EVENTS_PER_SECOND)
        self.storm, self._requests, self._looks = [], [], 0

    def wall_s(self):
        return (self.effort + self._looks) / EVENTS_PER_SECOND

    def states(self):
        states = super().states()
        return dict.fromkeys(states, NodeState("unknown")) if self.blind else states

    def ask(self, node, request):
        """A request is on its way for a while, and not at all while the launcher sleeps."""
        self._requests.append((node, request))

    def replies(self, wait_s):
        self._looks += 1
        while self.storm and self.storm[0][0] <= self.now():
            if (piled_up := self.storm.pop(0)[2]()) is not None:
                return piled_up  # the launcher wakes, and its requests have yet to leave
        heard = []
        if self._requests:
            heard += self._pass(min(wait_s, REQUEST_S))
            while self._requests:
                self._ask(*self._requests.pop(0))
        next_s = self.storm[0][0] - self.now() + 1e-9 if self.storm else inf
        return heard + self._pass(0 if heard else max(min(wait_s, next_s), 0))

    def sleep(self, seconds, most_s=20):
        """Ctrl-Z. The nodes go on, and their news piles up."""
        until, last_s, heard = self.now() + seconds, self.wall_s() + most_s, []
        while self.now() < until and self.wall_s() < last_s:
            heard += self._pass(until - self.now() + 1e-9)
        return heard

    def _pass(self, seconds):
        heard = self._replies(seconds)
        for node in {node for node, _ in heard}:
            self.on_news(self.network.hosts[node].node)
        return heard
