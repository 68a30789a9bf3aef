"""Each job with one seed on a real back end, which must give the simulator's very bits."""

import json

from truth import ROOT, ohmesh

GRID, EXAMPLES = ROOT / "topologies/examples", ROOT / "examples"
JOBS = {
    "resistances": ("run", "small-world:8,14", "--method", "drk-normalized", "--tol", "1e-3"),
    "gossip": ("gossip", "ring:8", "--values", EXAMPLES / "heights.csv", "--momentum"),
    "optimize": ("optimize", "barbell:3", "--data", GRID / "houses.csv", "--target", "price"),
    "solve": ("solve", "ring:8", "--values", EXAMPLES / "heights.csv", "--pair", 0, 4),
    "algorithm": (
        *("run", "ring:8", "--algorithm", EXAMPLES / "push_sum.py"),
        *("--values", EXAMPLES / "heights.csv"),
    ),
}
OF_THE_PLACE = ("backend", "seconds", "timers", "by_node", "messages", "resistance_phase")
"""The fields with times or heartbeats in them."""


def assert_same_bits(job, backend):
    real, simulated = (
        json.loads(
            ohmesh(*JOBS[job], "--seed", 7, "--rate", "max", "--json", "--backend", name).stdout
        )
        for name in (backend, "sim")
    )
    assert (real["backend"], real["job"], real["status"]) == (backend, job, "converged")
    assert real["messages"]["method"] == simulated["messages"]["method"] > 0
    for name in real.keys() - OF_THE_PLACE:
        assert real[name] == simulated[name], name
