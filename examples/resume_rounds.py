"""Rounds that go on from a remembered count after a fault, as training would.

ohmesh drill ring:6 --algorithm examples/resume_rounds.py
"""


async def main(node, rounds=400):
    # Neighbours may have stopped a round apart, and a restarted node remembers none: agree first.
    t = await node.max(node.memory.get("t", 0))
    while t < rounds:
        await node.swap(t)
        t = node.memory["t"] = t + 1
        if t % 20 == 0:
            await node.settled(rounds - t, t=t)
    await node.settled(0, t=t)  # a restarted node must report too, even with no round left to do
