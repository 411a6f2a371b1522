"""The formulas of all the branches as one formula each, with only the branches that it needs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import sympy
from sympy import Basic, Expr

from closedform.algebra import printing
from closedform.algebra.assumptions import Assumptions, margin
from closedform.algebra.cases import sides_of
from closedform.algebra.field import Field
from closedform.algebra.powers import PowerField
from closedform.algebra.regions import Region
from closedform.algebra.translation import is_defined
from closedform.chains.sizes.branches import Branch, Cover, Group, stated
from closedform.formulas import Formulas


class Joiner:
    """An assumption of the main branch is made for all if the others make it too, as stability."""

    def __init__(self, cover: Cover) -> None:
        self.cover, self._names = cover, cover.names
        solved = [branch for branch in cover.branches if not branch.error]
        self._shared = [
            relation
            for relation in cover.main.added
            if all(_sign(branch.assumed, relation) == 1 for branch in solved)
        ]
        self.assumptions = stated(cover.start.with_relations(*self._shared))
        self.branches = [
            b for group in cover.groups[::-1] for b in group.branches if self._is_allowed(b)
        ]
        self.counts = cover.start.whole
        self._fields: dict[tuple[Any, ...], Field] = {}

    def formulas(
        self, entries: Mapping[Any, Expr], notes: Iterable[str], assumed: Assumptions | None = None
    ) -> Formulas:
        abbreviations = self._names.abbreviations(entries.values())
        notes = [*self._names.explanations(abbreviations), *self.gaps(), *notes]
        return Formulas(
            entries, assumed or self.assumptions, notes=notes, abbreviations=abbreviations
        )

    def gaps(self) -> list[str]:
        return [f"Not covered: {_where(b)}. {b.error}" for b in self.branches if b.error]

    def further_assumptions(self) -> list[str]:
        return [
            f"Where {_where(branch)}, it is also assumed that {printing.condition(*own)}."
            for branch in self.branches
            if (own := self._own(branch))
        ]

    def joined(self, key: Any) -> Expr:
        groups, main = self.cover.groups, self.cover.main
        needed = [self._needed(group, key) for group in groups]
        if [len(found) for found in needed] == [1, 1] and self._follows(needed[0][0], main, key):
            return self.written(main, key)
        return self._by_cases(
            (self.written(branch, key), branch, group)
            for group, found in zip(groups, needed, strict=True)
            for branch in found
        )

    def _by_cases(self, values: Iterable[tuple[Expr, Branch, Group]]) -> Expr:
        """The widest branch of a group comes after the others, and takes what they leave."""
        pieces = []
        for value, branch, group in values:
            widest = branch is group.branches[0]
            if own := self._own(branch):
                value = sympy.Piecewise((value, sympy.And(*own)), (sympy.nan, True), evaluate=False)
            conditions = group.balanced if widest else branch.region.conditions
            pieces.append((value, sympy.And(*_without_repeats(conditions))))
        return sympy.Piecewise(*pieces, evaluate=False) if len(pieces) > 1 else pieces[0][0]

    def written(self, branch: Branch, key: Any) -> Expr:
        if branch.error:
            return sympy.nan
        return self._names.written(branch.factored[key], branch.solver.field)

    def same(self, branch: Branch, wider: Branch, key: Any) -> bool:
        return self.agree(branch, wider.factored[key], branch.factored[key], {})

    def agree(self, branch: Branch, first: Expr, second: Expr, values: Mapping[Any, Expr]) -> bool:
        """Whether two formulas have one and the same value in a branch, with these values too."""
        field = self._fields.setdefault((branch, *values.items()), PowerField(branch.assumed))
        known = {**branch.region.solved, **values}
        with suppress(ZeroDivisionError):
            for name in first.free_symbols | second.free_symbols:
                meaning = self._names.expanded(name).xreplace(known)
                if meaning != name:
                    field.define(name, field(meaning))
            return not field(first) - field(second)
        return False

    def _needed(self, group: Group, key: Any) -> list[Branch]:
        """With the widest last."""
        widest, *others = group.branches
        needed = [b for b in others if b in self.branches and not self._follows(b, widest, key)]
        return [*needed, *[widest] * (widest in self.branches)]

    def _is_allowed(self, branch: Branch) -> bool:
        return all(_sign(branch.region, relation) in (1, None) for relation in self._shared)

    def _own(self, branch: Branch) -> list[Basic]:
        solved = dict(branch.region.solved)
        gaps = (margin(relation).xreplace(solved) for relation in self._shared)
        known = branch.region.with_positive(*gaps) if branch.added else branch.region
        return [r for r in branch.added if r not in self._shared and _sign(known, r) != 1]

    def _follows(self, branch: Branch, wider: Branch, key: Any) -> bool:
        """Whether the wider branch's formula has a value in this one, and the right one."""
        if branch.error or wider.error or self._own(branch) or self._own(wider):
            return False
        return self.same(branch, wider, key)


def _without_repeats(conditions: tuple[Basic, ...]) -> list[Basic]:
    """s = 3 says that s > 1."""
    values = {c.lhs: c.rhs for c in conditions if c.rel_op == "==" and c.lhs.is_Symbol}
    return [c for c in conditions if c.rel_op == "==" or c.xreplace(values) is not sympy.true]


def _where(branch: Branch) -> str:
    unequal = [sympy.Ne(*sides_of(gap), evaluate=False) for gap in branch.solver.balances]
    return printing.condition(*branch.region.conditions, *dict.fromkeys(unequal))


def _sign(region: Region, relation: Basic) -> int | None:
    gap = margin(relation).xreplace(dict(region.solved))
    with suppress(ZeroDivisionError):
        return region.sign(gap) if is_defined(gap) else None
    return None
