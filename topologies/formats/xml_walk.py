"""Walk through XML without building its tree, expanding entities or fetching anything."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from ...inputs import limits
from ...inputs.errors import InputError, quoted
from ..rules.raw import Document

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*>", re.IGNORECASE)
_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)[^\s#&;<]++;")


@dataclass(slots=True)
class Element:
    """An XML element, as a visitor sees it.

    Names are in lower case, and the tag has no prefix: writers disagree on namespaces.
    """

    tag: str
    attributes: dict[str, str]
    line: int
    parent: Element | None
    pieces: list[str] = field(default_factory=list)
    data: dict[str, object] = field(default_factory=dict)
    """Scratch space in which the visitor gathers values from the element's children."""

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def above(self, *tags: str) -> Element | None:
        """The nearest element around this one that has one of these tags."""
        element = self.parent
        while element and element.tag not in tags:
            element = element.parent
        return element


Visit = Callable[[Element, Element], None]


def walk(document: Document, root: str, enter: Visit, leave: Visit) -> None:
    """Call `enter` and `leave` with each element below the root and its parent."""
    # Expat allows nothing before the declaration, and the text is decoded already.
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), document.text)
    limits.check_elements(text.count("<") - text.count("</"))
    limits.check_elements(text.count("=") // 2)
    limits.check_size(text.count("<node "), text.count("<edge "))  # sooner than by parsing
    parser = expat.ParserCreate()
    stack: list[Element] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, line = name.rpartition(":")[2].lower(), parser.CurrentLineNumber
        lowered = {key.lower(): value for key, value in attributes.items()}
        element = Element(tag, lowered, line, stack[-1] if stack else None)
        stack.append(element)
        limits.check_depth(len(stack))
        if element.parent:
            enter(element, element.parent)
        elif tag != root:
            raise InputError(f"line {line}: the document is {quoted(name)}, not {root!r}")

    def end(_: str) -> None:
        element = stack.pop()
        if element.parent:
            leave(element, element.parent)

    def declaration(*_: object) -> NoReturn:
        raise InputError(
            f"line {parser.CurrentLineNumber} declares an XML entity or default, and those are "
            "never expanded; remove the DOCTYPE and write the values out"
        )

    def doctype(*_: object) -> None:
        # Under a DOCTYPE, Expat would drop an unknown entity from an attribute without a word.
        if entity := _ENTITY.search(text):
            line = text.count("\n", 0, entity.start()) + 1
            raise InputError(
                f"line {line}: the XML entity {quoted(entity[0])} is never expanded; write it out"
            )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = declaration
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        if error.code == expat.errors.codes[expat.errors.XML_ERROR_NO_MEMORY]:
            raise MemoryError from None
        raise InputError(
            f"line {error.lineno}, column {error.offset + 1}: the XML is damaged or cut off "
            f"({expat.ErrorString(error.code)}); correct it or export the file again"
        ) from None
