"""Give the names in a term their meanings, check its types, and make it an expression.

Constants and variables stay as names. Formulas and labels are expanded, as shared nodes. In the
copy of a module, a formula is expanded first and its names are replaced afterwards; a label means
the same everywhere.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from markovclt.errors import InputError, LimitError, brief, suggestion
from markovclt.expressions.parser import read_number
from markovclt.expressions.tree import Expression, Name, size
from markovclt.io.prism.operations import BOOL, DOUBLE, INT, ONE, ZERO, Typed, call, operate
from markovclt.io.prism.syntax import Declaration
from markovclt.io.prism.terms import Step, Term
from markovclt.io.prism.tokens import Token

MAX_NODES = 2_000_000


@dataclass(eq=False)
class Names:
    """All that a model declares. A label's key has its quotes, so it clashes with nothing."""

    constants: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)
    shorthands: dict[str, Term] = field(default_factory=dict)
    built_in: dict[str, Typed] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    nodes: int = 0

    def claim(self, name: str, declaration: Declaration, advice: str = "Rename one.") -> None:
        if name in self.places:
            problem = f"{brief(name)} is declared already, at {self.places[name]}. {advice}"
            raise declaration.source.error(declaration.name, problem)
        self.places[name] = declaration.source.place(declaration.name)

    def spend(self, nodes: int, term: Term) -> None:
        self.nodes += nodes
        if self.nodes > MAX_NODES:
            problem = (
                f"with its formulas and copies written out, the model is past the limit of "
                f"{MAX_NODES:,} terms. Export it from PRISM or Storm, as a .tra or .drn file."
            )
            raise LimitError(str(term.source.error(term.first, problem)))


class Scope:
    """The names as a module sees them. In a `copy`, some are `renamed`."""

    def __init__(
        self, names: Names, renamed: Mapping[str, str] | None = None, copy: str = ""
    ) -> None:
        self.names, self.renamed = names, renamed or {}
        self._within = f" (in module {copy})" if copy else ""
        self._expanded: dict[str, Typed] = {}
        self._for_labels = Scope(names) if copy else self

    def place(self, term: Term, token: Token | None = None) -> str:
        return term.source.place(token or term.first) + self._within

    def expression(self, term: Term, kind: str, role: str, *, constant: bool = False) -> Expression:
        """The term as a condition or as a number. Its `role` is what messages call it."""
        node, found = self.typed(term)
        self.names.spend(max(size(node), len(term.steps)), term)
        expression = Expression(node, term.text, self.place(term))
        if kind == BOOL != found:
            raise expression.error(f"{role} must be true or false. Compare, as in x>0.")
        if found == BOOL != kind:
            raise expression.error(f"{role} must be a number. For 1 or 0, write (b ? 1 : 0).")
        for name in expression.names() if constant else ():
            if name in self.names.variables:
                raise expression.error(f"{role} cannot use the variable {name}. Use constants.")
        return expression

    def typed(self, term: Term, outer: Callable[[Step], Typed | None] | None = None) -> Typed:
        """`outer` is asked first about each step, and gives the averages of a measure."""
        if outer is None:
            self._expand_all(term)
        values: list[Typed] = []
        for step in term.steps:
            error = partial(self._error, term, step.token)
            first = len(values) - step.arity
            if found := outer and outer(step):
                values.append(found)
            elif not step.operator:
                values.append(self._value(term, step.token))
            elif step.operator == "call":
                values[first:] = [call(step.token.text, values[first:], error)]
            else:
                values[first:] = [operate(step.operator, values[first:], error)]
        return values[0]

    def lookup(self, text: str) -> Typed | None:
        """A quoted name is a label. A bare one is that too, if nothing else has the name."""
        names = self.names
        if text.startswith('"') and self._for_labels is not self:
            return self._for_labels.lookup(text)
        if (key := self._shorthand(text)) and key not in self._expanded:
            self._expand_all(names.shorthands[key], key)
        if key:
            return self._expanded[key]
        name = self.renamed.get(text, text)
        if kind := names.variables.get(name) or names.constants.get(name):
            return Typed(Name(name), kind)
        return names.built_in.get(name.strip('"'))

    def _shorthand(self, text: str) -> str | None:
        names = self.names
        if text not in names.places and text not in self.renamed:
            text = f'"{text}"'
        is_foreign = text.startswith('"') and self._for_labels is not self
        return text if text in names.shorthands and not is_foreign else None

    def _value(self, term: Term, token: Token) -> Typed:
        if token.kind == "number":
            number = read_number(token.text, partial(self._error, term, token))
            return Typed(number, INT if token.text.isdigit() else DOUBLE)
        if token.text in ("true", "false"):
            return Typed(ONE if token.text == "true" else ZERO, BOOL)
        if found := self.lookup(token.text):
            return found
        name = self.renamed.get(token.text, token.text)
        advice = suggestion(name, self.names.places)
        raise self._error(term, token, f"the name {brief(name)} is unknown. {advice}")

    def _expand_all(self, term: Term, own: str = "") -> None:
        """Expand the formulas that a term uses, the innermost first; then the term's `own`."""
        trail = {own: (term, iter(term.names()))}
        while trail:
            name = next(reversed(trail))
            current, tokens = trail[name]
            if (token := next(tokens, None)) is None:
                del trail[name]
                if name:
                    self.names.spend(len(current.steps), current)
                    self._expanded[name] = self.typed(current, lambda step: None)
            elif (key := self._shorthand(token.text)) and key not in self._expanded:
                if key in trail:
                    problem = f"{key} is defined in terms of itself. Break the circle."
                    raise self._error(current, token, problem)
                inner = self.names.shorthands[key]
                trail[key] = inner, iter(inner.names())

    def _error(self, term: Term, token: Token, problem: str) -> InputError:
        return InputError(f"{self.place(term, token)}: {problem}")
