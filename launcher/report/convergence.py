"""What the checkpoints measured: over time, and beside another run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from ..cluster.saved_run import Event, Record
from ..jobs.base import Job, Measure
from ..jobs.registry import JOBS
from ..results.checkpoint_series import stretches_of
from ..text.names import counted, printable
from .markup import bound_text, caption, card, fact_text, legend, number, tag
from .plot import Plot, Point, linear_axis, log_axis, thinned
from .tables import plain_table
from .timeline import timeline, timeline_keys

Stretch = list[Event]
"""The checkpoints of one component in one epoch."""

MAX_POINTS = 400
MAX_DOTS = 150


def convergence_card(record: Record, phase: Job) -> Element:
    result, stretches = record.result, _stretches(record, phase)
    own, measure = phase is record.job, phase.measure
    name = "convergence" if own else "resistance-phase"
    title = f"{measure.name.capitalize()} over time" if own else "The resistances came first"
    if not stretches:
        return card(name, title, _nothing(record))
    every = [event for stretch in stretches for event in stretch]
    y = log_axis(measure.plotted, [event["bound"] for event in every] + [result["tol"]] * own)
    plot = timeline(record, title, [0.0, *(event["seconds"] for event in every)], y)
    keys = [("first", measure.plotted)]
    if any(_is_minor(record, stretch) for stretch in stretches):
        keys.append(("first minor", "of a small component"))
    if own:
        plot.level(result["tol"], "tolerance", f"tolerance {number(result['tol'])}")
        keys.append(("tolerance", "tolerance"))
    curves = [[(event["seconds"], event["bound"]) for event in stretch] for stretch in stretches]
    _draw(plot, record, stretches, curves, "first")
    several = "Each line is one component in one epoch." if len(stretches) > 1 else ""
    keys += timeline_keys(record)
    return card(name, title, plot.svg, legend(keys), caption(measure.meaning, several))


def comparison_card(first: Record, second: Record) -> Element:
    job = first.job
    if first.title == second.title:
        second = replace(second, title=f"the other {second.title}")
    records = (first, second)
    names = [f"{record.title}: {how_solved(record)}" for record in records]
    stretches = [_stretches(record, job) for record in records]
    curves = [(_by_rounds if job.counts_rounds else _by_seconds)(run) for run in stretches]
    points = [point for run in curves for curve in run for point in curve]
    tolerances = {record.result["tol"] for record in records}
    unit = "rounds" if job.counts_rounds else "seconds since the first checkpoint"
    plot = Plot(
        "The two runs' convergence",
        linear_axis(unit, [0.0, *(x for x, _ in points)], whole=job.counts_rounds),
        log_axis(job.measure.plotted, [*tolerances, *(y for _, y in points)]),
    )
    for tol in sorted(tolerances):
        plot.level(tol, "tolerance", f"tolerance {number(tol)}")
    styles = ("first", "second")
    for run in zip(records, stretches, curves, styles, strict=True):
        _draw(plot, *run)
    facts = [_facts(record) for record in records]
    rows = [[name, *(run[name] for run in facts)] for name in facts[0]]
    chart = tag("div", plot.svg, legend([*zip(styles, names, strict=True), ("tolerance",) * 2]))
    table = tag(
        "div",
        plain_table(["", first.title, second.title], rows),
        *(tag("p", text, class_="warning") for text in _caveats(first, second)),
        *(_nothing(record) for record, run in zip(records, stretches, strict=True) if not run),
    )
    return card("comparison", "Two runs side by side", tag("div", chart, table, class_="pair"))


def how_solved(record: Record) -> str:
    return printable(record.job.how_solved(record.result))


def final_measure(record: Record) -> str:
    measure = record.job.measure
    return _measured(measure, record.result[measure.field])


def _measured(measure: Measure, value: float | None) -> str:
    return bound_text(value) if measure.proven else number(value)


def _stretches(record: Record, phase: Job) -> list[Stretch]:
    every = stretches_of(record.happened("checkpoint"))
    return [stretch for stretch in every if stretch[0]["phase"] == phase.name]


def _is_minor(record: Record, stretch: Stretch) -> bool:
    """A scrap of the graph converges at once, and must not outshine the main curve."""
    largest = max(map(len, record.result["components"]), default=0)
    return bool(4 * stretch[0]["n"] < largest)


def _by_seconds(stretches: Sequence[Stretch]) -> list[list[Point]]:
    began = stretches[0][0]["seconds"] if stretches else 0.0
    return [[(e["seconds"] - began, e["bound"]) for e in stretch] for stretch in stretches]


def _by_rounds(stretches: Sequence[Stretch]) -> list[list[Point]]:
    """Each epoch counts its rounds from 0, so it is drawn after the longest earlier one."""
    curves: list[list[Point]] = []
    epoch, offset, reached = 0, 0.0, 0.0
    for stretch in stretches:
        if stretch[0]["epoch"] > epoch:
            epoch, offset = stretch[0]["epoch"], reached
        curves.append([(offset + event["tick"], event["bound"]) for event in stretch])
        reached = max(reached, curves[-1][-1][0])
    return curves


def _draw(
    plot: Plot,
    record: Record,
    stretches: Sequence[Stretch],
    curves: Sequence[Sequence[Point]],
    style: str,
) -> None:
    few = sum(map(len, curves)) <= MAX_DOTS
    for stretch, curve in zip(stretches, curves, strict=True):
        head = stretch[0]
        look = f"{style} minor" if _is_minor(record, stretch) else style
        who = f"epoch {head['epoch']}, {counted(head['n'], 'node')}"
        who += f" with {record.name(head['node'])}"
        plot.line(thinned(curve, MAX_POINTS), who, class_=f"curve {look}")
        phase = JOBS[head["phase"]]
        for event, (x, y) in list(zip(stretch, curve, strict=True))[0 if few else -1 :]:
            when = f"{number(event['seconds'])} s"
            if phase.counts_rounds:
                when += f", round {round(event['tick']):,}"
            tip = f"{phase.measure.plotted} {_measured(phase.measure, y)} at {when} ({who})"
            plot.add("circle", tip, cx=plot.x(x), cy=plot.y(y), r=2.6, class_=f"dot {look}")


def _nothing(record: Record) -> Element:
    if record.events is None:
        return caption(f"{record.title} has no events.jsonl, so there is nothing to draw.")
    return caption(f"{record.title} has no checkpoint on record for this phase.")


def _facts(record: Record) -> dict[str, str]:
    result = record.result
    facts = {
        "Solved by": how_solved(record),
        "Status": result["status"],
        record.job.measure.name.capitalize(): final_measure(record),
    }
    facts |= {name: fact_text(fact) for name, fact in record.job.effort(result).items()}
    facts["Messages of the method"] = number(result["messages"]["method"])
    if record.job.has_resistance_phase:
        facts["Messages before this job"] = number(record.messages_before)
    return facts | {"Seconds to solve": number(result["seconds"]["solve"])}


def _caveats(first: Record, second: Record) -> list[str]:
    def setting(result: dict[str, Any]) -> dict[str, object]:
        edges = {(frozenset((e["u"], e["v"])), e["conductance"]) for e in result["edges"]}
        return {
            "live graph": (set(result["nodes"]), edges),
            "tolerance": result["tol"],
            "back end": result["backend"],
            "faults": [(f["action"], f["nodes"], f["amount"]) for f in result["faults"]],
            **{k: result[k] for k in first.job.problem_fields},
        }

    ours, theirs = setting(first.result), setting(second.result)
    different = [name for name in ours if ours[name] != theirs[name]]
    return [f"These runs also differ in: {', '.join(different)}."] if different else []
