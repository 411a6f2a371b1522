"""Split a property file into definitions and properties, and tell which are about the long run."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

from markovclt.io.prism.syntax import Program, parse_definition
from markovclt.io.prism.terms import INFIX, Term, parse_term
from markovclt.io.prism.tokens import Cursor, Source, Token

# In the outline of a property, tokens are followed by spaces and each quoted name is a lone ".
_LONG_RUN = re.compile(
    r"(?<!\w)(?:(?:S|LRA) = \? \[ "
    r"|R(?:min|max)? (?:\{ \S+ \} )?(?:(?:min|max) )?= \? \[ (?:S|LRA) \] )"
)
_BEYOND_THE_LONG_RUN = re.compile(r"[\[{]|(?<!\w)filter \(")
_UNFINISHED = INFIX | {":", "!", ","}
_CONTINUING = INFIX | {":", ",", "[", "{"}


@dataclass(frozen=True)
class Property:
    """One without a name of its own is called by its text. A skipped one has no `term`."""

    opening: Token
    name: str
    term: Term | None


def parse_properties(source: Source, program: Program) -> list[Property]:
    """The file's constants, formulas and labels are added to the program."""
    cursor, found, taken = Cursor(source, source.tokens()), list[Property](), set[str]()
    while cursor.next.kind != "end":
        if cursor.accept(";") or parse_definition(cursor, program):
            continue
        opening, name = cursor.next, ""
        if opening.kind == "quoted" and cursor.ahead(1).text == ":":
            name = cursor.take().word
            cursor.take()
        tokens, term = _one_property(cursor), None
        name = name or source.excerpt(tokens[0], tokens[-1])
        if _is_long_run(tokens, taken):
            own = Cursor(source, tokens)
            term = parse_term(own, averages=True)
            own.expect_kind("end", "';'")
            taken.add(name)
        found.append(Property(opening, name, term))
    return found


def _one_property(cursor: Cursor) -> list[Token]:
    """Semicolons are optional, so a line's end ends a property that could be complete."""
    if cursor.next.kind == "end" or cursor.next.text == ";":
        raise cursor.unexpected("a property")
    source, tokens, unclosed = cursor.source, list[Token](), list[Token]()
    while cursor.next.kind != "end" and cursor.next.text != ";":
        token = cursor.next
        complete = tokens and not unclosed and tokens[-1].text not in _UNFINISHED
        on_new_line = source.line(cursor.last.start) < source.line(token.start)
        if complete and on_new_line and token.text not in _CONTINUING:
            break
        if token.text in ("(", "[", "{"):
            unclosed.append(token)
        elif token.text in (")", "]", "}") and unclosed:
            unclosed.pop()
        tokens.append(cursor.take())
    if unclosed:
        raise source.error(unclosed[-1], f"this {unclosed[-1].text} is never closed. Close it.")
    return tokens


def _is_long_run(tokens: list[Token], taken: Collection[str]) -> bool:
    """Whether it is made of S=?, R=? [ S ] and earlier properties like those, and no others."""
    outline = "".join('" ' if token.kind == "quoted" else f"{token.text} " for token in tokens)
    rest, count = _LONG_RUN.subn("", outline)
    depth, used = 0, []
    for token in tokens:
        depth += (token.text in ("[", "{")) - (token.text in ("]", "}"))
        if token.kind == "quoted" and not depth:
            used.append(token.word)
    about_something = bool(count or used) and all(name in taken for name in used)
    return about_something and not _BEYOND_THE_LONG_RUN.search(rest)
