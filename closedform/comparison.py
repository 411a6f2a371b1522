"""Decide whether two formulas are equal wherever some assumptions hold."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import sympy
from sympy import Basic, Expr

from closedform.algebra import printing
from closedform.algebra.assumptions import Assumptions, Point
from closedform.algebra.cases import Case, TooManyCases, each_case, sides_of
from closedform.algebra.evaluation import nearest_float, sign_at
from closedform.algebra.translation import StructureError
from closedform.claims import Claim, Reading
from markovclt.errors import InputError

PROVED, REFUTED, UNDECIDED = "proved", "refuted", "undecided"

# SymPy's simplification of these may be wrong at single points.
_NOT_SIMPLIFIED = (sympy.Piecewise, sympy.Sum, sympy.Product, sympy.Integral)


@dataclass(frozen=True)
class Counterexample:
    """The symbols' values by name, and the two sides there, to float precision.

    `claimed` is NaN if the claim has no value there.
    """

    point: dict[str, Expr]
    claimed: float
    derived: float

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {value}" for name, value in self.point.items())
        where = f"at {where} " if where else ""
        if math.isnan(self.claimed):
            return f"{where}the claim has no value, and the true one is {self.derived:.10g}"
        sides = [f"{value:.10g}" for value in (self.claimed, self.derived)]
        if sides[0] == sides[1]:
            sides = [repr(self.claimed), repr(self.derived)]
        tail = "; they differ beyond these digits" * (sides[0] == sides[1])
        return f"{where}the claim gives {sides[0]}, not {sides[1]}{tail}"


@dataclass(frozen=True)
class Comparison:
    """`difference` is claimed − derived, in the case that has the conditions `where`.

    `exceptions` say where a proved claim has no value, as x/x has none at 0. `tested` is false if
    no point was found at which both sides have a value, so that a proof would say nothing.
    """

    status: str
    difference: Expr | None = None
    counterexample: Counterexample | None = None
    where: tuple[Basic, ...] = ()
    exceptions: tuple[Basic, ...] = ()
    tested: bool = False
    reason: str = ""


def compare(claim: Claim, derived: Expr, assumptions: Assumptions) -> Comparison:
    """Every branch of either side is compared, on its boundaries too."""
    return overall(compare_cases(claim, derived, assumptions))


def compare_cases(
    claim: Claim, derived: Expr | Claim, assumptions: Assumptions, *, in_a_state: bool = False
) -> Iterable[Comparison]:
    """A claim that never has a value is an error, but `in_a_state` it refutes the whole."""
    truth = derived if isinstance(derived, Claim) else Claim(derived)
    cases = each_case(Case.of(assumptions), lambda case: (claim.read(case), truth.read(case)))
    try:
        for case, (said, true) in cases:
            if said.value is sympy.nan and not (case.conditions or in_a_state):
                raise InputError(
                    "The claim has no value: it divides by a quantity that is identically zero, "
                    "or takes a root or a logarithm of one that is negative."
                )
            if true.value is not sympy.nan:
                yield replace(_compare_in(case, claim, truth, said, true), where=case.conditions)
    except TooManyCases as error:
        yield Comparison(UNDECIDED, reason=f"{error} None of those examined refutes the claim.")
    except StructureError as error:
        test = "a floor" if error.gap is None else f"the sign of {printing.text(error.gap)}"
        yield Comparison(UNDECIDED, reason=f"A branch depends on {test}, which was not settled.")


def overall(outcomes: Iterable[Comparison]) -> Comparison:
    """One refuted case refutes. A proof needs every case, and a point in at least one."""
    seen = []
    for outcome in outcomes:
        if outcome.status == REFUTED:
            return outcome
        seen.append(outcome)
    if undecided := [outcome for outcome in seen if outcome.status == UNDECIDED]:
        return undecided[0]
    if not any(outcome.tested for outcome in seen):
        reason = "No values were found that meet the assumptions and give both sides a value."
        return Comparison(UNDECIDED, reason=reason)
    exceptions = dict.fromkeys(part for outcome in seen for part in outcome.exceptions)
    return Comparison(PROVED, sympy.S.Zero, exceptions=tuple(exceptions), tested=True)


def find_counterexample(
    claim: Claim, truth: Claim, points: Iterable[Point], *, needs_value: bool = False
) -> Counterexample | None:
    """A point where the sides provably differ or, if it `needs_value`, the claim has none.

    Both are read afresh at the point, so a refutation does not rest on the splitting into cases.
    """
    for point in points:
        try:
            said, true = (side.read(Case(), point).value for side in (claim, truth))
            named = {symbol.name: value for symbol, value in point.items()}
            if said is sympy.nan and needs_value:
                return Counterexample(named, math.nan, nearest_float(true, {}))
            if said is not sympy.nan and true is not sympy.nan and sign_at(said - true, {}):
                return Counterexample(named, nearest_float(said, {}), nearest_float(true, {}))
        except InputError:
            continue
    return None


def _compare_in(case: Case, claim: Claim, truth: Claim, said: Reading, true: Reading) -> Comparison:
    points = case.examples(claim.symbols | truth.symbols)
    if said.value is sympy.nan:
        # 0/0 may have a limit where two rates meet, but not at a size.
        edge = [c for c in case.conditions if c.rel_op == "==" and not case.is_size(c.lhs - c.rhs)]
        if edge and not said.tied:
            return Comparison(PROVED, exceptions=(_not_zero(edge[-1].lhs - edge[-1].rhs),))
        found = find_counterexample(claim, truth, points, needs_value=True)
        reason = "One branch of the claim has no value, and could not be ruled out."
        return Comparison(REFUTED, None, found) if found else Comparison(UNDECIDED, reason=reason)
    field = case.new_field()
    difference = field.factored(field(said.value) - field(true.value))
    if difference != 0 and not (case.zeros and case.sign(difference) == 0):
        if found := find_counterexample(claim, truth, points):
            return Comparison(REFUTED, difference, found)
        if not _simplifies_to_zero(difference, case):
            reason = "No counterexample was found, but the difference could not be simplified to 0."
            return Comparison(UNDECIDED, difference, reason=reason)
    inhabited = next(case.examples(()), None) is not None
    return Comparison(PROVED, exceptions=_exceptions(case, said, true), tested=inhabited)


def _simplifies_to_zero(difference: Expr, case: Case) -> bool:
    typed = case.typed(difference)
    if typed.has(*_NOT_SIMPLIFIED):
        return False
    return sympy.expand(sympy.numer(typed)) == 0 or sympy.simplify(typed) == 0


def _exceptions(case: Case, said: Reading, true: Reading) -> tuple[Basic, ...]:
    """The claim's divisors that may vanish where the truth has a value."""
    doubtful = [divisor for divisor in said.divisors - true.divisors if not case.sign(divisor)]
    bases = {base for divisor in doubtful for base, k in case.factors(divisor) if k > 0}
    known = [base for divisor in true.divisors if bases for base, _ in case.factors(divisor)]
    shared = {side for base in known for side in (base, -base)}
    return tuple(
        _not_zero(base) for base in sorted(bases - shared, key=str) if not case.avoids_zero(base)
    )


def _not_zero(value: Expr) -> Basic:
    return sympy.Ne(*sides_of(value), evaluate=False)
