"""Ibrahim and Whitt's (2008) Tables 1 to 9."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from scipy import special

from validation.checks.bench import Bench
from validation.checks.cells import Cell, Contents, Test, by_arithmetic, by_sampling
from validation.checks.claims import Claim, mean
from validation.checks.delay_runs import DelayQueue
from validation.published import Figure, Row, published_table
from validation.simulators.results import Simulation

# The paper's intervals come from ten replications.
_FREEDOM = 9
_QUANTILE = float(special.stdtrit(_FREEDOM, 0.975))
_APPROXIMATED = {"direct": "HOL", "simple": "HOL_simple_refined"}
_APPROXIMATED["asymptotic"] = "HOL_asymptotic_refined"
_ERRORS = (
    "Average squared errors over the customers who wait. RCS_m looks among the last m "
    "completions, and has no exact value. Our runs estimate NI too loosely to "
    "confirm it, so the verdict counts the mean delay, whose square it is, in its place."
)
_APPROXIMATIONS = (
    "The paper puts its simulated moments of the delay into (4.9) to (4.11), for the direct, "
    "simple refined and asymptotic refined HOL estimators. Each approximation stands beside the "
    "true MSE, and each term beside the same term at our simulated and the exact moments. They "
    "are marked only if they do not follow from the paper's own moments."
)


@dataclass
class DelayTables:
    """The tables share their simulations. `claims` gathers the exact values that they show."""

    AUTHORS = "Ibrahim and Whitt"

    bench: Bench
    claims: list[Claim] = field(default_factory=list)
    _runs: dict[DelayQueue, tuple[Simulation, Any]] = field(default_factory=dict)
    _rougher: list[bool] = field(default_factory=list)

    def tables(self) -> dict[str, Callable[[], Contents]]:
        contents: dict[int, tuple[Callable[[Row], Iterator[Cell]], str]] = {
            1: (self._errors, _ERRORS),
            2: (self._long_delays, "As Table 1, for actual delays of 4 to 6 times their mean."),
            3: (self._approximations, _APPROXIMATIONS),
            4: (
                self._against_les,
                "The approximation (5.2), or (5.4) for D, at the paper's, our and the exact "
                "moments of the delay, and the percentage by which LES's error exceeds it.",
            ),
            5: (
                self._given_announcement,
                "The delay at ρ = 0.95, when an announcement lies in a narrow band. The paper's "
                "predictions stand beside the true moments given HOL, and are marked if they "
                "miss them by more than rounding.",
            ),
            6: (self._errors, "As Table 1, for 10 servers. The paper's √s is taken as 3."),
            7: (self._errors, "As Table 1, for one server."),
            8: (self._approximations, "As Table 3, for Poisson arrivals."),
            9: (
                self._errors,
                "RCS among the last s, 4√s, 2√s, √s and log s completions, the last taken as 4. "
                "The paper's figures for RCS also contradict its Table 1, for the same queue.",
            ),
        }
        return {
            f"{self.AUTHORS}, Table {number}": partial(self._table, number, *content)
            for number, content in contents.items()
        }

    def _table(self, number: int, cells: Callable[[Row], Iterator[Cell]], notes: str) -> Contents:
        self._rougher.clear()
        found = [cell for row in published_table(f"ibrahim_whitt_{number}") for cell in cells(row)]
        if self._rougher:
            notes += (
                f" Our interval is wider than the paper's for {sum(self._rougher)} of its "
                f"{len(self._rougher)} estimates."
            )
        return notes, found

    def _run(self, row: Row) -> tuple[DelayQueue, Simulation, Any]:
        queue = DelayQueue.of(row.case)
        if queue not in self._runs:
            exact, label = queue.solved(), ", ".join(_place(queue))
            run = queue.simulated(self.bench.named(label), exact.mean_delay)
            # NI's error is the square of the mean delay. These runs resolve that mean, but
            # estimate the error itself only to 20% or 40%, so it is left to `delay_checks`.
            values = {name: exact.mse[name] for name in ("QL", "LES", "HOL", "RCS", "LCS")}
            values["mean_delay"] = exact.mean_delay
            for name, value in values.items():
                self.claims.append(mean(run.estimates, name, value, f"{label}: {name}"))
            self._runs[queue] = run, exact
        return queue, *self._runs[queue]

    def _estimate(
        self, row: Row, quantity: str, exact: float | None, name: str | None = None
    ) -> Cell:
        """A figure with an interval, against the exact value or else the simulated one."""
        queue, run, _ = self._run(row)
        figure, name = row.figures[quantity], name or quantity
        assert figure.half_width is not None
        theirs, ours = figure.half_width / _QUANTILE, run.estimates.standard_error[name]
        self._rougher.append(run.interval[name][1] - run.mean[name] > figure.half_width)
        if exact is not None:
            test = by_sampling(figure, exact, theirs, _FREEDOM)
        else:
            error = math.hypot(theirs, ours)
            shares = theirs**4 / _FREEDOM + ours**4 / run.estimates.degrees_of_freedom
            test = by_sampling(figure, run.mean[name], error, error**4 / shares)
        return Cell(*_place(queue), quantity, figure, run.mean[name], exact, test)

    def _errors(self, row: Row) -> Iterator[Cell]:
        queue, run, exact = self._run(row)
        for quantity, figure in row.figures.items():
            if figure.half_width is not None:
                yield self._estimate(row, quantity, exact.mse.get(quantity))
                continue
            # The percentages have no interval, so ours is scaled to the paper's run.
            found = run.estimates.derived({"x": f"100 * ({quantity.split()[-1]} / RCS - 1)"})
            whole, errors = row.figures["RCS"], run.estimates.standard_error
            assert whole.half_width is not None
            scale = whole.half_width / _QUANTILE / whole.value * run.mean["RCS"] / errors["RCS"]
            error = found.standard_error["x"] * math.hypot(1, scale)
            test = by_sampling(figure, found.mean["x"], error, _FREEDOM)
            yield Cell(*_place(queue), quantity, figure, found.mean["x"], None, test)

    def _long_delays(self, row: Row) -> Iterator[Cell]:
        queue, run, _ = self._run(row)
        exact = queue.long_delay_errors()
        for name, value in exact.items():
            label = f"{', '.join(_place(queue))}: {name} for long delays"
            self.claims.append(mean(run.estimates, f"{name} | long", value, label))
        for name in row.figures:
            yield self._estimate(row, name, exact.get(name), f"{name} | long")

    def _approximations(self, row: Row) -> Iterator[Cell]:
        queue, run, exact = self._run(row)
        names, moments = ("mean_square_delay", "mean_delay"), _exact_moments(exact)
        yield self._estimate(row, names[1], moments[1])
        yield self._estimate(row, names[0], moments[0])
        printed = [row.figures[name] for name in names]
        for short, estimator in _APPROXIMATED.items():
            coefficients = queue.approximation(estimator)
            test = by_arithmetic(row.figures[short], partial(_terms, coefficients), printed)
            true = run.mean[estimator], exact.mse[estimator]
            yield Cell(*_place(queue), short, row.figures[short], *true, test)
            for number, k in enumerate(range(short != "direct", 3), 1):
                term = partial(_terms, [c * (j == k) for j, c in enumerate(coefficients)])
                figure = row.figures[quantity := f"{short} term {number}"]
                values = term(*(run.mean[name] for name in names)), term(*moments)
                yield Cell(
                    *_place(queue), quantity, figure, *values, by_arithmetic(figure, term, printed)
                )

    def _against_les(self, row: Row) -> Iterator[Cell]:
        queue, run, exact = self._run(row)
        (first,) = (r for r in published_table("ibrahim_whitt_1") if r.case == row.case)
        formula = partial(_terms, queue.approximation("HOL"))
        simulated = formula(run.mean["mean_square_delay"], run.mean["mean_delay"])
        true, figure, square = (
            formula(*_exact_moments(exact)),
            row.figures["direct"],
            first.figures["NI"],
        )
        # The moments are not printed. NI is the squared mean, with twice its relative error.
        assert square.half_width is not None
        error = true * square.half_width / square.value / 2 / _QUANTILE
        test = by_sampling(figure, true, error, _FREEDOM)
        yield Cell(*_place(queue), "direct", figure, simulated, true, test)
        percent = row.figures["percent difference"]
        test = by_arithmetic(percent, _percent, [first.figures["LES"], figure])
        ours = _percent(run.mean["LES"], simulated)
        exactly = _percent(exact.mse["LES"], true)
        yield Cell(*_place(queue), "percent difference", percent, ours, exactly, test)

    def _given_announcement(self, row: Row) -> Iterator[Cell]:
        queue, run, solved = self._run(row)
        low, high = row.case["low"], row.case["high"]
        exact = queue.given_head_wait(solved, low, high)
        names = {"observed": "observed", "mean": "mean_delay", "variance": "delay_variance"}
        place = "ρ = 0.95", f"{queue.name}, {low:g} to {high:g}"
        # The observed wait is not tested: with deterministic arrivals it is not random.
        for what in ("mean", "variance"):
            label = f"{place[1]}: {what} given HOL"
            self.claims.append(mean(run.estimates, f"{names[what]} | HOL", exact[what], label))
        # The figures have no intervals, so ours are scaled to the paper's sample size.
        scale = math.sqrt(run.mean["rate | HOL"] * run.estimates.duration / row.case["sample_size"])
        for quantity, figure in row.figures.items():
            what, *rest = quantity.split()
            given = rest[-1] if "given" in rest else "HOL"
            name, true = f"{names[what]} | {given}", exact[what] if given == "HOL" else None
            if "by" in rest:
                test = _as_prediction(figure, exact[what])
            else:
                error = run.estimates.standard_error[name] * math.hypot(scale, true is None)
                expected = run.mean[name] if true is None else true
                test = by_sampling(figure, expected, error, run.estimates.degrees_of_freedom)
            yield Cell(*place, quantity, figure, run.mean[name], true, test)


def _place(queue: DelayQueue) -> tuple[str, str]:
    return queue.name, f"ρ = {queue.utilization:g}"


def _exact_moments(exact: Any) -> tuple[float, float]:
    """E W² and E W, for the exponential delay of those who wait."""
    return 2 * exact.mean_delay**2, exact.mean_delay


def _terms(coefficients: list[float], second_moment: float, first_moment: float) -> float:
    return coefficients[0] * second_moment + coefficients[1] * first_moment + coefficients[2]


def _percent(error: float, approximation: float) -> float:
    return 100 * (error - approximation) / error


def _as_prediction(figure: Figure, exact: float) -> Test:
    return Test(exact, float(abs(figure.value - exact) <= figure.unit), "not the exact value")
