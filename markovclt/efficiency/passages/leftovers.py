"""The chance of staying put in a model file's discrete time, which is what the rules leave over.

In floating point, 1 − (1 − 1e-14) has two digits. That matters only to the variance of a time
that is all but fixed, and there the rules are worked out again in exact fractions.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from markovclt._support.notes import caution
from markovclt.chains.data import ChainData
from markovclt.efficiency.passages.answer import Answer
from markovclt.efficiency.passages.moments import moments
from markovclt.expressions.constants import constant_value
from markovclt.models.rules import RuleSet

_ALL_BUT_FIXED = Fraction(1, 10**4)  # the variance over the mean
_FEW_DIGITS = Fraction(1, 10**9)
_MOST_STATES = 5_000


def with_exact_leftovers(answer: Answer, rule_set: RuleSet, chain: ChainData) -> Answer:
    course, times = answer.course, answer.times
    if course.staying is None or times is None or rule_set.combinations.drawn:
        return answer
    if times.variance.value >= _ALL_BUT_FIXED * times.mean.value:
        return answer
    left_over, moves = rule_set.kinds[-1].rate, chain.transitions
    names = [name for name in left_over.names() if name in rule_set.variables]
    if len(course.members) > _MOST_STATES:
        if times.variance.value >= _FEW_DIGITS * times.mean.value:
            return answer
        doubt = caution(
            f"The variance may be off by {float(times.mean.value) * 1e-15:.0e}, because the chance "
            "of staying put is found as 1 minus the other probabilities, with rounding."
        )
        return replace(answer, notes=(*answer.notes, doubt))
    written = (moves.source == moves.target) & (moves.kind != len(rule_set.kinds) - 1)
    staying = course.staying.copy()
    staying[: len(course.members)] = moves.per_state(written, len(chain.states))[course.members]
    for place, member in enumerate(course.members):
        state = {name: Fraction(int(chain.states.columns[name][member])) for name in names}
        staying[place] += max(constant_value(left_over, {**chain.parameters, **state}), 0)
    return replace(answer, times=moments(replace(course, staying=staying)))
