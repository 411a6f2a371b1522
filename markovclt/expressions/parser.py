"""Parse expression text. Nothing here, or downstream, hands a user's text to Python.

Precedence is Python's, with `^` as another spelling of `**`. Python's own parser will not do:
it gives `^` the wrong precedence and reserves `lambda`.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from numbers import Rational, Real
from typing import Protocol

import numpy as np

from markovclt.errors import InputError, LimitError, brief, suggestion
from markovclt.expressions.families import Families
from markovclt.expressions.lists import MAX_INDICES
from markovclt.expressions.operators import COMPARISONS, OPERATORS
from markovclt.expressions.templates import REDUCTIONS, AverageCall, Element, Range, Reduction
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number

MAX_LENGTH = 100_000
MAX_NESTING = 100
MAX_DIGITS = 400
MAX_ARGUMENTS = 1000
MAX_RANGES = 6
_LARGEST = 10**MAX_DIGITS

KEYWORDS = ("and", "or", "not", "if", "else", "true", "false")
# The least and the most arguments of each function.
FUNCTIONS = {
    name: (operator.arity, MAX_ARGUMENTS if operator.takes_list else operator.arity)
    for name, operator in OPERATORS.items()
    if not operator.binding
}
AVERAGES = {"time_average": (1, 1), "event_rate": (1, 2), "event_average": (2, 2)}
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"""|(?P<quoted>'[^']*'|"[^"]*")"""
    r"|(?P<symbol>\*\*|<=|>=|==|!=|\.\.|[-+*/^<>(),\[\]])"
    r"|(?P<other>\S)"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="})
_BINDING = {name: op.binding for name, op in OPERATORS.items() if op.binding and op.arity > 1}
_BINDING["^"] = _BINDING["**"]
_NOT, _SIGN = OPERATORS["not"].binding, OPERATORS["neg"].binding
_RANGE_HINT = "Write a range as i in 1..N, which includes both ends."
_HINTS = {
    "=": "Use == to compare.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not'.",
    "%": "For a remainder, write mod(a, b).",
    "?": "Write 'a if condition else b'.",
}


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int


class Reader(Protocol):
    """`parse`, or a function that stands in for it and knows a model's own notation too."""

    def __call__(self, text: str, place: str = "", *, averages: bool = False) -> Expression: ...


def parse(
    text: str, place: str = "", *, averages: bool = False, families: Families | None = None
) -> Expression:
    """Parse `text`; `place` prefixes any error. Only measures may contain `averages`.

    Without a model's `families`, indices and ranges must be numbers.
    """
    return (families or Families()).written_out(parse_template(text, place, averages=averages))


def parse_template(text: str, place: str = "", *, averages: bool = False) -> Expression:
    """As `parse`, with indices and ranges left as they were written."""
    return Expression(_Parser(text, place, averages).whole(), text, place)


def parse_ranges(text: str, place: str) -> tuple[Range, ...]:
    """Text such as "i in 1..N", or "i in 1..N, j in 1..N if j != i"."""
    return _Parser(text, place, False).whole_ranges()


def as_expression(value: object, place: str, read: Reader = parse) -> Expression:
    """Text, a truth value or a number. A float means the decimal that it prints as."""
    if isinstance(value, str):
        return read(value, place)
    if isinstance(value, bool | np.bool_):
        return parse("true" if value else "false", place)
    if (
        isinstance(value, Rational)
        and max(abs(int(value.numerator)), int(value.denominator)) > _LARGEST
    ):
        raise LimitError(f"{place}: the number is past the limit of {MAX_DIGITS} digits.")
    if isinstance(value, Real | Decimal):
        text = str(value)
        if text[-1].isdigit():
            return parse(text, place)
    raise InputError(
        f"{place}: expected a finite number or an expression in quotes; got {brief(value)}."
    )


