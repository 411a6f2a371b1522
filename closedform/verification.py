"""Prove or refute a claimed formula for a measure, or for a function of the state."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sympy import Symbol

from closedform.algebra.translation import StructureError
from closedform.chains.parameters import symbol_names
from closedform.claims import Claim
from closedform.comparison import UNDECIDED
from closedform.derivation import Source, opened
from closedform.limits import TIME_LIMIT, TimeLimitError, checked_limit, limited
from closedform.measure_claims import SPOT_CHECKS_OF_BRANCHES, MeasureCheck
from closedform.queues.general_claims import verify_in_queue
from closedform.queues.general_service import general_service
from closedform.state_claims import StateCheck
from closedform.verdicts import Verdict
from markovclt import Measure
from markovclt.errors import InputError, LimitError

_SHARE_FOR_PROOF = 0.8
_SPOT_CHECKS = 3
_SECONDS_FOR_OTHER_COUNTS = 10.0


def verify(
    model: Source,
    measure: str | Measure | None = None,
    *,
    variance: Any = None,
    mean: Any = None,
    stationary: Any = None,
    poisson: Any = None,
    solution: Any = None,
    symbols: str | Iterable[str | Symbol] | None = None,
    time_limit: float = TIME_LIMIT,
) -> Verdict:
    """Check a claim about a measure's asymptotic variance or mean, or about the chain's states.

    Parameters
    ----------
    model
        A model, the path of one, or a chain of either package.
    measure
        The name of one of the model's measures, the text of a measure, or a measure.
    variance, mean
        The claim: text in the language of model files, a number or a SymPy expression.
    stationary
        In place of a measure: the claimed stationary distribution. It is a formula in the state
        variables, or for a finite chain a list or a dict with an entry for each state.
    poisson, solution
        In place of a measure: a function f of the state, and a claimed b with Qb = −(f − πf),
        given as `stationary` is. Any constant may be added to b.
    symbols
        The parameters for whose every value it must hold. By default, those in the claim,
        except counts such as a capacity. The others keep their values, and the verdict lists them.
        A size of a birth-death chain may be named here, for a proof at every size.

    Notes
    -----
    Every branch of a comparison, `min`, `max`, `abs`, `floor` or `Piecewise` is checked, on its
    boundaries too, whether it stands in the claim or in the model's rates and measures.
    """
    claims = {"variance": variance, "mean": mean, "stationary": stationary, "poisson": solution}
    quantity, claim = _one_claim(claims, measure, poisson)
    names = None if symbols is None else symbol_names(symbols)
    if queue := general_service(model):
        if measure is None:
            raise InputError(f"{queue.name} has no chain of states. Name one of its measures.")
        claimed = Claim.given(claim, None, time_limit)
        return verify_in_queue(queue, measure, quantity, claimed, names, time_limit)
    source, free = opened(model, names or [])
    if measure is None:
        states = StateCheck(
            source, poisson, claim, free, and_named=names is None, time_limit=time_limit
        )
        try:
            return limited(states.decide, time_limit)
        except LimitError as error:
            return Verdict(UNDECIDED, *states.subject, notes=(_why_no_proof(error, time_limit),))
    check = MeasureCheck(
        source,
        measure,
        quantity,
        Claim.given(claim, source, time_limit),
        free,
        and_named=names is None,
    )
    started, time_limit = time.monotonic(), checked_limit(time_limit)

    def in_the_time_left(work: Callable[[], Verdict], most: float, otherwise: Verdict) -> Verdict:
        left = time_limit - min(time.monotonic() - started, time_limit * _SHARE_FOR_PROOF)
        with suppress(LimitError):
            return limited(work, left if left == math.inf else min(left, most))
        return otherwise

    try:
        verdict = limited(lambda: check.prove(check.symbols), time_limit * _SHARE_FOR_PROOF)
    except (LimitError, StructureError) as error:
        branches = isinstance(error, StructureError)
        if branches and symbols is not None:
            raise
        points = SPOT_CHECKS_OF_BRANCHES if branches else _SPOT_CHECKS
        undecided = Verdict(UNDECIDED, check.name, quantity)
        verdict = in_the_time_left(lambda: check.spot_check(points), time_limit, undecided)
        return replace(verdict, notes=(_why_no_proof(error, time_limit), *verdict.notes))
    if not verdict or not check.counts:
        return verdict
    return in_the_time_left(
        lambda: check.try_other_counts(verdict), _SECONDS_FOR_OTHER_COUNTS, verdict
    )


def _one_claim(claims: Mapping[str, Any], measure: Any, poisson: Any) -> tuple[str, Any]:
    given = [(quantity, claim) for quantity, claim in claims.items() if claim is not None]
    if (poisson is None) != (claims["poisson"] is None):
        raise InputError(
            "--poisson gives the function f, and --solution the claimed solution of Poisson's "
            "equation for it. Give both (in Python, poisson= and solution=)."
        )
    if len(given) != 1:
        raise InputError(
            "Give one claim: --variance, --mean, --stationary or --solution (in Python, "
            "variance=, mean=, stationary= or solution=)."
        )
    if (measure is None) == (given[0][0] in ("mean", "variance")):
        raise InputError("Name a measure for a claim about a mean or a variance, and for no other.")
    return given[0]


def _why_no_proof(error: Exception, time_limit: float) -> str:
    if isinstance(error, TimeLimitError):
        return f"No proof was reached within {time_limit:g} s."
    if isinstance(error, StructureError):
        names = ", ".join(sorted(error.names))
        return (
            f"The model branches on {names} in a way that no list of formulas covers, so there is "
            f"no proof. For one at the present value of {names}, name only the other parameters "
            "in --symbols (in Python, symbols=)."
        )
    return str(error)
