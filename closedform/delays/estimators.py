"""The errors of delay estimators in one GI/M/s queue, exact and approximate."""

from __future__ import annotations

from typing import Any

from closedform.delays import symbolic
from closedform.delays.queue import Queue
from markovclt._internal.support import (
    FORMAT_VERSION,
    Block,
    Report,
    Table,
    nonnegative,
    positive,
    whole,
)
from markovclt.errors import AccuracyError, InputError, LimitError

_WIDEST_SCALE = 1e50
_PREDICTIONS = {
    "QL": "(n + 1) / c",
    "NI": "the mean delay",
    "LES": "the last entrant's delay",
    "LCS": "the last leaver's delay",
    "RCS": "the newest leaver's delay",
    "HOL": "w",
    "HOL_simple_refined": "rho w",
    "HOL_asymptotic_refined": "rho w + (SCV + 3) / (2 c)",
    "HOL_refined": "(E A(w) + 2) / c",
    "HOL_corrected_asymptotic": "rho w + (SCV + 1) / c",
    "HOL_corrected_refined": "E[delay | w]",
}


class DelayEstimators(Report):
    """Steady-state mean squared errors of predictions of an arrival's delay.

    Attributes
    ----------
    mse : exact, by estimator; None, with a note, for one that could not be computed
    approximation : Ibrahim and Whitt's approximations, for the estimators that have one
    omega : the ratio of the geometric queue length that delayed arrivals find
    mean_delay : the mean delay of those who are delayed
    """

    def __init__(self, queue: Queue) -> None:
        self._queue, self.notes = queue, tuple[str, ...]()
        self.omega, self.mean_delay = float(queue.omega), queue.value("mean_delay")
        found: dict[str, float | None] = {"LES": queue.last_entry_error()}
        for pair, errors in (
            (("HOL_refined", "HOL_corrected_refined"), queue.refined_errors),
            (("LCS", "RCS"), queue.completion_errors),
        ):
            try:
                found.update(zip(pair, errors(), strict=True))
            except (LimitError, AccuracyError) as error:
                found.update(dict.fromkeys(pair))
                self.notes += (f"{' and '.join(pair)} are left out. {error}",)
        self.mse = {
            name: found[name] if name in found else queue.value(f"mse_{name}")
            for name in _PREDICTIONS
        }
        if queue.law.deterministic:
            self.approximation = {"HOL": queue.value("iw_mse_HOL_deterministic")}
        else:
            names = ("HOL", "HOL_simple_refined", "HOL_asymptotic_refined")
            self.approximation = {name: queue.value(f"iw_mse_{name}") for name in names}

    def given_head_wait(self, wait: float) -> dict[str, float | None]:
        """The delay's mean and variance when the head of the line has waited this long.

        `exact_` values are the true ones, and `iw_` values those of Ibrahim and Whitt's (2.8).
        Each has an `_asymptotic` form for long waits, except with deterministic arrivals. With
        those, the head's wait is a multiple of the interarrival time, or `exact_` values are None.
        """
        queue, wait = self._queue, positive(wait, "The wait")
        ordinary, bridged = queue.counts(wait)
        true = symbolic.delay_of(symbolic.EA + 1, symbolic.VA)
        values: dict[str, float | None] = {}
        for what, formula in zip(("mean", "variance"), true, strict=True):
            values[f"exact_{what}"] = bridged and queue.value(formula, _as_point(bridged))
            values[f"iw_{what}"] = queue.value(f"iw_hol_{what}", _as_point(ordinary))
            for law in ("exact", "iw"):
                values[f"{law}_{what}_asymptotic"] = (
                    None
                    if queue.law.deterministic
                    else queue.value(f"{law}_hol_{what}_asymptotic", {symbolic.w: wait})
                )
        return values

    def given_last_delay(self, delay: float, elapsed: float = 0.0) -> dict[str, float]:
        """The mean and variance under Ibrahim and Whitt's LES representation (2.6).

        The last customer to enter service had waited `delay`, and did so `elapsed` ago.
        """
        ordinary, _ = self._queue.counts(positive(delay, "delay") + nonnegative(elapsed, "elapsed"))
        return {
            f"iw_{what}": self._queue.value(f"iw_les_{what}", _as_point(ordinary))
            for what in ("mean", "variance")
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt delay --json` prints it."""
        return {
            "format_version": FORMAT_VERSION,
            "mse": self.mse,
            "approximation": self.approximation,
            "omega": self.omega,
            "mean_delay": self.mean_delay,
            "notes": list(self.notes),
        }

    def _blocks(self) -> list[Block]:
        rows = [
            [name, prediction, self.mse[name], self.approximation.get(name, "")]
            for name, prediction in _PREDICTIONS.items()
        ]
        equation = "(5.4)" if self._queue.law.deterministic else "(4.9) to (4.11) and (5.2)"
        return [
            Table(["estimator", "predicts", "exact MSE", "approximation"], rows),
            f"The mean delay, given a wait, is {self.mean_delay:.10g}; omega = {self.omega:.10g}.",
            "An arrival finds n waiting, and the head of the line has waited w. c is servers times "
            "service rate, and A counts renewals. An entrant has begun service and a leaver has "
            "finished it; the newest leaver is the one who arrived last. The HOL estimators are "
            "over arrivals who find a queue, and the others over all who wait. The approximation "
            f"is Ibrahim and Whitt's {equation}. "
            "The corrected estimators allow for the arrival at each end of the head's wait.",
            *self.notes,
        ]


def delay_estimators(
    servers: int, utilization: float, *, service_rate: float = 1.0, arrival_scv: float = 1.0
) -> DelayEstimators:
    """The GI/M/s queue whose interarrival times have the usual distribution for `arrival_scv`."""
    if positive(utilization, "The utilization") >= 1:
        raise InputError(
            f"The utilization is {float(utilization):g}, so the queue grows without bound and has "
            "no steady state. Give a fraction below 1, such as 0.9."
        )
    count, scv = whole(servers, "The number of servers", 1), nonnegative(arrival_scv, "The SCV")
    total = count * positive(service_rate, "The service rate")
    if not 1 / _WIDEST_SCALE < total * float(utilization) <= total < _WIDEST_SCALE:
        raise InputError(
            f"The total service rate and the arrival rate must lie between {1 / _WIDEST_SCALE:g} "
            f"and {_WIDEST_SCALE:g}. Change the unit of time."
        )
    return DelayEstimators(Queue(count, utilization, service_rate, scv))


def _as_point(counts: tuple[Any, Any]) -> dict[Any, Any]:
    return dict(zip((symbolic.EA, symbolic.VA), counts, strict=True))
