"""Algorithm 2 of Aybat and Gürbüzbalaban, normalized: each node finds its row of L⁺.

ohmesh run small-world:10,18 --algorithm examples/kaczmarz.py
"""

import numpy as np


async def main(node):
    w, me = node.weights, node.members.index(node.id)
    weight_of = dict(zip(node.neighbours, w, strict=True))
    b = np.eye(1, node.n, me)[0] - 1 / node.n
    degree, s = w.sum(), w.sum() ** 2 + w @ w
    x = np.zeros(node.n)
    while True:
        # The greatest column sum of |B - LX| bounds every pair's relative error.
        residual = b - w @ (x - await node.swap(x))
        if await node.settled((await node.sum(abs(residual))).max(), row=x):
            return
        async for who in node.wakeups(16):
            if who == node.id:
                lent = np.array([await node.receive(j) for j in node.neighbours])
                q = (w @ (x - lent) - b) / s
                x -= degree * q
                for j in node.neighbours:
                    node.send(j, q)
            else:
                node.send(who, x)
                x += weight_of[who] * await node.receive(who)
