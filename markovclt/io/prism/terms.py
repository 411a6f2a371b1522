"""Parse the expressions of the PRISM language.

From loosest to tightest, the operators are ?:, =>, <=>, |, &, !, = and !=, the other comparisons,
+ and -, * and /, ^, and the minus sign. So -2^2 is 4. Only ?:, => and ^ group to the right.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from markovclt.errors import LimitError
from markovclt.expressions.parser import AVERAGES, MAX_NESTING
from markovclt.io.prism.tokens import Cursor, Source, Token

KEYWORDS = frozenset(
    ("bool", "const", "double", "false", "formula", "global", "int", "label", "true")
) | {end + block for block in ("init", "module", "rewards") for end in ("", "end")}
LONG_RUN = ("S", "LRA")
REWARD = ("R", "Rmin", "Rmax")

_LEVELS = ("?", "=>", "<=>", "|", "&", "!", "= !=", "< <= > >=", "+ -", "* /", "^", "neg")
_BINDING = {sign: level for level, signs in enumerate(_LEVELS, 1) for sign in signs.split()}
INFIX = frozenset(_BINDING) - {"!", "neg"}
_TO_THE_RIGHT = ("=>", "^")


class Step(NamedTuple):
    """It applies `operator` to the last `arity` values. With no operator, the token is a value.

    An average or a long-run property has the `inner` terms instead.
    """

    token: Token
    operator: str = ""
    arity: int = 0
    inner: tuple[Term, ...] = ()


@dataclass(frozen=True, eq=False)
class Term:
    """An expression as it was written. Its `steps` are in postfix order, so nothing recurses."""

    source: Source
    first: Token
    text: str
    steps: tuple[Step, ...]

    def names(self) -> list[Token]:
        return [
            s.token for s in self.steps if not s.operator and s.token.kind in ("name", "quoted")
        ]


def parse_term(cursor: Cursor, *, averages: bool = False) -> Term:
    """With `averages`, it may hold S=? [...], R=? [ S ], and time_average and its kin."""
    return _Parser(cursor, averages).term()


class _Parser:
    def __init__(self, cursor: Cursor, averages: bool, depth: int = 0) -> None:
        self._cursor, self._averages, self._depth = cursor, averages, depth
        self._steps: list[Step] = []

    def term(self) -> Term:
        source, first = self._cursor.source, self._cursor.next
        self._expression(0)
        return Term(source, first, source.excerpt(first, self._cursor.last), tuple(self._steps))

    def _expression(self, binding: int) -> None:
        """Parse for as long as operators bind more tightly than `binding`."""
        cursor = self._cursor
        self._depth += 1
        if self._depth > MAX_NESTING:
            problem = f"the nesting is past the limit of {MAX_NESTING} levels. Name some formulas."
            raise LimitError(str(cursor.source.error(cursor.next, problem)))
        self._operand()
        while cursor.next.text in INFIX and (level := _BINDING[cursor.next.text]) > binding:
            if cursor.next.text == "?":
                self._cases()
            else:
                sign = cursor.take()
                self._expression(level - (sign.text in _TO_THE_RIGHT))
                self._steps.append(Step(sign, sign.text, 2))
        self._depth -= 1

    def _cases(self) -> None:
        """a ? x : b ? y : z is a list of cases, however long, and not nesting."""
        marks = []
        while mark := self._cursor.accept("?"):
            marks.append(Step(mark, "?", 3))
            self._expression(0)
            self._cursor.expect(":", "before the other case")
            self._expression(_BINDING["?"])
        self._steps += reversed(marks)

    def _operand(self) -> None:
        cursor, token = self._cursor, self._cursor.next
        if cursor.accept("("):
            self._expression(0)
            cursor.expect(")")
        elif cursor.accept("-", "!"):
            operator = "neg" if token.text == "-" else "!"
            self._expression(_BINDING[operator])
            self._steps.append(Step(token, operator, 1))
        elif token.kind in ("number", "quoted") or token.text in ("true", "false"):
            self._steps.append(Step(cursor.take()))
        elif token.kind != "name" or token.text in KEYWORDS or token.text == "not":
            raise cursor.unexpected("a number, a name or '('")
        elif self._averages and opens_long_run(cursor):
            self._long_run()
        elif [cursor.ahead(k).text for k in range(3)] == ["P", "=", "?"]:
            problem = "P=? is not a long-run average. For the chance of reaching a target, use"
            raise cursor.source.error(token, f"{problem} markovclt passage.")
        elif cursor.ahead(1).text == "(":
            self._call()
        else:
            self._steps.append(Step(cursor.take()))

    def _call(self) -> None:
        cursor = self._cursor
        function = cursor.take()
        cursor.expect("(")
        if function.text == "func":  # the old spelling, as in func(min, a, b)
            function = cursor.expect_kind("name", "the name of a function")
            cursor.expect(",")
        inner, count = [], 0
        while not count or cursor.accept(","):
            count += 1
            if self._averages and function.text in AVERAGES:
                inner.append(self._inner())
            else:
                self._expression(0)
        cursor.expect(")")
        self._steps.append(Step(function, "call", count - len(inner), tuple(inner)))

    def _inner(self) -> Term:
        return _Parser(self._cursor, False, self._depth).term()

    def _long_run(self) -> None:
        cursor, inner = self._cursor, []
        operator = cursor.take()
        if operator.text in REWARD and cursor.accept("{"):
            inner.append(self._inner())
            cursor.expect("}")
        cursor.accept("min", "max")  # A chain has no choices to make, so these change nothing.
        for sign in "=?[":
            cursor.expect(sign)
        if operator.text in LONG_RUN:
            inner.append(self._inner())
        elif not cursor.accept(*LONG_RUN):
            raise cursor.unexpected("S, since only long-run rewards are measures,")
        cursor.expect("]")
        self._steps.append(Step(operator, "R" if operator.text in REWARD else "S", 0, tuple(inner)))


def opens_long_run(cursor: Cursor) -> bool:
    """Whether S=? or R=? comes next. Otherwise S and R are names like any other."""
    first, second, third = (cursor.ahead(k).text for k in range(3))
    asks = (second, third) == ("=", "?")
    return (first in LONG_RUN and asks) or (first in REWARD and (asks or second == "{"))
