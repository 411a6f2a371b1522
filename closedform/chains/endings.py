"""A finite chain with several closed classes, from a start: the chance of each, and the mixture.

With T the other states, the chances x of ending in one class solve −Q_TT x = the rates into it.
A run's average tends to its mean in the class in which it ends. So there is one CLT only for
measures that have the same means and covariances in every class that can be reached.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from sympy import Expr

from closedform.algebra.field import Field, Ratio, tidy
from closedform.algebra.linear import Vector, solve
from closedform.chains.exact import ExactChain
from closedform.chains.finite import FiniteSolver, first_state
from closedform.chains.measures import measure_moments
from closedform.formulas import Formulas
from closedform.results import Derivation
from markovclt import Measure
from markovclt.errors import brief, listing


def mixture(
    chain: ExactChain, measures: Mapping[str, Measure], start: Any, notes: Sequence[str]
) -> Derivation:
    """The result lacks the covariances of measures that have no single CLT."""
    classes, assumptions = chain.shape.closed_classes, chain.parameters.assumptions
    chances, within = [], []
    for chance, members in zip(_chances(chain, start), classes, strict=True):
        if chance != 0:
            solver = FiniteSolver(chain, members.tolist())
            chances.append(chance)
            within.append(measure_moments(solver, measures).factored(solver.field))
            assumptions = assumptions.with_relations(*solver.field.assumptions.relations)

    def agreed(key: tuple[Any, ...]) -> bool:
        values = {entries[key] for entries in within}
        return all(tidy(value - within[0][key], assumptions) == 0 for value in values)

    found: dict[tuple[Any, ...], Expr] = {}
    for k in range(len(measures)):
        terms = (p * entries["mean", k] for p, entries in zip(chances, within, strict=True))
        found["mean", k] = tidy(sum(terms), assumptions)
    steady = [k for k in range(len(measures)) if agreed(("mean", k))]
    pairs = [("covariance", *pair) for pair in combinations_with_replacement(steady, 2)]
    found |= {key: within[0][key] for key in pairs if agreed(key)}
    notes = [
        *notes,
        *chain.notes,
        f"From the start {brief(start)}, a run ends in one of {len(chances):,} closed classes. "
        "Each mean is the mixture of the means in those.",
    ]
    if unsettled := [n for k, n in enumerate(measures) if ("covariance", k, k) not in found]:
        notes.append(
            f"There is no single CLT for {listing(unsettled)}. For the one within a class, use "
            "--closed-class NUMBER."
        )
    formulas = Formulas(found, assumptions, notes=notes)
    return Derivation(tuple(measures), formulas, len(chain.shape.states))


def _chances(chain: ExactChain, start: Any) -> list[Expr]:
    """The chance of ending in each closed class."""
    field, classes = Field(chain.parameters.assumptions), chain.shape.closed_classes
    rates, origin = [field(rate) for rate in chain.rates], first_state(chain, field, start)
    size, zero = len(chain.shape.states), field(0)
    transient = chain.shape.transient
    rows: list[dict[int, Ratio]] = [{k: field(int(not transient[k]))} for k in range(size)]
    for (source, target), rate in zip(chain.moves(), rates, strict=True):
        if source != target and transient[source]:
            rows[source][source] += rate
            rows[source][target] = rows[source].get(target, zero) - rate
    sides = [[field(int(x)) for x in np.isin(np.arange(size), members)] for members in classes]
    weights = Vector(*field.common(origin))
    return [field.factored(weights.dot(x)) for x in solve(field, rows, sides, int(classes[0][0]))]
