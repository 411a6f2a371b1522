"""What holds over all the closed classes that a start can reach.

With chance pₖ a run ends in class k, where a measure has the limit γₖ and the variance σₖ². The
mean of the limit is Σ pₖ γₖ. For a ratio that is the mean of the classes' ratios.

√t (estimate − mean) tends to a normal law only if γₖ and σₖ² are the same in every class that can
be reached. Reaching is read off the transitions and not off pₖ: however rare a class with another
limit is, it makes the variance of √t (estimate − mean) grow without bound.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations, compress, islice

import numpy as np

from markovclt._support.arrays import EPSILON, SMALLEST, Floats, Indices, Mask
from markovclt._support.memory import require_memory
from markovclt._support.progress import progress
from markovclt.chains.data import ChainData
from markovclt.chains.hitting import absorption_probabilities
from markovclt.chains.reachability import can_reach
from markovclt.errors import AccuracyError, InputError, listing
from markovclt.measures import Measure, time_average
from markovclt.results import NO_SOLVER, ClosedClass, Diagnostics, Result
from markovclt.variance.clt import lost_digits
from markovclt.variance.endings.absorbing import solve_absorbing
from markovclt.variance.endings.layout import Layout, Limits
from markovclt.variance.endings.within import solve_within
from markovclt.variance.remarks import Remarks
from markovclt.variance.undetermined import explained, undetermined, with_same_mean

_STATES_NAMED = 5
_CLASSES_NAMED = 3
_SAME_VARIANCE = 1e-12  # relative; the error estimates leave out the rounding of the last sum
_BYTES_PER_ENTRY = 250  # for a measure in a class, most of it in the dicts of the result


def endings(
    chain: ChainData, measures: Mapping[str, Measure], start: Floats, start_name: str
) -> Result:
    """The closed classes that the distribution `start` leads to, and their mixture.

    `reached`, here and below, has their positions among all of the chain's closed classes.
    """
    visited = can_reach(chain.rates.T, start > 0)
    reached = np.flatnonzero(visited[[members[0] for members in chain.closed_classes]])
    classes = [chain.closed_classes[k] for k in reached.tolist()]
    require_memory(
        float(_BYTES_PER_ENTRY * len(reached) * len(measures)),
        f"Solving for {len(measures):,} measures in {len(reached):,} closed classes",
        "Ask for fewer measures at a time.",
    )
    chances = absorption_probabilities(chain.rates, classes, start)
    remarks = Remarks()
    limits = _limits(chain, classes, reached, visited, measures, remarks)
    # The rounding of a probability grows with the length of the way to its class.
    chance_error = EPSILON * (32 + (visited.sum() - sum(map(len, classes))) / 8)
    mixture = _Mixture(tuple(measures), chances, chance_error, limits, remarks)
    remarks.issue()
    diagnostics: Diagnostics = {
        "solver": " and ".join(sorted(limits.solvers)) or NO_SOLVER,
        "residual": limits.residual,
        "states": len(chain.states),
        "transitions": len(chain.transitions),
        "time": "discrete" if chain.discrete else "continuous",
        "mean_error": mixture.by_name(mixture.mean_error),
        "variance_error": mixture.by_name(mixture.variance_error),
        "notes": remarks.notes,
        "start": start_name,
        "closed_classes": len(chain.closed_classes),
    }
    if any(mixture.too_small.values()):
        diagnostics["too_small"] = mixture.too_small
    if not chances.all():
        remarks.notes.append(
            f"The probability of {_classes(reached[chances == 0])} is positive, but too small to "
            "resolve. It is given as 0."
        )
    described = _described(chain, classes, reached, chances, mixture)
    mean = mixture.by_name(mixture.mean)
    return Result(mixture.names, mean, mixture.covariance, diagnostics, classes=described)


def _limits(
    chain: ChainData,
    classes: list[Indices],
    reached: Indices,
    visited: Mask,
    measures: Mapping[str, Measure],
    remarks: Remarks,
) -> Limits:
    limits, unknown = Limits(len(reached), len(measures)), undetermined(measures)
    if not measures:
        return limits
    stand_ins = {
        name: time_average(0) if reward.averaged is None else with_same_mean(measures[name])
        for name, reward in unknown.items()
    }
    layout = Layout(chain, classes, visited, {**measures, **stand_ins})
    solve_absorbing(layout, limits)
    larger = np.flatnonzero(layout.sizes > 1).tolist()
    with progress("Solving closed classes", len(larger)) as report:
        for done, k in enumerate(larger):
            try:
                solve_within(layout, k, limits)
            except (AccuracyError, InputError) as error:
                raise type(error)(f"In {_classes(reached[[k]])}: {error}") from None
            report(done)
    _remark_on_classes(layout.names, limits, reached, remarks)
    for name, reward in unknown.items():
        limits.withhold(layout.names.index(name), name, mean_too=reward.averaged is None)
    if unknown:
        remarks.notes.append(explained(unknown))
    return limits


def _remark_on_classes(
    names: tuple[str, ...], limits: Limits, reached: Indices, remarks: Remarks
) -> None:
    notes = remarks.notes
    undefined = np.isnan(limits.mean)
    rough = np.isnan(limits.variance) & ~undefined
    for lacking, sentence in (
        (
            undefined,
            "There is no long-run value of {} in {}, and so no mean over all the classes. The "
            "usual cause is a division by 0, or an average over an event that no longer happens.",
        ),
        (rough, "There is no CLT for {} in {}: the limit is at a kink, or is the root of 0."),
    ):
        groups: dict[str, list[str]] = {}
        for k in np.flatnonzero(lacking.any(axis=0)).tolist():
            groups.setdefault(_classes(reached[lacking[:, k]]), []).append(names[k])
        notes += [sentence.format(listing(own), where) for where, own in groups.items()]
    # The notes that call for a warning come first.
    noted = sorted(limits.remarks, key=lambda k: not limits.remarks[k].alarms)
    for k in noted[:_CLASSES_NAMED]:
        remarks.include(limits.remarks[k], f"In {_classes(reached[[k]])}")
    if rest := noted[_CLASSES_NAMED:]:
        notes.append(f"There are such notes for {_classes(reached[rest])} too.")


class _Mixture:
    """The means and covariances over all the classes. It adds to the remarks what they call for."""

    def __init__(
        self,
        names: tuple[str, ...],
        chances: Floats,
        chance_error: float,
        limits: Limits,
        remarks: Remarks,
    ) -> None:
        self.names, self.limits = names, limits
        likeliest = int(np.argmax(chances))
        one_mean = _agree(limits.mean, 2 * limits.mean_error)
        slack = limits.variance_error + _SAME_VARIANCE * limits.variance
        one_clt = one_mean & _agree(limits.variance, slack)

        mixed = np.clip(chances @ limits.mean, limits.mean.min(axis=0), limits.mean.max(axis=0))
        rounding = np.where(one_mean, 0.0, chance_error * (chances @ np.abs(limits.mean)))
        self.mean = np.where(one_mean, limits.mean[likeliest], mixed)
        error = chances @ limits.mean_error + rounding
        self.mean_error = np.where(np.isnan(self.mean), np.nan, error)
        self.variance_error = np.where(one_clt, limits.variance_error.max(axis=0), np.nan)
        faint = limits.too_small["mean"] | ((limits.mean != 0) & (chances == 0)[:, None])
        tiny = faint.any(axis=0) & (np.abs(self.mean) < SMALLEST)
        self.too_small = {
            "mean": [*compress(names, tiny)],
            "variance": [*compress(names, one_clt & limits.too_small["variance"].any(axis=0))],
        }
        doubt = np.where(tiny, 0.0, self.mean_error)
        self.mean[lost_digits(names, "mean", self.mean, doubt, remarks)] = 0.0

        self.covariance = np.where(np.outer(one_clt, one_clt), 0.0, np.nan)
        np.fill_diagonal(self.covariance, np.where(one_clt, limits.variance[likeliest], np.nan))
        unlike = self._add_covariances(likeliest, slack)
        has_clts = ~np.isnan(limits.variance).any(axis=0)
        for which, what in (~one_mean, "long-run value"), (one_mean & ~one_clt, "variance"):
            if (which & has_clts).any():
                remarks.notes.append(
                    f"There is no single CLT for {listing(compress(names, which & has_clts), 8)}: "
                    f"the {what} depends on the closed class in which a run ends."
                )
        if unlike:
            remarks.notes.append(
                f"There is no joint CLT for the pairs {listing(unlike, 4)}: the covariance "
                "depends on the closed class in which a run ends."
            )

    def by_name(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def _add_covariances(self, likeliest: int, slack: Floats) -> list[tuple[str, str]]:
        """Keep those that are the same in every class, and return the pairs of the others."""
        limits, unlike = self.limits, []
        deviation, doubt = np.sqrt(limits.variance), np.sqrt(limits.variance + slack)
        for i, j in combinations(np.flatnonzero(self.covariance.diagonal() > 0), 2):
            a, b = self.names[i], self.names[j]
            values = np.array([among.get(a, {}).get(b, 0.0) for among in limits.covariances])
            same = _agree(values, doubt[:, i] * doubt[:, j] - deviation[:, i] * deviation[:, j])
            self.covariance[i, j] = self.covariance[j, i] = values[likeliest] if same else np.nan
            if not same:
                unlike.append((a, b))
        return unlike


def _agree(values: Floats, errors: Floats) -> Mask:
    """For each column, whether one number is within the error of every entry. NaN never agrees."""
    return np.asarray((values - errors).max(axis=0) <= (values + errors).min(axis=0))


def _described(
    chain: ChainData, classes: list[Indices], reached: Indices, chances: Floats, mixture: _Mixture
) -> tuple[ClosedClass, ...]:
    limits, names = mixture.limits, mixture.names
    # Labels and dicts are most of the time that absorbing states take, so they are made in bulk.
    named = np.concatenate([members[:_STATES_NAMED] for members in classes])
    labels = iter(chain.states.with_columns({}).subset(named)[:])
    numbers = (reached + 1, chances, limits.mean, limits.variance)
    rows = zip(classes, limits.covariances, *(x.tolist() for x in numbers), strict=True)
    return tuple(
        ClosedClass(
            number=number,
            size=len(members),
            states=tuple(islice(labels, min(len(members), _STATES_NAMED))),
            probability=chance,
            mean=dict(zip(names, mean, strict=True)),
            variance=dict(zip(names, variance, strict=True)),
            covariances=covariances,
        )
        for members, covariances, number, chance, mean, variance in rows
    )


def _classes(positions: Indices) -> str:
    """Such as "closed classes 1, 4, 5 and 20 more"."""
    numbers = [str(k + 1) for k in positions[:_CLASSES_NAMED]]
    if len(positions) > _CLASSES_NAMED:
        numbers.append(f"{len(positions) - _CLASSES_NAMED:,} more")
    *first, last = numbers
    return f"closed classes {', '.join(first)} and {last}" if first else f"closed class {last}"
