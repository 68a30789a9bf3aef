async def main(node):
    theirs = await node.swap(node.data["X"], exact=True)
    for other in node.neighbours:
        node.send(other, 1, lossy=True)
    lost = [await node.receive(other) for other in node.neighbours].count(None)
    node.record(pixels=sum(each.sum() for each in theirs), lost=lost)
    await node.settled(0, X=node.data["X"], type=str(node.data["X"].dtype))
