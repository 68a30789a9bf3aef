"""A comparison's table of medians and ranges. Runs that ended differently never share a row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import median

from ..backends import has_virtual_time
from ..text.text_table import text_table
from .fields import TrialFields

COMPLETED = ("converged", "finished")
"""The statuses whose costs are shown. Any other run's costs say only when it was stopped."""


def cells(trials: Sequence[TrialFields]) -> list[list[str]]:
    """The header; then for each trial a row of its converged runs, and one for each other end."""
    mixed = len({trial["job"] for trial in trials}) > 1
    rows = [["trial", *["job"] * mixed, "runs", "messages", "reals sent", "seconds", "error"]]
    for trial in trials:
        names = [trial["label"], *[trial["job"]] * mixed]
        for status in dict.fromkeys(["converged", *(run["status"] for run in trial["runs"])]):
            runs = [run for run in trial["runs"] if run["status"] == status]
            whole = runs if status in COMPLETED else []
            errors = [run["error"] for run in runs if run["error"] is not None]
            rows.append(
                [
                    *names,
                    f"{len(runs)}/{len(trial['runs'])} {status}" if trial["runs"] else "not run",
                    _spread([run["messages"] for run in whole], "{:,.0f}".format),
                    _spread([run["reals_sent"] for run in whole], "{:,.0f}".format),
                    _spread([run["seconds"] for run in whole], in_seconds),
                    f"{median(errors):.1e}" if errors else "-",
                ]
            )
            names = [""] * len(names)
    return rows


def lines(trials: Sequence[TrialFields]) -> list[str]:
    header, *rows = cells(trials)
    return text_table(header, rows)


def caption(seeds: Sequence[int], backend: str) -> list[str]:
    which = f"Median (least-most) over seeds {seeds[0]} to {seeds[-1]}"
    if len(seeds) == 1:
        which = f"Only seed {seeds[0]}"
    clock = "Seconds are the wall clock's, without start-up, and depend on this machine's load."
    if has_virtual_time(backend):
        clock = "Seconds are virtual: computing takes no time there, and nor does a message's size."
    return [
        f"{which}, on the {backend} back end. Costs cover all phases, without heartbeats.",
        clock,
    ]


def in_seconds(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 99.95 else f"{seconds:#.3g}"


def _spread(costs: Sequence[float | None], show: Callable[[float], str]) -> str:
    values = [cost for cost in costs if cost is not None]
    if not values:
        return "-"
    least, middle, most = show(min(values)), show(median(values)), show(max(values))
    return middle if least == most else f"{middle} ({least}-{most})"
