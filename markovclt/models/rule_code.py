"""Rules as code for the register machine, which exploration and simulation both run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from markovclt._support.arrays import Indices
from markovclt.expressions.constants import Constant
from markovclt.expressions.program import Program, assemble
from markovclt.expressions.tree import Expression
from markovclt.models.joints import Combinations
from markovclt.models.rule import Rule

_NO_VARIABLE = -1


@dataclass(frozen=True, eq=False)
class RuleCode:
    """Rule r has the expressions from `first[r]` on: its guard, its rate, and its new values.

    `assigned` has the position of the variable that each expression sets, or −1.
    """

    expressions: Sequence[Expression]
    program: Program
    first: Indices
    assigned: Indices

    @staticmethod
    def of(
        rules: Sequence[Rule],
        variables: Sequence[str],
        parameters: Mapping[str, Constant],
        leading: Sequence[Expression] = (),
    ) -> RuleCode:
        """The `leading` expressions come ahead of the rules'."""
        position = {name: k for k, name in enumerate(variables)}
        expressions, first = list(leading), [len(leading)]
        assigned = [_NO_VARIABLE] * len(leading)
        for rule in rules:
            expressions += rule.expressions
            assigned += [_NO_VARIABLE, _NO_VARIABLE, *(position[name] for name in rule.next)]
            first.append(len(expressions))
        program = assemble(expressions, variables, parameters)
        return RuleCode(expressions, program, np.array(first), np.array(assigned, dtype=np.int32))


@dataclass(frozen=True, eq=False)
class JointCode:
    """The layout of joints, as `expand_states` takes it. `kinds` has the events of each kind."""

    rules: Indices
    parts: Indices
    joints: Indices
    kinds: Sequence[tuple[str, ...]]

    @staticmethod
    def of(combinations: Combinations) -> JointCode:
        numbers, kinds = combinations.numbering()
        parts = [part for joint in combinations.joints for part in joint.parts]
        lengths = [len(list(run)) for part in parts for _, run in groupby(r.when for r in part)]
        # A last row ends the last command.
        command = np.repeat(np.arange(len(lengths) + 1), [*lengths, 1])
        return JointCode(
            np.column_stack([command, [*numbers, 0]]).astype(np.int64),
            np.cumsum([0, *map(len, parts)], dtype=np.int64),
            np.cumsum([0, *(len(joint.parts) for joint in combinations.joints)], dtype=np.int64),
            kinds,
        )
