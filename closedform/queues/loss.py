"""Estimators of the blocking probability in M/M/s/k (Srikant and Whitt, 1999)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, Symbol

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import Field, Ratio, square_root
from closedform.algebra.polynomials import Polynomials
from closedform.chains.chain import from_rows
from closedform.chains.exact import ExactChain, require_few_states
from closedform.chains.finite import FiniteSolver
from closedform.chains.measures import Moments, measure_moments
from closedform.chains.parameters import Parameters
from closedform.formulas import Formulas
from closedform.limits import TIME_LIMIT, limited
from closedform.queues.combining import best_weight, combined_variance
from markovclt import Measure, event_rate, time_average
from markovclt._internal.chains import Average, parse_measure, tree_of
from markovclt._internal.support import whole
from markovclt.errors import InputError

lam, mu, s = sympy.symbols("lam mu s")

_ESTIMATORS = {
    "natural": "losses / arrivals",
    "simple": "losses / arrival_rate",
    "time_congestion": "full",
    "indirect": "1 - busy * mu / lam",
}
# The indirect estimator with the arrival rate, the mean service time or both taken from the run.
# The mean observed service time is busy time over departures.
_ESTIMATING = {
    "estimating_arrival_rate": "1 - busy * mu / lam * arrival_rate / arrivals",
    "estimating_service_time": "1 - departures / arrival_rate",
    "modified": "1 - departures / arrivals",
}
_B, _U, _j, _k = sympy.symbols("B U j k")


def erlang_b(servers: int | None = None, *, time_limit: float = TIME_LIMIT) -> Formulas:
    """The `blocking` probability in the offered load `a`; without `servers`, a sum in `s` too."""
    a = Symbol("a")
    assumptions = Assumptions().with_positive(a)
    if servers is None:
        assumptions = assumptions.with_positive(s).with_whole(s)
        return Formulas({"blocking": _blocking_sum(a)}, assumptions, title="Erlang B")
    count = whole(servers, "servers", 1)

    def derived() -> Expr:
        solver = FiniteSolver(_chain(count, 0, a, sympy.S.One, uniformized=False))
        blocking = measure_moments(solver, {"B": time_average({count: 1})}).mean[0]
        return solver.field.factored(blocking)

    return Formulas({"blocking": limited(derived, time_limit)}, assumptions, title="Erlang B")


def loss_estimators(
    servers: int | None = None,
    waiting_room: int = 0,
    *,
    uniformized: bool = False,
    time_limit: float = TIME_LIMIT,
) -> Formulas:
    """Variances and covariances of five estimators, in the arrival and service rates `lam`, `mu`.

    The combination is `weight` × natural + (1 − `weight`) × indirect, and `correlation` is that
    of those two. Without `servers`, the formulas are finite sums in `s`, for no waiting room.
    With `uniformized`, time counts the ticks of a clock of rate lam + s mu.

    `variance_estimating_arrival_rate` and `variance_estimating_service_time` are those of the
    indirect estimator when that quantity is estimated from the run, and `variance_modified` is
    its variance when both are.
    """
    room = whole(waiting_room, "waiting_room")
    if servers is None:
        if room or uniformized:
            raise InputError("A waiting room or uniformization needs a number of servers.")
        return limited(_for_any_size, time_limit)
    count = whole(servers, "servers", 1)

    def derived() -> Formulas:
        field, moments = estimator_moments(count, room, uniformized=uniformized)
        title = f"M/M/{count}/{room} queue" + ", per tick" * uniformized
        return Formulas(_entries(field, moments), field.assumptions, title=title)

    return limited(derived, time_limit)


def estimator_moments(servers: int, room: int, *, uniformized: bool) -> tuple[Field, Moments]:
    """The moments of the `_ESTIMATORS`, and then of those in `_ESTIMATING`."""
    solver = FiniteSolver(_chain(servers, room, lam, mu, uniformized=uniformized))
    averages = {
        "busy": time_average(lambda n: min(n, servers)),
        "full": time_average({servers + room: 1}),
        "arrivals": event_rate("arrival"),
        "losses": event_rate("loss"),
        "departures": event_rate("departure"),
        "arrival_rate": parse_measure(f"lam / (lam + {servers} * mu)" if uniformized else "lam"),
    }
    return solver.field, measure_moments(solver, _estimators(averages))


def natural_and_indirect(moments: Moments) -> tuple[Ratio, Ratio, Ratio]:
    """The first one's variance, their covariance, and the second one's variance."""
    C, (i, j) = moments.covariance, map(list(_ESTIMATORS).index, ("natural", "indirect"))
    return C[i][i], C[i][j], C[j][j]


def _estimators(averages: Mapping[str, Measure]) -> dict[str, Measure]:
    texts = _ESTIMATORS | _ESTIMATING
    return {name: parse_measure(text, name, averages) for name, text in texts.items()}


def _chain(
    servers: int, room: int, arrival: Expr, service: Expr, *, uniformized: bool
) -> ExactChain:
    top = servers + room
    require_few_states(top + 1)
    rows: list[tuple[Any, ...]] = [(n, n + 1, arrival, "arrival") for n in range(top)]
    rows += [(n, n - 1, min(n, servers) * service, "departure") for n in range(1, top + 1)]
    rows.append((top, top, arrival, ("arrival", "loss")))
    if uniformized:
        rows += [(n, n, (servers - n) * service, None) for n in range(servers)]
        clock = arrival + servers * service
        rows = [(source, target, rate / clock, events) for source, target, rate, events in rows]
    return from_rows(rows, discrete=uniformized)


def _entries(field: Field, moments: Moments) -> dict[str, Expr]:
    C, names = moments.covariance, list(_ESTIMATORS)
    natural, indirect = names.index("natural"), names.index("indirect")
    pair = natural_and_indirect(moments)
    weight = best_weight(*pair)
    values = {"blocking": moments.mean[natural], "weight": weight}
    values |= {f"variance_{name}": C[k][k] for k, name in enumerate([*names, *_ESTIMATING])}
    values["variance_combination"] = combined_variance(weight, *pair)
    for i, name in enumerate(names):
        values |= {f"covariance_{name}_{names[j]}": C[i][j] for j in range(i + 1, len(names))}
        with_combination = weight * C[i][natural] + (1 - weight) * C[i][indirect]
        values[f"covariance_{name}_combination"] = with_combination
    entries = {name: field.factored(value) for name, value in values.items()}
    spread = square_root(
        entries["variance_natural"] * entries["variance_indirect"], field.assumptions
    )
    return entries | {"correlation": entries["covariance_natural_indirect"] / spread}


def _weight(load: Expr, level: Expr) -> Expr:
    """The stationary weight of a level, by detailed balance."""
    return sympy.product(load / _j, (_j, 1, _k)).subs(_k, level)


def _blocking_sum(load: Expr) -> Expr:
    return _weight(load, s) / sympy.Sum(_weight(load, _j), (_j, 0, s))


def _for_any_size() -> Formulas:
    load = lam / mu
    below = sympy.Sum(_weight(load, _j), (_j, 0, _k))
    abbreviations = {
        _B: _blocking_sum(load),
        _U: _B / _weight(load, s) * sympy.Sum(below**2 / _weight(load, _k), (_k, 0, s - 1)),
    }
    assumptions = Assumptions().with_positive(lam, mu, s).with_whole(s)
    # The signs of factors are chosen to suit one real case.
    case = {lam: sympy.Integer(2), mu: sympy.S.One, s: sympy.S.One}
    for short, long in abbreviations.items():
        case[short] = long.xreplace(case).doit()
    solver = _ErlangSolver(replace(assumptions, reference=case))
    entries = _entries(solver.field, measure_moments(solver, _estimators(solver.averages)))
    return Formulas(entries, assumptions, title="M/M/s/0 queue", abbreviations=abbreviations)


class _ErlangSolver:
    """Poisson's equation for M/M/s/0 with a symbol for s.

    Let (Tg)(k) = λ g(k) − kμ g(k − 1), and write γ − r = Tg + c below s. Summing against the
    stationary law gives b(k + 1) − b(k) = g + c R(k) / λ, with R(k) = P(N ≤ k) / P(N = k). Here g
    is constant, so every covariance is a sum over k < s of π(k) times 1, R or R². The last is U.
    """

    notes: tuple[str, ...] = ()

    def __init__(self, assumptions: Assumptions) -> None:
        self.field = field = Field(assumptions)
        self.parameters = Parameters({"lam": lam, "mu": mu}, assumptions)
        self._level, self._ratio = (Polynomials(field, sympy.Dummy(name)) for name in "kR")
        self._rate = field(lam)
        zero, one = field(0), field(1)
        # f below s, what f gains at s, and the rewards for an admission, a loss and a departure.
        rewards = {
            "busy": (self._level.variable, zero, zero, zero, zero),
            "full": (zero, one, zero, zero, zero),
            "arrivals": (zero, zero, one, one, zero),
            "losses": (zero, zero, zero, one, zero),
            "departures": (zero, zero, zero, zero, one),
        }
        self.averages = {name: time_average([name]) for name in rewards}
        self._rewards = {tree_of(self.averages[name]): reward for name, reward in rewards.items()}
        self.averages["arrival_rate"] = parse_measure("lam")

    def moments(self, averages: Mapping[Average, object], start: Any) -> Moments:
        means, jumps = [], []
        for f, extra, admitted, lost, served in (self._rewards[average] for average in averages):
            rate = f + self._rate * admitted + self._level.variable * self.field(mu) * served
            means.append(
                self._mean(rate) + self.field(_B) * (extra + self._rate * (lost - admitted))
            )
            g, c = self._level.invert(self._operator, 1, means[-1] - rate)
            step = g + c * self._ratio.variable / self._rate
            jumps.append((admitted + step, served - step, lost))
        covariance = [[self._variation(a, b) for b in jumps] for a in jumps]
        return Moments(means, covariance, None, None)

    def _operator(self, g: Ratio) -> Ratio:
        level = self._level
        return self._rate * g - level.variable * self.field(mu) * level.shifted(g, -1)

    def _mean(self, polynomial: Ratio) -> Ratio:
        g, c = self._level.invert(self._operator, 1, polynomial)
        return c + self._rate * self.field(_B) * self._level.at(g, self.field(s))

    def _variation(self, a: tuple[Ratio, ...], b: tuple[Ratio, ...]) -> Ratio:
        """The flows up from k and down to k are both λ π(k)."""
        field = self.field
        sums = [1 - field(_B), self._mean(field(s) - self._level.variable), field(_U)]
        coefficients = self._ratio.coefficients(a[0] * b[0] + a[1] * b[1])
        moving = field.total(c * total for c, total in zip(coefficients, sums, strict=False))
        return self._rate * (moving + field(_B) * a[2] * b[2])
