"""Gradient tracking, in rounds: ridge regression on rows that are spread over the nodes.

ohmesh run ring:8 --algorithm examples/gradient_tracking.py --data examples/trials.csv
"""

import numpy as np


async def main(node, target="y", ridge=1.0, step=0.1):
    y = node.data[target]
    rows = np.column_stack([column for name, column in node.data.items() if name != target])
    curvature = rows.T @ rows + ridge / node.n * np.eye(rows.shape[1])
    step /= await node.max(np.linalg.norm(curvature, 2))
    degrees = await node.swap(len(node.neighbours))
    shares = 1 / (1 + np.maximum(degrees, len(node.neighbours)))  # Metropolis weights

    x = np.zeros(rows.shape[1])
    gradient = tracker = -rows.T @ y  # the trackers' sum stays that of the gradients
    while True:
        high, low = await node.max([x, -x])
        error = max(abs(await node.sum(gradient)).max(), (high + low).max())
        if await node.settled(error, model=x):
            return
        for _ in range(20):
            pair = np.array([x, tracker])
            mixed = pair + np.tensordot(shares, await node.swap(pair) - pair, 1)
            x = mixed[0] - step * tracker
            earlier, gradient = gradient, curvature @ x - rows.T @ y
            tracker = mixed[1] + gradient - earlier
