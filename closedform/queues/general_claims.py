"""Prove or refute a claim about M/G/1 or M/D/1.

The claim must hold for all moments that some service time has. It is compared wherever the
inequalities between moments hold, which is a little more; a counterexample counts only if real.
"""

from __future__ import annotations

from dataclasses import replace

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import tidy
from closedform.algebra.requirements import AtMost, Unmet
from closedform.chains.measures import measure_moments
from closedform.claims import Claim
from closedform.comparison import PROVED, REFUTED, UNDECIDED, Comparison, compare
from closedform.limits import TimeLimitError, limited
from closedform.queues.general_service import GeneralService
from closedform.verdicts import Verdict
from markovclt import Measure
from markovclt.errors import InputError

# Counterexamples are sought first near exponential service at half load.
_USUAL = {"lam": "1/2", "mu": "1", "m1": "1", "m2": "2", "m3": "6", "m4": "24"}


def verify_in_queue(
    queue: GeneralService,
    measure: str | Measure,
    quantity: str,
    claim: Claim,
    symbols: list[str] | None,
    time_limit: float,
) -> Verdict:
    """By default the symbols are the parameters behind the claim, and those without a value."""
    if quantity not in ("mean", "variance"):
        raise InputError(f"{queue.name} has no chain of states. Claim a mean or a variance.")
    name = measure if isinstance(measure, str) else "the measure"
    is_name = isinstance(measure, str) and (measure in queue.measures or measure.isidentifier())
    chosen = queue.chosen_measures([name] if is_name else {name: measure})
    queue.require_parameters(claim.names)
    if symbols is None:
        definitions = queue.definitions
        symbols = [n for n in definitions.behind(claim.names) if not definitions[n].names()]
    queue = queue.with_symbols(symbols)

    def verdict() -> Verdict:
        solver, of_mean = queue.solver(), quantity == "mean"
        moments = measure_moments(solver, chosen, means_only=of_mean)
        derived = solver.field.factored(moments.mean[0] if of_mean else moments.covariance[0][0])
        values, assumed = solver.parameters.values, solver.field.assumptions
        valued = replace(claim, values=values)
        outcome = _compared(valued, derived, assumed)
        fixed = {n: values[n] for n, value in queue.settings.items() if not value.names()}
        notes = [outcome.reason, queue.note]
        if fixed and outcome.status == PROVED:
            notes.append(f"The proof says nothing about other values of {', '.join(fixed)}.")
        return Verdict(
            *(outcome.status, name, quantity, valued.shown(), derived, outcome.difference),
            *(outcome.counterexample, (*assumed.relations, *outcome.exceptions)),
            fixed=fixed,
            notes=tuple(filter(None, notes)),
        )

    try:
        return limited(verdict, time_limit)
    except TimeLimitError:
        note = f"No proof was reached within {time_limit:g} s."
        return Verdict(UNDECIDED, name, quantity, notes=(note,))


def _compared(claim: Claim, derived: Expr, assumed: Assumptions) -> Comparison:
    bounds = [b for b in assumed.requirements if isinstance(b, AtMost) and b.where == 0]
    gaps = [gap for b in bounds if (gap := tidy(b.greater - b.smaller)).free_symbols]
    usual = {sympy.Symbol(name): sympy.Rational(value) for name, value in _USUAL.items()}
    region = replace(assumed, reference=usual).with_nonnegative(*gaps)
    outcome = compare(claim, derived, region.about(claim.symbols | derived.free_symbols))
    if outcome.status == REFUTED and outcome.counterexample:
        point = {sympy.Symbol(name): v for name, v in outcome.counterexample.point.items()}
        try:
            for requirement in assumed.requirements:
                requirement.at(point)
        except Unmet:
            reason = "The only counterexample that was found has moments of no service time."
            return Comparison(UNDECIDED, outcome.difference, reason=reason)
    return outcome
