"""A comparison's table of medians and ranges. Runs that ended differently never share a row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import median
from typing import Literal

from ..backends import has_virtual_time
from ..text.formatting import printable
from ..text.text_table import text_table
from .fields import TrialFields

COMPLETED = ("converged", "finished")
"""The statuses whose costs are shown. Any other run's costs say only when it was stopped."""
MOST_RECORDED = 4
Cost = Literal["messages", "reals_sent", "bytes_sent"]


def cells(trials: Sequence[TrialFields]) -> list[list[str]]:
    """The header; then for each trial a row of its converged runs, and one for each other end. A
    trial whose runs `finished` needs no row of none that converged."""
    every = [run for trial in trials for run in trial["runs"]]
    mixed = len({trial["job"] for trial in trials}) > 1
    costs: dict[Cost, str] = {"messages": "messages", "reals_sent": "reals sent"}
    if any((run.get("bytes_sent") or 0) not in (0, 8 * (run["reals_sent"] or 0)) for run in every):
        costs["bytes_sent"] = "bytes sent"
    recorded = list(dict.fromkeys(name for run in every for name in run.get("recorded", ())))
    del recorded[MOST_RECORDED:]
    header = ["trial", *["job"] * mixed, "runs", *costs.values(), "seconds", "error"]
    rows = [[*header, *(f"last {printable(name)}" for name in recorded)]]
    for trial in trials:
        names = [trial["label"], *[trial["job"]] * mixed]
        for status in dict.fromkeys([aim(trial), *(run["status"] for run in trial["runs"])]):
            runs = [run for run in trial["runs"] if run["status"] == status]
            whole = runs if status in COMPLETED else []
            errors = [run["error"] for run in runs if run["error"] is not None]
            last = ([r["recorded"][k] for r in runs if k in r["recorded"]] for k in recorded)
            rows.append(
                [
                    *names,
                    f"{len(runs)}/{len(trial['runs'])} {status}" if trial["runs"] else "not run",
                    *(_spread([run[cost] for run in whole], "{:,.0f}".format) for cost in costs),
                    _spread([run["seconds"] for run in whole], in_seconds),
                    f"{median(errors):.1e}" if errors else "-",
                    *map(_last_values, last),
                ]
            )
            names = [""] * len(names)
    return rows


def aim(trial: TrialFields) -> str:
    """The status by which a trial's runs are counted: "finished" if it only runs for so long."""
    statuses = {run["status"] for run in trial["runs"]}
    return "finished" if "finished" in statuses and "converged" not in statuses else "converged"


def lines(trials: Sequence[TrialFields]) -> list[str]:
    header, *rows = cells(trials)
    return text_table(header, rows)


def caption(seeds: Sequence[int], backend: str) -> list[str]:
    which = f"Median (least-most) over seeds {seeds[0]} to {seeds[-1]}"
    if len(seeds) == 1:
        which = f"Only seed {seeds[0]}"
    clock = "Seconds are the wall clock's, without start-up, and depend on this machine's load."
    if has_virtual_time(backend):
        clock = "Seconds are virtual: computing takes no time, nor does size without --bandwidth."
    return [
        f"{which}, on the {backend} back end. Costs cover all phases, without heartbeats.",
        clock,
    ]


def in_seconds(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 99.95 else f"{seconds:#.3g}"


def _last_values(values: Sequence[float | None]) -> str:
    """None stands for a value that is not finite, which must not pass unseen."""
    finite, others = _spread(values, "{:.4g}".format), values.count(None)
    return f"{finite}; {others} not finite".removeprefix("-; ") if others else finite


def _spread(costs: Sequence[float | None], show: Callable[[float], str]) -> str:
    values = [cost for cost in costs if cost is not None]
    if not values:
        return "-"
    least, middle, most = show(min(values)), show(median(values)), show(max(values))
    return middle if least == most else f"{middle} ({least}-{most})"
