"""Srikant and Whitt's (1999) estimators of the blocking probability in GI/GI/s/k.

The mean observed service time is, in the CLT, busy time over departures. That makes every one of
their estimators a smooth function of a few averages, and its variance exact.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from markovclt._support.report import Block, Report, Table, TooSmall
from markovclt._support.scalars import nonnegative, positive, whole
from markovclt.efficiency.estimators import loss_start
from markovclt.efficiency.estimators.comparison import doubt, run_length_ratio
from markovclt.efficiency.estimators.regression import Regression
from markovclt.efficiency.problem import prepare
from markovclt.errors import InputError, brief
from markovclt.measures import Measure, event_rate, time_average
from markovclt.queues import distribution, phase_type_queue
from markovclt.results import FORMAT_VERSION
from markovclt.variance.linearization import Linearization

_FORMULAS = {
    "natural": "losses / arrivals",
    "simple": "losses / (λ t)",
    "time_congestion": "fraction of time full",
    "indirect": "1 − mean busy / offered load",
    "modified": "1 − mean busy / observed load",
    "combination": "p natural + (1 − p) indirect",
    "linear_natural": "natural + controls",
    "linear_indirect": "indirect + controls",
    "grand": "combination + controls",
}
_SIMPLEST_FIRST = ("natural", "indirect", "combination", "linear_natural", "linear_indirect")
_NEARLY_AS_GOOD = 1.1
_CONTROLS = ("arrival_rate", "service_time")
_SMALLEST = 1e-290
_PAIR = ("natural", "indirect")
# The indirect estimator with observed values in place of the true ones, by what is observed.
_ESTIMATING = {"arrival_rate": "observed_rate", "service_time": "observed_time", "both": "modified"}
_EPSILON = 0.01
_SMALLEST_EPSILON = 1e-12
_MOST_STATES_FOLLOWED = 50_000


@dataclass(frozen=True)
class _Queue:
    lam: float
    mu: float
    servers: int
    room: int
    arrival_scv: float
    service_scv: float

    @property
    def service(self) -> Any:
        return distribution(1 / self.mu, self.service_scv)

    def linearized(self, names: tuple[str, ...] = ()) -> Linearization:
        """The named estimators, or all of them and their controls."""
        arrivals = distribution(1 / self.lam, self.arrival_scv)
        model = phase_type_queue(
            arrivals, self.service, servers=self.servers, waiting_room=self.room
        )
        chain = model.chain()
        columns = chain.states.columns
        busy = sum(column for name, column in columns.items() if name.startswith("busy"))
        full = busy + columns["queue"] == self.servers + self.room
        measures = _measures(busy, full, self.lam, self.mu)
        return prepare(chain, {name: measures[name] for name in names or measures}).linear


@dataclass(frozen=True, eq=False, repr=False)
class LossEstimators(Report):
    """The nine estimators of a blocking probability.

    Attributes
    ----------
    blocking : the long-run fraction of arrivals that are lost
    time_congestion : the fraction of time that the system is full, which is the mean of that
        estimator and equals `blocking` only if arrivals see time averages
    variance, run_length_ratio : by estimator, per unit time and as natural's over its own
    weight, correlation : the best p in p natural + (1 − p) indirect, and their correlation
    weights : for each estimator with weights, those on "natural", "indirect", and the excesses of
        the observed "arrival_rate" and mean "service_time" over their true values
    recommended : the simplest estimator whose variance is within 10% of the least
    estimating : as `["arrival_rate"]["indirect"]`, the variances of "indirect" and "combination"
        when the "arrival_rate", the mean "service_time" or "both" are estimated from the same run
    initial_bias : of "natural" and "indirect" in a run that starts empty, times its length
    """

    blocking: float
    time_congestion: float
    variance: dict[str, float]
    correlation: float
    weights: dict[str, dict[str, float]]
    states: int
    notes: list[str]
    estimating: dict[str, dict[str, float]] = field(default_factory=dict)
    initial_bias: dict[str, float] = field(default_factory=dict)
    _queue: _Queue | None = None

    @property
    def weight(self) -> float:
        return self.weights["combination"]["natural"]

    @property
    def run_length_ratio(self) -> dict[str, float]:
        return {n: run_length_ratio(self.variance["natural"], v) for n, v in self.variance.items()}

    @property
    def recommended(self) -> str:
        good = _NEARLY_AS_GOOD * self.variance["grand"]
        return next((name for name in _SIMPLEST_FIRST if self.variance[name] <= good), "grand")

    def warm_up(self, epsilon: float = _EPSILON) -> dict[str, Any]:
        """Srikant and Whitt's warm-up for a run that starts empty, and what it really leaves.

        Parameters
        ----------
        epsilon
            The share by which the mean number busy may still fall short of its limit. Their rule
            takes that share from the same queue with infinitely many servers.

        Returns
        -------
        dict
            `epsilon`; the rule's `time`; the exact `shortfall` then; and the `bias` that is left
            in "natural" and "indirect", times the length of the run that follows. The last two
            are NaN for a chain that is too large to follow, and 0 if too small to resolve.

        Examples
        --------
        >>> rule = loss_estimators(1, 1).warm_up()
        >>> round(rule["time"], 3), round(rule["shortfall"], 6)
        (4.605, 0.0001)
        """
        if not _SMALLEST_EPSILON <= positive(epsilon, "epsilon") < 1:
            raise InputError(
                f"epsilon must be below 1, and {_SMALLEST_EPSILON:g} or more; got {brief(epsilon)}."
            )
        if (queue := self._queue) is None:
            raise InputError("The queue behind these numbers is unknown. Call loss_estimators.")
        time = loss_start.rule_of_thumb(queue.service, epsilon)
        shortfall, bias = math.nan, dict.fromkeys(_PAIR, math.nan)
        if self.states <= _MOST_STATES_FOLLOWED:
            linear = queue.linearized((*_PAIR, "carried"))
            excess, left = loss_start.after(linear, time)
            shortfall = 0.0 - float(excess[-1]) / linear.jets[-1].value
            bias = dict(zip(_PAIR, left.tolist(), strict=False))
        return {"epsilon": epsilon, "time": time, "shortfall": shortfall, "bias": bias}

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt loss --json` prints it."""
        derived = {key: getattr(self, key) for key in ("weight", "run_length_ratio", "recommended")}
        own = {key: value for key, value in vars(self).items() if key != "_queue"}
        start = {"warm_up": self.warm_up()} if self._queue else {}
        return {"format_version": FORMAT_VERSION, **own, **derived, **start}

    def _blocks(self) -> list[Block]:
        ratios = self.run_length_ratio
        rows = [[name, _FORMULAS[name], v, ratios[name]] for name, v in self.variance.items()]
        header = ["estimator", "formula", "asymptotic variance", "run-length ratio"]
        facts = ""
        if math.isfinite(self.correlation):
            facts = (
                f"Natural and indirect have correlation {self.correlation:.6g}, and the best "
                f"weight is p = {self.weight:.6g}. "
            )
        legend = "The controls are the observed arrival rate and mean service time."
        title = f"Blocking probability {self.blocking:.10g}"
        more = [self._cost_of_estimating(), *self._start()] if self._queue else []
        return [Table(header, rows, title), facts + legend, *more, *self.notes, self._advice()]

    def _cost_of_estimating(self) -> Table:
        cases = {"nothing": self.variance, **self.estimating}
        rows = [
            [what.replace("_", " "), variances["indirect"], variances["combination"]]
            for what, variances in cases.items()
        ]
        title = "Asymptotic variances if the offered load is not known"
        return Table(["estimated from the run", "indirect", "combination"], rows, title, digits=6)

    def _start(self) -> list[Block]:
        rule = self.warm_up()
        rows = [[name, self.initial_bias[name], rule["bias"][name] or TooSmall()] for name in _PAIR]
        header = ["estimator", "no warm-up", f"warm-up of {rule['time']:.3g}"]
        share = f"{rule['shortfall']:.2g}" if rule["shortfall"] else "too small to resolve"
        exact = f"The exact share in this queue is {share}."
        if math.isnan(rule["shortfall"]):
            exact = "This chain is too large to follow for that long."
        return [
            Table(header, rows, "Initial bias times run length, from empty", digits=4),
            "That warm-up is Srikant and Whitt's: with unlimited servers, it brings the mean "
            f"number busy to within a share of {_EPSILON:g} of its limit. {exact}",
        ]

    def _advice(self) -> str:
        name = self.recommended
        if name == "natural":
            return "Recommended: natural. No other estimator shortens the run by as much as 10%."
        terms = [
            f"{'−' if weight < 0 else '+'} {abs(weight):.6g} "
            + (f"(observed − true {key.replace('_', ' ')})" if key in _CONTROLS else key)
            for key, weight in self.weights.get(name, {}).items()
            if weight
        ]
        formula = f" = {' '.join(terms).removeprefix('+ ')}" if terms else ""
        return (
            f"Recommended: {name}{formula}. The natural estimator needs a run "
            f"{self.run_length_ratio[name]:.4g} times as long."
        )


