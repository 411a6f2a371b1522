"""A tree as text that the parser reads back, with no more parentheses than it needs."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from markovclt.errors import InputError, LimitError, brief
from markovclt.expressions.constants import Constant
from markovclt.expressions.lists import ENTRY
from markovclt.expressions.operators import COMPARISONS, OPERATORS
from markovclt.expressions.parser import KEYWORDS, MAX_LENGTH, NAME
from markovclt.expressions.tree import Name, Node, Number, fold

_ATOM = 1 + max(operator.binding for operator in OPERATORS.values())
_ASSOCIATIVE = ("+", "*", "and", "or")


class _Text(NamedTuple):
    text: str
    operator: str = ""  # the outermost one

    @property
    def binding(self) -> int:
        return (self.operator and OPERATORS[self.operator].binding) or _ATOM

    def within(self, least: int) -> str:
        return self.text if self.binding >= least else f"({self.text})"


def printed(root: Node, other_leaf: Callable[[Node], str] = repr, longest: int = MAX_LENGTH) -> str:
    """`other_leaf` writes the leaves that are neither numbers nor names."""

    def leaf(node: Node) -> _Text:
        if isinstance(node, Number):
            return _number(node.value)
        return _Text(printed_name(node.name) if isinstance(node, Name) else other_leaf(node))

    def apply(operator: str, parts: list[_Text]) -> _Text:
        text = _operation(operator, parts)
        # A shared node is written wherever it stands, so the length can double at each step.
        if len(text) > longest:
            raise LimitError(f"Written out, an expression is past {longest:,} characters.")
        return _Text(text, operator)

    return fold(root, leaf, apply).text


def printed_name(name: str) -> str:
    stem = ENTRY.sub("", name)
    if NAME.fullmatch(stem) and stem not in KEYWORDS and name.startswith(stem):
        return name
    if "'" in name and '"' in name:
        raise InputError(f"The name {brief(name)} has both kinds of quote, so no text can hold it.")
    return f'"{name}"' if "'" in name else f"'{name}'"


def _operation(operator: str, parts: list[_Text]) -> str:
    binding, first, last = OPERATORS[operator].binding, parts[0], parts[-1]
    if not binding:
        listed = OPERATORS[operator].takes_list
        inner = len(operator) + 1
        texts = (p.text[inner:-1] if listed and p.operator == operator else p.text for p in parts)
        return f"{operator}({', '.join(texts)})"
    if operator == "if":
        return f"{parts[1].within(binding + 1)} if {first.within(binding + 1)} else {last.text}"
    if len(parts) == 1:
        return (
            f"not {first.within(_ATOM)}" if operator == "not" else f"-{first.within(binding + 1)}"
        )
    if operator == "**":
        return f"{first.within(_ATOM)}^{last.within(_ATOM)}"
    continues = operator in _ASSOCIATIVE and last.operator == operator
    left = first.within(binding + (operator in COMPARISONS))
    return f"{left} {operator} {last.text if continues else last.within(binding + 1)}"


def _number(value: Constant) -> _Text:
    if not isinstance(value, Fraction | float | int) or value - value != 0:
        raise InputError(f"{brief(value)} is not a finite number, so no text can hold it.")
    exact = Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)
    if exact < 0:
        return _Text(_operation("neg", [_number(-exact)]), "neg")
    places = exact.denominator.bit_length()
    scaled = exact * 10**places
    if scaled.denominator != 1:
        return _Text(f"{exact.numerator} / {exact.denominator}", "/")
    if exact.denominator == 1 and exact < 10**16:
        return _Text(str(exact))
    digits = str(scaled).rstrip("0")
    return _Text(str(Decimal(f"{digits}e{len(str(scaled)) - len(digits) - places}")).lower())
