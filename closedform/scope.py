"""Which of a model's parameters a claim must hold for, and which keep their values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sympy import Expr

from closedform.algebra import printing
from closedform.chains.counts import count_parameters
from closedform.chains.parameters import independent_parameters
from closedform.claims import Claim
from closedform.comparison import Comparison
from markovclt import Measure
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, brief, suggestion


class UnknownName(InputError):
    """The fault is in the claim, and not in our reach."""


@dataclass(frozen=True)
class Scope:
    """`counts` are the parameters that the claim names but that keep their values.

    A chain has no `model`, and so no parameters. Its symbols are those in its rates.
    """

    model: Solvable | None
    symbols: list[str]
    counts: list[str]

    @classmethod
    def of(
        cls,
        source: Any,
        measures: Mapping[str, Measure],
        symbols: list[str],
        claims: Sequence[Claim],
        *,
        and_named: bool,
    ) -> Scope:
        """These symbols, and with `and_named` those behind the claims that are not counts."""
        if not isinstance(source, Solvable):
            return cls(None, symbols, [])
        in_ranges = source.definitions.behind(name for claim in claims for name in claim.structural)
        if clash := in_ranges.intersection(symbols):
            raise InputError(
                f"The claim's range over a list depends on {', '.join(sorted(clash))}, so that "
                "cannot be a symbol. Give it a value."
            )
        named = [name for claim in claims if and_named for name in claim.names]
        if set(named) - {*source.definitions, *source.rule_set.variables}:
            # A short name, such as rho, stands for a ratio of the rates.
            rules = source.rule_set.combinations.factors
            named += [name for rule in rules for name in rule.rate.names()]
        behind = [
            n for n in independent_parameters(source.definitions, named) if n not in in_ranges
        ]
        held = count_parameters(source, measures) - set(symbols) if behind else set()
        free = [name for name in dict.fromkeys([*behind, *symbols]) if name not in held]
        return cls(source, free, [name for name in behind if name in held])

    def fixed(self, values: Mapping[str, Expr]) -> dict[str, Expr]:
        """Parameters defined from others are left out, as they follow."""
        if not self.model:
            return {name: value for name, value in values.items() if value.is_number}
        return {
            name: values[name]
            for name, definition in self.model.definitions.items()
            if name not in self.symbols and not definition.names()
        }

    def notes(self, proof: Comparison, values: Mapping[str, Expr]) -> Iterator[str]:
        if proof.exceptions:
            yield (
                "The claim has no value at the exceptions, although the measure has one. To cover "
                "them, give the claim a branch: 'FORMULA if CONDITION else VALUE'."
            )
        if fixed := self.fixed(values):
            held = ", ".join(f"{name} = {printing.text(value)}" for name, value in fixed.items())
            counts = ", ".join(self.counts)
            reason = f" Each value of {counts} needs a proof of its own: use --set."
            if self.model and len(self.model.rule_set.variables) == 1:
                every = ",".join([*self.symbols, *self.counts])
                reason += f" In a birth-death chain, --symbols {every} covers them all at once."
            yield (
                f"Held fixed: {held}. The proof says nothing about other values."
                + reason * bool(self.counts)
            )


def require_known(names: Iterable[str], known: Mapping[str, Any]) -> None:
    for name in names:
        if name not in known:
            advice = suggestion(name, known, "parameters")
            raise UnknownName(f"The claim uses {brief(name)}, which is no parameter. {advice}")
