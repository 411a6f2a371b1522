"""Ciw's objects, as far as we know what they do.

An object is *known* if it is of one of Ciw's own classes, not of a subclass, and has only the
attributes listed here. Anything else could behave in any way, so it is refused.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from markovclt._support.scalars import nonnegative
from markovclt.errors import InputError, brief
from markovclt.queues.distributions import ROUNDING

_PHASES = "initial_state absorbing_matrix states"
# A simulation leaves itself and its nodes on the routers that it has used.
_ROUTER = "simulation node"
_ATTRIBUTES = {
    "Network": "service_centres customer_classes number_of_nodes number_of_classes "
    "customer_class_names number_of_priority_classes priority_class_mapping system_capacity",
    "ServiceCentre": "number_of_servers queueing_capacity class_change_matrix priority_preempt "
    "ps_threshold server_priority_function service_discipline class_change_time reneging",
    "CustomerClass": "arrival_distributions service_distributions batching_distributions routing "
    "priority_class baulking_functions reneging_time_distributions "
    "class_change_time_distributions",
    "Exponential": "rate",
    "Gamma": "shape scale",
    "Weibull": "shape scale",
    "PhaseType": _PHASES,
    "Coxian": _PHASES,
    "Erlang": f"{_PHASES} rate num_phases",
    "HyperExponential": f"{_PHASES} rates probs",
    "HyperErlang": f"{_PHASES} rates probs phase_lengths",
    "MixtureDistribution": "dists probs",
    "CombinedDistribution": "d1 d2 operator",
    "Deterministic": "value",
    "Pmf": "values probs",
    "Empirical": "observations",
    "Binomial": "n prob",
    "Geometric": "prob",
    "Poisson": "rate",
    "NetworkRouting": "routers simulation",
    "TransitionMatrix": "routers simulation",
    "Probabilistic": f"{_ROUTER} destinations probs",
    "Direct": f"{_ROUTER} to",
    "Leave": _ROUTER,
}


def ciw_name(definition: Any) -> str | None:
    """The name of a class or a function, if it is Ciw's own."""
    module = str(getattr(definition, "__module__", ""))
    return getattr(definition, "__name__", None) if module.startswith("ciw.") else None


def kind_of(thing: Any, accepted: Collection[str], what: str, remedy: str) -> str:
    """The name of the class of a known object, which must be among those accepted."""
    kind = ciw_name(type(thing))
    if kind is None and any(map(ciw_name, type(thing).__mro__)):
        raise InputError(
            f"{what} is a {type(thing).__name__}, a subclass that is not Ciw's own, so what it "
            f"does is unknown. {remedy}"
        )
    if kind is None or kind not in accepted:
        raise no_chain(f"{what} is {kind or brief(thing)}", remedy)
    if unknown := sorted(set(vars(thing)) - set(_ATTRIBUTES[kind].split())):
        raise InputError(
            f"{what} has the attribute {brief(unknown[0])}, which Ciw 3.2.7 does not give a "
            f"{kind}, so its effect is unknown. Remove it, or use that version of Ciw."
        )
    return kind


def no_chain(cause: str, remedy: str) -> InputError:
    return InputError(f"{cause}, for which from_ciw has no exact Markov chain. {remedy}")


def part_of(what: str) -> str:
    return what.replace("The ", "A part of the ", 1) if what.startswith("The ") else what


def probabilities(given: Sequence[Any], what: str) -> list[float]:
    """Probabilities that sum to 1. Ciw allows some that do not, and may then fail in a run."""
    chances = [nonnegative(chance, f"{what}: a probability") for chance in given]
    if abs(sum(chances) - 1) > ROUNDING:
        raise InputError(f"{what}: the probabilities sum to {sum(chances):.12g}. Make that 1.")
    return [chance / sum(chances) for chance in chances]


def mixed_parts(mixture: Any, what: str) -> list[tuple[float, Any]]:
    """The distributions that a mixture can choose, with their chances. It takes any weights."""
    weights = [nonnegative(weight, f"{what}: a weight") for weight in mixture.probs]
    if len(weights) != len(mixture.dists) or not any(weights):
        raise InputError(f"{what} needs a weight for each distribution, and not all of them 0.")
    pairs = zip(weights, mixture.dists, strict=True)
    return [(weight / sum(weights), part) for weight, part in pairs if weight]
