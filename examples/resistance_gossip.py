"""Pairwise averaging, in which an edge meets in proportion to its effective resistance.

ohmesh run barbell:4 --algorithm examples/resistance_gossip.py --values examples/heights.csv
"""


async def main(node):
    r = await node.resistances()
    total = await node.sum(r.sum())
    rates = node.n * r / total  # on average, a node meets once in a unit of time
    x = node.values
    while True:
        high, low = await node.max([x, -x])
        if await node.settled((high + low).max(), mean=x):
            return
        async for who in node.meetings(20, rates):
            node.send(who, x)
            x = (x + await node.receive(who)) / 2
