"""The live page's charts of the error and of the message rate, drawn with the report's axes."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from xml.etree.ElementTree import Element

from ..jobs.registry import JOBS, RESISTANCES
from ..model.plan import Plan
from ..report.convergence import draw_curve, draw_tolerance
from ..report.markup import legend, tag
from ..report.svg_chart import Plot, Point, linear_axis, log_axis
from ..report.time_chart import MOST_ROWS, headroom, mark_faults
from ..results.error_curve import curve_of_events
from .timeline import Timeline

WIDTH = 430
SPAN_S = 60.0
MOST_CURVES = 100
MOST_FAULTS = 100
SECONDS = "seconds since solving began"


def error_chart(timeline: Timeline, plan: Plan, components: Iterable[Collection[str]]) -> Element:
    """The chart of the error over time. It spans the last minute in which anything happened, or all
    since the last fault if that is more."""
    job, tol = JOBS[plan.settings.job], plan.settings.tol
    own, earlier = (each.presentation_for(bool(plan.sketch)) for each in (job, RESISTANCES))
    curve = curve_of_events(timeline.events, components, timeline.began)
    ends = [series.points[-1].seconds for series in curve]
    last_fault = [row.seconds for row in timeline.recoveries[-1:]]
    end = max([0.0, *ends, *last_fault])
    since = min([end - SPAN_S, *last_fault])
    shown = [series for series in curve if series.points[-1].seconds >= since][-MOST_CURVES:]
    points = [point for series in shown for point in series.points]
    moments = [end, *(p.seconds for p in points), *(at for at, _ in _faults(timeline, since))]
    start = min(moments) - (end - min(moments)) / 30
    plot = Plot(
        f"The {own.measure.name} over time",
        linear_axis(SECONDS, [max(start, 0.0), end]),
        log_axis(own.measure.word, [tol, 1.0, *(point.error for point in points)]),
        width=WIDTH,
        height=250,
        top=headroom(MOST_ROWS),
    )
    draw_tolerance(plot, tol)
    mark_faults(plot, _faults(timeline, start))
    keys = [("first", own.measure.plotted), ("tolerance", "tolerance"), ("fault", "fault")]
    if before := [series for series in shown if series.phase != job.name]:
        draw_curve(plot, before, "second", earlier, plan.graph.labels, most_dots=0)
        keys.insert(1, ("second", f"{earlier.measure.plotted} of the resistances"))
    after = [series for series in shown if series.phase == job.name]
    draw_curve(plot, after, "first", own, plan.graph.labels, most_dots=0)
    return tag("div", plot.svg, legend(keys))


def rate_chart(timeline: Timeline, samples: Sequence[Point]) -> Element:
    """The chart of the messages a second, over the last minute of samples."""
    points = [(time - timeline.began, rate) for time, rate in samples]
    points = [point for point in points if point[0] >= points[-1][0] - SPAN_S] or [(0.0, 0.0)]
    start, end = points[0][0], points[-1][0]
    plot = Plot(
        "Messages a second over time",
        linear_axis(SECONDS, [start, max(end, start + 10)]),
        linear_axis("", [0.0, 10.0, *(rate for _, rate in points)], whole=True),
        width=WIDTH,
        height=140,
    )
    mark_faults(plot, _faults(timeline, start))
    plot.line(points, "messages a second", class_="curve first")
    return plot.svg


def _faults(timeline: Timeline, start: float) -> list[tuple[float, str]]:
    latest = timeline.recoveries[-MOST_FAULTS:]
    return [(row.seconds, row.text) for row in latest if row.seconds >= start]
