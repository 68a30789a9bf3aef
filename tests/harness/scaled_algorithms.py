"""Algorithms that take a `scale` for their numbers, and a switch that plants a bug in them.

With `bug`, each is right without faults and wrong after some. Without it, each is right, and most
go on from their memory, so that their outputs are not the very bits of an undisturbed run.
"""

import numpy as np

SCALES = [1e-9, 1e-6, 1e-3, 1.0, 1e3, 1e6, 1e9]


class Average:
    """Pairwise averaging that goes on after a fault. It remembers what has crossed each edge; or if
    it `leaks`, only its own value. That is one truth value, or one for each entry."""

    def __init__(self, node, own, leaks, name="average"):
        self.node, self.own, self.leaks = node, np.asarray(own, float), leaks
        self.kept = node.memory.setdefault(name, {"x": self.own, "given": {}})

    async def resume(self):
        node, earlier, zero = self.node, self.kept["given"], 0 * self.own
        for other in node.neighbours:
            node.send(other, earlier.get(other, zero))
        given = {}
        for other in node.neighbours:
            given[other] = (earlier.get(other, zero) - await node.receive(other)) / 2
        self.kept["given"] = given
        self.kept["x"] = np.where(self.leaks, self.kept["x"], self.own - sum(given.values()))
        return self

    @property
    def x(self):
        return self.kept["x"]

    def give(self, who, share):
        self.kept["given"][who] = self.kept["given"][who] + share
        self.kept["x"] = self.x - share

    async def meet(self, span):
        async for who in self.node.meetings(span):
            self.node.send(who, self.x)
            self.give(who, (self.x - await self.node.receive(who)) / 2)

    async def diffuse(self, rounds):
        for _ in range(rounds):
            shares = (self.x - await self.node.swap(self.x)) / 6
            for who, share in zip(self.node.neighbours, shares, strict=True):
                self.give(who, share)

    async def spread(self):
        return (await self.node.max([self.x, -self.x])).sum(axis=0)


async def work(node, x=0.0):
    """Some rounds, for a fault to land in. Returns the sum of x."""
    for _ in range(10):
        await node.swap(0)
    return await node.sum(x)


def first_n(node, bug):
    """The number of members; with the bug, as it was in the node's first epoch."""
    return node.memory.setdefault("n", node.n) if bug else node.n


# Errors of each kind


async def absolute_error(node, scale=1.0, bug=False):
    mean = await Average(node, scale * int(node.id) / 7, bug).resume()
    while not await node.settled(await mean.spread(), x=mean.x):
        await mean.meet(5)


async def relative_error(node, scale=1.0, bug=False):
    mean = await Average(node, scale * (1 + int(node.id)), bug).resume()
    while not await node.settled(await mean.spread() / await node.max(abs(mean.x)), x=mean.x):
        await mean.meet(5)


async def squared_error(node, scale=1.0, bug=False):
    mean = await Average(node, scale * int(node.id), bug).resume()
    while not await node.settled(await mean.spread() ** 2, x=mean.x):
        await mean.meet(5)


async def loss_as_error(node, scale=1.0, bug=False):
    """Its error is a training loss, which stays above 0, and it does a fixed number of rounds."""
    mean = await Average(node, scale * (100 + int(node.id)), bug).resume()
    await mean.diffuse(150)
    await node.settled(await node.sum((mean.x - mean.own) ** 2) / node.n, x=mean.x)


async def stops_on_a_loss(node, scale=1.0, bug=False):
    """It would stop early if its loss were within the tolerance, as it is on a small scale."""
    mean = await Average(node, scale * (1e4 + int(node.id)), bug).resume()
    for _ in range(5):
        await mean.diffuse(20)
        if await node.settled(await node.sum((mean.x - mean.own) ** 2), x=mean.x):
            return


async def runs_out_of_rounds(node, scale=1.0, bug=False):
    """It has checkpoints, but too few rounds to reach the tolerance."""
    mean = await Average(node, scale * (1 + int(node.id)), bug).resume()
    for _ in range(8):
        await mean.diffuse(7)
        if await node.settled(await mean.spread() / scale * 10, x=mean.x):
            return


async def constant_error(node, scale=1.0, bug=False):
    mean = await Average(node, scale * (1 + int(node.id)), bug).resume()
    await mean.meet(30)
    await node.settled(1, x=mean.x)


async def error_of_zero_at_last(node, scale=1.0, bug=False):
    """It gives its outputs only once it has converged."""
    mean = await Average(node, scale * int(node.id) / 7, bug).resume()
    while not await node.settled(await mean.spread()):
        await mean.meet(5)
    await node.settled(0, x=mean.x)


# Small things beside large ones


async def mixed_array(node, scale=1.0, bug=False):
    """A load in watts, and a voltage that leaks."""
    own = (1 + int(node.id)) * np.array([1e6, scale])
    mean = await Average(node, own, [False, bug]).resume()
    while not await node.settled((await mean.spread() / await node.max(mean.x)).max(), x=mean.x):
        await mean.meet(5)


async def small_output(node, scale=1.0, bug=False):
    """A rate that leaks, of which the error says nothing."""
    own = [int(node.id), scale * 1e-4 * (1 + int(node.id) / 10)]
    mean = await Average(node, own, [False, bug]).resume()
    while not await node.settled((await mean.spread())[0], level=mean.x[0], x=mean.x[1]):
        await mean.meet(10)


async def exact_array(node, scale=1.0, bug=False):
    i, n = int(node.id), first_n(node, bug)
    x = [await work(node, 100.0 * i), await node.sum(scale * 1e-6 * (1 + i)) / n]
    await node.settled(0, x=x)


