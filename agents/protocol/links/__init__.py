"""A connection to each neighbour, in order and without loss. Nothing here knows of epochs."""
