"""A small neural network for 8×8 images of digits. Its weights are one vector of float32."""

import numpy as np

SHAPES = [(64, 32), (32,), (32, 10), (10,)]
ENDS = np.cumsum([np.prod(shape) for shape in SHAPES])


def start(random):
    return (0.1 * random.standard_normal(ENDS[-1])).astype(np.float32)


def layers(weights):
    return [
        part.reshape(shape) for part, shape in zip(np.split(weights, ENDS), SHAPES, strict=False)
    ]


def forward(weights, images):
    w1, b1, w2, b2 = layers(weights)
    hidden = np.maximum(images.reshape(-1, 64) @ w1 + b1, 0)
    return hidden, hidden @ w2 + b2


def accuracy(weights, images, labels):
    return np.mean(forward(weights, images)[1].argmax(axis=1) == labels)


def gradient(weights, data, random, batch=16):
    """Of the cross-entropy, on a random batch of a node's own rows. It may have none."""
    rows = random.choice(len(data["y"]), min(batch, len(data["y"])), replace=False)
    images = data["X"][rows].reshape(-1, 64)
    hidden, scores = forward(weights, images)
    error = np.exp(scores - scores.max(axis=1, keepdims=True))
    error /= error.sum(axis=1, keepdims=True)
    error[np.arange(len(rows)), data["y"][rows].astype(int)] -= 1
    back = error @ layers(weights)[2].T * (hidden > 0)
    parts = images.T @ back, back.sum(axis=0), hidden.T @ error, error.sum(axis=0)
    return np.concatenate([part.ravel() for part in parts]) / batch
