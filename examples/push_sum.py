"""Push-sum (Kempe, Dobra and Gehrke): an average by one-way messages.

ohmesh run ring:8 --algorithm examples/push_sum.py --values examples/heights.csv
"""

import numpy as np


async def main(node):
    held = np.append(node.values, 1.0)  # sums, and the weight that divides them
    while True:
        mean = held[:-1] / held[-1]
        high, low = await node.max([mean, -mean])
        if await node.settled((high + low).max(), mean=mean):
            return
        async for who in node.wakeups(10):
            if who == node.id:
                held /= 2
                node.send(node.random.choice(node.neighbours), held)
            elif (share := await node.receive(who)) is not None:
                held += share