def read_number(text: str, error: Callable[[str], InputError]) -> Number:
    """A numeral, exactly. `error` puts the place before a problem."""
    exponent = text.lower().partition("e")[2]
    if len(text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        problem = f"a number is past the limit of {MAX_DIGITS} digits. Change the units."
        raise LimitError(str(error(problem)))
    return Number(Fraction(text.replace("_", "")))


class _Parser:
    def __init__(self, text: str, place: str, averages: bool) -> None:
        if len(text) > MAX_LENGTH:
            raise LimitError(
                f"{place or 'Expression'}: {len(text):,} characters is past the limit of "
                f"{MAX_LENGTH:,}. Split the expression into named parts."
            )
        self._text = text.translate(_TYPOGRAPHY)
        self._place = place
        self._averages = averages
        self._tokens = [
            _Token(str(match.lastgroup), match.group(), match.start())
            for match in _TOKEN.finditer(self._text)
        ]
        self._tokens.append(_Token("end", "", len(self._text)))
        self._position = 0
        self._depth = 0

    def whole(self) -> Node:
        root = self._expression(0)
        if self._next.kind != "end":
            raise self._unexpected("an operator such as *")
        return root

    def whole_ranges(self) -> tuple[Range, ...]:
        self._accept("for")
        ranges = self._ranges()
        if self._next.kind != "end":
            raise self._unexpected("the end of the range")
        return ranges

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _accept(self, text: str) -> bool:
        found = self._next.text == text
        self._position += found
        return found

    def _expect(self, text: str, hint: str = "") -> None:
        if not self._accept(text):
            raise self._unexpected(repr(text), hint)

    def _expression(self, binding: int) -> Node:
        """Parse for as long as operators bind more tightly than `binding`."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            problem = f"the nesting is past the limit of {MAX_NESTING} levels. Flatten it."
            raise LimitError(str(self._error(problem)))
        left = self._operand()
        while _BINDING.get(self._next.text, 0) > binding:
            left = self._comparisons(left) if self._next.text in COMPARISONS else self._infix(left)
        self._depth -= 1
        return left

    def _infix(self, left: Node) -> Node:
        operator = self._next.text
        self._position += 1
        if operator == "if":
            condition = self._expression(_BINDING["if"])
            self._expect("else")
            return Apply("if", (condition, left, self._expression(0)))
        if operator in ("**", "^"):
            return Apply("**", (left, self._expression(_SIGN)))
        return Apply(operator, (left, self._expression(_BINDING[operator])))

    def _comparisons(self, left: Node) -> Node:
        tests = []
        while (operator := self._next.text) in COMPARISONS:
            self._position += 1
            right = self._expression(_BINDING[operator])
            tests.append(Apply(operator, (left, right)))
            left = right
        return reduce(lambda first, second: Apply("and", (first, second)), tests)

    def _operand(self) -> Node:
        token = self._next
        if self._accept("("):
            inner = self._expression(0)
            self._expect(")")
            return inner
        if self._accept("-"):
            return Apply("neg", (self._expression(_SIGN),))
        if self._accept("+"):
            return self._expression(_SIGN)
        if self._accept("not"):
            return Apply("not", (self._expression(_NOT),))
        if self._accept("true") or self._accept("false"):
            return Number(Fraction(token.text == "true"))
        if token.kind not in ("number", "name", "quoted") or token.text in KEYWORDS:
            raise self._unexpected("a number, a name or '('")
        self._position += 1
        if token.kind == "number":
            return read_number(token.text, self._error)
        if token.kind == "quoted":
            return Name(token.text[1:-1], quoted=True)
        if self._next.text == "[":
            return self._element(token.text)
        return self._call(token.text) if self._accept("(") else Name(token.text)

    def _element(self, name: str) -> Element:
        indices = []
        while self._accept("["):
            indices.append(self._outside_measures())
            while self._accept(","):
                indices.append(self._outside_measures())
            self._expect("]")
        if len(indices) > MAX_INDICES:
            raise self._error(f"a list has at most {MAX_INDICES} indices.")
        return Element(name, tuple(indices))

    def _ranges(self) -> tuple[Range, ...]:
        ranges = [self._range()]
        while self._accept("for") or self._accept(","):
            ranges.append(self._range())
        if len(ranges) > MAX_RANGES:
            raise self._error(f"a family has at most {MAX_RANGES} ranges.")
        return tuple(ranges)

    def _range(self) -> Range:
        index = self._next
        if index.kind != "name" or index.text in KEYWORDS:
            raise self._unexpected("the name of an index", _RANGE_HINT)
        self._position += 1
        self._expect("in", _RANGE_HINT)
        if self._next.text == "range":
            raise self._error(f"range is not a function. {_RANGE_HINT}")
        first = self._outside_measures(_BINDING["if"])
        self._expect("..", _RANGE_HINT)
        if self._next.text.startswith("."):
            raise self._unexpected("the last value", _RANGE_HINT)
        last = self._outside_measures(_BINDING["if"])
        condition = self._outside_measures(_BINDING["if"]) if self._accept("if") else None
        return Range(index.text, first, last, condition)

    def _outside_measures(self, binding: int = 0) -> Expression:
        """An index or a part of a range, which cannot hold an average."""
        outer, self._averages = self._averages, False
        part = self._argument(binding)
        self._averages = outer
        return part

    def _call(self, function: str) -> Node:
        known = dict.fromkeys([*FUNCTIONS, *REDUCTIONS, *(AVERAGES if self._averages else ())])
        if function in AVERAGES and not self._averages:
            raise self._error(f"{function} can stand only in a measure, outside other averages.")
        if function not in known:
            raise self._error(
                f"{brief(function)} is not a function. {suggestion(function, known, 'functions')}"
            )
        outer = self._averages
        self._averages = outer and function not in AVERAGES
        arguments = [self._argument()]
        ranges = self._ranges() if function in REDUCTIONS and self._accept("for") else ()
        while self._accept(","):
            arguments.append(self._argument())
        self._expect(")")
        self._averages = outer
        of_a_list = len(arguments) == 1 and isinstance(arguments[0].root, Name)
        if function in REDUCTIONS and (ranges or of_a_list):
            return Reduction(function, arguments[0], ranges)
        if function not in FUNCTIONS | AVERAGES:
            raise self._error(
                f"{function} takes a list, or a range as in {function}(n[i] for i in 1..N)."
            )
        least, most = (FUNCTIONS | AVERAGES)[function]
        if not least <= len(arguments) <= most:
            wanted = f"{least} argument(s)" if least == most else f"{least} to {most} arguments"
            raise self._error(f"{function} takes {wanted}, not {len(arguments)}.")
        if function in AVERAGES:
            return AverageCall(function, tuple(arguments))
        roots = [argument.root for argument in arguments]
        if not OPERATORS[function].takes_list:
            return Apply(function, tuple(roots))
        return reduce(lambda first, second: Apply(function, (first, second)), roots)

    def _argument(self, binding: int = 0) -> Expression:
        start = self._next.start
        root = self._expression(binding)
        return Expression(root, self._text[start : self._next.start].strip(), self._place)

    def _unexpected(self, wanted: str, hint: str = "") -> InputError:
        token = self._next
        found = "the end" if token.kind == "end" else brief(token.text)
        problem = f"expected {wanted} at character {token.start + 1} but found {found}."
        return self._error(f"{problem} {hint or _HINTS.get(token.text, '')}".strip())

    def _error(self, problem: str) -> InputError:
        return Expression(Node(), self._text, self._place).error(problem)
