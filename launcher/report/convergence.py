"""The report's convergence charts: the error over time, and two runs side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

from ..cluster.keeping.saved_run import SavedRun
from ..jobs.base import AnyJob
from ..jobs.presentation import Measure
from ..jobs.registry import presentation_of
from ..results.checkpoint_series import Series, series_of
from ..results.fields import ResultFields
from ..text.formatting import counted, printable
from .markup import bound_text, caption, card, fact_text, legend, number, tag
from .svg_chart import Plot, Point, linear_axis, log_axis, thinned
from .tables import plain_table
from .time_chart import time_chart, time_chart_keys

MAX_POINTS = 400
MAX_DOTS = 150


def convergence_card(saved: SavedRun, phase: AnyJob) -> Element:
    result, all_series = saved.result, _series_of_phase(saved, phase)
    own, measure = phase is saved.job, presentation_of(result, phase.name).measure
    name = "convergence" if own else "resistance-phase"
    title = f"{measure.name.capitalize()} over time" if own else "The resistances came first"
    if not all_series:
        return card(name, title, _nothing(saved))
    points = [point for series in all_series for point in series.points]
    y = log_axis(measure.plotted, [point.error for point in points] + [result["tol"]] * own)
    plot = time_chart(saved, title, [0.0, *(point.checkpoint.time for point in points)], y)
    keys = [("first", measure.plotted)]
    if any(_is_minor(saved, series) for series in all_series):
        keys.append(("first minor", "of a small component"))
    if own:
        plot.level(result["tol"], "tolerance", f"tolerance {number(result['tol'])}")
        keys.append(("tolerance", "tolerance"))
    curves = [[(p.checkpoint.time, p.error) for p in series.points] for series in all_series]
    _draw(plot, saved, all_series, curves, "first")
    several = "Each line is one component in one epoch." if len(all_series) > 1 else ""
    keys += time_chart_keys(saved)
    return card(name, title, plot.svg, legend(keys), caption(measure.meaning, several))


def comparison_card(first: SavedRun, second: SavedRun) -> Element:
    job, shown = first.job, first.presentation
    if first.title == second.title:
        second = replace(second, title=f"the other {second.title}")
    saved_runs = (first, second)
    names = [f"{saved.title}: {how_solved(saved)}" for saved in saved_runs]
    all_series = [_series_of_phase(saved, job) for saved in saved_runs]
    curves = [(_by_rounds if shown.counts_rounds else _by_seconds)(run) for run in all_series]
    points = [point for run in curves for curve in run for point in curve]
    tolerances = {saved.result["tol"] for saved in saved_runs}
    unit = "rounds" if shown.counts_rounds else "seconds since the first checkpoint"
    plot = Plot(
        "The two runs' convergence",
        linear_axis(unit, [0.0, *(x for x, _ in points)], whole=shown.counts_rounds),
        log_axis(shown.measure.plotted, [*tolerances, *(y for _, y in points)]),
    )
    for tol in sorted(tolerances):
        plot.level(tol, "tolerance", f"tolerance {number(tol)}")
    styles = ("first", "second")
    for run in zip(saved_runs, all_series, curves, styles, strict=True):
        _draw(plot, *run)
    facts = [_facts(saved) for saved in saved_runs]
    rows = [[name, *(run[name] for run in facts)] for name in facts[0]]
    chart = tag("div", plot.svg, legend([*zip(styles, names, strict=True), ("tolerance",) * 2]))
    table = tag(
        "div",
        plain_table(["", first.title, second.title], rows),
        *(tag("p", text, class_="warning") for text in _caveats(first, second)),
        *(_nothing(saved) for saved, run in zip(saved_runs, all_series, strict=True) if not run),
    )
    return card("comparison", "Two runs side by side", tag("div", chart, table, class_="pair"))


def how_solved(saved: SavedRun) -> str:
    return printable(saved.presentation.how_solved(saved.result))


def final_measure(saved: SavedRun) -> str:
    measure = saved.presentation.measure
    return _measured(measure, measure.of(saved.result))


def _measured(measure: Measure, value: float | None) -> str:
    return bound_text(value) if measure.proven else number(value)


def _series_of_phase(saved: SavedRun, phase: AnyJob) -> list[Series]:
    return [series for series in series_of(saved.events or ()) if series.first.phase == phase.name]


def _is_minor(saved: SavedRun, series: Series) -> bool:
    """Whether a series is of a small component. That converges at once, and must not outshine the
    main curve."""
    largest = max(map(len, saved.result["components"]), default=0)
    return 4 * series.first.n < largest


def _by_seconds(all_series: Sequence[Series]) -> list[list[Point]]:
    began = all_series[0].points[0].checkpoint.time if all_series else 0.0
    return [[(p.checkpoint.time - began, p.error) for p in series.points] for series in all_series]


def _by_rounds(all_series: Sequence[Series]) -> list[list[Point]]:
    """The curves of the error against the rounds. Each epoch counts its rounds from 0, so it is
    drawn after the longest earlier one."""
    curves: list[list[Point]] = []
    epoch, offset, reached = 0, 0.0, 0.0
    for series in all_series:
        if series.first.epoch > epoch:
            epoch, offset = series.first.epoch, reached
        curves.append([(offset + p.checkpoint.tick, p.error) for p in series.points])
        reached = max(reached, curves[-1][-1][0])
    return curves


def _draw(
    plot: Plot,
    saved: SavedRun,
    all_series: Sequence[Series],
    curves: Sequence[Sequence[Point]],
    style: str,
) -> None:
    few = sum(map(len, curves)) <= MAX_DOTS
    for series, curve in zip(all_series, curves, strict=True):
        head = series.first
        look = f"{style} minor" if _is_minor(saved, series) else style
        who = f"epoch {head.epoch}, {counted(head.n, 'node')}"
        who += f" with {saved.name(head.node)}"
        plot.line(thinned(curve, MAX_POINTS), who, class_=f"curve {look}")
        phase = presentation_of(saved.result, head.phase)
        for point, (x, y) in list(zip(series.points, curve, strict=True))[0 if few else -1 :]:
            when = f"{number(point.checkpoint.time)} s"
            if phase.counts_rounds:
                when += f", round {round(point.checkpoint.tick):,}"
            tip = f"{phase.measure.plotted} {_measured(phase.measure, y)} at {when} ({who})"
            plot.add("circle", tip, cx=plot.x(x), cy=plot.y(y), r=2.6, class_=f"dot {look}")


def _nothing(saved: SavedRun) -> Element:
    if saved.events is None:
        return caption(f"{saved.title} has no events.jsonl, so there is nothing to draw.")
    return caption(f"{saved.title} has no checkpoint on record for this phase.")


def _facts(saved: SavedRun) -> dict[str, str]:
    result = saved.result
    facts = {
        "Solved by": how_solved(saved),
        "Status": result["status"],
        saved.presentation.measure.name.capitalize(): final_measure(saved),
    }
    facts |= {name: fact_text(fact) for name, fact in saved.presentation.effort(result).items()}
    facts["Messages of the method"] = number(result["messages"]["method"])
    if saved.job.has_resistance_phase:
        facts["Messages before this job"] = number(saved.messages_before)
    return facts | {"Seconds to solve": number(result["seconds"]["solve"])}


def _caveats(first: SavedRun, second: SavedRun) -> list[str]:
    """A warning if two compared runs also differ in their graph, settings, faults or problem."""

    def setting(result: ResultFields) -> dict[str, object]:
        edges = {(frozenset((e["u"], e["v"])), e["conductance"]) for e in result["edges"]}
        return {
            "live graph": (set(result["nodes"]), edges),
            "tolerance": result["tol"],
            "back end": result["backend"],
            "faults": [(f["action"], f["nodes"], f.get("amount")) for f in result["faults"]],
            **{k: result.get(k) for k in first.job.problem_fields},
        }

    ours, theirs = setting(first.result), setting(second.result)
    different = [name for name in ours if ours[name] != theirs[name]]
    return [f"These runs also differ in: {', '.join(different)}."] if different else []
