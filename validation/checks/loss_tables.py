"""Srikant and Whitt's (1999) Tables 1 to 5."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from markovclt.efficiency import loss_estimators
from markovclt.queues import distribution
from validation.checks.bench import Bench
from validation.checks.cells import Cell, Contents
from validation.checks.claims import Claim, mean
from validation.checks.resampling import judged, limits, repeated
from validation.published import Figure, Row, published_table
from validation.simulators.engine import generator
from validation.simulators.queues import simulate_queue
from validation.simulators.results import Simulation
from validation.simulators.triangle import simulate_triangle

# Every queue runs for this many of the paper's batches: four times its longest experiment.
_QUEUE_BATCHES = 1600
_TRIANGLE_REPEATS = 10
_COLUMNS = ("natural", "indirect", "arrival_rate", "service_time")
_RATIOS = (
    "B is the natural estimate and SD its standard deviation. LN, I, LI, C and GC are the ratios "
    "of its variance to those of the linear natural, indirect, linear indirect, combination and "
    "grand combination estimators."
)


@dataclass
class LossTables:
    """Tables 1 to 4 share their simulations. `claims` gathers the exact blocking probabilities."""

    AUTHORS = "Srikant and Whitt"

    bench: Bench
    claims: list[Claim] = field(default_factory=list)
    _queues: dict[tuple[float, ...], tuple[Simulation, dict | None]] = field(default_factory=dict)

    def tables(self) -> dict[str, Callable[[], Contents]]:
        makers = (self._table_1, self._table_2, self._table_3, self._table_4, self._table_5)
        return {f"{self.AUTHORS}, Table {k}": make for k, make in enumerate(makers, 1)}

    def _table_1(self) -> Contents:
        cells = [
            cell
            for row in published_table("srikant_whitt_1")
            for cell in self._queue_cells(
                row, "λ = {arrival_rate:g}", "SCVs {arrival_scv:g}, {service_scv:g}", 400
            )
        ]
        notes = (
            "GI/GI/100/0 by the SCVs of interarrival and service times; one run of 400 batches "
            f"of length 500. {_RATIOS} The exact values are limits for long batches. In both "
            "simulations LN falls short of its limit under heavy load, and LI under light load. "
            "Their controls must cancel nearly all the noise, which customers in service at the "
            "ends of a batch prevent, as does the paper's fitting each control alone."
        )
        return notes, cells

    def _table_2(self) -> Contents:
        cells = [
            cell
            for k, row in enumerate(published_table("srikant_whitt_2"))
            for cell in self._queue_cells(
                row,
                f"{('heavy', 'normal', 'light')[k // 3]} load",
                "s = {servers:g}, λ = {arrival_rate:g}",
                20,
            )
        ]
        notes = (
            "M/M/s/0; one run of 20 batches of length 50,000/s. The quantities are those of "
            "Table 1. With so few batches the ratios scatter widely, and LN suffers from the "
            "paper's fitting each control alone."
        )
        return notes, cells

    def _table_3(self) -> Contents:
        case = "service SCV {service_scv:g}, λ = {arrival_rate:g}"
        rows = published_table("srikant_whitt_3")
        cells = [
            cell for row in rows for cell in self._queue_cells(row, "M/GI/100/0", case, 20, 20)
        ]
        notes = (
            "Summaries of 20 runs, each of 20 batches of length 500. B(C) is the combination "
            "estimate and SD(C) its estimated standard deviation, p its weight, r the ratio of "
            "the indirect to the natural standard deviation, and R the ratio of the combination's "
            "variance to the indirect one."
        )
        return notes, cells

    def _table_4(self) -> Contents:
        group, case = "service SCV {service_scv:g}", "λ = {arrival_rate:g}"
        rows = published_table("srikant_whitt_4")
        cells = [cell for row in rows for cell in self._queue_cells(row, group, case, 20, 10)]
        notes = (
            "M/GI/100/0; estimated standard deviations, averaged over 10 runs of length 10,000. "
            "The paper gives no number of batches, and 20 are assumed. With ten Erlang phases "
            "and 100 servers the chain is too large to solve."
        )
        return notes, cells

    def _table_5(self) -> Contents:
        rows = published_table("srikant_whitt_5")
        cells = [cell for row in rows for cell in self._triangle_cells(row)]
        notes = (
            "The uniformized triangle network of capacity 100, by arrival rates and trunk "
            "reservation tr; one run of 10 million arrivals in 400 batches. The quantities are "
            "those of Tables 1 and 3; suffixes name classes. The paper's text admits an alternate "
            "call when at least tr circuits are free, but its figures need more than tr: see the "
            "last row. It gives no clock rate, and the least that suffices is assumed. The chain "
            "is too large to solve. The printed variances and correlations scatter more than 400 "
            "batches allow, even among the three identical classes of a balanced network, which "
            "suggests that they come from fewer."
        )
        return notes, cells

    def _queue_cells(
        self, row: Row, group: str, case: str, batches: int, runs: int = 1
    ) -> Iterator[Cell]:
        given = {"servers": 100, "arrival_scv": 1, "service_scv": 1} | row.case
        length = 50_000 / given["servers"]
        run, solved = self._queue(length, **given)
        pool = np.column_stack([run.samples[name] for name in _COLUMNS])
        repeats = repeated(pool, batches, runs, generator(self.bench.named("resampling").seed))
        exact = limits(**solved, length=length * batches) if solved else {}
        place = group.format(**given), case.format(**given)
        return _cells(place, row.figures, repeats, batches * runs / len(pool), exact)

    def _queue(
        self,
        length: float,
        servers: float,
        arrival_rate: float,
        arrival_scv: float,
        service_scv: float,
    ) -> tuple[Simulation, dict | None]:
        key = (servers, arrival_rate, arrival_scv, service_scv)
        if key not in self._queues:
            name = f"s = {servers:g}, λ = {arrival_rate:g}, SCVs {arrival_scv:g}, {service_scv:g}"
            run = simulate_queue(
                distribution(1 / arrival_rate, arrival_scv),
                distribution(1, service_scv),
                servers=int(servers),
                waiting_room=0,
                **self.bench.named(name).batches(length, _QUEUE_BATCHES, 4),
            )
            solved = None
            if service_scv >= 1:
                exact = loss_estimators(
                    arrival_rate, int(servers), arrival_scv=arrival_scv, service_scv=service_scv
                )
                solved = {k: getattr(exact, k) for k in ("blocking", "weight", "correlation")}
                solved["variance"] = exact.variance
                self.claims.append(mean(run.estimates, "natural", exact.blocking, name))
            self._queues[key] = run, solved
        return self._queues[key]

    def _triangle_cells(self, row: Row) -> Iterator[Cell]:
        rates = [row.case[f"rate_{c}"] for c in (1, 2, 3)]
        reserved = int(row.case["reservation"])
        group = "balanced" if len(set(rates)) == 1 else "unbalanced"
        case = f"λ = {', '.join(f'{rate:g}' for rate in rates)}; tr = {reserved}"
        bench = self.bench.named(case)

        def simulated(reservation: int, batches: int) -> Simulation:
            options = bench.batches(1e7 / 400 / sum(rates), batches, 2)
            options["warm_up"] = 1e5 / sum(rates)
            return simulate_triangle(
                rates, 100, reservation=reservation, uniformized=True, **options
            )

        run = simulated(reserved, 400 * _TRIANGLE_REPEATS)
        repeats: dict[str, np.ndarray] = {}
        for suffix in ("", "_1", "_2", "_3"):
            pool = np.column_stack([run.samples[name + suffix] for name in _COLUMNS[:2]])
            drawn = repeated(pool, 400, 1, generator(bench.named("resampling").seed))
            repeats |= {name + suffix: values for name, values in drawn.items()}
        yield from _cells((group, case), row.figures, repeats, 1 / _TRIANGLE_REPEATS, {})
        as_worded = simulated(max(reserved - 1, 0), 400).mean["natural"]
        yield Cell(group, case, "B if at least tr", None, as_worded, None, None)


def _cells(
    place: tuple[str, str],
    figures: Mapping[str, Figure],
    repeats: Mapping[str, np.ndarray],
    share: float,
    exact: Mapping[str, float],
) -> Iterator[Cell]:
    for quantity, figure in figures.items():
        typical, test = judged(figure, quantity, repeats[quantity], share)
        if quantity in ("B", "mean of B", "mean of B(C)") and exact:
            # These have no bias to speak of, so the exact value is the sharper standard.
            values = repeats[quantity]
            _, test = judged(figure, quantity, values - values.mean() + exact[quantity], 0)
        yield Cell(*place, quantity, figure, typical, exact.get(quantity), test)
