"""Glynn and Whitt (1989), Extensions of the queueing relations L = λW and H = λG.

Elsewhere the project takes these relations for granted. Here the time side and the customer side of
each are derived apart. In M/M/1, the time average of the number present comes from the birth-death
chain, and the stays come from the workload. In M/G/1, a customer's cost rate is its remaining
work, so H is the workload's time average, and a customer who waits x pays x S + S²/2.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache

import sympy
from sympy import Rational

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import Ratio
from closedform.catalogue import reservoir
from closedform.catalogue.entries import Derived, Entry, formula, of, sign_of
from closedform.chains.chain import Chain
from closedform.derivation import birth_death
from closedform.formulas import Formulas, assumed_by
from closedform.queues.workload import MOMENTS, Workload, lam, stable_with_any_service
from markovclt import event_rate

SOURCE = "Glynn and Whitt (1989), H = λG"


def _customer_side(queue: Workload, cost: Ratio) -> dict[str, Ratio]:
    """The mean cost G, and the covariances per customer of the costs and the interarrival times."""
    per_time, cost_jump = queue.functional(per_arrival=cost)
    rate, count_jump = queue.functional(per_arrival=1)
    G = per_time / rate
    costs, gaps = (cost_jump - G * count_jump) / rate, -count_jump / rate**2
    pairs = {"var_G": (costs, costs), "cov_GT": (costs, gaps), "var_T": (gaps, gaps)}
    return {"G": G} | {name: rate * queue.variation(*pair) for name, pair in pairs.items()}


@cache
def _work() -> Formulas:
    queue = Workload(lam, MOMENTS, stable_with_any_service())
    H, jump = queue.functional(per_time=queue.x)
    entries = _customer_side(queue, queue.x * queue.S + queue.S**2 / 2)
    entries |= {"H": H, "var_H": queue.variation(jump, jump)}
    return Formulas(
        {k: queue.field.factored(v) for k, v in entries.items()}, queue.field.assumptions
    )


@cache
def _stays() -> Formulas:
    chain = birth_death("lam", "1", {"H": "time_average(n)"})
    assumed = assumed_by(chain.mean)
    queue = Workload(lam, [sympy.factorial(k) for k in range(1, 5)], assumed)
    stays = _customer_side(queue, queue.x + queue.S)
    entries = {name: queue.field.factored(value) for name, value in stays.items()}
    return Formulas(entries | {"H": chain.mean["H"], "var_H": chain.variance["H"]}, assumed)


def _renewals() -> Derived:
    """Var S / Var T, where each interarrival time is a sum of exponentials with rates a and b."""
    a, b = sympy.symbols("a b")
    counts = Chain.from_transitions([(0, 1, a), (1, 0, b, "arrival")]).clt(
        {"S": event_rate("arrival")}
    )
    return counts.variance["S"] / (1 / a**2 + 1 / b**2), assumed_by(counts.variance)


def _on_the_path(quantity: Callable[[list[reservoir.Spell]], Fraction]) -> Callable[[], Derived]:
    return lambda: (Rational(quantity(reservoir.sample_path(0))), Assumptions())


def _ratio(path: list[reservoir.Spell]) -> Fraction:
    """H(t) over λ G(s), where t is a time at which the reservoir is empty and s = λt has come."""
    path = reservoir.until_empty(path)
    t, s = sum(spell.length for spell in path), reservoir.volume(path)
    return (reservoir.cost_over_time(path) / t) / (s / t * (reservoir.cost_over_fluid(path) / s))


def _unpriced(path: list[reservoir.Spell]) -> Fraction:
    return _ratio([spell._replace(price=Fraction(1)) for spell in path])


def _still_to_pay(path: list[reservoir.Spell]) -> Fraction:
    return reservoir.cost_over_fluid(path) - reservoir.cost_over_time(path)


_LIMIT = "var_H / (var_G - 2*H*cov_GT + H^2*var_T)"

ENTRIES: list[Entry] = [
    formula("(2)", "G / H for large s, work in M/G/1", "lam", of(_work, "G / H"), misprint=True),
    formula("Theorem 4", "H / G, work in M/G/1", "lam", of(_work, "H / G")),
    formula("Theorem 5", "L / W in M/M/1", "lam", of(_stays, "H / G")),
    formula("§1.6, §4.4", "H / λG, priced fluid on a sample path", "1", _on_the_path(_ratio)),
    formula("Theorem 6", "L / λW, fluid on a sample path", "1", _on_the_path(_unpriced)),
    formula(
        "(31)",
        "sign of F(S(t), ∞) − F(∞, t) while fluid is held",
        "1",
        sign_of(_on_the_path(_still_to_pay)),
    ),
    formula("Theorem 7, (30)", "Var S / Var T, renewal arrivals", "(a*b/(a + b))^3", _renewals),
    formula("Theorem 8, (30)", "Var H / Var(G − hT), work in M/G/1", "lam", of(_work, _LIMIT)),
    formula("Theorem 8, (30)", "Var H / Var(G − hT), stays in M/M/1", "lam", of(_stays, _LIMIT)),
]
