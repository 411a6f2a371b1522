"""Polynomials in one variable, with rational functions of the other symbols as coefficients."""

from __future__ import annotations

from collections.abc import Callable

from sympy import Symbol

from closedform.algebra.field import Field, Ratio


class Polynomials:
    """Operations on a field's elements whose denominators are free of `variable`."""

    def __init__(self, field: Field, variable: Symbol) -> None:
        self._field = field
        self.variable = field(variable)
        self._position = field.generators.index(variable)

    def coefficients(self, value: Ratio) -> list[Ratio]:
        """From the constant term up. Zero has none."""
        value, position = value.within(self._field.ring), self._position
        groups: list[dict[tuple[int, ...], int]] = [{} for _ in range(self.degree(value) + 1)]
        for exponents, coefficient in value.top.terms():
            rest = (*exponents[:position], 0, *exponents[position + 1 :])
            groups[exponents[position]][rest] = coefficient
        return [Ratio(self._field.ring.from_dict(group), value.bottom) for group in groups]

    def degree(self, value: Ratio) -> int:
        return int(value.within(self._field.ring).top.degrees()[self._position])

    def at(self, value: Ratio, argument: Ratio | int) -> Ratio:
        result = self._field(0)
        for coefficient in reversed(self.coefficients(value)):
            result = result * argument + coefficient
        return result

    def shifted(self, value: Ratio, step: Ratio | int) -> Ratio:
        return self.at(value, self.variable + step)

    def derivative(self, value: Ratio) -> Ratio:
        value = value.within(self._field.ring)
        return Ratio(value.top.derivative(self._position), value.bottom)

    def invert(
        self, operator: Callable[[Ratio], Ratio], gain: int, value: Ratio
    ) -> tuple[Ratio, Ratio]:
        """g and a constant c with value = operator(g) + c.

        The operator is linear and adds `gain` to every degree. c is zero unless the gain is 1.
        """
        solution = self._field(0)
        while self.degree(value) >= max(gain, 0):
            power = self.variable ** (self.degree(value) - gain)
            image = operator(power)
            assert self.degree(image) == self.degree(value)
            weight = self.coefficients(value)[-1] / self.coefficients(image)[-1]
            solution, value = solution + weight * power, value - weight * image
        return solution, value
