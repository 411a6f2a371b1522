"""Read what users write about a PRISM model: its measures, targets and properties.

Text may be in markovclt's own language or in PRISM's, and either may use the model's formulas and
labels. It is taken for PRISM's if it has one of the signs & | ! ? or a single =.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.parser import AVERAGES, parse
from markovclt.expressions.templates import EVENTS_AT, AverageCall
from markovclt.expressions.tree import Apply, Expression, Name, Node, joined, substitute
from markovclt.io.prism.operations import BOOL, DOUBLE, Typed
from markovclt.io.prism.scope import Scope
from markovclt.io.prism.terms import KEYWORDS, Step, Term, parse_term
from markovclt.io.prism.tokens import Cursor, Source, Token
from markovclt.measures import Measure, TimeAverage, tree_of

_PRISM_SIGN = re.compile(r"[&|?]|!(?!=)|(?<![<>=!])=(?!=)")
_OPERATOR_WORDS = ("and", "or", "not", "if", "else")


@dataclass(frozen=True, eq=False)
class Notation:
    """It stands in for `parse`. `rewards` has the model's reward structures, in order."""

    scope: Scope
    rewards: Mapping[str, Measure]

    def __call__(self, text: str, place: str = "", *, averages: bool = False) -> Expression:
        source = Source(place or brief(text), text, is_file=False)
        tokens = source.tokens()
        _refuse_signed_powers(source, tokens)
        self.scope.names.nodes = 0  # The limit is on one reading, not on a model's lifetime.
        if _PRISM_SIGN.search(text):
            cursor = Cursor(source, tokens)
            term = parse_term(cursor, averages=averages)
            cursor.accept(";")
            cursor.expect_kind("end", "an operator such as &")
            root = self.measure(term) if averages else self._of_state(term).root
        else:
            leaf = partial(self._outside_averages, place) if averages else self._expanded
            root = substitute(parse(text, place, averages=averages).root, leaf)
        return Expression(root, text, place)

    def measure(self, term: Term) -> Node:
        """Outside the averages, a name is a measure's, unless it is a constant's or a formula's."""
        return self.scope.typed(term, partial(self._average, term)).node

    def _expanded(self, node: Node) -> Node:
        if isinstance(node, Name):
            found = self.scope.lookup(f'"{node.name}"') if node.quoted else None
            if found := found or self.scope.lookup(node.name):
                return found.node
        return node

    def _measure_called(self, name: str, place: str) -> Name:
        if name in self.scope.names.constants:
            raise InputError(
                f"{place}: {brief(name)} is the name of a constant, so it cannot stand for a "
                "measure here. Rename one, or write the measure out."
            )
        return Name(name)

    def _outside_averages(self, place: str, node: Node) -> Node:
        if isinstance(node, Name) and node.quoted:
            return self._measure_called(node.name, place)
        if not isinstance(node, AverageCall):
            return node
        arguments = (
            given
            if k == EVENTS_AT.get(node.function)
            else replace(given, root=substitute(given.root, self._expanded))
            for k, given in enumerate(node.arguments)
        )
        return replace(node, arguments=tuple(arguments))

    def _of_state(self, term: Term) -> Expression:
        return Expression(self.scope.typed(term).node, term.text, self.scope.place(term))

    def _average(self, term: Term, step: Step) -> Typed | None:
        token, names = step.token, self.scope.names
        if step.operator == "S":
            self.scope.expression(step.inner[0], BOOL, "what S asks about")
            return Typed(TimeAverage(self._of_state(step.inner[0])), DOUBLE)
        if step.operator == "R":
            return Typed(tree_of(self._structure(term, step)), DOUBLE)
        if step.inner:
            least, most = AVERAGES[token.text]
            if not least <= len(step.inner) <= most:
                raise term.source.error(
                    token, f"{token.text} cannot take {len(step.inner)} arguments."
                )
            arguments = (
                _events(given) if k == EVENTS_AT.get(token.text) else self._of_state(given)
                for k, given in enumerate(step.inner)
            )
            return Typed(AverageCall(token.text, tuple(arguments)), DOUBLE)
        is_name = token.kind == "name" and not step.operator and token.text not in KEYWORDS
        is_known = token.text in names.constants or token.text in names.shorthands
        if token.kind == "quoted" or (is_name and not is_known):
            return Typed(self._measure_called(token.word, term.source.place(token)), DOUBLE)
        return None

    def _structure(self, term: Term, step: Step) -> Measure:
        """A bare R means the first. Otherwise it has a name or a number, counted from 1."""
        known = {f'"{name}"': measure for name, measure in self.rewards.items()}
        numbered = {str(k): measure for k, measure in enumerate(self.rewards.values(), 1)}
        wanted = step.inner[0].text if step.inner else "1"
        if found := known.get(wanted) or numbered.get(wanted):
            return found
        advice = suggestion(wanted.strip('"'), self.rewards, "rewards")
        raise term.source.error(step.token, f"the model has no rewards {wanted[:60]}. {advice}")


def _refuse_signed_powers(source: Source, tokens: list[Token]) -> None:
    """The two languages read -x^2 differently, and nothing should hang on which one this is."""
    signs: list[Token | None] = [None]  # the minus sign on the present operand, by depth
    wants_operand = True
    for token in tokens:
        is_operator = token.kind == "sign" or token.text in _OPERATOR_WORDS
        if token.text in ("(", "["):
            signs.append(None)
        elif token.text in (")", "]") and len(signs) > 1:
            signs.pop()
        elif token.text == "^" and (sign := signs[-1]):
            raise source.error(
                sign, "-x^2 is negative in mathematics and positive in PRISM. Add parentheses."
            )
        elif is_operator:
            signs[-1] = token if token.text == "-" and wants_operand else None
        wants_operand = is_operator and token.text not in (")", "]")


def _events(term: Term) -> Expression:
    """Actions joined by |. Any other operator is kept, to be refused with the measure."""
    root = joined("or", [Name(step.token.word) for step in term.steps if not step.operator])
    if any(step.operator not in ("", "|") for step in term.steps):
        root = Apply("not", (root,))
    return Expression(root, term.text, term.source.place(term.first))
