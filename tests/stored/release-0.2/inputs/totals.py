from scaling import scaled


async def main(node, factor=1.0):
    total = await node.sum(scaled(node.values, factor))
    nearest = (await node.resistances()).min()
    await node.settled(0.0, total=total, nearest=nearest, name=node.id)
