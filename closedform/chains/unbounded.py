"""Choose the solver for a model with infinitely many states.

A model may meet several methods, and may declare as unbounded a variable that is not, as the PRISM
language does for every `int`. So the methods are tried in turn, on ever fewer of those variables.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any, TypeAlias

import sympy

from closedform.algebra import printing
from closedform.algebra.field import Field, Ratio
from closedform.algebra.signs import known_sign
from closedform.algebra.surds import is_square_root
from closedform.algebra.translation import NoValue, StructureError
from closedform.chains.infinite import BirthDeathSolver
from closedform.chains.measures import Moments, Solver
from closedform.chains.parameters import Parameters
from closedform.chains.polynomial.networks import NetworkSystem
from closedform.chains.polynomial.queues import QueueSystem
from closedform.chains.polynomial.reading import LONGEST_SHOWN, OtherFamily, OutOfReach, Reader
from closedform.chains.polynomial.systems import System, moments_of
from markovclt._internal.chains import Average
from markovclt._internal.models import Solvable
from markovclt.errors import InputError

_Attempts: TypeAlias = list[tuple[type[System], tuple[str, ...]]]

_MOST_VARIABLES_QUESTIONED = 3
_ADVICE = "For numbers, run markovclt solve. With a small capacity, derive gives formulas."


def unbounded_solver(model: Solvable, parameters: Parameters) -> Solver:
    return _FirstThatApplies(model, parameters)


class _FirstThatApplies:
    """The averages take part in the choice, so `field` and `notes` are set by `moments`."""

    def __init__(self, model: Solvable, parameters: Parameters) -> None:
        self._model, self.parameters = model, parameters
        self.field = Field(parameters.assumptions)
        self.notes: tuple[str, ...] = ()

    def moments(self, averages: Mapping[Average, object], start: Any) -> Moments:
        refusal = None
        if len(self._model.rule_set.variables) == 1:
            try:
                solver = BirthDeathSolver(self._model, self.parameters)
                moments = solver.moments(averages, start)
            except (NoValue, StructureError):
                raise
            except InputError as error:
                refusal = error
            else:
                self.field, self.notes = solver.field, solver.notes
                return moments
        obstacles: dict[type[System], OtherFamily] = {}
        for kind, counts in self._attempts():
            reader = Reader(self._model, self.parameters, counts)
            try:
                moments = moments_of(kind(reader, averages), start)
            except OtherFamily as obstacle:
                obstacles.setdefault(kind, obstacle)
            except OutOfReach as obstacle:
                raise self._no_formula(f"{obstacle}.") from None
            else:
                self.field, self.notes = reader.field, _notes_on_gaps(reader.field, moments)
                return moments
        if refusal and self._moves_by_one():
            raise refusal
        raise self._no_formula(
            f"It is not a queue with finitely many phases. {obstacles[QueueSystem]}.\n"
            f"Nor is it a network with linear rates. {obstacles[NetworkSystem]}."
        )

    def _attempts(self) -> _Attempts:
        """Each method with the variables that it takes to grow. The others make up the phase."""
        declared = self._model.rule_set.unbounded
        fewest = 1 if len(declared) <= _MOST_VARIABLES_QUESTIONED else len(declared)
        sizes = range(len(declared), fewest - 1, -1)
        subsets = [some for size in sizes for some in combinations(declared, size)]
        networks: _Attempts = [(NetworkSystem, some) for some in subsets]
        queues: _Attempts = [
            (QueueSystem, (name,)) for name in declared[:_MOST_VARIABLES_QUESTIONED]
        ]
        return [networks[0], *queues, *networks[1:]]

    def _moves_by_one(self) -> bool:
        rule_set, values = self._model.rule_set, self._model.parameters
        jumps = (rule.constant_jump(name, values) for rule in rule_set.rules for name in rule.next)
        return all(jump in (-1, 1) for jump in jumps)

    def _no_formula(self, why: str) -> InputError:
        return InputError(f"No formula for {self._model.name} is within reach.\n{why}\n{_ADVICE}")


def _notes_on_gaps(field: Field, moments: Moments) -> tuple[str, ...]:
    """Clearing a root from a denominator can bring in a factor that is 0 at harmless values."""
    variances = [row[k] for k, row in enumerate(moments.covariance)]
    roots = [k for k, part in enumerate(field.generators) if is_square_root(part)]
    divisors = {
        part.as_base_exp()[0]
        for value in (*moments.mean, *variances, *(moments.bias or ()))
        if any(value.within(field.ring).top.degrees()[k] > 0 for k in roots)
        for part in sympy.Mul.make_args(field.factored(Ratio(value.bottom)))
    }
    doubtful = sympy.Mul(*(d for d in divisors if not known_sign(field.assumptions, d)))
    if doubtful == 1:
        return ()
    shown = printing.text(doubtful)
    return (
        f"Where {shown if len(shown) <= LONGEST_SHOWN else 'a denominator'} is 0, if that can "
        "happen, the formulas give 0/0. To derive the result there, set those values.",
    )
