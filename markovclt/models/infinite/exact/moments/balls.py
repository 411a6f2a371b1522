"""Linear systems in ball arithmetic, where each number carries a bound on its own error.

A matrix M with no positive entry off its diagonal is an M-matrix if Mu = 1 has a positive solution.
That is so exactly when every solution of x' = −Mx decays, and then M⁻¹ has no negative entry. So
M⁻¹ |residual| bounds the error of a solution, entry by entry.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from markovclt._support.arrays import EPSILON, Floats
from markovclt.models.infinite.exact.base import Estimate, OutOfReach

Balls: TypeAlias = np.ndarray[Any, np.dtype[Any]]
"""An array of `arb` objects."""

BITS = 512
"""The working precision."""

NEGLIGIBLE = 2.0**-256
"""A relative error this small survives any cancellation between stiff rates or large means."""

_INVERTED_EXACTLY, _INVERTED_IN_BALLS, _REFINED = 32, 400, 6000  # the largest size for each
_REFINEMENTS = 40
_UNDERFLOW = 1e-300
_UNSETTLED = "a moment does not settle, and may be infinite"


def rational(value: Fraction | int) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def zeros(*shape: int) -> Balls:
    return np.full(shape, arb(0), dtype=object)


def rounded(balls: Balls) -> Estimate:
    """As floats. The error is 0 only for an exact 0."""
    value = np.array([float(ball) for ball in balls.flat]).reshape(balls.shape)
    radius = [0.0 if ball.is_zero() else max(float(ball.rad()), 5e-324) for ball in balls.flat]
    error = np.reshape(radius, balls.shape) + EPSILON * np.abs(value)
    if not np.isfinite(error).all():
        raise OutOfReach("a moment is too large for floating point")
    return Estimate(value, error)


class _TooStiff(Exception):
    """Floats are too coarse even to improve a solution."""


class MMatrix:
    """An M-matrix, given by the entries of each row. Any other matrix is `OutOfReach`."""

    def __init__(self, rows: Sequence[Mapping[int, fmpq]]) -> None:
        if len(rows) > _REFINED:
            raise OutOfReach("too many moments depend on each other")
        self._rows = rows
        self._inverse: Balls | None = None
        if not all(u > 0 for u in self.solve(zeros(len(rows), 1) + 1).flat):
            raise OutOfReach(_UNSETTLED)

    def solve(self, rhs: Balls, *, transposed: bool = False) -> Balls:
        """The solution for each column."""
        if self._inverse is None and len(self._rows) > _INVERTED_EXACTLY:
            try:
                refiner = _Refiner(self._rows, self._factors, transposed)
                return np.column_stack([refiner.solve(column) for column in rhs.T])
            except _TooStiff:
                pass
        if self._inverse is None:
            self._inverse = self._inverted()
        return (self._inverse.T if transposed else self._inverse) @ rhs

    @cached_property
    def _factors(self) -> SuperLU:
        entries = [
            (i, j, float(arb(x))) for i, row in enumerate(self._rows) for j, x in row.items()
        ]
        rows, columns, values = zip(*entries, strict=True)
        matrix = sparse.csc_array((values, (rows, columns)))
        try:
            # Pivots on the diagonal keep the signs, and with them the digits of tiny entries.
            return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            raise _TooStiff from None

    def _inverted(self) -> Balls:
        size = len(self._rows)
        if size > _INVERTED_IN_BALLS:
            raise OutOfReach("the moment equations are both large and stiff")
        exact = fmpq_mat(size, size, [row.get(k, 0) for row in self._rows for k in range(size)])
        try:
            inverse = arb_mat(exact.inv()) if size <= _INVERTED_EXACTLY else arb_mat(exact).inv()
        except ZeroDivisionError:
            raise OutOfReach(_UNSETTLED) from None
        return np.array(inverse.entries(), dtype=object).reshape(size, size)


class _Refiner:
    """Iterative refinement: sparse factors in floats, and residuals in balls."""

    def __init__(
        self, rows: Sequence[Mapping[int, fmpq]], factors: SuperLU, transposed: bool
    ) -> None:
        self._factors, self._transposed = factors, transposed
        entries = sorted(
            (j, i, arb(value)) if transposed else (i, j, arb(value))
            for i, row in enumerate(rows)
            for j, value in row.items()
        )
        row_of, columns, values = zip(*entries, strict=True)
        self._columns, self._values = np.array(columns), np.array(values, dtype=object)
        self._starts = np.searchsorted(row_of, np.arange(len(rows)))

    @np.errstate(over="ignore", invalid="ignore")  # the steps may diverge
    def solve(self, rhs: Balls) -> Balls:
        solution, residual = zeros(len(rhs)), rhs
        if all(ball.is_zero() for ball in rhs):
            return solution
        unit = _largest(rhs)
        allowed = self._bound(rhs, unit)
        for _ in range(_REFINEMENTS):
            middle = np.array([ball.mid() for ball in residual], dtype=object)
            scale = _largest(middle)
            step = np.zeros(len(rhs)) if scale == 0 else self._approximate(middle / scale)
            solution = solution + step.astype(object) * scale
            residual = rhs - np.add.reduceat(self._values * solution[self._columns], self._starts)
            if (np.abs(step) * (float(scale / unit) / NEGLIGIBLE) <= allowed).all():
                scale = _largest(residual)
                if scale == 0:
                    return solution
                return solution + self._bound(residual, scale).astype(object) * arb(0, 2 * scale)
        raise _TooStiff

    def _approximate(self, rhs: Balls | Floats) -> Floats:
        solution = self._factors.solve(rhs.astype(float), "T" if self._transposed else "N")
        if not np.isfinite(solution).all():
            raise _TooStiff
        return solution

    def _bound(self, rhs: Balls, scale: arb) -> Floats:
        """M⁻¹ |rhs|, in units of `scale`."""
        sizes = np.array([float(ball.abs_upper() / scale) for ball in rhs])
        return np.abs(self._approximate(sizes + _UNDERFLOW)) + _UNDERFLOW


def _largest(balls: Balls) -> arb:
    return max(ball.abs_upper() for ball in balls)
