"""Rounds of averaging on a 4-regular graph, each by one of the node's calls."""

import numpy as np


async def swap(node, x, rounds):
    for _ in range(rounds):
        x = (x + (await node.swap(x)).sum(0)) / 5
    return x


async def send(node, x, rounds):
    for _ in range(rounds):
        for other in node.neighbours:
            node.send(other, x)
        for other in node.neighbours:
            x = x + await node.receive(other)
        x = x / 5
    return x


async def receive_any(node, x, rounds):
    for _ in range(rounds):
        for other in node.neighbours:
            node.send(other, x)
        for _ in node.neighbours:
            x = x + (await node.receive_any())[1]
        x = x / 5
    return x


async def exact(node, x, rounds):
    for k in range(rounds):
        for theirs in await node.swap({"round": k, "x": x}, exact=True):
            x = x + theirs["x"]
        x = x / 5
    return x


async def meetings(node, x, rounds):
    async for other in node.meetings(rounds):
        node.send(other, x)
        x = (x + await node.receive(other)) / 2
    return x


async def total(node, x, rounds):
    for _ in range(rounds):
        x = (x + await node.sum(x) / node.n) / 2
    return x


async def record(node, x, rounds):
    for k in range(rounds):
        node.record(round=k, square=x @ x)
    return x


CALLS = {"swap": swap, "send": send, "receive_any": receive_any, "exact": exact}
CALLS |= {"meetings": meetings, "sum": total, "record": record}


async def main(node, call, size, rounds):
    x = await CALLS[call](node, np.full(size, float(node.id)), rounds)
    await node.settled(0, first=x[0])
