"""Choose the solver for a model with infinitely many states."""

from __future__ import annotations

from closedform.chains.infinite import BirthDeathSolver
from closedform.chains.measures import Solver
from closedform.chains.parameters import Parameters
from markovclt._internal.models import Solvable


def unbounded_solver(model: Solvable, parameters: Parameters) -> Solver:
    return BirthDeathSolver(model, parameters)
