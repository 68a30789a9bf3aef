"""scikit-learn's digits, split unevenly among the nodes of a ring, with a test set held out."""

import numpy as np
from sklearn.datasets import load_digits


def split(nodes=8, unevenness=2.0, seed=0):
    """The `data` and the `test` of a run. Each digit's images are shared out in random
    proportions, so the nodes differ both in how many they have and in which."""
    digits, random = load_digits(), np.random.default_rng(seed)
    order = random.permutation(len(digits.target))
    images, labels = (digits.images[order] / 16).astype(np.float32), digits.target[order]
    shares = random.dirichlet(np.full(nodes, 1 / unevenness), size=10)
    owners = [random.choice(nodes, p=shares[label]) for label in labels[400:]]
    return {"X": images[400:], "y": labels[400:], "node": owners}, (images[:400], labels[:400])
