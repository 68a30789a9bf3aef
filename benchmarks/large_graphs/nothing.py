"""An algorithm that does nothing, to measure the frame around it."""


async def main(node):
    pass
