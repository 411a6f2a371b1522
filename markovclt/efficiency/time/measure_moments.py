"""From the moments of a run's averages to those of the measures that are made of them."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.errors import InputError
from markovclt.expressions.degree import is_linear_in
from markovclt.variance.expansion import Expansion
from markovclt.variance.functionals import Functional
from markovclt.variance.variation import Variation


class MeasureMoments:
    """Which combinations of functionals to follow through time, and how the measures follow.

    A linear measure is followed as a whole, which keeps a small variance of a difference. A
    nonlinear one is expanded about the run's own means, so each of its averages is followed.
    A `pooled` one is given for many runs together, which needs no second-order term.

    Attributes
    ----------
    rows : the combinations; first the nonlinear measures' averages, then whole linear measures
    exact : for each measure, whether it is linear, so that its moments need no expansion
    """

    def __init__(self, linear: Expansion, pooled: Collection[str] = ()) -> None:
        self._pooled = pooled
        self._linear, identity = linear, np.eye(len(linear.functionals))
        self.exact = [is_linear_in(tree, Functional) for tree in linear.trees]
        inexact = [k for k, exact in enumerate(self.exact) if not exact]
        self._parts = sorted({f.position for k in inexact for f in linear.functionals_of(k)})
        others = np.setdiff1d(np.arange(len(identity)), self._parts)
        own = [k for k, exact in enumerate(self.exact) if exact and self._needs_own_row(k, others)]
        self.rows = np.vstack([identity[self._parts], linear.jacobian[own]])
        # The derivative of each measure with respect to each row.
        self._slopes = np.zeros((len(linear.names), len(self.rows)))
        self._slopes[:, : len(self._parts)] = linear.jacobian[:, self._parts]
        self._slopes[own] = np.eye(len(self.rows))[len(self._parts) :]

    def moments(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The measures' means and covariances, given the rows'. NaN where one is undefined."""
        linear, parts = self._linear, self._parts
        slopes = self._slopes.copy()
        # This is exact for the linear measures. The loop replaces the others by the delta method.
        constant = [jet.value for jet in linear.jets] - linear.jacobian @ linear.mean
        values = constant + slopes @ mean
        averages = linear.mean.copy()
        averages[parts] = mean[: len(parts)]
        for k in np.flatnonzero(np.logical_not(self.exact)):
            curved = linear.names[k] not in self._pooled
            try:
                jet = linear.jet_at(int(k), averages, np.zeros(len(averages)), curved)
            except InputError:
                values[k] = slopes[k] = np.nan
                continue
            values[k], slopes[k, : len(parts)] = jet.value, jet.gradient[parts]
            if curved:
                hessian = np.asarray(jet.hessian)[np.ix_(parts, parts)]
                values[k] += (hessian * covariance[: len(parts), : len(parts)]).sum() / 2
        result = slopes @ covariance @ slopes.T
        np.fill_diagonal(result, np.maximum(result.diagonal(), 0))
        return values, result

    def _needs_own_row(self, measure: int, others: np.ndarray) -> bool:
        """False if the measure uses just one average, and that has a row already."""
        slopes = self._linear.jacobian[measure]
        return bool(slopes[others].any() or np.count_nonzero(slopes) != 1)


def nonlinearity_bias(linear: Expansion, variation: Callable[[Floats], Variation]) -> Floats:
    """½ tr(HC) for each measure: Glynn and Whitt (1989), Theorem 11.

    H is the measure's Hessian, so `linear` must be of second order, and C is the functionals'
    covariance matrix. A sum that is only the rounding of its terms is given as 0.
    """
    hessians = np.array([jet.hessian for jet in linear.jets])
    if not hessians.any():
        return np.zeros(len(hessians))
    covariance = variation(np.eye(len(linear.functionals))).covariance
    terms = hessians * covariance / 2
    bias = terms.sum(axis=(1, 2))
    return np.where(np.abs(bias) <= 1e-12 * np.abs(terms).sum(axis=(1, 2)), 0.0, bias)
