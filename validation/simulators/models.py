"""Simulate any chain or model, with the measures that the solvers take."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import Any

from markovclt import Chain, Measure, Model
from markovclt._internal.chains import ChainData, can_reach
from markovclt._internal.models import Measures, Solvable, absorption, chosen_start, solvable
from markovclt._internal.support import Floats, warned
from markovclt.errors import InputError, LimitError, ReducibleChainError
from validation.analysis.formulas import flatten
from validation.simulators.chains import ChainEngine
from validation.simulators.experiments import Experiment
from validation.simulators.replication import Seed
from validation.simulators.results import Simulation
from validation.simulators.rules import RuleEngine, describable

# Past this, listing the states costs more than the faster loop gives back.
MOST_LISTED_STATES = 200_000


def simulate(
    model: Model | Chain,
    measures: Measures = None,
    *,
    horizon: float,
    start: Any = None,
    warm_up: float = 0,
    replications: int | None = None,
    method: str = "replications",
    batches: int | None = None,
    confidence: float = 0.95,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Simulation:
    """Estimate the means and the asymptotic covariance matrix of measures by simulation.

    Parameters
    ----------
    measures
        As for `Chain.clt`, or names of the model's own, all of which are the default.
    horizon, warm_up
        The time that each run is observed, after the time that it is not. Both count steps in
        discrete time.
    start
        A state's label, values of variables such as {"n": 5}, a probability for each state, or
        "stationary". The default is the model's initial state, or else the first. With several
        closed classes there is no default, unless the model is in the PRISM language, and the
        estimates are those of a run of this length.
    replications
        The number of runs: by default 20 for the method "replications", and otherwise 1.
    method
        How variances are estimated: "replications", "batch_means", "overlapping" (batch means)
        or "regenerative".
    batches
        The number of batches in each run (20), or of groups of regenerative cycles (200).
    seed
        A whole number or a SeedSequence. Without one, the result says which was drawn.
    executor
        Where replications run; by default, in this process. It does not affect the result.
    """
    experiment = Experiment.checked(
        horizon,
        warm_up=warm_up,
        replications=replications,
        method=method,
        batches=batches,
        confidence=confidence,
        seed=seed,
        executor=executor,
    )
    source = solvable(model)
    chosen = source.chosen_measures(measures)
    notes = warned(source.doubts(chosen))
    simulation = _run(experiment, source.ready_for(chosen), chosen, start)
    return replace(simulation, notes=(*notes, *simulation.notes))


def _run(
    experiment: Experiment, model: Solvable, chosen: dict[str, Measure], start: Any
) -> Simulation:
    regenerative = experiment.regenerative
    given = start is not None
    model, start = _started(model, start)
    chain = _listed(model, needed=start is not None or not describable(chosen))
    averages, formulas = flatten(chosen, model.parameters if chain is None else chain.parameters)
    if chain is None:
        if model.initial_count > 1:
            raise InputError(
                f"{model.name} has {model.initial_count:,} initial states, and too many others to "
                "tell whether it matters where a run starts. Choose one with --start."
            )
        rules = RuleEngine.of(model.rule_set, model.parameters, averages, regenerative=regenerative)
        return experiment.run(rules, formulas, steps=model.discrete, unlisted=True)
    chances, name = model.start_on(chain, start) if given else chosen_start(model, chain, None)
    no_clt = _no_single_long_run(chain, chances, name, experiment.method)
    table = ChainEngine.of(chain, averages, chances, regenerative=regenerative)
    simulation = experiment.run(table, formulas, steps=model.discrete)
    # The notes on drift would advise a longer warm-up.
    if no_clt:
        return replace(simulation, no_clt=no_clt, notes=())
    if len(chain.closed_classes) == 1 and (ending := absorption(chain, name)):
        meaning = "So every asymptotic variance is 0, and these describe only runs of this length."
        return replace(simulation, notes=(f"{ending} {meaning}",))
    return simulation


def _started(model: Solvable, start: Any) -> tuple[Solvable, Any]:
    """The model made to begin at the start, if that is one state, and what is left of the start."""
    moved = model.moved_to(start)
    if moved is None:
        return model, start
    with suppress(LimitError):
        model.require_reachable(start, MOST_LISTED_STATES)
    # Closed classes are numbered in the order in which they are found from the initial state.
    return (moved, None) if model.closed_class is None else (model, start)


def _listed(model: Solvable, *, needed: bool) -> ChainData | None:
    """The model's chain, or None if it is better to follow the rules."""
    unbounded = model.rule_set.unbounded
    if unbounded and needed:
        raise InputError(
            f"{model.name} has infinitely many states, so it is simulated from its rules. Start "
            "it in one state, and write its measures as text, such as time_average('n > 0')."
        )
    if not (unbounded or model.rule_set.combinations.few):
        needed = True  # The rules are too many to be written out and followed.
    if needed or model.closed_class is not None:
        return model.chain_data()
    try:
        return None if unbounded else model.chain_data(MOST_LISTED_STATES)
    except LimitError:
        return None


def _no_single_long_run(chain: ChainData, start: Floats, name: str, method: str) -> str | None:
    """Why runs from this start estimate no long-run values, if that is so."""
    if len(chain.closed_classes) > 1:
        reached = can_reach(chain.rates.T, start > 0)
        chain = chain.on_states(reached.nonzero()[0])
    if (count := len(chain.closed_classes)) == 1:
        return None
    reason = f"A run from {name} can end in any of {count:,} closed classes."
    if method != "replications":
        raise ReducibleChainError(
            f"{reason} The {method} method would see only the ending of each long run. Use "
            "replications, or choose one class with --closed-class NUMBER."
        )
    return reason
