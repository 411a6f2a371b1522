"""The joint central limit theorem, and the decision whether its numbers can be vouched for.

√t (estimate − mean) ⇒ N(0, J C Jᵀ), where C is the quadratic variation of the functionals'
martingales (Glynn, Melamed and Whitt, 1993) and J is the Jacobian of the measures.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from markovclt._support.arrays import SMALLEST, Floats, Mask
from markovclt.chains.data import ChainData
from markovclt.errors import AccuracyError, AccuracyWarning, ModelWarning, brief, listing
from markovclt.measures import Measure, checked_measures, time_average
from markovclt.results import Diagnostics, Result
from markovclt.solvers import TOLERANCE
from markovclt.variance.expansion import Expansion
from markovclt.variance.linearization import Linearization
from markovclt.variance.remarks import Remarks
from markovclt.variance.silence import silence_warnings, too_small
from markovclt.variance.transients import without_transients
from markovclt.variance.undetermined import (
    UndeterminedReward,
    explained,
    undetermined,
    with_same_mean,
)
from markovclt.variance.variation import Variation, quadratic_variation

_USEFUL_CORRELATION = 1e-3


def clt(chain: ChainData, measures: Mapping[str, Measure]) -> Result:
    checked = checked_measures(measures)
    unknown = undetermined(checked)
    # A constant holds the place of each measure whose variance cannot be known.
    known = checked | dict.fromkeys(unknown, time_average(0))
    result = vouched_result(Linearization(*without_transients(chain, known)))
    result.diagnostics["states"] = len(chain.states)
    result.diagnostics["transitions"] = len(chain.transitions)
    if unknown:
        _withhold(result, unknown)
        averaged = [name for name, reward in unknown.items() if reward.averaged is not None]
        if averaged:
            _add_means(
                result, Linearization(chain, {n: with_same_mean(checked[n]) for n in averaged})
            )
    return result


def _withhold(result: Result, unknown: Mapping[str, UndeterminedReward]) -> None:
    rows = [result.names.index(name) for name in unknown]
    result.covariance[rows] = result.covariance[:, rows] = np.nan
    facts = result.diagnostics
    for numbers in (result.mean, facts["mean_error"], facts["variance_error"]):
        numbers.update(dict.fromkeys(unknown, np.nan))
    facts["notes"].append(explained(unknown))


def _add_means(result: Result, linear: Linearization) -> None:
    mean = np.array([jet.value for jet in linear.jets])
    error = np.array([jet.error for jet in linear.jets])
    remarks = Remarks(result.diagnostics["notes"])
    mean[lost_digits(linear.names, "mean", mean, error, remarks)] = 0.0
    remarks.issue()
    result.mean.update(zip(linear.names, mean.tolist(), strict=True))
    result.diagnostics["mean_error"].update(zip(linear.names, error.tolist(), strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class Footing:
    """How the functionals were solved for, and what that leaves in doubt.

    Attributes
    ----------
    variation : gives the covariance matrix of the combinations in the rows of a matrix
    stationary_error, resolution, advice : as in a `Factorization`
    mean_error, variance_error : by measure, what the chain misses of the model that it stands for
    unseen : the functionals that earn nothing on that chain, but may in the model
    """

    variation: Callable[[Floats], Variation]
    solver: str
    residual: float
    advice: str
    stationary_error: float = 0.0
    resolution: float = SMALLEST
    mean_error: Floats | float = 0.0
    variance_error: Floats | float = 0.0
    unseen: Collection[int] = ()

    @staticmethod
    def of(linear: Linearization) -> Footing:
        factorization = linear.chain.factorization
        return Footing(
            variation=partial(quadratic_variation, linear),
            solver=factorization.name,
            residual=max(factorization.residual, linear.poisson.b.residual),
            advice=factorization.inaccuracy_advice,
            stationary_error=factorization.stationary_error,
            resolution=factorization.resolution,
        )


def vouched_result(linear: Linearization) -> Result:
    return vouch(linear, Footing.of(linear))


def vouch(expansion: Expansion, footing: Footing) -> Result:
    remarks = Remarks()
    result = appraise(expansion, footing, remarks)
    remarks.issue()
    return result


def appraise(expansion: Expansion, footing: Footing, remarks: Remarks) -> Result:
    """Means and covariances. Their warnings wait in `remarks`.

    What the chain cannot give accurately is an error. Digits lost because a measure's own terms
    cancel, as in 1 − 0.99999999999, are not the chain's fault: they get a note, and a value that
    cannot be told from zero is given as zero.
    """
    names, chain = expansion.names, expansion.chain
    mean = np.array([jet.value for jet in expansion.jets])
    mean_error = np.array([jet.error for jet in expansion.jets])
    for sentence in silence_warnings(expansion, footing.unseen):
        remarks.warn(ModelWarning(sentence))
    with np.errstate(all="ignore"):
        covariance, variance_error = _covariance(expansion, footing, remarks)
    variance = covariance.diagonal()
    variance_error = variance_error + footing.stationary_error * variance
    tiny_mean, tiny_variance = too_small(expansion, variance, variance_error, footing.unseen)
    mean_error[tiny_mean] = variance_error[tiny_variance] = 0.0
    no_mean = lost_digits(names, "mean", mean, mean_error, remarks)
    no_variance = lost_digits(names, "variance", variance, variance_error, remarks)
    mean[no_mean | tiny_mean] = 0.0
    covariance[no_variance | tiny_variance] = covariance[:, no_variance | tiny_variance] = 0.0
    mean_error = np.where(tiny_mean, footing.resolution, mean_error + footing.mean_error)
    variance_error = variance_error + footing.variance_error
    variance_error[tiny_variance] = footing.resolution
    diagnostics: Diagnostics = {
        "solver": footing.solver,
        "residual": footing.residual,
        "states": len(chain.states),
        "transitions": len(chain.transitions),
        "time": "discrete" if chain.discrete else "continuous",
        "mean_error": dict(zip(names, mean_error.tolist(), strict=True)),
        "variance_error": dict(zip(names, variance_error.tolist(), strict=True)),
        "notes": remarks.notes,
    }
    if (tiny_mean | tiny_variance).any():
        unresolved = {"mean": [*compress(names, tiny_mean)]}
        unresolved["variance"] = [*compress(names, tiny_variance)]
        diagnostics["too_small"] = unresolved
        remarks.warn(ModelWarning(_too_small(unresolved, footing)))
    return Result(names, dict(zip(names, mean.tolist(), strict=True)), covariance, diagnostics)


def _too_small(unresolved: Mapping[str, list[str]], footing: Footing) -> str:
    values = [f"the {what} of {listing(names)}" for what, names in unresolved.items() if names]
    sentence = f"Too small to resolve, and not known to be exactly 0: {' and '.join(values)}."
    if footing.unseen:
        return (
            f"{sentence} No state that was kept contributes, and the others have a probability "
            f"of about {footing.resolution:.0e} or less."
        )
    return f"{sentence} Terms below {footing.resolution:.0e} are lost."


def _covariance(linear: Expansion, footing: Footing, remarks: Remarks) -> tuple[Floats, Floats]:
    """The covariance matrix and the error of each variance, or the reason that there is none."""
    variation = footing.variation(linear.jacobian)
    covariance, error = variation.covariance, variation.error.copy()
    deviation = np.sqrt(np.abs(covariance.diagonal()))
    # What certainly does not vary has no covariance with anything.
    constant = (deviation == 0) & (error.diagonal() == 0)
    error[constant] = error[:, constant] = 0.0
    slope_error = np.array([jet.gradient_error for jet in linear.jets])
    doubtful = ~(error <= TOLERANCE * np.outer(deviation, deviation)) | ~np.isfinite(covariance)
    if not doubtful.any() and (slope_error <= 1e-11 * np.abs(linear.jacobian)).all():
        return covariance, error.diagonal()
    # Against the size of its terms before they cancel, an error is the chain's fault and not the
    # measure's.
    parts = footing.variation(np.eye(len(linear.functionals)))
    gross = np.abs(linear.jacobian) @ np.sqrt(parts.gross)
    hopeless = doubtful & ~(error <= 1e-3 * TOLERANCE * np.outer(gross, gross))
    for i, j in np.argwhere(np.triu(hopeless | ~np.isfinite(covariance))):
        pair = f"{brief(linear.names[i])} and {brief(linear.names[j])}"
        if i != j and error[i, j] < _USEFUL_CORRELATION * deviation[i] * deviation[j]:
            doubt = error[i, j] / deviation[i] / deviation[j]
            remarks.warn(AccuracyWarning(f"The correlation of {pair} may be off by {doubt:.1g}."))
            continue
        what = f"variance of {brief(linear.names[i])}" if i == j else f"covariance of {pair}"
        if not np.isfinite(covariance[i, j]):
            raise AccuracyError(f"The {what} is too large for floating point. Change the units.")
        raise AccuracyError(
            f"The {what} cannot be trusted: it came to {covariance[i, j]:.3g} and may be off by "
            f"{error[i, j]:.3g}. {footing.advice}"
        )
    # An error in the Jacobian moves a standard deviation by at most this much.
    shift = slope_error @ np.sqrt(np.abs(parts.covariance.diagonal()))
    return covariance, error.diagonal() + shift * (2 * deviation + shift)


def lost_digits(
    names: tuple[str, ...], what: str, values: Floats, errors: Floats, remarks: Remarks
) -> Mask:
    """Add a note on each imprecise value, and return which cannot be told from zero."""
    vanishing = np.abs(values) <= errors
    for k in np.flatnonzero(errors > TOLERANCE * np.abs(values)):
        subject = f"The {what} of {brief(names[k])}"
        if vanishing[k]:
            remarks.notes.append(f"{subject} is 0 to within {errors[k]:.1g}: its terms cancel.")
        else:
            sentence = f"{subject} may be off by {errors[k]:.1g}: its terms nearly cancel."
            remarks.warn(AccuracyWarning(sentence))
    return vanishing
