"""A power grid whose flows can be worked out by hand.

Bus 1 supplies 150 MW at bus 2, which has 1 MW more for bus 4. Bus 3 takes nothing.
"""

import numpy as np


def small_grid(rating=100):
    """Rows 1 and 2 are a double line, written in opposite directions. Row 4 has no rating."""
    bus = np.zeros((4, 13))
    bus[:, :3] = [[1, 3, 0], [2, 1, 149], [3, 1, 0], [4, 1, 1]]
    gen = np.zeros((1, 21))
    gen[0, [0, 1, 7]] = 1, 150, 1
    branch = np.zeros((4, 13))
    branch[:, :2] = [[1, 2], [2, 1], [2, 3], [4, 2]]
    branch[:, 3], branch[:, 5], branch[:, 10] = 0.1, [2.5 * rating, rating, rating, 0], 1
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}
