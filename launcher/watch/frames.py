"""A frame: the view model as the page shows it, in named parts that are sent only when they change.

A part is data, or a tree of [tag, attributes, children...]. Neither is ever parsed as markup.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping
from math import inf, isfinite
from xml.etree.ElementTree import Element

from ..report.graph_parts import SHADES
from ..report.markup import caption, fact_text, measure_text, number, tag
from ..report.svg_chart import Point
from ..text.formatting import counted, display, printable, shortened
from .charts import error_chart, rate_chart
from .edge_parts import EdgeParts
from .timeline import FaultLine, Timeline, Untimed, delay_text
from .tracker import Tracker
from .view_model import GONE, UNDER_WAY, NodeView

HUES = 6
MOST_COMPONENTS = 12
MOST_FAULTS = 30


class PagePainter:
    """Draws the frames of one live page from a Tracker's view model."""

    def __init__(self, tracker: Tracker, spots: Mapping[str, Point]) -> None:
        """`spots` are the nodes' places on the page."""
        self._tracker, self._model = tracker, tracker.model
        self._plan = tracker.operator.plan
        self._edges = EdgeParts(self._model, spots)
        self._low, self._high = inf, -inf
        """The range of the nodes' first numbers so far, so that their colours merge as they
        agree."""
        self._timeline: Timeline | None = None
        self._timeline_inputs: object = None
        self._parts: dict[str, str] = {}

    def draw_nodes(self) -> dict[str, str]:
        """The few parts of a frame that show a fault at once, before the rest is ready."""
        parts: dict[str, object] = {"verdict": self._verdict(), **self._nodes()}
        return {name: json.dumps(part, default=_tree) for name, part in parts.items()}

    def draw(self) -> dict[str, str]:
        """A whole frame: the JSON of each part, by its name."""
        tracker, model = self._tracker, self._model
        parts: dict[str, object] = {"verdict": self._verdict(), "components": self._components()}
        parts |= self._edges.changed() | self._nodes()
        lives = tracker.operator.history.lives.values()
        news = sum(life.recorded for life in lives), tracker.view.fault_revision, model.calm
        states = [view.state for view in model.nodes.values()]
        if self._timeline is None or (news, states) != self._timeline_inputs:
            self._timeline = Timeline(tracker, self._timeline)
            self._timeline_inputs = news, states
            parts |= self._history(self._timeline)
        samples = tracker.rate.samples
        parts["rate"] = rate_chart(self._timeline, samples)
        parts["rate-now"] = tag("span", number(round(samples[-1][1])) if samples else "")
        self._parts |= {name: json.dumps(part, default=_tree) for name, part in parts.items()}
        return dict(self._parts)

    def _name(self, node: str) -> str:
        return display(self._plan.graph.labels, node)

    def _verdict(self) -> Element:
        components = self._model.components
        states = Counter(component.state for component in components)
        look, sign = ("converged", "✓") if self._model.calm else ("", "…")
        if not states.keys().isdisjoint(("failed", "stalled")) or not components:
            look, sign = ("", "!") if "stalled" in states else ("failed", "✕")
        parts = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
        text = f"{counted(len(components), 'component')}: {parts}"
        if len(states) == 1:
            text = f"{counted(len(components), 'component')}, {components[0].state}"
        gone = Counter(
            view.state if view.state in GONE else "yet to answer"
            for node, view in self._model.nodes.items()
            if view.state in GONE or node not in self._tracker.view.reports
        )
        total = len(self._model.nodes)
        nodes = [f"{total - gone.total():,} of {counted(total, 'node')} running"]
        nodes += [f"{count:,} {state}" for state, count in sorted(gone.items())]
        return tag(
            "p",
            tag("b", sign, aria_hidden="true"),
            tag("strong", text if components else "No node answers"),
            tag("span", " " + ", ".join(nodes), class_="caption"),
            id="verdict",
            class_=look,
        )

    def _components(self) -> Element:
        components = self._model.components
        rows = [
            tag(
                "tr",
                tag("td", tag("i", class_=f"swatch c{k % HUES}"), str(k + 1)),
                tag("td", number(len(part.members)), class_="figure"),
                tag("td", tag("bdi", shortened(self._name(part.members[0]), 30))),
                tag("td", part.state, caption(printable(part.reason)) if part.reason else None),
                tag("td", measure_text(self._model.measure, part.error), class_="figure"),
                data_state=part.state,
            )
            for k, part in enumerate(components[:MOST_COMPONENTS])
        ]
        measure = self._model.measure.name.capitalize()
        table = _table(["Component", "Nodes", "First node", "State", measure], (1, 4), rows)
        more = len(components) - MOST_COMPONENTS
        return tag("div", table, caption(f"And {more:,} more.") if more > 0 else None)

    def _nodes(self) -> dict[str, object]:
        views = self._model.nodes
        firsts = {node: next(iter(view.numbers.values()), None) for node, view in views.items()}
        values = {v: x for v, x in firsts.items() if isinstance(x, int | float) and isfinite(x)}
        self._low = min([self._low, *values.values()])
        self._high = max([self._high, *values.values()])
        visible = 1e-4 * max(abs(self._low), abs(self._high))  # in the four digits that are shown
        rows = []
        for node, view in views.items():
            look = view.state if view.state in GONE else "done"
            look = "busy" if view.state in (*UNDER_WAY, "starting") else look
            look = "failed" if view.state == "failed" else look
            if view.component is not None:
                look += f" c{view.component % HUES}"
            if node in values:
                span = self._high - self._low
                share = (values[node] - self._low) / span if visible < span < inf else 0.5
                look += f" valued s{round(share * SHADES)}"
            look += " stale" * (bool(view.numbers) and not view.current)
            look += " slow" * bool(self._tracker.view.fault_state.slow.get(node))
            beside = "" if firsts[node] is None else shortened(_shown(firsts[node], 4), 12)
            rows.append([look, beside, self._node_facts(node, view)])
        shading = ""
        if values:
            name = printable(next(iter(views[next(iter(values))].numbers)))
            span_text = f"{number(self._low)} to {number(self._high)}"
            shading = (
                f"Nodes show {shortened(name, 40)}, shaded from {span_text}, its range so far."
            )
        return {"nodes": rows, "shading": caption(shading)}

    def _node_facts(self, node: str, view: NodeView) -> list[tuple[str, str]]:
        tracker = self._tracker
        state = view.state
        if view.component is not None:
            state += f", in component {view.component + 1}"
        facts = [("State", state)]
        stale = "" if view.current else " (stale)"
        facts += [(printable(name), _shown(x, 7) + stale) for name, x in view.numbers.items()]
        if view.state not in GONE and (report := tracker.view.reports.get(node)):
            facts.append(("Epoch", str(report.epoch)))
            facts.append(("Messages a second", number(round(tracker.rate.by_node.get(node, 0)))))
        if slow_s := tracker.view.fault_state.slow.get(node):
            facts.append(("Slowed by", f"{number(slow_s)} s"))
        for name, value in tracker.view.states[node].place.items():
            if value is not None and view.state != "dead":
                facts.append(("Process" if name == "pid" else name.capitalize(), str(value)))
        return facts

    def _history(self, timeline: Timeline) -> dict[str, Element]:
        faults = [
            tag(
                "tr",
                tag("td", f"{row.seconds:,.1f}", class_="figure"),
                tag(
                    "td", tag("bdi", row.text), caption("; ".join(row.notes)) if row.notes else None
                ),
                tag("td", delay_text(row.noticed), class_="figure"),
                tag("td", delay_text(row.right_again), class_="figure"),
            )
            for row in timeline.recoveries[::-1][:MOST_FAULTS]
        ]
        events = (
            tag("li", tag("span", f"{max(seconds, 0):,.2f} s", class_="when"), tag("span", text))
            for seconds, text in timeline.latest()
        )
        header = ["At (s)", "Fault", "Noticed after", "Right again after"]
        components = [component.members for component in self._model.components]
        return {
            "faults": _table(header, (0, 2, 3), faults) if faults else caption("None so far."),
            "last-fault": tag("span", *map(_last_fault_sentence, timeline.recoveries[-1:])),
            "events": tag("ol", *events),
            "error": error_chart(timeline, self._plan, components),
        }


