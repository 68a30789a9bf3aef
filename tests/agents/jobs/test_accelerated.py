"""The default method against a serial transcription of its definition, in x and z."""

import csv
import json
from math import exp, sqrt

import numpy as np
from ohmesh.agents.jobs.resistances.methods.accelerated import GAP, LEAST_GAP, SAFETY
from ohmesh.launcher import resistances
from ohmesh.topologies import load
from truth import as_networkx, laplacian


def test_the_trace_replays_serially(tmp_path):
    graph = as_networkx(load("barbell:4"))
    result = resistances(graph, trace=True, out=tmp_path)
    ticks = [
        (float(row["tick"]), int(row["node"]))
        for row in csv.DictReader((tmp_path / "wakeups.csv").open())
    ]
    events = map(json.loads, (tmp_path / "events.jsonl").open())
    checkpoints = [(event["tick"], None) for event in events if event["event"] == "checkpoint"]
    lap, n = laplacian(graph), len(graph)
    d, b = np.diag(lap), np.eye(n) - 1 / n
    x, z, last = np.zeros((3, n, n))
    mu, now, previous = 1.0, 0.0, 0.0
    for tick, i in sorted(ticks + checkpoints[1:]):
        mean, gap = (x + z) / 2, (x - z) / 2 * exp(-2 * sqrt(mu) * (tick - now))
        x, z, now = mean + gap, mean - gap, tick
        if i is not None:
            g = (lap[i] @ x - b[i]) / d[i]
            x[i] -= g
            z[i] -= g / sqrt(mu)
            continue
        assert abs(tick - previous - max(LEAST_GAP, GAP / sqrt(mu))) < 1e-6
        change = x - last - d @ (x - last) / d.sum()
        mu = min(mu, SAFETY * np.trace(change.T @ lap @ change) / (d @ change**2).sum())
        last, previous = x.copy(), tick
    assert np.abs(x - x.mean(axis=0) - result.pinv).max() < 1e-12
    assert result.messages["method"] == sum(graph.degree[str(i)] for _, i in ticks)
