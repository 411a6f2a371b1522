"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the Axes.

They need matplotlib, the `plot` extra. Lines differ in dashes as well as in colour, and the
colours (Okabe and Ito's) can be told apart with the common kinds of colour blindness.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from markovclt._support.arrays import Floats, as_floats
from markovclt._support.report import printable
from markovclt._support.scalars import positive, tail
from markovclt.chain import Chain, data_of
from markovclt.chains.states import variable_names
from markovclt.efficiency.estimators.loss import LossEstimators
from markovclt.errors import InputError, brief, import_extra, suggestion
from markovclt.results import Result, likeliest, states_of
from markovclt.variance.rewards import state_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from markovclt.efficiency import EstimatorComparison, HorizonCurves, Sweep
    from markovclt.measures import StateFunction

__all__ = [
    "closed_classes",
    "correlation",
    "ellipse",
    "estimators",
    "horizon_bias",
    "horizon_variance",
    "poisson_solution",
    "sweep_variance",
]

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MOST_LABELS = 30
_MOST_BARS, _LABEL_WIDTH = 15, 30


def ellipse(
    result: Result,
    samples: Mapping[str, Any],
    horizon: float,
    *,
    measures: Sequence[str] | None = None,
    confidence: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Replications of two measures, under the ellipse that the CLT says holds `confidence` of them.

    `samples` has a column of estimates by name, each from a run of length `horizon`. The
    measures default to the first two.
    """
    names = _chosen(measures, result.names)[: 2 if measures is None else None]
    if len(names) != 2:
        raise InputError(f"An ellipse needs exactly two measures; got {brief(names)}.")
    squared_radius = -2 * math.log(2 * tail(confidence)) / positive(horizon, "horizon")
    points = as_floats([samples[name] for name in _chosen(names, samples)], "The samples")
    rows = [result.names.index(name) for name in names]
    covariance = result.covariance[np.ix_(rows, rows)]
    if np.isnan(covariance).any():
        raise InputError(
            f"{brief(names[0])} and {brief(names[1])} have no single covariance matrix, and so no "
            "ellipse. The result's notes say why. Choose other measures, or one closed class."
        )
    spreads, axes = np.linalg.eigh(covariance)
    radii = np.sqrt(squared_radius * spreads.clip(0))
    angle = np.linspace(0, 2 * np.pi, 200)
    centre = np.array([[result.mean[name]] for name in names])
    outline = centre + (axes * radii) @ np.array([np.cos(angle), np.sin(angle)])
    ax = _axes(ax, names[0], names[1])
    ax.plot(*points, ".", color=COLOURS[0], alpha=0.5, ms=5, label=f"runs of length {horizon:g}")
    ax.plot(*outline, color=COLOURS[1], lw=2, label=f"exact {100 * confidence:g}% ellipse")
    ax.plot(*centre, "+", color="black", ms=12, label="exact means")
    ax.locator_params(nbins=6)
    ax.legend()
    return ax


def sweep_variance(
    sweep: Sweep, *, measures: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Asymptotic variances against the first parameter, with a line for each value of the rest."""
    (parameter, values), *others = sweep.grid.items()
    order, variance, curves = np.argsort(values), sweep.variance, {}
    for name in _chosen(measures, sweep.names):
        for at in np.ndindex(variance[name].shape[1:]):
            fixed = [f"{key} = {grid[k]:g}" for (key, grid), k in zip(others, at, strict=True)]
            curves[", ".join([str(name), *fixed])] = variance[name][(order, *at)]
    if all(np.isnan(curve).all() for curve in curves.values()):
        raise InputError("No point of the sweep has a variance to draw. Its notes say why.")
    ax = _axes(ax, parameter, "asymptotic variance")
    _lines(ax, np.array(values)[order], curves)
    if _spans_decades(np.array(list(curves.values()))):
        ax.set_yscale("log", nonpositive="mask")
    return ax


def estimators(comparison: EstimatorComparison | LossEstimators, *, ax: Axes | None = None) -> Axes:
    """The variances in a comparison of estimators, such as `loss_estimators` gives, best on top."""
    rivals = dict(comparison.variance)
    if isinstance(comparison, LossEstimators) and not math.isclose(
        comparison.time_congestion, comparison.blocking, rel_tol=1e-8
    ):
        del rivals["time_congestion"]  # it estimates something else
    ranked = sorted(rivals.items(), key=lambda item: float(f"{item[1]:.7g}"))
    variances = np.array([variance for _, variance in ranked])
    ax = _axes(ax, "asymptotic variance (smaller is better)", "estimator")
    if _spans_decades(variances) and variances.min() > 0:
        ax.set_xscale("log")
    ax.plot(variances, range(len(ranked)), "o", color=COLOURS[0])
    for row, variance in enumerate(variances):
        ax.annotate(
            f"{variance:.4g}", (variance, row), (7, 0), textcoords="offset points", va="center"
        )
    ax.set_yticks(range(len(ranked)), [_text(name) for name, _ in ranked])
    ax.set_ylim(len(ranked) - 0.5, -0.5)
    ax.set_xmargin(0.25)
    ax.grid(axis="x", alpha=0.3)
    return ax


def horizon_variance(
    curves: HorizonCurves, *, measures: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """The variance over a finite horizon as a fraction of the CLT's, approaching 1."""
    return _against_horizon(
        curves,
        {
            name: curves.variance[name] * curves.horizons / curves.asymptotic_variance[name]
            for name in _varying(curves, measures)
        },
        1.0,
        _axes(ax, "horizon", "true variance / CLT's variance"),
    )


def horizon_bias(
    curves: HorizonCurves, *, measures: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """The bias over a finite horizon in the CLT's standard errors, approaching 0."""
    return _against_horizon(
        curves,
        {
            name: (curves.mean[name] - curves.long_run_mean[name])
            * np.sqrt(curves.horizons / curves.asymptotic_variance[name])
            for name in _varying(curves, measures)
        },
        0.0,
        _axes(ax, "horizon", "bias / CLT's standard error"),
    )


def poisson_solution(chain: Chain, f: StateFunction, *, ax: Axes | None = None) -> Axes:
    """b for the reward f: the excess reward that a run collects for starting in each state.

    A model with two variables gives a map, and any other chain a curve over its states.
    """
    b, states = chain.solve_poisson(state_values(data_of(chain), f)), chain.states
    meaning = "Poisson solution b (excess reward)"
    variables = variable_names(states[0])
    if len(variables) == 2:
        across, down = (np.unique(states.columns[name], return_inverse=True) for name in variables)
        grid = np.full((len(down[0]), len(across[0])), np.nan)
        grid[down[1], across[1]] = b
        ax = _axes(ax, *variables)
        ax.figure.colorbar(ax.pcolormesh(across[0], down[0], grid, cmap="cividis"), label=meaning)
        return ax
    ax = _axes(ax, variables[0] if len(variables) == 1 else "state", meaning)
    ax.axhline(0, color="grey", lw=0.8)
    labels = np.array([s[0] if len(variables) == 1 else s for s in states], dtype=object)
    if labels.ndim == 1 and all(isinstance(label, int | float) for label in labels):
        order = np.argsort(labels.astype(float))
        _lines(ax, labels[order].astype(float), {"b": b[order]}, legend=False)
        return ax
    ax.plot(b, "o" if len(b) <= _MOST_LABELS else ".", color=COLOURS[0])
    if len(b) <= _MOST_LABELS:
        ax.set_xticks(range(len(b)), [_text(label) for label in states], rotation=45, ha="right")
    return ax


def correlation(result: Result, *, ax: Axes | None = None) -> Axes:
    """The correlation matrix of the measures."""
    if len(result.classes) > 1 and np.isnan(result.covariance).all():
        raise InputError(
            "No measure has a single CLT over the closed classes, so there are no correlations. "
            "Draw plots.closed_classes, or solve one class (closed_class in markovclt.load)."
        )
    matrix, names = result.correlation, [_text(name) for name in result.names]
    ax = _axes(ax, "measure", "measure")
    ax.figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), label="correlation")
    if len(names) <= _MOST_LABELS:
        ax.set_xticks(range(len(names)), names, rotation=30, ha="right")
        ax.set_yticks(range(len(names)), names)
    if len(names) <= 10:
        for (row, column), value in np.ndenumerate(matrix):
            text = "n/a" if np.isnan(value) else f"{value:.2f}"
            colour = "w" if abs(value) > 0.6 else "k"
            ax.text(column, row, text, ha="center", va="center", color=colour)
    return ax


def closed_classes(result: Result, *, ax: Axes | None = None) -> Axes:
    """The chance of ending in each closed class; of many, only the likeliest.

    Parameters
    ----------
    result
        What `solve(start=...)` gives for a model with several closed classes.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import markovclt as mc
    >>> from matplotlib.figure import Figure
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "game.csv")
    ...     _ = path.write_text("from,to,rate\\nplay,win,3\\nplay,lose,1\\n")
    ...     result = mc.load(path).solve(start="play")
    >>> ax = mc.plots.closed_classes(result, ax=Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['1: win', '2: lose']
    """
    if not result.classes:
        raise InputError("This result is for a chain with one closed class, in which all runs end.")
    shown, rest = likeliest(result, _MOST_BARS)
    labels = [f"{c.number}: {states_of(c, _LABEL_WIDTH)}" for c in shown]
    chances = [c.probability for c in shown]
    ax = _axes(ax, "probability of ending there", "closed class")
    if rest:
        total = math.fsum(c.probability for c in rest)
        ax.set_title(f"Not shown: {len(rest):,} more, with {total:.4g} in all", size="medium")
    bars = ax.barh(range(len(chances)), chances, color=COLOURS[0])
    ax.bar_label(bars, [f"{chance:.4g}" if chance else "~0" for chance in chances], padding=3)
    ax.set_yticks(range(len(labels)), [_text(label) for label in labels])
    ax.set_xlim(0, 1.25 * max(chances) or 1)
    ax.invert_yaxis()
    return ax


def _axes(ax: Axes | None, across: object, up: object) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.set(xlabel=_text(across), ylabel=_text(up))
    return ax


def _text(label: object) -> str:
    return printable(label).replace("$", r"\$")


def _chosen(measures: Sequence[str] | None, known: Iterable[str]) -> list[str]:
    known = list(known)
    names = [measures] if isinstance(measures, str) else list(measures or known)
    for name in names:
        if name not in known:
            raise InputError(f"There is no measure {brief(name)}. {suggestion(name, known)}")
    return names


def _varying(curves: HorizonCurves, measures: Sequence[str] | None) -> list[str]:
    limits = {name: curves.asymptotic_variance[name] for name in _chosen(measures, curves.names)}
    if all(map(math.isnan, limits.values())):
        raise InputError(
            "No measure has a single CLT, so there is no limit to compare with. Draw the curves' "
            "own means and variances, or choose one closed class."
        )
    return [name for name, limit in limits.items() if limit > 0]


def _against_horizon(
    curves: HorizonCurves, values: Mapping[str, Floats], limit: float, ax: Axes
) -> Axes:
    order = np.argsort(curves.horizons)
    ax.axhline(limit, color="grey", lw=0.8)
    _lines(ax, curves.horizons[order], {name: curve[order] for name, curve in values.items()})
    ax.set_xscale("log")
    return ax


def _lines(ax: Axes, x: Floats, curves: Mapping[str, Floats], *, legend: bool = True) -> None:
    marker = "o" if len(x) <= 15 else None
    handles = []
    for k, y in enumerate(curves.values()):
        dashes, colour = _DASHES[k % len(_DASHES)], COLOURS[k % len(COLOURS)]
        handles += ax.plot(x, y, ls=dashes, color=colour, marker=marker)
    if legend:
        ax.legend(handles, [_text(name) for name in curves])


def _spans_decades(values: Floats) -> bool:
    shown = values[values > 0]
    return bool(len(shown) and shown.max() > 30 * shown.min())
