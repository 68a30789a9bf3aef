"""An algorithm's outputs: each keeps its last value, and its own place in the files."""

from math import inf

import numpy as np
import ohmesh
from ohmesh.launcher.jobs.registry import JOBS


def test_an_infinity_keeps_its_sign_for_a_drill():
    async def main(node):
        await node.settled(0, low=-np.inf, both=[[np.inf, 1], [2, -np.inf]], text="a", none=None)

    result = ohmesh.run("path:2", main, backend="sim")
    right = {"low": -inf, "both": [[inf, 1], [2, -inf]], "text": "a", "none": None}
    assert JOBS["algorithm"].outputs(result) == {"0": right, "1": right}
    assert result.outputs[0] == {**right, "low": None, "both": [[None, 1], [2, None]]}
