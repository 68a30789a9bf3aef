"""Algorithms that are right without faults, each with a bug of another kind; and right ones that a
drill could take for wrong. All are for a graph whose ids are numbers."""

import numpy as np


async def loses_mass(node, scale=1.0):
    """Neighbours stop at different points of an exchange."""
    kept = node.memory
    kept.setdefault("x", scale * float(node.id))
    async for who in node.meetings(60):
        node.send(who, kept["x"])
        kept["x"] = (kept["x"] + await node.receive(who)) / 2
    await node.settled(0, x=kept["x"])


async def rounds_out_of_step(node, rounds=400):
    t = node.memory.get("t", 0)
    while t < rounds:
        await node.swap(t)
        t = node.memory["t"] = t + 1
        if t % 20 == 0:
            await node.settled(1 / t, t=t)


async def spread(node, x, rounds=10):
    """Some rounds of work, for a fault to land in. Returns the sum of x."""
    for _ in range(rounds):
        await node.swap(x)
    return await node.sum(x)


async def stale_count(node, scale=1.0):
    n = node.memory.setdefault("n", node.n)
    await node.settled(0, mean=await spread(node, scale * float(node.id)) / n)


async def cannot_be_alone(node):
    await node.settled(0, most=(await node.swap(await spread(node, 1.0))).max())


async def trusts_the_first_leader(node):
    """It needs the loss of one certain node."""
    leader = node.memory.setdefault("leader", node.members[0])
    leader = await node.max(-int(leader))
    await spread(node, 0.0)
    await node.settled(0, has_leader=await node.max(int(node.id) == -leader))


async def forgets_at_a_restart(node):
    """Only a node that comes back with no memory makes a call that the others skip."""
    if "unit" not in node.memory:
        node.memory["unit"] = 1.0
        await node.max([1.0, 2.0])
    await node.settled(0, total=await spread(node, node.memory["unit"]))


async def stale_weight(node, scale=1.0):
    """It needs an edge that gets another weight."""
    known = node.memory.setdefault("weights", {})
    own = sum(known.setdefault(k, w) for k, w in zip(node.neighbours, node.weights, strict=True))
    await node.settled(0, volume=await spread(node, scale * own))


async def meets_a_stranger(node):
    """It needs an edge that was not there at first."""
    counts = node.memory.setdefault("counts", dict.fromkeys(node.neighbours, 0))
    for other in node.neighbours:
        counts[other] += 1
    await node.settled(0, n=await spread(node, 1))


async def never_grows(node):
    """It needs two faults: one that parts the nodes, and one that joins them again."""
    n = node.memory["n"] = min(node.n, node.memory.get("n", node.n))
    await spread(node, 0.0)
    await node.settled(0, n=n)


async def narrow_window(node, scale=1.0):
    """It is open to a fault for two rounds in 40."""
    balance = node.memory.setdefault("balance", [10.0])
    await spread(node, 0.0, 20)
    balance[0] -= 1
    await node.swap(0)
    await node.swap(0)
    balance[0] += 1
    await node.settled(0, balance=scale * balance[0], n=await spread(node, 1, 10))


async def breaks_in_mid_recovery(node):
    """It needs a second fault while it mends the first."""
    kept = node.memory
    kept["broken"] = kept.get("broken") or kept.get("mending", False)
    kept["mending"] = kept.get("begun", False)
    kept["begun"] = True
    await spread(node, 0.0)
    kept["mending"] = False
    await node.settled(0, broken=kept["broken"], n=await spread(node, 1))


async def waits_for_the_dead(node):
    """It goes on for ever, with no deadlock."""
    wanted = await node.max(node.memory.setdefault("n", node.n))
    while not await node.settled(wanted - await spread(node, 1), done=True):
        pass


async def spins_when_alone(node):
    found = False
    while not found:
        found = bool(node.neighbours)
    await node.settled(0, n=await spread(node, 1))


async def keeps_a_late_stamp(node, scale=1.0):
    """Its error is a tiny share of the number, which stands beside a huge one."""
    kept = node.memory
    kept["at"] = await node.max(max(kept.get("at", 0), 1.7e9 + 0.5 * int(node.id)))
    await node.settled(0, stats=[1e15 * await spread(node, 1), scale * kept["at"]])


async def leaks_under_a_loss(node, scale=1.0):
    """Its error is a training loss, which stays above 0."""
    own = scale * (100 + float(node.id))
    x = node.memory.get("x", own)
    for _ in range(300):
        got = await node.swap(x)
        x = node.memory["x"] = x + float((got - x).sum()) / 6
    await node.settled(await node.sum((x - own) ** 2) / node.n, x=x)


async def leaks_a_voltage(node, scale=1.0):
    """The voltage stands beside a load in watts."""
    i = float(node.id)
    x = np.array([scale * 1e6 * (1 + i), node.memory.get("v", scale * (1 + i))])
    while True:
        high, low = await node.max(x), -await node.max(-x)
        if await node.settled(float(((high - low) / high).max()), x=x):
            return
        async for who in node.meetings(5):
            node.send(who, x)
            x = (x + await node.receive(who)) / 2
            node.memory["v"] = x[1]


