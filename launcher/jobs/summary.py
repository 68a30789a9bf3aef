"""A result in words, for the terminal."""

from __future__ import annotations

from ..backends import has_virtual_time
from ..results.fields import ResultFields, fault_cells, fault_words, without_heartbeats
from ..results.result import Result, fields_of
from ..text.formatting import counted, display, listed, printable
from ..text.text_table import text_table
from .registry import presentation_of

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
    shown = presentation_of(fields := fields_of(result))
    if (error := shown.measure.of(fields)) is not None:
        return f"{_OPENING[result.status]}: {shown.achieved(fields, error)}."
    if (achieved := shown.without_error(fields, result.history)) is None:
        return f"{_OPENING[result.status]} before the nodes had an answer for the live graph."
    return f"{_OPENING[result.status]}: {achieved}."


def summary(result: Result) -> list[str]:
    shown = presentation_of(fields := fields_of(result))
    lines, is_sketch = shown.summary(fields), bool(fields.get("sketch"))
    has_answer = result.resistance is not None or shown.measure.of(fields) is not None
    pairs = [
        [
            *(display(fields["labels"], end) for end in (pair["u"], pair["v"])),
            *("infinite" if x is None else x for x in (pair["resistance"], pair["commute_time"])),
        ]
        for pair in (fields.get("pairs") or () if has_answer else ())
    ]
    if pairs:
        header = ["u", "v", "estimated " * is_sketch + "resistance", "commute time"]
        lines += [*[""] * bool(lines and lines[-1]), *text_table(header, pairs), ""]
    if faults := fields["faults"]:
        cells = zip(faults, fault_cells(faults), strict=True)
        rows = [[at, printable(fault_words(fault)), *rest] for fault, (at, *rest) in cells]
        done = "converged" if is_sketch else "certified"
        header = ["at (s)", "fault", "noticed after (s)", f"{done} after (s)", ""]
        lines += ["", *text_table(header[: len(rows[0])], rows), ""]
    lines.append(verdict(result))
    return lines + graph_lines(fields) + _cost_lines(fields)


def graph_lines(fields: ResultFields) -> list[str]:
    sizes = (
        counted(len(fields["nodes"]), "node"),
        counted(len(fields["edges"]), "edge"),
        counted(len(fields["components"]), "component"),
    )
    lines = [f"Live graph: {', '.join(sizes)}."]
    if fields["lost_nodes"]:
        lines.append(f"Lost nodes: {listed(fields['lost_nodes'])}.")
    gone = set(fields["lost_nodes"])
    if links := [f"{u} - {v}" for u, v in fields["lost_edges"] if u not in gone and v not in gone]:
        lines.append(f"Lost links: {listed(links)}.")
    if fields["unplanned_losses"]:
        lines.append("Some of these losses were not asked of ohmesh.")
    return lines


def _cost_lines(fields: ResultFields) -> list[str]:
    sent, timers = fields["messages"], fields["timers"]
    what = presentation_of(fields).traffic_name(fields)
    payload = fields.get("bytes_sent")
    size = f" in {payload:,} bytes" if payload and payload != 8 * fields["reals_sent"] else ""
    lines = [
        f"Traffic ({what}): {fields['wakeups']:,} wake-ups, {sent['method']:,} messages "
        f"of {fields['reals_sent']:,} reals{size}, {sent['overhead']:,} overhead, "
        f"{sent['heartbeat']:,} heartbeats."
    ]
    first = fields.get("resistance_phase")
    if first and first["wakeups"]:
        spent = without_heartbeats(first["messages"])
        what = "estimates of the resistances" if fields.get("sketch") else "resistances"
        lines.append(f"Before that, the {what} took {spent:,} messages.")
    if fields.get("timing_dependent"):
        lines.append("It used the clock or receive_any, so only the simulator replays it exactly.")
    if fields["rejected"]:
        lines.append(f"The nodes refused {counted(fields['rejected'], 'message')}; see their logs.")
    virtual = " of virtual time" if has_virtual_time(fields["backend"]) else ""
    lines.append(
        f"Time ({fields['backend']}): {fields['seconds']['startup']:.2f} s to start, "
        f"{fields['seconds']['solve']:.2f} s{virtual} to solve."
    )
    if timers["fell_behind"]:
        lines.append(
            f"The timers fell behind, by {timers['mean_late_s']:.3g} s on average. "
            "The answer is the same; a lower --rate keeps them on time."
        )
    return lines