async def large_offset(node, scale=1.0, bug=False):
    """Its error is relative, so the default tolerance is met almost at once."""
    mean = await Average(node, scale * (1e7 + int(node.id)), bug).resume()
    while not await node.settled(await mean.spread() / await node.max(mean.x), x=mean.x):
        await mean.meet(5)


async def round_numbers(node, scale=1.0, bug=False):
    """They fit float32, and differ by less than its rounding would."""
    await work(node)
    await node.settled(0, x=scale * (1e6 + first_n(node, bug) / 4))


async def one_small_node(node, scale=1.0, bug=False):
    share = 1e-9 / first_n(node, bug) if node.id == "2" else 1e9 / node.n
    await node.settled(0, x=scale * share * await work(node, 1.1))


# Outputs that are zero, constant or noisy when undisturbed


async def zero_when_undisturbed(node, scale=1.0, bug=False):
    lost = first_n(node, bug) - await work(node, 1)
    await node.settled(0, x=scale * 0.3 * lost, n=node.n)


async def mean_of_zero(node, scale=1.0, bug=False):
    mean = await Average(node, scale * (int(node.id) - 2.5) / 7, bug).resume()
    while not await node.settled(await mean.spread(), x=mean.x):
        await mean.meet(5)


async def residuals(node, scale=1.0, bug=False):
    """One output goes to 0 with the tolerance, and one is 0 but for rounding."""
    mean = await Average(node, scale * (1 + int(node.id)) / 7, bug).resume()
    total = await node.sum(mean.own)
    while True:
        spread, drift = await mean.spread(), await node.sum(mean.x) - total
        if await node.settled(spread / total, total=total, spread=spread, x=drift):
            return
        await mean.meet(5)


async def beside_a_random_one(node, scale=1.0, bug=False):
    mean = await work(node, scale * (1.1 + int(node.id))) / first_n(node, bug)
    await node.settled(0, luck=scale * node.random.random(), x=mean)


async def beside_a_random_entry(node, scale=1.0, bug=False):
    mean = await work(node, scale * (1.1 + int(node.id))) / first_n(node, bug)
    await node.settled(0, x=[scale * node.random.random(), mean])


async def slightly_noisy(node, scale=1.0, bug=False):
    reading = scale * (10 + int(node.id) + 0.01 * node.random.random())
    await node.settled(0, x=await work(node, reading) / first_n(node, bug))


# Other kinds of output


async def single_precision(node, scale=1.0, bug=False):
    """Its rounding depends on the order of a sum, which depends on the epoch."""
    epochs = node.memory["epochs"] = node.memory.get("epochs", 0) + 1
    terms = np.float32(scale * await work(node, 0.01)) / np.arange(1, 20, dtype=np.float32)
    await node.settled(0, x=sum(np.roll(terms, min(epochs, 5))) / np.float32(first_n(node, bug)))


async def whole_number(node, scale=1.0, bug=False):
    await work(node)
    await node.settled(0, x=int(1e9 * scale) + first_n(node, bug))


async def text(node, scale=1.0, bug=False):
    await node.settled(0, total=await work(node, scale), x=f"one of {first_n(node, bug)}")


async def other_shape(node, scale=1.0, bug=False):
    await node.settled(0, x=np.full(first_n(node, bug), await work(node, scale)))


async def missing_output(node, scale=1.0, bug=False):
    """With the bug, only a node that has seen all six says what it has found."""
    is_told = not bug or node.n == 6 or node.memory.setdefault("n", node.n) == node.n
    total = await work(node, scale)
    await node.settled(0, n=node.n, **({"x": total} if is_told else {}))


async def only_the_root_tells(node, scale=1.0, bug=False):
    """A node that was the root of a smaller component keeps its output from then."""
    mean = await work(node, scale) / first_n(node, bug)
    await node.settled(0, **({"x": mean} if node.id == node.members[0] else {}))


async def sign_of_infinity(node, scale=1.0, bug=False):
    was_joined = bug and node.memory.setdefault("degree", len(node.neighbours))
    await work(node)
    least = min(map(float, node.neighbours), default=-np.inf if was_joined else np.inf)
    await node.settled(0, x=scale * least)


# Bugs that look like what a drill allows for


async def counts_each_epoch(node, scale=1.0, bug=False):
    """Another epoch moves its output, as it moves that of an algorithm that has not converged."""
    kept = node.memory.get("sum", 0.0) if bug else 0.0
    node.memory["sum"] = kept + 1e-3
    await node.settled(1, x=scale * (kept + await work(node, 1.1)))


async def keeps_a_finished_answer(node, scale=1.0, bug=False):
    """Only a fault after the end shows its bug, and a run with a tighter tolerance ends later."""
    mean = await Average(node, scale * (1 + int(node.id)), False).resume()
    while not await node.settled(await mean.spread() / await node.max(mean.x)):
        await mean.meet(5)
    await node.settled(0, x=node.memory.setdefault("answer", mean.x) if bug else mean.x)


SCALED = [
    absolute_error,
    relative_error,
    squared_error,
    loss_as_error,
    stops_on_a_loss,
    runs_out_of_rounds,
    constant_error,
    error_of_zero_at_last,
    mixed_array,
    small_output,
    exact_array,
    large_offset,
    round_numbers,
    one_small_node,
    zero_when_undisturbed,
    mean_of_zero,
    residuals,
    beside_a_random_one,
    beside_a_random_entry,
    slightly_noisy,
    single_precision,
    whole_number,
    text,
    other_shape,
    missing_output,
    only_the_root_tells,
    sign_of_infinity,
    counts_each_epoch,
    keeps_a_finished_answer,
]
RANDOM = {beside_a_random_one: "luck", beside_a_random_entry: "x"}
"""Those whose right form is inconclusive, each with the output that cannot be judged."""
