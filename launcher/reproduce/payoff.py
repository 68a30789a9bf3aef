"""What resistance weights save in each averaging job, against what R costs once."""

from __future__ import annotations

from math import ceil, log
from statistics import median

from ...topologies import Graph, load
from ..api import resistances
from ..results.fields import without_heartbeats
from .cluster_runs import finished
from .experiment import Findings, Rows, Setup
from .plot_style import gains_png
from .serial_gossip import TOL, wakeups_to_agree
from .serial_kaczmarz import gaps, laplacian

GRAPHS = (
    "barbell:20",
    "barbell:40",
    "lesmis",
    "karate",
    "small-world:20,76",
    "grid:6,6",
    "ring:20",
    "star:20",
    "complete:20",
)
QUICK_GRAPHS = ("barbell:6", "barbell:10", "grid:3,3", "complete:8")
TOO_SLOW = ("barbell:40", "accelerated")
"""The graph and method that are left out: their millions of messages take minutes to simulate."""
RIVALS = ("resistance", "metropolis", "uniform-edge")
LEAST_GAIN = 1.1
"""The least gain that counts as one, since a median of 20 seeds wanders by a few percent."""
PER_WAKEUP = 2
"""The messages in one gossip exchange, each of one real."""


def run(setup: Setup) -> Findings:
    specs, seeds = setup.pick(GRAPHS, QUICK_GRAPHS), setup.seeds(setup.pick(20, 5))
    rows: Rows = []
    data: Rows = [("graph", "mixing", "seed", "wakeups")]
    costs: Rows = [
        ("graph", "method", "source", "messages", "reals", "jobs_by_messages", "jobs_by_reals")
    ]
    gains: dict[str, list[float]] = {mixing: [] for mixing in RIVALS}
    for spec in specs:
        graph = load(spec, seed=setup.seed)
        typical = {}
        for mixing in ("classic", *RIVALS):
            counts = wakeups_to_agree(graph, mixing, seeds)
            data += [(spec, mixing, *pair) for pair in zip(seeds, counts, strict=True)]
            typical[mixing] = round(median(counts))
        classic, resistance = typical["classic"], typical["resistance"]
        for mixing in RIVALS:
            gains[mixing].append(classic / typical[mixing])
        spent = {
            method: _measured_cost(graph, method, setup.seed)
            for method in ("tree-cg", "cg", "accelerated")
            if (spec, method) != TOO_SLOW
        } | {"drk": _estimated_drk_cost(graph)}
        for method, cost in spent.items():
            jobs = (jobs_to_pay_off(amount, classic, resistance) for amount in cost)
            costs.append(
                (spec, method, "estimate" if method == "drk" else "simulator", *cost, *jobs)
            )
        messages = spent["tree-cg"][0]
        jobs_needed = jobs_to_pay_off(messages, classic, resistance)
        rows.append((spec, classic, resistance, classic / resistance, messages, jobs_needed))
    remarks = [
        f"Median wake-ups of {len(seeds)} serial runs, until the spread is {TOL:g} of what it was.",
        "jobs: the averaging jobs that save as many messages as R cost; none if the gain is under "
        f"{LEAST_GAIN}.",
    ]
    meaning = f"classic's wake-ups over this mixing's (medians of {len(seeds)} serial runs)"
    return Findings(
        ("graph", "classic", "resistance", "gain", "messages for R by tree-cg", "jobs"),
        rows,
        remarks,
        {"payoff": gains_png(specs, {meaning: gains})},
        {"payoff": data, "payoff-costs": costs},
    )


def jobs_to_pay_off(cost: int, classic: int, resistance: int) -> int | None:
    """How many averaging jobs save as much as the resistances cost; None if they gain too little.
    `cost` is in messages or reals, and the others are the wake-ups of one job."""
    if classic < LEAST_GAIN * resistance:
        return None
    return ceil(cost / (PER_WAKEUP * (classic - resistance)))


def _measured_cost(graph: Graph, method: str, seed: int) -> tuple[int, int]:
    """What the resistances cost in the simulator: the messages, with discovery and checkpoints, and
    the reals in the method's own messages."""
    result = finished(resistances, graph, "sim", method=method, seed=seed)
    return without_heartbeats(result.messages), result.reals_sent


def _estimated_drk_cost(graph: Graph) -> tuple[int, int]:
    """The messages and reals that D-RK would need. It assumes that the error falls as ρᵏ, as that
    of the mean of Xᵏ does, which makes it a low estimate."""
    lap = laplacian(graph)
    s, degree = (lap**2).sum(axis=1), (lap < 0).sum(axis=1)
    messages = round(log(1 / TOL) / gaps(lap)["drk"] * float(2 * degree @ s / s.sum()))
    return messages, messages * (len(lap) - 1)
