"""Cover every value of the symbols with regions, solve each, and join the formulas.

Sizes split the values where thresholds meet or change order, as at K = s. The formulas of a region
also take a birth rate to differ from a death rate, so where the two balance the chain is solved
again, which gives the limit at ρ = 1. A branch is shown only if the main formula fails in it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import sympy
from sympy import Basic, Expr, Symbol

from closedform.algebra import printing
from closedform.algebra.assumptions import Assumptions, is_strict, margin
from closedform.algebra.cases import Case, each_case, factors_of, sides_of
from closedform.algebra.field import Ratio, tidy
from closedform.algebra.regions import Region
from closedform.algebra.translation import StructureError
from closedform.chains.parameters import parameter_assumptions, parameter_values
from closedform.chains.sizes.names import Names
from closedform.chains.sizes.pieces import REACH
from closedform.chains.sizes.solver import PiecewiseSolver
from markovclt._internal.models import Solvable
from markovclt.errors import InputError

Work: TypeAlias = Callable[[PiecewiseSolver], Mapping[Any, Ratio]]


@dataclass(frozen=True, eq=False)
class Branch:
    """The formulas in one region, where none of the `balances` is 0; or why there are none.

    `factored` is in the symbols of `Names`. `assumed` is the region with what the rates need.
    """

    region: Region
    assumed: Region
    solver: PiecewiseSolver
    factored: Mapping[Any, Expr] = field(default_factory=dict)
    error: InputError | None = None

    @property
    def added(self) -> list[Basic]:
        return [r for r in self.assumed.relations if r not in self.region.relations]

    def cases(self) -> Iterator[Case]:
        """The assumed region, on each side of each balance."""
        pending: list[Case] = [self.assumed]
        for gap in self.solver.balances:
            sides = [side for case in pending for side in case.split(gap) or [case]]
            pending = [side for side in sides if tidy(gap.xreplace(dict(side.solved))) != 0]
        return iter(pending)


@dataclass(frozen=True)
class Group:
    """Regions that cover the values at which some rates are `balanced`. The first is widest."""

    balanced: tuple[Basic, ...]
    branches: list[Branch]


class Cover:
    """`groups` has the most special first. The last is the one in which no rates balance."""

    def __init__(
        self,
        model: Solvable,
        symbols: list[str],
        work: Work,
        *,
        means_only: bool = False,
        known: Mapping[Symbol, Expr] | None = None,
    ) -> None:
        require_one_variable(model)
        self._model, self._symbols, self._work, self._means_only = model, symbols, work, means_only
        self.start = _with_least_sizes(model, parameter_assumptions(model, symbols))
        self.values = parameter_values(model, symbols, self.start, kinks=True)
        _require_same_rules(model, self.values)
        self.names = Names([*model.definitions, *model.rule_set.variables], known or {})
        self.groups = self._groups(self.start)
        # A size of 0 is covered only if all is well there.
        failed = [branch.region.solved for branch in self.branches if branch.error]
        if empty := {
            size for solved in failed for size in self.start.whole if solved.get(size) == 0
        }:
            self.start = _at_least_one(self.start, empty)
            self.groups = self._groups(self.start)
        self.main = self.groups[-1].branches[0]
        if self.main.error:
            raise self.main.error

    @property
    def branches(self) -> list[Branch]:
        return [branch for group in self.groups for branch in group.branches]

    def _groups(self, region: Region) -> list[Group]:
        branches = [branch for _, branch in each_case(region, self._branch)]
        branches.sort(key=_narrowness)
        balances: list[Expr] = []
        for branch in branches:
            there = (gap.xreplace(dict(branch.region.solved)) for gap in balances)
            covered = {side for gap in there for b, _ in factors_of(gap) for side in (b, -b)}
            balances += [gap for gap in dict.fromkeys(branch.solver.balances) if gap not in covered]
        groups = []
        for gap in balances:
            condition = sympy.Eq(*sides_of(gap), evaluate=False)
            edge = region.where_zero(gap)
            if edge and edge.zeros:
                raise InputError(
                    f"Births and deaths balance where {printing.condition(condition)}, which could "
                    "not be solved for a symbol. Make the rates themselves the symbols."
                )
            if edge:
                groups += self._groups(replace(edge, conditions=(*region.conditions, condition)))
        return [*groups, Group(region.conditions, branches)]

    def _branch(self, case: Case) -> Branch:
        assert isinstance(case, Region)
        solver = PiecewiseSolver(self._model, self._symbols, case, self.names, self._means_only)
        try:
            found = self._work(solver)
        except StructureError as error:
            if error.gap is not None and error.gap.has(*self.names.symbols):
                raise InputError(
                    "A measure has a comparison, min, max or abs whose branch depends on the "
                    "symbols. Derive its parts as measures of their own, or give the sizes values."
                ) from None
            raise
        except InputError as error:
            return Branch(case, case, solver, error=error)
        factored = {key: solver.field.factored(value) for key, value in found.items()}
        smooth = [r for r in solver.field.assumptions.relations if r not in solver.region.relations]
        needed = (margin(r) for r in smooth if margin(r) not in self.names.positive)
        assumed = solver.region.with_positive(*map(self.names.expanded, needed))
        return Branch(case, assumed, solver, factored)


def require_one_variable(model: Solvable) -> None:
    rule_set = model.rule_set
    if len(rule_set.variables) != 1:
        raise InputError(f"{model.name} has {len(rule_set.variables)} variables. {REACH}")
    if rule_set.start_where or model.closed_class is not None:
        raise InputError(f"{model.name} has no single initial state to begin from. {REACH}")


def stated(region: Region) -> Assumptions:
    """Without K > 0 where that follows, as from K ≥ 1."""
    for size in region.whole:
        rest = tuple(r for r in region.relations if not (is_strict(r) and margin(r) == size))
        if replace(region, relations=rest).sign(size) == 1:
            region = replace(region, relations=rest)
    return Assumptions(region.relations, region.reference, region.whole)


def _narrowness(branch: Branch) -> tuple[int, bool, int]:
    region = branch.region
    capped = sum(bool(margin(r).as_coeff_Add()[0] > 0) for r in region.relations)
    return len(region.solved) + len(region.zeros), branch.error is not None, capped


def _with_least_sizes(model: Solvable, assumptions: Assumptions) -> Region:
    """A size is at least 1, unless the model allows 0 or gives it a smaller value itself."""
    region = Region.within(assumptions)
    sizes = [size for size in sorted(region.whole, key=str) if isinstance(size, Symbol)]
    for size in sizes:
        present = min(int(model.parameters[size.name]), 1)
        if size.name not in model.definitions.least and region.sign(size - present + 1) != 1:
            region = region.with_nonnegative(size - present)
    return _at_least_one(region, {size for size in sizes if region.sign(size) == 1})


def _at_least_one(region: Region, sizes: set[Expr]) -> Region:
    """The strict form tells SymPy that the size is positive. The other is for the reader."""
    kept = tuple(r for r in region.relations if margin(r) not in sizes)
    region = replace(region, relations=kept)
    for size in sorted(sizes, key=str):
        implied = region.sign(size) == 1
        region = region.with_relations(sympy.Gt(size, 0, evaluate=False))
        region = region if implied else region.with_nonnegative(size - 1)
    return region


def _require_same_rules(model: Solvable, values: Mapping[str, Expr]) -> None:
    for name in model.rule_set.structural:
        if names := frozenset(symbol.name for symbol in values[name].free_symbols):
            raise StructureError(
                f"{model.name}: {', '.join(sorted(names))} decides which states and transitions "
                "there are, as the rules are written out with it, so it cannot be a symbol. Leave "
                "it out of the symbols; --set changes its value.",
                names,
            )
