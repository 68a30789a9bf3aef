"""The report as a whole: the verdict, the headline figures, and the cards in their order."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ...agents.protocol.events import Checkpoint, EpochBegan
from ...inputs.errors import InputError
from ..backends import has_virtual_time
from ..cluster.keeping.saved_run import SavedRun
from ..jobs.presentation import EdgeTable
from ..jobs.registry import RESISTANCES
from ..jobs.shown_flows import CircuitFlow, FlowMap
from ..jobs.summary import verdict
from ..results.fields import all_messages, fault_cells, fault_marks
from ..results.result import Result
from ..text.formatting import counted, printable
from .convergence import comparison_card, convergence_card, final_measure, how_solved
from .graph_drawing import network_card, rough_warning
from .markup import Child, caption, card, document, fact_text, number, packaged, policy_for, tag
from .node_values import agreed_card, by_node_card, records_cards, values_card
from .tables import MAX_ROWS, Cell, plain_table, sortable_table
from .traffic import traffic_card

_SIGN = {"converged": "✓", "finished": "✓", "failed": "✕"}
_LOADING = "Loading (%)"


def page(saved: SavedRun, other: SavedRun | None = None) -> bytes:
    """The bytes of report.html for a run, with a comparison if `other` is given."""
    job = saved.result["job"]
    if other and other.result["job"] != job:
        raise InputError(
            f"{saved.title} is a run of {job} and {other.title} of {other.result['job']}: "
            "give --compare a run of the same command"
        )
    style = packaged(__package__, "page.css")
    script = packaged(__package__, "viewport.js", "page.js")
    policy = tag("meta", http_equiv="Content-Security-Policy", content=policy_for(style, script))
    main = tag("main", _header(saved), _headlines(saved), *_cards(saved, other))
    body = tag("body", main, tag("script", script))
    return document(f"{saved.title} · ohmesh", style, body, policy)


def _cards(saved: SavedRun, other: SavedRun | None) -> list[Child]:
    result, job, shown = saved.result, saved.job, saved.presentation
    edges = shown.edge_table(result)
    halves = [network_card(saved, edges), convergence_card(saved, job)]
    if edges.flows and edges.flows.circuits:
        halves.append(_circuits_card(saved, edges.flows))
    if shown.vectors and shown.vectors.charted:
        halves.insert(1, values_card(saved, shown.vectors))
    if job.has_resistance_phase and any(
        event.phase != job.name for event in saved.happened(Checkpoint)
    ):
        halves.append(convergence_card(saved, RESISTANCES))
    if shown.vectors:
        halves.append(agreed_card(saved, shown.vectors))
    halves += records_cards(saved)
    if table := shown.table(result):
        halves.append(by_node_card(saved, table))
    return [
        comparison_card(saved, other) if other else None,
        tag("div", *halves, class_="pair"),
        _faults_card(saved) if result["faults"] else None,
        traffic_card(saved),
        _edges_card(saved, edges),
        _about_card(saved),
    ]


def _header(saved: SavedRun) -> Element:
    result = saved.result
    warnings = []
    if result["unplanned_losses"]:
        warnings.append("Nodes or links were lost that nobody asked ohmesh to remove.")
    if result["rejected"]:
        warnings.append(f"The nodes refused {counted(result['rejected'], 'message')}.")
    if result["timers"]["fell_behind"]:
        warnings.append("The timers fell behind. That changes the times, but not the answer.")
    backend = printable(result["backend"])
    return tag(
        "header",
        tag("h1", f"{saved.presentation.report_heading(result)}: ", tag("bdi", saved.title)),
        tag("p", f"ohmesh · {how_solved(saved)} · {backend} back end", class_="caption"),
        tag(
            "p",
            tag("b", _SIGN.get(result["status"], "!"), aria_hidden="true"),
            verdict(Result(result, None, None)),
            id="verdict",
            class_=result["status"],
        ),
        *(tag("p", text, class_="warning") for text in warnings),
    )


def _headlines(saved: SavedRun) -> Element:
    result = saved.result
    seconds = result["seconds"]
    virtual = "virtual " if has_virtual_time(result["backend"]) else ""
    parts = counted(len(result["components"]), "component")
    figures = [
        (
            "live nodes",
            number(len(result["nodes"])),
            f"{len(result['lost_nodes']):,} lost; {parts}",
        ),
        ("live edges", number(len(result["edges"])), f"{len(result['lost_edges']):,} lost"),
        (
            saved.presentation.measure.name,
            final_measure(saved),
            f"tolerance {number(result['tol'])}",
        ),
        ("messages", *_messages(saved)),
        (
            f"{virtual}seconds",
            number(seconds["solve"]),
            f"to solve; {seconds['startup']:.1f} to start",
        ),
    ]
    figures[3:3] = [
        (tile.name, number(tile.value), f"{tile.lesser_name} {number(tile.lesser_value)}")
        for tile in saved.presentation.tiles(
            result, several_epochs=len(saved.happened(EpochBegan)) > 1
        )
    ]
    tiles = (
        tag("div", tag("dt", name), tag("dd", value), tag("dd", detail, class_="caption"))
        for name, value, detail in figures
    )
    return tag("dl", *tiles, id="headlines")


def _messages(saved: SavedRun) -> tuple[str, str]:
    """The headline figure for messages: the total of all phases, and a line about its parts."""
    sent, first = saved.result["messages"], saved.result["resistance_phase"]
    own, before = all_messages(sent), all_messages(first["messages"]) if first else 0
    if not before:
        return number(own), f"{sent['method']:,} of the method"
    return number(own + before), f"{before:,} for resistances, {own:,} for {saved.job.name}"


def _faults_card(saved: SavedRun) -> Element:
    faults = zip(fault_marks(saved.result), fault_cells(saved.result["faults"]), strict=True)
    rows = [[text, *cells] for (_, text), cells in faults]
    times = ["At (s)", "Noticed after (s)", "Converged after (s)"]
    header = ["Fault", *times, "Why a time is missing"][: len(rows[0])]
    return card("faults", "Faults and recovery", sortable_table(header, rows))


def _edges_card(saved: SavedRun, table: EdgeTable) -> Element:
    result = saved.result
    names = {node: saved.name(node) for node in saved.every_node}
    index = {node: k for k, node in enumerate(names)}
    live = zip(result["edges"], table.rows, strict=True)
    edges = [(e["u"], e["v"], "live", [e["conductance"], *own]) for e, own in live]
    edges += [(u, v, "lost", [None] * (1 + len(table.header))) for u, v in result["lost_edges"]]
    rows = [[names[u], names[v], state, *rest, index[u], index[v]] for u, v, state, rest in edges]
    header = ["u", "v", "State", "Conductance"]
    return card(
        "edges",
        "Edges",
        rough_warning(saved),
        sortable_table([*header, *table.header], rows, descending_by=len(header)),
        caption(table.remark),
    )


def _circuits_card(saved: SavedRun, flows: FlowMap) -> Element:
    circuits, index = flows.circuits, {node: k for k, node in enumerate(saved.every_node)}
    columns: dict[str, Sequence[Cell]] = {
        "Row": [str(c.row) for c in circuits],
        "Name": [printable(c.name) for c in circuits],
        "u": [saved.name(c.buses[0]) for c in circuits],
        "v": [saved.name(c.buses[1]) for c in circuits],
        "State": [_circuit_state(c) for c in circuits],
        f"Flow ({flows.terms.unit})": [c.flow.amount if c.in_service else None for c in circuits],
        _LOADING: [_loading_percent(c) for c in circuits],
    }
    for optional in ("Name", _LOADING):
        if set(columns[optional]) <= {"", None}:
            del columns[optional]
    rows = [
        [*cells, circuit.flow.is_overload, *map(index.get, circuit.ends)]
        for circuit, *cells in zip(circuits, *columns.values(), strict=True)
    ]
    order = "The largest flows come first."
    if _LOADING in columns:
        order = "The most loaded come first. Loading is the flow as a share of the rating."
    return card(
        "circuits",
        "Circuits",
        rough_warning(saved),
        sortable_table(list(columns), rows),
        caption(order, "A flow goes from u to v, and a negative one the other way."),
    )


def _circuit_state(circuit: CircuitFlow) -> str:
    if not circuit.in_service:
        return "out of service"
    return "overloaded" if circuit.flow.is_overload else "in service"


def _loading_percent(circuit: CircuitFlow) -> float | None:
    loading = circuit.flow.loading
    return 100 * loading if circuit.in_service and loading is not None else None


def _about_card(saved: SavedRun) -> Element:
    result = saved.result
    rate = result["timers"]["rate"]
    facts = {
        "Weights": result["weights"],
        "Seed": str(result.get("seed")),
        "Wake-ups": number(result["wakeups"]),
        "Wake-ups a second at each node": None if rate is None else number(rate),
        "Reals sent": number(result["reals_sent"]),
        "Bytes sent": None if (payload := result["bytes_sent"]) is None else number(payload),
        "Depends on timing": "yes" if result.get("timing_dependent") else None,
    }
    if result["kirchhoff_index"] is not None:
        facts["Kirchhoff index" + ", estimated" * bool(result.get("sketch"))] = number(
            result["kirchhoff_index"], 6
        )
    for name, fact in saved.presentation.about(result).items():
        facts[name] = None if fact is None else fact_text(fact)
    if saved.messages_before:
        facts["Messages before this job"] = f"{saved.messages_before:,}, without heartbeats"
    if result["lost_nodes"]:
        facts["Lost nodes"] = ", ".join(map(saved.name, result["lost_nodes"][:MAX_ROWS]))
    rows = [[name, printable(text)] for name, text in facts.items() if text]
    rows += [["Notice", printable(notice)] for notice in result["notices"]]
    return card("about", "About this run", plain_table([], rows))
