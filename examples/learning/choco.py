"""CHOCO-SGD (Koloskova, Stich and Jaggi, 2019), with the top k entries of each change in 8 bits.

Each node has a public copy of its weights, which its neighbours keep too. It sends only the largest
corrections to that copy, so what one message leaves out goes in a later one.
"""

import network
import numpy as np


def compress(change, k):
    places = np.argsort(-np.abs(change), kind="stable")[:k].astype(np.uint16)
    unit = max(float(abs(change[places[0]])) / 127, 1e-30)
    return places, np.round(change[places] / unit).astype(np.int8), unit


async def main(node, test, rounds=400, step=0.6, step_s=0.01, k=240, pull=0.5):
    x = network.start(node.shared_random)
    degree = len(node.neighbours)
    shares = [1 / (1 + max(degree, theirs)) for theirs in await node.swap(degree, exact=True)]
    own, *copies = public = np.tile(x, (1 + degree, 1))
    for done in range(rounds + 1):
        if done % 10 == 0:
            node.record(round=done, accuracy=network.accuracy(x, *test))
        x = x - step * (1 - done / rounds) * network.gradient(x, node.data, node.random)
        await node.sleep(step_s)
        message = compress(x - own, k)
        messages = [message, *await node.swap(message, exact=True)]
        for copy, (places, levels, unit) in zip(public, messages, strict=True):
            copy[places] += levels * np.float32(unit)
        x = x + pull * sum(share * (y - own) for share, y in zip(shares, copies, strict=True))
    await node.settled(1 - network.accuracy(x, *test), weights=x)
