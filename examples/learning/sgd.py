"""Decentralized SGD: a step on the node's own rows, and then an average with its neighbours."""

import network


async def main(node, test, rounds=400, step=0.6, step_s=0.01, straggler="", slowdown=10):
    x = network.start(node.shared_random)
    degree = len(node.neighbours)
    shares = [1 / (1 + max(degree, theirs)) for theirs in await node.swap(degree, exact=True)]
    for k in range(rounds + 1):
        if k % 10 == 0:
            node.record(round=k, accuracy=network.accuracy(x, *test))
        x = x - step * (1 - k / rounds) * network.gradient(x, node.data, node.random)
        await node.sleep(step_s * (slowdown if node.id == straggler else 1))  # a step's time
        theirs = await node.swap(x, exact=True)
        x = x + sum(share * (y - x) for share, y in zip(shares, theirs, strict=True))
    await node.settled(1 - network.accuracy(x, *test), weights=x)