def loss_estimators(
    arrival_rate: float,
    servers: int,
    *,
    service_rate: float = 1,
    waiting_room: int = 0,
    arrival_scv: float = 1,
    service_scv: float = 1,
) -> LossEstimators:
    """Exact asymptotic variances of the blocking estimators in GI/GI/s/k.

    An SCV names a distribution, as in `markovclt.queues.distribution`.
    """
    lam, mu = positive(arrival_rate, "The arrival rate"), positive(service_rate, "The service rate")
    scvs = nonnegative(arrival_scv, "The arrival SCV"), nonnegative(service_scv, "The service SCV")
    queue = _Queue(lam, mu, servers, whole(waiting_room, "The waiting room"), *scvs)
    linear = queue.linearized()
    at = {name: k for k, name in enumerate(linear.names)}
    pair, controls = [at[name] for name in _PAIR], [at[name] for name in _CONTROLS]
    regression = Regression(linear)
    unadjusted = ("natural", "simple", "time_congestion", "indirect")
    fits = {name: regression.controlled(at[name], [], []) for name in unadjusted}
    fits |= {
        "modified": regression.controlled(at["modified"], [], pair[:1]),
        "combination": regression.combined(pair, []),
        "linear_natural": regression.controlled(pair[0], controls, pair),
        "linear_indirect": regression.controlled(pair[1], controls, pair),
        "grand": regression.combined(pair, controls),
    }
    used = {"combination": pair, "linear_natural": [pair[0], *controls]}
    used |= {"linear_indirect": [pair[1], *controls], "grand": pair + controls}
    blocking, full = (linear.jets[at[name]].value for name in ("natural", "time_congestion"))
    scale = math.sqrt(fits["natural"].variance) * math.sqrt(fits["indirect"].variance)
    notes = [note for name, fit in fits.items() if (note := doubt(name, fit))]
    return LossEstimators(
        blocking=blocking,
        time_congestion=full,
        variance={name: fit.variance for name, fit in fits.items()},
        correlation=float(regression.covariance[pair[0], pair[1]]) / (scale or math.nan),
        weights={n: {linear.names[k]: float(fits[n].weights[k]) for k in used[n]} for n in used},
        states=len(linear.chain.states),
        notes=_caveats(blocking, full, fits["indirect"].variance) + notes,
        estimating={
            what: {
                "indirect": regression.controlled(at[name], [], pair[:1]).variance,
                "combination": regression.combined([pair[0], at[name]], []).variance,
            }
            for what, name in _ESTIMATING.items()
        },
        initial_bias=dict(zip(_PAIR, loss_start.initial_bias(linear, pair).tolist(), strict=True)),
        _queue=queue,
    )


def _measures(busy: Any, full: Any, lam: float, mu: float) -> dict[str, Measure]:
    arrivals, losses, carried = event_rate("arrival"), event_rate("loss"), time_average(busy)
    departures = event_rate("departure")
    return {
        "natural": losses / arrivals,
        "simple": losses / lam,
        "time_congestion": time_average(full),
        "indirect": 1 - carried * (mu / lam),
        # Busy time cancels from 1 − carried / (arrivals × observed service time).
        "modified": 1 - departures / arrivals,
        "observed_rate": 1 - carried * mu / arrivals,
        "observed_time": 1 - departures / lam,
        "carried": carried,
        "arrival_rate": arrivals,
        "service_time": carried / departures,
    }


def _caveats(blocking: float, full: float, indirect: float) -> list[str]:
    notes = []
    if abs(full - blocking) > 1e-8 * blocking + _SMALLEST:
        notes.append(
            f"Arrivals are not Poisson, so time_congestion estimates something else: the "
            f"fraction of time that the system is full, {full:.10g}."
        )
    if min(blocking, indirect) < _SMALLEST:
        notes.append("A value given as 0 is too small for floating point.")
    return notes
