"""A result in words, for the terminal."""

from __future__ import annotations

from ..model.fault_schedule import fault_words
from ..results.result import Result, without_heartbeats
from ..text.names import counted, display, listed, printable
from ..text.text_table import text_table
from .registry import JOBS

_OPENING = {
    "converged": "Converged",
    "finished": "Finished",
    "timeout": "Timed out",
    "stalled": "Stalled, as float64 can do no better this way (raise --tol, or change --method)",
    "interrupted": "Interrupted",
    "failed": "Failed",
}


def exit_status(result: Result) -> int:
    if result.status in ("converged", "finished"):
        return 4 if result.unplanned_losses else 0
    return {"failed": 1, "interrupted": 130}.get(result.status, 3)


def verdict(result: Result) -> str:
    if result.status == "failed":
        return f"Failed: {printable(result.reason)}."
    achieved = JOBS[result.job].achieved(result)
    if achieved is None:
        return f"{_OPENING[result.status]} before the nodes had an answer for the live graph."
    return f"{_OPENING[result.status]}: {achieved}."


def summary(result: Result) -> list[str]:
    lines = JOBS[result.job].summary(result)
    pairs = [
        [display(result.labels, pair[end]) for end in "uv"]
        + ["infinite" if pair[k] is None else pair[k] for k in ("resistance", "commute_time")]
        for pair in getattr(result, "pairs", [])
    ]
    if pairs:
        lines += ["", *text_table(["u", "v", "resistance", "commute time"], pairs), ""]
    if result.faults:
        rows = [
            [round(fault["seconds"], 3), printable(fault_words(fault))]
            + [_rounded(fault[name]) for name in ("detected_after", "certified_after")]
            for fault in result.faults
        ]
        header = ["at (s)", "fault", "noticed after (s)", "certified after (s)"]
        notes = [printable(fault.get("note", "")) for fault in result.faults]
        if any(notes):
            header, rows = [*header, ""], [[*row, n] for row, n in zip(rows, notes, strict=True)]
        lines += ["", *text_table(header, rows), ""]
    lines.append(verdict(result))
    return lines + _graph_lines(result) + _cost_lines(result)


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 3)


def _graph_lines(result: Result) -> list[str]:
    sizes = (
        counted(len(result.nodes), "node"),
        counted(len(result.edges), "edge"),
        counted(len(result.components), "component"),
    )
    lines = [f"Live graph: {', '.join(sizes)}."]
    if result.lost_nodes:
        lines.append(f"Lost nodes: {listed(result.lost_nodes)}.")
    gone = set(result.lost_nodes)
    if links := [f"{u} - {v}" for u, v in result.lost_edges if u not in gone and v not in gone]:
        lines.append(f"Lost links: {listed(links)}.")
    if result.unplanned_losses:
        lines.append("Some of these losses were not asked of ohmesh.")
    return lines


def _cost_lines(result: Result) -> list[str]:
    sent, timers = result.messages, result.timers
    what = JOBS[result.job].traffic_name(result)
    lines = [
        f"Traffic ({what}): {result.wakeups:,} wake-ups, {sent['method']:,} messages "
        f"of {result.reals_sent:,} reals, {sent['overhead']:,} overhead, "
        f"{sent['heartbeat']:,} heartbeats."
    ]
    first = getattr(result, "resistance_phase", None)
    if first and first["wakeups"]:
        spent = without_heartbeats(first["messages"])
        lines.append(f"Before that, the resistances took {spent:,} messages.")
    if result.rejected:
        lines.append(f"The nodes refused {counted(result.rejected, 'message')}; see their logs.")
    virtual = " of virtual time" if result.backend == "sim" else ""
    lines.append(
        f"Time ({result.backend}): {result.seconds['startup']:.2f} s to start, "
        f"{result.seconds['solve']:.2f} s{virtual} to solve."
    )
    if timers["fell_behind"]:
        lines.append(
            f"The timers fell behind, by {timers['mean_late_s']:.3g} s on average. "
            "The answer is the same; a lower --rate keeps them on time."
        )
    return lines