def _shown(value: str | float | None, digits: int) -> str:
    return number(value, digits) if isinstance(value, float) else printable(fact_text(value))


def _last_fault_sentence(row: FaultLine) -> str:
    said = []
    for step, delay in (("noticed", row.noticed), ("right again", row.right_again)):
        if delay is Untimed.NOT_YET:
            said.append(f"not {step} yet")
        elif delay is Untimed.AT_ONCE:
            said.append(f"{step} at once")
        elif delay is not Untimed.UNKNOWN:
            said.append(f"{step} after {delay_text(delay)}")
    if row.right_again is Untimed.UNKNOWN:
        said.append(row.notes[0] if row.notes else "")
    return f"Last fault: {shortened(row.text, 60)}; {', '.join(said)}."


def _table(header: list[str], figures: tuple[int, ...], rows: list[Element]) -> Element:
    heads = (tag("th", h, class_="right" if k in figures else None) for k, h in enumerate(header))
    return tag("table", tag("thead", tag("tr", *heads)), tag("tbody", *rows))


def _tree(element: Element) -> list[object]:
    """An element as [tag, attributes, children...], for JSON."""
    children = (part for child in element for part in (child, child.tail) if part is not None)
    return [element.tag, element.attrib, *filter(None, [element.text]), *children]
