"""Fifty rounds of averaging, as an algorithm of ohmesh. swap_simpy.py is the same for SimPy."""

import numpy as np


async def main(node, rounds=50):
    x = np.array([float(node.id)])
    for _ in range(rounds):
        theirs = await node.swap(x)
        x = (x + theirs.sum(axis=0)) / (1 + len(theirs))
    await node.settled(0, x=x)
