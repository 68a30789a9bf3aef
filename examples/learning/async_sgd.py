"""Asynchronous SGD: each node steps at its own speed, and averages with whatever has arrived."""

import network


async def main(node, test, seconds=6, step=0.6, step_s=0.01, straggler="", slowdown=10):
    x = network.start(node.shared_random)
    steps, end = 0, node.time + seconds
    while (left := end - node.time) > 0:
        if steps % 10 == 0:
            node.record(round=steps, accuracy=network.accuracy(x, *test))
        x = x - step * (left / seconds) * network.gradient(x, node.data, node.random)
        steps += 1
        await node.sleep(step_s * (slowdown if node.id == straggler else 1))  # a step's time
        for other in node.neighbours:
            node.send(other, x, exact=True, lossy=True)
        latest = {}
        while (arrived := await node.receive_any(timeout=0))[0] is not None:
            who, latest[who] = arrived
        x = (x + sum(latest.values())) / (1 + len(latest))
    node.record(round=steps, accuracy=(accuracy := network.accuracy(x, *test)))
    await node.settled(1 - accuracy, weights=x)
