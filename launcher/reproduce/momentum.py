"""What momentum saves, with every message counted: discovery, R, tuning and checkpoints."""

from __future__ import annotations

from ...topologies import load
from ..api import gossip
from ..results.fields import without_heartbeats
from .cluster_runs import finished
from .experiment import Findings, Rows, Setup
from .plot_style import gains_png
from .serial_gossip import TOL

GRAPHS = ("barbell:20", "ring:50", "grid:10,10", "karate", "complete:20")
QUICK_GRAPHS = ("barbell:5", "ring:12")
VARIANTS = {
    "classic": ("classic", False),
    "resistance": ("resistance", False),
    "classic, momentum": ("classic", True),
    "resistance, momentum": ("resistance", True),
}
"""The mixing and the momentum of each kind of gossip. Gains are over the first."""
HEADER = ("graph", "gossip", "wake-ups", "gain", "for R", "all messages", "gain in messages")


def run(setup: Setup) -> Findings:
    specs = setup.pick(GRAPHS, QUICK_GRAPHS)
    rows: Rows = []
    in_wakeups: dict[str, list[float]] = {}
    in_messages: dict[str, list[float]] = {}
    for spec in specs:
        graph, costs = load(spec, seed=setup.seed), []
        for name, (mixing, momentum) in VARIANTS.items():
            result = finished(
                gossip, graph, "sim", mixing=mixing, momentum=momentum, seed=setup.seed
            )
            for_r = without_heartbeats(result.resistance_phase["messages"])
            messages = for_r + without_heartbeats(result.messages)
            costs.append((result.wakeups, messages))
            gain = costs[0][0] / result.wakeups, costs[0][1] / messages
            if name != "classic":
                in_wakeups.setdefault(name, []).append(gain[0])
                in_messages.setdefault(name, []).append(gain[1])
            rows.append((spec, name, result.wakeups, gain[0], for_r, messages, gain[1]))
    remarks = [
        f"One simulated run each, from a cold start until the spread is {TOL:g} of what it was. "
        "The gains are over classic gossip.",
        f"All messages are all but heartbeats. R is computed by {result.method}, gossip's default.",
    ]
    gains = {"times fewer wake-ups": in_wakeups, "times fewer messages": in_messages}
    plots = {"momentum": gains_png(specs, gains)}
    return Findings(HEADER, rows, remarks, plots, {"momentum": [HEADER, *rows]})
