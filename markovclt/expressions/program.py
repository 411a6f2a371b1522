"""Translate expressions into code for the register machine, and evaluate them over states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats, Indices
from markovclt.expressions.constants import Constant, require_names, simplified, to_float
from markovclt.expressions.machine import OPCODES, evaluate_rows
from markovclt.expressions.tree import Expression, Name, Node, Number, fold

STEPS_PER_LINE = 10
"""What a line of code costs when the machine is interpreted, in the units of `Kernel.sized`."""


@dataclass(frozen=True, eq=False)
class Program:
    """`spans` has (first line, end line, result register) for each expression.

    The first registers are the variables; the rest hold constants and intermediate results.
    """

    code: Indices
    spans: Indices
    registers: Floats


def assemble(
    expressions: Sequence[Expression], variables: Sequence[str], constants: Mapping[str, Constant]
) -> Program:
    position = {name: k for k, name in enumerate(variables)}
    known = {**constants, **position}
    registers = [0.0] * len(variables)
    code: list[list[int]] = []

    def leaf(node: Node) -> int:
        if isinstance(node, Name):
            return position[node.name]
        assert isinstance(node, Number)
        registers.append(to_float(node.value))
        return len(registers) - 1

    def apply(operator: str, arguments: list[int]) -> int:
        padded = (arguments * 3)[:3]
        code.append([OPCODES[operator], *padded, len(registers), 0])
        registers.append(0.0)
        return len(registers) - 1

    spans: dict[Expression, list[int]] = {}
    for expression in dict.fromkeys(expressions):
        require_names(expression, known)
        start = len(code)
        result = fold(simplified(expression, constants), leaf, apply)
        spans[expression] = [start, len(code), result]
        _mark_decisive(code[start:], result)
    return Program(
        np.array(code, dtype=np.int32).reshape(-1, 6),
        np.array([spans[e] for e in expressions], dtype=np.int32).reshape(-1, 3),
        np.array(registers),
    )


def _mark_decisive(lines: list[list[int]], result: int) -> None:
    """In a and b and c, the rest need not be evaluated once a, or a and b, is false."""
    for line in reversed(lines):
        if line[4] == result:
            line[5] = 1
            if line[0] != OPCODES["and"]:
                return
            result = line[1]


def evaluate(
    expression: Expression,
    columns: Mapping[str, np.ndarray],
    constants: Mapping[str, Constant],
    count: int,
) -> Floats:
    """The expression in each of `count` states, given a column per variable; NaN if undefined."""
    require_names(expression, {**columns, **constants})
    used = [name for name in expression.names() if name in columns]
    program = assemble([expression], used, {k: v for k, v in constants.items() if k not in used})
    inputs = np.array([columns[name] for name in used], dtype=float).reshape(len(used), count)
    if not len(program.code):
        result = program.spans[0, 2]
        return inputs[result] if result < len(used) else np.full(count, program.registers[result])
    out = np.empty(count)
    run = evaluate_rows.sized(count * len(program.code) * STEPS_PER_LINE)
    run(program.code, program.spans, program.registers, inputs, out)
    return out
