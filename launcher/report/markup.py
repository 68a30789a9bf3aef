"""HTML elements and formatted numbers, for the report and the live page.

A page is a tree of elements, never pasted strings, so a name cannot become markup.
"""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable
from hashlib import sha256
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from ..jobs.presentation import Measure, rounded_up

Child = Element | str | None

MISSING = "–"


def tag(name: str, /, *children: Child, **attributes: object) -> Element:
    """An HTML or SVG element. The attributes `class_` and `stroke_width` stand for `class` and
    `stroke-width`. A child or an attribute that is None is left out."""
    element = Element(name)
    for key, value in attributes.items():
        if value is not None:
            text = f"{value:.2f}" if isinstance(value, float) else str(value)
            element.set(key.rstrip("_").replace("_", "-"), text)
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def card(name: str, title: str, *children: Child) -> Element:
    return tag("section", tag("h2", title), *children, id=name, class_="card")


def caption(*sentences: str) -> Element:
    return tag("p", " ".join(filter(None, sentences)), class_="caption")


def legend(entries: Iterable[tuple[str, str]]) -> Element:
    """A chart's legend, from (CSS class, meaning). A swatch is styled by the same class as the
    marks that it explains."""
    keys = (tag("span", tag("i", class_=f"key {style}"), text) for style, text in entries)
    return tag("p", *keys, class_="legend")


def packaged(package: str, *names: str) -> str:
    """The text of these scripts or style sheets of a package."""
    return "".join(files(package).joinpath(name).read_text("utf-8") for name in names)


def policy_for(style: str, script: str) -> str:
    """The Content-Security-Policy under which a browser refuses any request, and any inline style
    or script but these."""
    style, script = (b64encode(sha256(text.encode()).digest()).decode() for text in (style, script))
    allowed = f"style-src 'sha256-{style}'; script-src 'sha256-{script}'"
    return f"default-src 'none'; img-src data:; {allowed}"


def document(title: str, style: str, body: Element, policy: Child = None) -> bytes:
    """A whole page. One that no server sends has its `policy` in a meta element."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        policy,
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href="data:,"),
        tag("style", style),
    )
    html = tostring(tag("html", head, body, lang="en"), "unicode", method="html")
    return f"<!doctype html>\n{html}\n".encode(errors="backslashreplace")


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return MISSING
    if isinstance(value, int) or 10**digits <= abs(value) < 1e7:
        return f"{round(value):,}"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def fact_text(fact: str | float | None) -> str:
    return fact if isinstance(fact, str) else number(fact)


def bound_text(bound: float | None) -> str:
    """An error bound as text. It is rounded up, as on the terminal, so that it is still a bound."""
    return number(None if bound is None else float(rounded_up(bound)))


def measure_text(measure: Measure, value: float | None) -> str:
    return bound_text(value) if measure.proven else number(value)