async def leaks_a_small_rate(node, scale=1.0):
    i = float(node.id)
    level, rate = scale * i, node.memory.get("rate", scale * 1e-4 * (1 + i / 10))
    while not await node.settled((await node.max([level, -level])).sum(), level=level, x=rate):
        async for who in node.meetings(10):
            node.send(who, [level, rate])
            theirs = await node.receive(who)
            level, rate = (level + theirs[0]) / 2, (rate + theirs[1]) / 2
            node.memory["rate"] = rate


async def stale_in_a_small_entry(node, scale=1.0):
    n, i = node.memory.setdefault("n", node.n), float(node.id)
    x = np.array([await node.sum(100 * i), await node.sum(1e-6 * (1 + i)) / n])
    await node.settled(0, x=scale * x)


async def wrong_infinity(node):
    degree = node.memory.setdefault("degree", len(node.neighbours))
    await node.swap(0)
    least = min(map(float, node.neighbours), default=-np.inf if degree else np.inf)
    await node.settled(0, x=least)


BUGS = {
    leaks_under_a_loss: "x is",
    leaks_a_voltage: "x[1] is",
    leaks_a_small_rate: "x is",
    stale_in_a_small_entry: "x[1] is",
    wrong_infinity: "x is -inf, but inf",
    keeps_a_late_stamp: "stats[1] is",
    loses_mass: "x is",
    rounds_out_of_step: "",
    stale_count: "mean is",
    cannot_be_alone: "ValueError",
    trusts_the_first_leader: "has_leader is 0, but 1",
    forgets_at_a_restart: "",
    stale_weight: "volume is",
    meets_a_stranger: "KeyError",
    never_grows: "n is",
    narrow_window: "balance is 9, but 10",
    breaks_in_mid_recovery: "broken is True, but False",
    waits_for_the_dead: "does not end",
}
"""Each with words of the reason that a drill gives, where those are always the same."""


async def warm_descent(node, scale=1.0):
    """It stops far from where an undisturbed run does, as its error is a small gradient's."""
    x = await node.max(node.memory.get("x", 0.0))
    steps = 0
    while True:
        gradient = 0.001 * (x - await node.sum(scale * float(node.id)) / node.n)
        if await node.settled(abs(gradient), x=x, steps=steps, said=f"{steps} steps"):
            return
        x = node.memory["x"] = x - 300 * gradient
        steps += 1


async def rough_gossip(node, scale=1.0):
    """It stops after a fixed time, with an error that depends on the seed and the graph."""
    x = scale * (float(node.id) + 100)
    async for who in node.meetings(12):
        node.send(who, x)
        x = (x + await node.receive(who)) / 2
    await node.settled(0, x=x)


async def random_leader(node):
    ticket = node.random.random()
    await node.settled(0, leader=ticket == await node.max(ticket), n=await spread(node, 1))


async def odd_outputs(node):
    await spread(node, 0.0)
    far = np.array([[np.inf, -1.0], [0.0, node.n]])
    await node.settled(0, names=node.neighbours, root=node.members[0], none=None, far=far, empty=[])


async def warm_and_unfinished(node, scale=1.0):
    """It stops after a fixed number of steps, so a second epoch comes nearer than the first."""
    x = await node.max(node.memory.get("x", 0.0))
    mean = await spread(node, scale * float(node.id)) / node.n
    for _ in range(12):
        x = node.memory["x"] = (x + mean) / 2
    await node.settled(abs(x - mean), x=x)


async def zero_by_symmetry(node, scale=1.0):
    """Its sources add up to 0, so only faults excite the mode that its rounds damp most slowly."""
    x, source = node.memory.get("x", 0.0), scale * (-2, -1, 0, 1, 2, 0)[int(node.id)]
    for _ in range(40):
        x = node.memory["x"] = (source + (await node.swap(x)).sum()) / (1 + len(node.neighbours))
    await node.settled(0, x=x)


async def halves_its_offset(node, scale=1.0):
    mean = scale * (100 + await node.sum(float(node.id)) / node.n)
    x = node.memory["x"] = (node.memory.get("x", mean + scale) + mean) / 2
    await node.settled(0, x=x)


async def blends_in_the_past(node, scale=1.0):
    own = scale * (20.0 + int(node.id))
    mean = await node.sum(own) / node.n
    x = node.memory["x"] = 0.9 * mean + 0.1 * node.memory.get("x", own)
    await node.settled(0, x=x)


UNFINISHED = [halves_its_offset, blends_in_the_past]
"""Bugs that cannot be told from a right algorithm that has far to go. A drill is inconclusive."""

RIGHT = [
    zero_by_symmetry,
    warm_descent,
    warm_and_unfinished,
    rough_gossip,
    random_leader,
    odd_outputs,
]
JUDGED = {warm_descent: ["x"], random_leader: ["n"]}
"""The outputs to compare, of those that have others which no comparison can judge."""
