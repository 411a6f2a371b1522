"""A small chain that shows which rules of a linear network apply where.

A box would be huge in many variables. So each phase gets a few states, in which all its counts are
at one level, and a transition is shared among those states of its target phase that stand for the
long run. The total rate of each rule in each state is right, and the targets are not.
"""

from __future__ import annotations

from collections.abc import Collection
from fractions import Fraction

import numpy as np

from markovclt.chains.data import ChainData
from markovclt.chains.states import States
from markovclt.chains.transitions import Transitions
from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.models.infinite.exact.moments.recognition import Reader
from markovclt.models.infinite.exact.moments.screening import rate_at

_Point = tuple[int, tuple[int, ...]]  # a phase and the counts


def sample_of(reader: Reader) -> ChainData:
    space, network = reader.space, reader.network
    rules, names = space.rule_set.rules, tuple(space.rule_set.variables)
    near = {start + shift for start in reader.breakpoints for shift in (-1, 0, 1)}
    levels = sorted({0, 1, 2} | {level for level in near if 0 < level <= LARGEST_VALUE})
    number: dict[_Point, int] = {(0, tuple(space.initial[name] for name in network.counts)): 0}

    def states(phase: int, positive: Collection[int]) -> list[int]:
        shape = [k in positive for k in range(len(network.counts))]
        points = dict.fromkeys((phase, tuple(level * x for x in shape)) for level in levels)
        return [number.setdefault(point, len(number)) for point in points]

    lasting = [states(phase, counts) for phase, counts in enumerate(network.lasting)]
    for phase, counts in enumerate(network.present):
        states(phase, counts)
    rows, moves, rates = [], [], []
    for (phase, point), source in number.items():
        values = dict(zip(network.phase_variables, network.phases[phase], strict=True))
        values.update(zip(network.counts, point, strict=True))
        rows.append([values[name] for name in names])
        for move in network.leaving[phase]:
            for kind in move.kinds:
                if len(move.kinds) == 1:
                    rate = float(move.rate.at(point))
                else:
                    exact = {name: Fraction(value) for name, value in values.items()}
                    rate = rate_at(rules[kind], {**space.parameters, **exact})
                targets = lasting[move.target] if rate > 0 else []
                moves += [(source, target, kind) for target in targets]
                rates += [rate / len(targets) for _ in targets]
    sources, ends, kinds = np.array(moves, dtype=np.int32).reshape(-1, 3).T.copy()
    return ChainData(
        States.from_variables(names, np.array(rows, dtype=np.int32)),
        Transitions(sources, ends, np.array(rates), kinds, [rule.events for rule in rules]),
        parameters=space.parameters,
    )
