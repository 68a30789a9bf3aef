"""Pairwise averaging of the ids, which goes on from where it was after a fault (flow updating).

ohmesh drill ring:6 --algorithm examples/resume_average.py
"""


async def main(node):
    # Remember what has gone over each edge, and not the value itself.
    earlier = node.memory.get("given", {})
    for other in node.neighbours:
        node.send(other, earlier.get(other, 0.0))
    given = {}  # an edge that has gone is forgotten, and what crossed it comes back
    for other in node.neighbours:  # its two ends may have stopped at different points
        given[other] = (earlier.get(other, 0.0) - await node.receive(other)) / 2
    node.memory["given"] = given

    x = float(node.id) - sum(given.values())
    while not await node.settled((await node.max([x, -x])).sum(), x=x):
        async for who in node.meetings(20):
            node.send(who, x)
            share = (x - await node.receive(who)) / 2
            given[who] += share
            x -= share
